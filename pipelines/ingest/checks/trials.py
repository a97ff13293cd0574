"""Sets aside reported values that share a stage but do not behave as its trials."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import median
from typing import Any

import pandas as pd

from pipelines.common.findings import Finding
from pipelines.ingest.checks.repeatability import (
    ASSUME_TRIALS,
    REPEATABILITY,
    lacks_support,
    two_groups,
)
from pipelines.ingest.link.catalogue import File
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

_ADVICE = (
    "If they are of different visits or stages, add that column, or name it in input.columns or "
    "input.files. If they are trials, set input.assume_trials."
)


def judge_trials(
    values: pd.DataFrame, files: Mapping[str, File], settings: Settings
) -> tuple[pd.Series, list[Finding]]:
    """`reason` with the new ones added, and findings. `number` is what a table calls the trial."""
    tables = [file_id for file_id, file in files.items() if file.kind == "table"]
    usable = values[values.reason.isna() & values.file_id.isin(tables)]
    repeated = usable[usable.duplicated([*STAGE_KEY, "measure"], keep=False)]
    same = defaultdict(list)
    for row in repeated.itertuples():
        same[row.centre, row.subject, row.visit, row.stage, row.measure].append(row)
    findings = []
    withheld: dict[object, str] = {}
    for (centre, subject, visit, stage, measure), rows in same.items():
        key = centre, subject, visit, stage
        trials = {(*key, row.file_id, row.trial) for row in rows}
        if trials <= withheld.keys() or settings.of(key[0]).input.assume_trials:
            continue
        for is_error, why in _signs(rows, measure, (*key, "frc_l") in same):
            lines = defaultdict(list)
            for row in rows:
                lines[files[row.file_id].label].append(str(row.line))
            place = "; ".join(
                f"{name}, line {', '.join(dict.fromkeys(own[:8]))}" for name, own in lines.items()
            )
            if is_error:
                message = f"{why} ({place}), so none of these rows was used. {_ADVICE}"
                findings.append(Finding("not_trials", message, *key, fixes=(ASSUME_TRIALS,)))
                withheld |= dict.fromkeys(trials, why)
            else:
                message = f"{why} ({place}). It was used; confirm that it is a good trial."
                findings.append(Finding("trials_disagree", message, *key))
            break
    if not withheld:
        return values.reason, findings
    keys = values[[*STAGE_KEY, "file_id", "trial"]].itertuples(index=False, name=None)
    return values.reason.fillna(pd.Series(map(withheld.get, keys), values.index, "str")), findings


def _signs(rows: list[Any], measure: str, has_frc: bool) -> Iterator[tuple[bool, str]]:
    name, found = MEASURES[measure].label, [row.value for row in rows]
    numbers = [(row.file_id, row.number) for row in rows if str(row.number).isdecimal()]
    if len(
        {(row.file_id, row.number, row.value) for row in rows if str(row.number).isdecimal()}
    ) > len(set(numbers)):
        yield True, f"the same trial number comes twice, with another {name}"
    if measure not in REPEATABILITY:
        return
    limits = REPEATABILITY[measure]
    if groups := two_groups(found, measure):
        lower, higher = (", ".join(f"{found[at]:.3g}" for at in group) for group in groups)
        yield True, f"{name} falls into two groups, {lower} and {higher}"
    listed = ", ".join(f"{value:.3g}" for value in found[:8])
    if lacks_support(found, measure):
        are_numbered = len(set(numbers)) == len(rows) and len({row.file_id for row in rows}) == 1
        if not are_numbered:
            yield True, f"{name} spreads further than repeats do, {listed}"
        yield False, f"a trial's {name} lies far from the others, {listed}"
    # A stray LCI moves the mean, unless its FRC gives it away.
    middle = median(found)
    if (
        measure == "lci"
        and not has_frc
        and any(limits.are_apart(*sorted((x, middle))) for x in found)
    ):
        yield False, f"a trial's {name} lies far from the others, {listed}"
