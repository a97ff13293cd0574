"""The tables `challenge`, `challenge_steps` and `time_course`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pft_core.clinical import Challenge, ChallengeOptions, challenge, time_course
from pft_core.clinical.challenge import fall_pct
from pft_core.clinical.doses import with_both_doses
from pipelines.common.findings import Finding
from pipelines.ingest.link.catalogue import VisitKey
from pipelines.methods.protocols import Protocols
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY
from schemas.measures import MEASURES

_Row = dict[str, Any]


@dataclass(frozen=True)
class Challenges:
    visits: list[_Row]
    steps: list[_Row]
    findings: list[Finding]


def challenges(acceptable: pd.DataFrame, protocols: Protocols, settings: Settings) -> Challenges:
    found = Challenges([], [], [])
    challenged = {key: x for key, x in protocols.items() if x.is_challenge}
    by_visit = _by_visit(acceptable.reindex(columns=["fev1_l"]).fev1_l, challenged)
    for key, protocol in challenged.items():
        fev1, who = by_visit[key], dict(zip(VISIT_KEY, key, strict=True))
        options = settings.of(key[0]).challenge
        result = challenge(protocol, fev1, options)
        agent = " and ".join(protocol.agents) or None
        row = who | vars(result) | {"agent": agent, "baseline_stage": protocol.baseline}
        del row["problem"]
        found.visits.append(row)
        found.findings.extend(_doubts(key, result, options))
        for number, step in enumerate(with_both_doses(protocol, options), 1):
            value, baseline = fev1.get(step.name), result.baseline_fev1_l
            fall = fall_pct(baseline, value) if baseline and value else None
            measured = {"stage": step.name, "step": number, "fev1_l": value, "fall_pct": fall}
            found.steps.append(who | vars(step) | measured)
    return found


def _doubts(key: VisitKey, result: Challenge, options: ChallengeOptions) -> Iterator[Finding]:
    fall, is_void = result.diluent_fall_pct or 0, result.problem == "diluent_fall"
    if is_void or fall >= options.diluent_warning_pct:
        outcome = "has no result" if is_void else "was still evaluated, from that lower value"
        message = (
            f"FEV1 fell by {fall:.0f}% after the diluent alone. The challenge {outcome}. "
            "Are both values right?"
        )
        advice = "To get a result all the same, raise challenge.diluent_limit_pct." * is_void
        yield Finding("diluent_fall", message, *key, advice=advice, about=(fall,))
    if result.problem and not is_void:
        message = f"the challenge is incomplete, as {result.reason}."
        advice = "Set challenge.cumulative_doses." * (result.problem == "unclear_doses")
        yield Finding("challenge_incomplete", message, *key, advice=advice)


def time_courses(acceptable: pd.DataFrame, protocols: Protocols) -> list[_Row]:
    timed = {key: stages for key, protocol in protocols.items() if (stages := protocol.timed)}
    rows = []
    for measure in (x for x in MEASURES.values() if timed and x.abnormal and x.name in acceptable):
        for key, values in _by_visit(acceptable[measure.name], timed).items():
            if not any(stage.name in values for stage in timed[key]):
                continue
            course = time_course(
                [stage.minutes or 0.0 for stage in timed[key]],
                [values.get(stage.name, math.nan) for stage in timed[key]],
                values.get("pre"),
                "higher" if measure.abnormal == "low" else "lower",
            )
            who = dict(zip(VISIT_KEY, key, strict=True))
            rows.append(
                who | vars(course) | {"measure": measure.name, "baseline": values.get("pre")}
            )
    return rows


def _by_visit(values: pd.Series, wanted: Iterable[VisitKey]) -> dict[VisitKey, dict[str, float]]:
    """For each wanted visit, the values that it has, by stage."""
    found: dict[VisitKey, dict[str, float]] = {key: {} for key in wanted}
    for key, value in values.dropna().items() if found else ():
        if key[:3] in found:
            found[key[:3]][key[3]] = value
    return found
