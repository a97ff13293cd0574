"""The airway response, from the blows before and after a bronchial test.

In a challenge, `pre` stands for its baseline and `post` for its last step.
"""

from typing import Any

from pft_core import airway
from pft_core.common import Sex
from pipelines.methods import spirometry
from pipelines.methods.method import Method, Row, Visit, columns_of
from pipelines.settings.sections import CentreSettings
from schemas.airway import AIRWAY_GENERATIONS, AIRWAY_RESPONSE

_WORTH_A_LOOK = ("poor_fit", "at_bound", "unusable_curves")


def combine(visit: Visit, settings: CentreSettings) -> None:
    person = visit.person
    curves: dict[str, list[Any]] = {"pre": [], "post": []}
    stage_of = dict(zip(curves, person.compared, strict=False))
    only_usable, slow_vcs = [], []
    for side, stage in stage_of.items():
        blows = [each for each in visit.recordings if each.result and each.stage == stage]
        session = spirometry.judge(blows, person.age, settings)
        judged = list(zip((each.result.blow for each in blows), session.verdicts, strict=True))
        chosen = [blow for blow, own in judged if own.fev1_acceptable and own.fvc_acceptable]
        if stage in person.challenged:
            # Here a blow is often stopped on purpose, which would pass for a smaller lung.
            chosen = [] if session.cut_short else chosen
        elif not chosen:
            chosen = [blow for blow, own in judged if own.fev1_usable and own.fvc_usable]
            only_usable.append(side)
        curves[side] = [(blow.curve_volume_l, blow.lung_flow_l_s) for blow in chosen]
        slow_vcs += [session.vc_l] if session.vc_l else []
    counts = {f"n_blows_{stage}": len(blows) for stage, blows in curves.items()}
    # Decided here, so that a study without bronchial tests never loads the compiled model.
    if lacking := [stage_of.get(side, side) for side, blows in curves.items() if not blows]:
        if any(each.result for each in visit.recordings):
            kind = "whole" if set(lacking) & set(person.challenged) else "usable"
            reason = f"There is no {kind} {' or '.join(lacking)} blow."
            visit.add(AIRWAY_RESPONSE, counts, status="missing_stage", reason=reason)
        return

    response = airway.airway_response(
        curves["pre"],
        curves["post"],
        sex=Sex(person.sex) if person.sex else None,
        age=person.age,
        height_cm=person.height_cm,
        vc_l=max(slow_vcs, default=person.vc_l),
        options=settings.airway,
        only_usable=only_usable,
    )
    row = columns_of(AIRWAY_RESPONSE, *filter(None, (response.lung, response))) | counts
    for side, fit in (("pre", response.pre), ("post", response.post)):
        if fit:
            row[f"fit_error_{side}"], stage = fit.fit_error, stage_of[side]
            visit.add_curve({"stage": stage}, "airway_mean", fit.volume_l, fit.flow_l_s)
            visit.add_curve({"stage": stage}, "airway_fit", fit.volume_l, fit.fitted_flow_l_s)
    visit.add(AIRWAY_RESPONSE, _with_intervals(row))
    for generation in response.generations:
        visit.add(AIRWAY_GENERATIONS, _with_intervals(columns_of(AIRWAY_GENERATIONS, generation)))
    if response.status in _WORTH_A_LOOK:
        visit.note(f"airway_{response.status}", f"no airway response. {response.reason}", {})


def _with_intervals(row: Row) -> Row:
    for name, value in list(row.items()):
        if isinstance(value, airway.Estimate):
            row |= {name: value.value, f"{name}_low": value.low, f"{name}_high": value.high}
    return row


METHOD = Method(
    "airway",
    kind="blow",
    sections=("spirometry", "airway"),
    combine=combine,
    needs=("sex", "age", "height_cm", "vc_l", "compared", "challenged"),
    seconds=lambda stages: 0.1 if len(set(stages)) > 1 else 0.002,
    enabled=lambda settings: settings.airway.enabled,
)
