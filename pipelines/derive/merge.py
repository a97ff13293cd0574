"""Joins what was computed from recordings with what was reported, stage by stage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipelines.common.findings import Finding
from pipelines.common.matching import rows_of
from pipelines.ingest.checks.reported import TRIAL_KEY
from pipelines.methods.method import Reported
from pipelines.settings.sections import CentreSettings, Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

# Instantaneous flows, times and slopes depend on each maker's filter and window, so they would
# disagree at every visit.
_COMPARED = (
    *("fev1_l", "fvc_l", "frc_l", "lci", "lci_5"),
    *("sreff_kpa_s", "swob_kpa_l2", "frc_pleth_l", "fef25_75_l_s", "pef_l_s"),
)
_LOOSELY_COMPARED = _COMPARED[5:]
_LOOSE_FACTOR = 3


def by_settings(
    frame: pd.DataFrame, settings: Settings, *sections: str
) -> Iterator[tuple[CentreSettings, pd.DataFrame]]:
    """The rows of all centres that agree in these sections, with the settings of one of them."""
    alike: dict[str, tuple[CentreSettings, list[str]]] = {}
    for centre, own in {"": settings.study, **settings.centres}.items():
        values = repr([getattr(own, section) for section in sections])
        alike.setdefault(values, (own, []))[1].append(centre)
    if len(alike) == 1 or not len(frame):
        yield settings.study, frame
        return
    groups = list(alike.values())
    group_of = {centre: at for at, (_, centres) in enumerate(groups) for centre in centres}
    centres = frame.centre if "centre" in frame else frame.index.get_level_values("centre")
    codes, names = pd.factorize(centres)
    for at, part in frame.groupby(np.array([group_of.get(x, 0) for x in names])[codes]):
        yield groups[at][0], part


def merge_reported(
    spec: Reported, computed: pd.DataFrame, values: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, list[Finding]]:
    """The method's stage table, less its empty columns. A recording wins, even with a null."""
    values = values[values.measure.isin(spec.measures)]
    if computed.empty and values.empty:
        return computed[list(STAGE_KEY)], []
    stages = computed.set_index(list(STAGE_KEY)).assign(source="recording")
    findings = list[Finding]()
    if len(values):
        reported, findings = _summarise(spec, values, settings)
        index = stages.index.union(reported.index) if len(stages) else reported.index
        stages = stages.reindex(index)
        recorded = stages.source.notna()
        reported = reported.assign(source="reported").reindex(index)
        both = recorded & reported.source.notna()
        stages["source"] = stages.source.fillna("reported").mask(both, "both")
        findings += _disagreements(stages, reported, settings.study.run.disagreement)
        decided = stages[spec.recorded_if].notna() if spec.recorded_if else recorded
        for name in reported.columns.intersection(stages.columns).drop(["reason", "source"]):
            keep = decided if name in spec.recorded else stages[name].notna()
            stages[name] = stages[name].where(keep, reported[name])
        stages["reason"] = _joined(stages.reason, reported.reason)
    if spec.derive and len(stages):
        parts = by_settings(stages, settings, *spec.sections)
        stages = pd.concat([spec.derive(part, own) for own, part in parts])
    if spec.review:
        findings += spec.review(stages)
    return stages.dropna(axis="columns", how="all").reset_index(), findings


def _summarise(
    spec: Reported, values: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, list[Finding]]:
    believed = values.assign(value=values.value.where(values.included))
    trials = believed.pivot(index=TRIAL_KEY, columns="measure", values="value")
    trials = trials.reindex(columns=list(spec.measures)).droplevel(["file_id", "trial"])
    parts = [spec.summarise(x, own) for own, x in by_settings(trials, settings, *spec.sections)]
    stages = pd.concat([part for part, _ in parts])
    left_out = values[~values.included].drop_duplicates([*STAGE_KEY, "reason"])
    reasons = left_out.groupby(list(STAGE_KEY)).reason.agg("; ".join)
    rows = rows_of(stages.index.to_frame(), reasons.reset_index(), STAGE_KEY)
    reasons = reasons.reset_index(drop=True).reindex(rows).set_axis(stages.index)
    stages["reason"] = _joined(stages["reason"], reasons) if "reason" in stages else reasons
    return stages, [found for _, findings in parts for found in findings]


def _joined(first: pd.Series, second: pd.Series) -> pd.Series:
    first, second = first.astype("str"), second.astype("str")
    return (first + "; " + second).fillna(first).fillna(second)


def _disagreements(
    computed: pd.DataFrame, reported: pd.DataFrame, tolerance: float
) -> Iterator[Finding]:
    for name in reported.columns.intersection(_COMPARED):
        limit = tolerance * (_LOOSE_FACTOR if name in _LOOSELY_COMPARED else 1)
        apart = (computed[name] - reported[name]).abs() > limit * computed[name].abs()
        for key, ours, theirs in zip(
            computed.index[apart], computed[name][apart], reported[name][apart], strict=True
        ):
            message = (
                f"{MEASURES[name].label} is {ours:.4g} from the recordings but {theirs:.4g} as "
                "reported. The former was used. Are recordings missing, or judged differently?"
            )
            yield Finding("reported_disagrees", message, *key)
