"""Forced blows: indices and ESI of each, then verdicts and grades of each stage."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pft_core.common import UnmeasurableError
from pft_core.esi import Esi, esi_five_point, esi_from_curve
from pft_core.spirometry import Blow, Session, Verdict, grade_session, measure_blow
from pipelines.common.findings import Finding, Severity
from pipelines.ingest.records import Recording
from pipelines.methods.blow_curves import Manoeuvre, curves_of, whole_manoeuvre
from pipelines.methods.blow_doubts import note_doubts
from pipelines.methods.method import Measured, Method, Reported, Row, Visit, columns_of, spaced
from pipelines.methods.verdicts import overrides_by_position
from pipelines.settings.sections import CentreSettings
from schemas.keys import STAGE_KEY
from schemas.spirometry import BLOWS, FLOWS, SPIROMETRY

if TYPE_CHECKING:
    from pandas import DataFrame

_FROM_BEST_BLOW = (*FLOWS[1:], "fet_s")
_LARGEST = ("fev075_l", "fev1_l", "fvc_l", "fev6_l", "pef_l_s")
_AUTOMATIC = ("fev1_acceptable", "fvc_acceptable", "reason")
_NAMED_RELAXED = re.compile(r"(?<![a-z])(svc|slow[\W_]?vc|relaxed)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class MeasuredBlow:
    blow: Blow
    esi: Esi | None
    esi_reason: str | None
    device_accepted: bool | None
    whole: Manoeuvre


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
    whole = whole_manoeuvre(signals, blow)
    try:
        esi = esi_from_curve(*blow.descending_limb(), settings.esi)
    except UnmeasurableError as error:
        return MeasuredBlow(blow, None, error.message, accepted, whole)
    return MeasuredBlow(blow, esi, None, accepted, whole)


def judge(blows: list[Measured], age: float | None, settings: CentreSettings) -> Session:
    decided = {at: each.overrides[0] for at, each in enumerate(blows) if 0 in each.overrides}
    apart = {at: each.apart for at, each in decided.items() if each.apart}
    return grade_session(
        [each.result.blow for each in blows],
        age=age,
        overrides={at: each.accept for at, each in decided.items() if at not in apart},
        fev1_overrides={at: fev1 for at, (fev1, _) in apart.items() if fev1 is not None},
        fvc_overrides={at: fvc for at, (_, fvc) in apart.items() if fvc is not None},
        options=settings.spirometry,
        relaxed=[at for at, each in enumerate(blows) if _is_named_relaxed(each)],
    )


@lru_cache(maxsize=1000)
def names_relaxed(file_name: str) -> bool:
    return _NAMED_RELAXED.search(file_name) is not None and "fvc" not in file_name.lower()


def _is_named_relaxed(measured: Measured) -> bool:
    """An export that judges its own trials has also said that they are forced."""
    return measured.named_relaxed and measured.result.device_accepted is None


def combine(visit: Visit, settings: CentreSettings) -> None:
    for stage, recordings in visit.stages():
        if blows := [each for each in recordings if each.result]:
            overrides_by_position(blows, [set() for _ in blows], visit)
            session = judge(blows, visit.person.age, settings)
            if stage in visit.person.challenged:
                session = _of_challenge(session)
            for position, blow in enumerate(blows):
                _add_blow(visit, blow, session, position)
            _add_stage(visit, stage, [each.result for each in blows], session)


def _of_challenge(session: Session) -> Session:
    """Only FEV1 is asked for, so a blow that ends early is no fault. It just gives no more."""
    if session.fvc_grade in "UF" or session.cut_short:
        return replace(session, fvc_l=None, fvc_blow=None, best_blow=None, cut_short=False)
    return session


def _add_blow(visit: Visit, measured: Measured, session: Session, position: int) -> None:
    result: MeasuredBlow = measured.result
    blow, automatic = result.blow, session.automatic[position]
    relaxed = position in session.relaxed
    if relaxed:
        result = replace(result, esi=None, esi_reason="it is not a forced blow")
    esi = {f"esi_{name}": value for name, value in vars(result.esi).items()} if result.esi else {}
    fev1_only = measured.stage in visit.person.challenged
    by_rules = _verdict_columns(automatic, fev1_only)
    visit.add(
        BLOWS,
        measured.key,
        columns_of(BLOWS, blow),
        _verdict_columns(session.verdicts[position], fev1_only),
        {f"auto_{name}": by_rules[name] for name in _AUTOMATIC},
        measured.override_columns(),
        _overrides_apart(measured),
        {"esi": esi.pop("esi_esi", None)} | esi,
        blow=position + 1,
        auto_rules=spaced(automatic.rules) if by_rules["reason"] else None,
        relaxed=relaxed,
        best=position == session.best_blow,
        device_accepted=result.device_accepted,
        esi_reason=result.esi_reason,
    )
    for curve in curves_of(blow, result.whole):
        visit.add_curve(measured.key, *curve)
    reported = position in (session.fev1_blow, session.fvc_blow, session.best_blow)
    if reported and result.device_accepted is False and 0 not in measured.overrides:
        message = (
            f"blow {position + 1} was marked as not accepted at the device, but passes our rules "
            "and gives a result."
        )
        advice = "Look at it with pft review, and reject it if need be."
        visit.note("device_rejected_blow", message, measured.key, advice=advice)


def _overrides_apart(measured: Measured) -> Row:
    if (override := measured.overrides.get(0)) is None:
        return {}
    words = {True: "accept", False: "reject", None: None}
    fev1, fvc = override.apart or (override.accept, override.accept)
    return {"fev1_override": words[fev1], "fvc_override": words[fvc]}


def _verdict_columns(verdict: Verdict, fev1_only: bool) -> Row:
    row = columns_of(BLOWS, verdict)
    if fev1_only and verdict.fev1_acceptable and not verdict.fvc_acceptable:
        return row | {"fvc_acceptable": None, "reason": None}
    return row


def _add_stage(visit: Visit, stage: str, results: list[MeasuredBlow], session: Session) -> None:
    row: Row = {"stage": stage, "vc_l": session.vc_l}
    n_blows = len(results) - len(session.relaxed)
    reasons = _note_grades(visit, row, session) if n_blows else ["there is no forced blow"]
    esi = None if session.best_blow is None else results[session.best_blow].esi
    note_doubts(visit, row, [each.blow for each in results], session, esi)
    if n_blows:
        row |= columns_of(SPIROMETRY, session)
    if stage in visit.person.challenged and session.fvc_l is None:
        row["fvc_grade"] = None
    if session.best_blow is not None:
        best = results[session.best_blow]
        row |= {name: getattr(best.blow, name) for name in _FROM_BEST_BLOW}
        row["best_blow_pef_l_s"] = best.blow.pef_l_s
        if best.esi:
            row |= {"esi": best.esi.esi, "esi_has_inflection": best.esi.has_inflection}
        elif best.esi_reason:
            reasons.append(best.esi_reason)
    elif n_blows:
        reasons.append("no blow can give flows and ESI")
    if session.relaxed and session.vc_l is None:
        reasons.append("no relaxed expiration is a whole and sound VC")
    pairs = list(zip(results, session.verdicts, strict=True))
    fev6 = [result.blow.fev6_l for result, verdict in pairs if verdict.fvc_acceptable]
    visit.add(
        SPIROMETRY,
        row,
        fev6_l=max(filter(None, fev6), default=None),
        n_blows=n_blows,
        n_acceptable=sum(v.fev1_acceptable and v.fvc_acceptable for v in session.verdicts),
        reason="; ".join(reasons) or None,
    )


def _note_grades(visit: Visit, key: Row, session: Session) -> list[str]:
    """Notes grades U and F, and returns them as reasons."""
    asked = {"FEV1": session.fev1_grade, "FVC": session.fvc_grade}
    fev1_only = key["stage"] in visit.person.challenged
    reasons = [
        f"no blow has {'a usable' if grade == 'F' else 'an acceptable'} {name} (grade {grade})"
        for name, grade in asked.items()
        if grade in "UF" and not (fev1_only and name == "FVC")
    ]
    if reasons:
        lost = not (session.fvc_l or fev1_only) or not (session.fev1_l or session.fev075_l)
        severity: Severity = "error" if lost else "warning"
        message, advice = f"{'; '.join(reasons)}.", "If a blow is sound, accept it with pft review."
        visit.note("no_acceptable_blow", message, key, severity=severity, advice=advice)
    if fev1_only and session.fvc_l is None:
        reasons.append("no blow of this stage of the challenge goes on to FVC")
    return reasons


def summarise(trials: "DataFrame", settings: CentreSettings) -> tuple["DataFrame", list[Finding]]:
    """As for blows: the largest volumes and PEF, and the other flows of the trial with the largest
    FEV1 + FVC."""
    trials = trials.assign(vc_l=trials[["vc_l", "ivc_l"]].max(axis=1))
    stages = trials.groupby(level=STAGE_KEY)[[*_LARGEST, "vc_l"]].max()
    with_flows = trials.dropna(subset=[*_FROM_BEST_BLOW, "fev1_fvc"], how="all")
    ranked = with_flows.assign(size=with_flows.fev1_l + with_flows.fvc_l)
    ranked = ranked.sort_values("size", ascending=False, kind="stable")
    best = ranked.loc[~ranked.index.duplicated(), [*_FROM_BEST_BLOW, "fev1_fvc", "pef_l_s"]]
    return stages.join(best.rename(columns={"pef_l_s": "best_blow_pef_l_s"})), []


def derive(stages: "DataFrame", settings: CentreSettings) -> "DataFrame":
    ratio = stages.fev1_l / stages.fvc_l
    # FEV1 and FVC may come from different blows, and then FEV1 can be the larger.
    stages = stages.assign(fev1_fvc=ratio.fillna(stages.fev1_fvc).mask(ratio > 1))
    # The shape of one blow: another blow's higher peak would pass for a scoop.
    own_pef = stages.best_blow_pef_l_s.fillna(stages.pef_l_s)
    flows = stages[list(FLOWS[:4])].assign(pef_l_s=own_pef)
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
    needs=("age", "challenged"),
    reported=Reported(
        SPIROMETRY,
        measures=(*_LARGEST, *_FROM_BEST_BLOW, "fev1_fvc", "vc_l", "ivc_l"),
        recorded=(*_LARGEST, *_FROM_BEST_BLOW, "fev1_fvc", "best_blow_pef_l_s"),
        recorded_if="fev1_grade",
        summarise=summarise,
        derive=derive,
        sections=("esi",),
    ),
)
