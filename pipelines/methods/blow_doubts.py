"""Findings on a stage whose blows pass the standard, or fail it, in a way that needs a look."""

from pft_core.esi import Esi
from pft_core.spirometry import Blow, Session
from pft_core.spirometry.doubts import Doubt
from pipelines.methods.method import Row, Visit

_CLOSE_FIT_R2 = 0.8
_NAMES = {"fev1_l": "FEV1", "fvc_l": "FVC", "pef_l_s": "PEF"}
_ZERO_AGAIN = "Keep the sensor still, and away from any draught, while it is zeroed."
_LOOK = "Look at the curves with pft review, and accept or reject the blow."
# What is seen, for `_told` to fill in.
_SIGNS = {
    "suspect_best_blow": "the {name} of blow {blow} is {size:.2f} {unit} above two that agree",
    "uneven_flow": "in blow {blow}, which gives {name}, flow dips and comes back",
    "suspect_zero_flow": "the sensor seems to read {ml:+.0f} mL/s at rest, so FVC is too {way}",
    "blows_cut_short": "every blow ends while air is still flowing, so FVC is too low and "
    "FEV1/FVC too high",
    "suspect_leak": "after every blow, at least {size:.2f} L more comes in than went out, so FEV1 "
    "and FVC may be too low",
    "weak_effort": "every blow has a slow rise, a flat top or a low, blunt peak, as in a weak "
    "effort, a blocked mouthpiece or a narrowed upper airway",
    "coarse_signal": "the peak of blow {blow} is too narrow for the signal, so PEF is about "
    "{size:.1f} L/s too low, and ESI is too low as well",
}
# What the centre can do, and what the study can.
_REMEDIES = {
    "suspect_best_blow": ("The value was kept.", _LOOK),
    "uneven_flow": ("That may be a cough, the tongue or an extra breath.", _LOOK),
    "suspect_zero_flow": (_ZERO_AGAIN, f"The values were kept. {_LOOK}"),
    "blows_cut_short": (
        "Does the coach or the export stop too early?",
        "FVC was kept, but decides no pattern or response. If the lungs were empty, accept the "
        "largest blow, or raise spirometry.cut_short_l and spirometry.unexhaled_l.",
    ),
    "suspect_leak": (
        "Check that the lungs are full at the start, and that the lips stay sealed.",
        f"The values were kept. {_LOOK}",
    ),
    "weak_effort": (
        "Coach a hard blast, with the tongue under the mouthpiece.",
        f"The values were kept. {_LOOK}",
    ),
    "coarse_signal": ("Export flow, at 100 samples a second or more.", "The values were kept."),
}


def note_doubts(
    visit: Visit, key: Row, blows: list[Blow], session: Session, esi: Esi | None
) -> None:
    offsets = [
        f"blow {position + 1} ({1000 * offset:+.0f} mL/s)"
        for position, blow in enumerate(blows)
        if (offset := blow.zero_offset_l_s) and not session.verdicts[position].fvc_usable
    ]
    if offsets:
        others = " Other blows may share it unseen." if session.fvc_l else ""
        message = (
            f"the sensor reads a steady flow at rest, so {', '.join(offsets)} cannot be used."
            f"{others} {_ZERO_AGAIN}"
        )
        advice = "If the flow is real, accept the blow or raise spirometry.zero_flow_l_s."
        visit.note("faulty_zero_flow", message, key, advice=advice)
    # In a challenge, blows are often stopped on purpose, and then no FVC is published.
    doubts = [x for x in session.doubts if x.measure != "fvc_l" or session.fvc_l is not None]
    for code in dict.fromkeys(doubt.code for doubt in doubts):
        told = [_told(doubt) for doubt in doubts if doubt.code == code]
        ask, advice = _REMEDIES[code]
        visit.note(code, f"{'; '.join(told)}. {ask}", key, advice=advice)
    if esi and esi.r2 < _CLOSE_FIT_R2:
        message = (
            f"the ESI model follows the fall from the peak only loosely (R² {esi.r2:.2f}), so ESI "
            "is rough. Look at the curve, and at esi_five_point."
        )
        visit.note("esi_misses_peak", message, key)


def _told(doubt: Doubt) -> str:
    return _SIGNS[doubt.code].format(
        name=_NAMES[doubt.measure],
        unit="L/s" if doubt.measure == "pef_l_s" else "L",
        blow=doubt.blow + 1,
        size=doubt.size,
        ml=1000 * doubt.size,
        way="high" if doubt.size > 0 else "low",
    )
