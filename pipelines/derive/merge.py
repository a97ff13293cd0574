"""Joins what was computed from recordings with what was reported, stage by stage."""

from collections.abc import Iterator

import pandas as pd

from pipelines.common.findings import Finding
from pipelines.ingest.checks.values import TRIAL_KEY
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
    frame: pd.DataFrame, settings: Settings
) -> Iterator[tuple[CentreSettings, pd.DataFrame]]:
    """The rows of each centre that has settings of its own, then all the others."""
    centres = frame.centre if "centre" in frame else frame.index.get_level_values("centre")
    for name, own in settings.centres.items():
        if (centres == name).any():
            yield own, frame[centres == name]
    yield settings.study, frame[~centres.isin(list(settings.centres))]


def merge_reported(
    spec: Reported, computed: pd.DataFrame, values: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, list[Finding]]:
    """The method's stage table. A recording wins, even where it gives a null."""
    values = values[values.measure.isin(spec.measures)]
    computed = computed.set_index(list(STAGE_KEY)).drop(columns="source")
    stages, findings = computed, list[Finding]()
    if len(values):
        reported, findings = _summarise(spec, values, settings)
        stages = computed.reindex(computed.index.union(reported.index))
        reported = reported.reindex(stages.index)
    recorded = stages.index.isin(computed.index)
    was_reported = stages.index.isin(pd.MultiIndex.from_frame(values[list(STAGE_KEY)]))
    stages["source"] = "reported"
    stages.loc[recorded, "source"] = "recording"
    if len(values):
        findings += _disagreements(stages, reported, settings.study.run.disagreement)
        decided = stages[spec.recorded_if].notna() if spec.recorded_if else recorded
        for name in reported.columns.intersection(stages.columns).drop("reason"):
            keep = decided if name in spec.recorded else stages[name].notna()
            stages[name] = stages[name].where(keep, reported[name])
        stages["reason"] = _joined(stages.reason, reported.reason)
        stages.loc[recorded & was_reported, "source"] = "both"
    if spec.derive and len(stages):
        parts = by_settings(stages, settings)
        stages = pd.concat([spec.derive(part, own) for own, part in parts if len(part)])
    if spec.review:
        findings += spec.review(stages)
    return stages.reset_index(), findings


def _summarise(
    spec: Reported, values: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, list[Finding]]:
    believed = values.assign(value=values.value.where(values.included))
    trials = believed.pivot(index=TRIAL_KEY, columns="measure", values="value")
    trials = trials.reindex(columns=list(spec.measures)).droplevel(["file_id", "trial"])
    parts = [spec.summarise(part, own) for own, part in by_settings(trials, settings) if len(part)]
    stages = pd.concat([part for part, _ in parts])
    left_out = values[~values.included].drop_duplicates([*STAGE_KEY, "reason"])
    reasons = left_out.groupby(list(STAGE_KEY)).reason.agg("; ".join).reindex(stages.index)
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
