"""Findings on a stage whose blows pass the standard, or fail it, in a way that needs a look."""

from pft_core.esi import Esi
from pft_core.spirometry import Blow, Session
from pipelines.methods.method import Row, Visit

_CLOSE_FIT_R2 = 0.8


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
            f"{others} Ask the centre to keep the sensor still while it is zeroed. If the flow is "
            "real, accept the blow in overrides.csv or raise spirometry.zero_flow_l_s."
        )
        visit.note("faulty_zero_flow", message, key)
    if session.cut_short:
        message = (
            "every blow ends while air is still flowing. They agree, so FVC was kept, but it is "
            "too low and FEV1/FVC too high. Does the coach or the export stop too early?"
        )
        visit.note("blows_cut_short", message, key)
    if session.weak_effort:
        message = (
            "every blow has a slow rise or a low, blunt peak, as in a weak effort or a narrowed "
            "upper airway. The values were kept. Look at the curves."
        )
        visit.note("weak_effort", message, key)
    if esi and esi.r2 < _CLOSE_FIT_R2:
        message = (
            f"the ESI model follows the fall from the peak only loosely (R² {esi.r2:.2f}), so ESI "
            "is rough. Look at the curve, and at esi_five_point."
        )
        visit.note("esi_misses_peak", message, key)
