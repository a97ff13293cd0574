"""Forced blows: indices and ESI of each, then verdicts and grades of each stage."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pft_core.common import UnmeasurableError
from pft_core.esi import Esi, esi_five_point, esi_from_curve
from pft_core.spirometry import Blow, Session, grade_session, measure_blow
from pipelines.common.findings import Finding
from pipelines.ingest.readers.types import Recording
from pipelines.methods.method import Measured, Method, Reported, Row, Visit, columns_of
from pipelines.methods.verdicts import overrides_by_position
from pipelines.settings.sections import CentreSettings
from schemas.keys import STAGE_KEY
from schemas.spirometry import BLOWS, FLOWS, SPIROMETRY

if TYPE_CHECKING:
    from pandas import DataFrame

_FROM_BEST_BLOW = (*FLOWS, "fet_s")
_LARGEST = ("fev1_l", "fvc_l", "fev6_l")
_LEAST_FITTED_PEAK = 0.8
_PLOTTED_POINTS = 56


@dataclass(frozen=True)
class MeasuredBlow:
    blow: Blow
    esi: Esi | None
    esi_reason: str | None
    device_accepted: bool | None


def measure(recording: Recording, settings: CentreSettings) -> MeasuredBlow:
    signals, accepted = recording.signals, recording.accepted
    blow = measure_blow(
        signals["time_s"],
        volume_l=signals.get("volume_l"),
        flow_l_s=signals.get("flow_l_s"),
        options=settings.spirometry,
    )
    # Digits far below any sensor's resolution would make up most of the cache.
    curves = {name: x.round(5) for name, x in vars(blow).items() if isinstance(x, np.ndarray)}
    blow = replace(blow, **curves)  # type: ignore[arg-type]
    try:
        return MeasuredBlow(
            blow, esi_from_curve(*blow.descending_limb(), settings.esi), None, accepted
        )
    except UnmeasurableError as error:
        return MeasuredBlow(blow, None, error.message, accepted)


def judge(blows: list[Measured], age: float | None, settings: CentreSettings) -> Session:
    overrides = {
        at: each.overrides[0].accept for at, each in enumerate(blows) if 0 in each.overrides
    }
    return grade_session(
        [each.result.blow for each in blows],
        age=age,
        overrides=overrides,
        options=settings.spirometry,
    )


def combine(visit: Visit, settings: CentreSettings) -> None:
    for stage, recordings in visit.stages():
        if blows := [each for each in recordings if each.result]:
            overrides_by_position(blows, [set() for _ in blows], visit)
            session = judge(blows, visit.person.age, settings)
            for position, blow in enumerate(blows):
                _add_blow(visit, blow, session, position)
            _add_stage(visit, stage, [each.result for each in blows], session)


def _add_blow(visit: Visit, measured: Measured, session: Session, position: int) -> None:
    result: MeasuredBlow = measured.result
    blow, automatic = result.blow, session.automatic[position]
    esi = {f"esi_{name}": value for name, value in vars(result.esi).items()} if result.esi else {}
    visit.add(
        BLOWS,
        measured.key,
        columns_of(BLOWS, blow, session.verdicts[position]),
        measured.override_columns(),
        {"esi": esi.pop("esi_esi", None)} | esi,
        blow=position + 1,
        best=position == session.best_blow,
        auto_fev1_acceptable=automatic.fev1_acceptable,
        auto_fvc_acceptable=automatic.fvc_acceptable,
        auto_reason=automatic.reason,
        device_accepted=result.device_accepted,
        esi_reason=result.esi_reason,
    )
    # Denser at the start, where flow peaks.
    volume = blow.fvc_l * np.linspace(0, 1, _PLOTTED_POINTS) ** 1.4
    flow = np.interp(volume, blow.curve_volume_l, blow.curve_flow_l_s)
    visit.add_curve(measured.key, "flow_volume", volume.round(3), flow.round(3))
    spirogram = blow.spirogram_time_s.round(3), blow.spirogram_volume_l.round(3)
    visit.add_curve(measured.key, "volume_time", *spirogram)
    reported = position in (session.fev1_blow, session.fvc_blow, session.best_blow)
    if reported and result.device_accepted is False and 0 not in measured.overrides:
        message = (
            f"blow {position + 1} was marked as not accepted at the device, but passes our rules "
            "and gives a result. Look at it, and reject it in overrides.csv if need be."
        )
        visit.note("warning", "device_rejected_blow", message, measured.key)


def _add_stage(visit: Visit, stage: str, results: list[MeasuredBlow], session: Session) -> None:
    row: Row = {"stage": stage, "fev1_l": session.fev1_l, "fvc_l": session.fvc_l}
    reasons = [
        f"no blow has {'a usable' if grade == 'F' else 'an acceptable'} {name} (grade {grade})"
        for name, grade in (("FEV1", session.fev1_grade), ("FVC", session.fvc_grade))
        if grade in "UF"
    ]
    if reasons:
        severity = "error" if "F" in (session.fev1_grade, session.fvc_grade) else "warning"
        visit.note(severity, "no_acceptable_blow", f"{'; '.join(reasons)}.", row)  # type: ignore[arg-type]
    if session.best_blow is None:
        reasons.append("no blow can give flows and ESI")
    else:
        best = results[session.best_blow]
        row |= {name: getattr(best.blow, name) for name in _FROM_BEST_BLOW}
        if best.esi:
            row |= {"esi": best.esi.esi, "esi_has_inflection": best.esi.has_inflection}
            if 1 / best.esi.a2 < _LEAST_FITTED_PEAK:
                message = (
                    f"the ESI model reaches only {1 / best.esi.a2:.0%} of PEF, so ESI understates "
                    "a sharp fall after the peak. Look at the curve, and at esi_five_point."
                )
                visit.note("info", "esi_misses_peak", message, row)
        elif best.esi_reason:
            reasons.append(best.esi_reason)
    pairs = list(zip(results, session.verdicts, strict=True))
    fev6 = [result.blow.fev6_l for result, verdict in pairs if verdict.fvc_acceptable]
    visit.add(
        SPIROMETRY,
        row,
        fev6_l=max(filter(None, fev6), default=None),
        fev1_grade=session.fev1_grade,
        fvc_grade=session.fvc_grade,
        n_blows=len(results),
        n_acceptable=sum(v.fev1_acceptable and v.fvc_acceptable for v in session.verdicts),
        reason="; ".join(reasons) or None,
    )


def summarise(trials: "DataFrame", settings: CentreSettings) -> tuple["DataFrame", list[Finding]]:
    """As for blows: the largest volumes, and the flows of the trial with the largest FEV1 + FVC."""
    trials = trials.assign(vc_l=trials[["vc_l", "ivc_l"]].max(axis=1))
    stages = trials.groupby(level=STAGE_KEY)[[*_LARGEST, "vc_l"]].max()
    with_flows = trials.dropna(subset=[*_FROM_BEST_BLOW, "fev1_fvc"], how="all")
    ranked = with_flows.assign(size=with_flows.fev1_l + with_flows.fvc_l)
    ranked = ranked.sort_values("size", ascending=False, kind="stable")
    return stages.join(ranked.loc[~ranked.index.duplicated(), [*_FROM_BEST_BLOW, "fev1_fvc"]]), []


def derive(stages: "DataFrame", settings: CentreSettings) -> "DataFrame":
    ratio = stages.fev1_l / stages.fvc_l
    # FEV1 and FVC may come from different blows, and then FEV1 can be the larger.
    stages = stages.assign(fev1_fvc=ratio.fillna(stages.fev1_fvc).mask(ratio > 1))
    flows = stages[list(FLOWS[:4])]
    pef, fef25, fef50, fef75 = flows.to_numpy(float).T
    stages["esi_five_point"] = esi_five_point(pef, fef25, fef50, fef75, settings.esi)
    for rows, why in (
        (ratio > 1, "FEV1 is above FVC, so there is no ratio"),
        (
            flows.notna().all(axis=1) & stages.esi_five_point.isna(),
            "the four flows do not fall in order, so there is no five-point ESI",
        ),
    ):
        stages.loc[rows, "reason"] = (stages.reason[rows] + "; ").fillna("") + why
    return stages


METHOD = Method(
    "spirometry",
    kind="blow",
    sections=("spirometry", "esi"),
    measure=measure,
    result_type=MeasuredBlow,
    combine=combine,
    needs=("age",),
    reported=Reported(
        SPIROMETRY,
        measures=(*_LARGEST, *_FROM_BEST_BLOW, "fev1_fvc", "vc_l", "ivc_l"),
        recorded=(*_LARGEST, *_FROM_BEST_BLOW, "fev1_fvc"),
        summarise=summarise,
        derive=derive,
    ),
)
