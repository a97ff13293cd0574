"""The `reported` table: every value that a centre or device gave, and whether it is believed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.ingest.checks import trials
from pipelines.ingest.checks.values import check_values
from pipelines.ingest.columns import Mask, Positions, rank_within
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.link.frames import counting, ids_of, measures_in, set_aside
from pipelines.ingest.records import REASON, VERDICT
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

ORIGINAL = "original:"
"""Before a measure: what the source said before a correction; infinite if it said nothing."""
TRIAL_KEY = [*STAGE_KEY, "file_id", "trial"]
_REPEAT = Refusal("duplicate_table", "all of its rows are in other files too", "ignored")


def reported_values(
    catalogue: Catalogue,
    failing: Mapping[str, Mask],
    is_stated: Callable[[str], Mask],
    settings: Settings,
) -> tuple[Catalogue, pd.DataFrame]:
    """The values, and the catalogue with what they show."""
    rows, files = catalogue.rows.copy(deep=False), catalogue.files
    is_of_table = rows.file_id.isin(
        [key for key, x in files.items() if x.kind == "table"]
    ).to_numpy()
    is_repeat, stages = trials.sent_again(rows, is_of_table), ids_of(rows, STAGE_KEY)
    findings = [*catalogue.findings, *_without_accepted_trial(rows, stages)]
    repeats = {*zip(rows.file_id[is_repeat].tolist(), rows.line[is_repeat].tolist(), strict=True)}
    on_values = check_values(rows, failing, is_stated, settings)
    findings += (x for x in on_values if (x.file_id, x.line) not in repeats)
    _prefer_acceptable(rows, stages)
    rules = trials.rules_of(catalogue, settings)
    findings += trials.judge_trials(rows, stages, rules, is_of_table, is_repeat, files)
    kept = ~is_repeat & rows[measures_in(rows)].notna().any(axis=1).to_numpy()
    rows = rows[kept].assign(
        trial=rank_within(ids_of(rows.assign(stage=stages)[kept], ["stage", "file_id"])) + 1
    )
    used = set(rows.file_id.unique())
    files = {
        key: x.refused(_REPEAT) if (x.kind, x.status) == ("table", "ok") and key not in used else x
        for key, x in files.items()
    }
    return replace(catalogue, files=files, findings=findings), _each_value(rows)


def _prefer_acceptable(rows: pd.DataFrame, stages: Positions) -> None:
    """By ATS/ERS 2019, a merely usable value counts only where there is no acceptable one."""
    for name in (x for x in measures_in(rows) if VERDICT + x in rows):
        is_usable = (rows[VERDICT + name] == "usable").to_numpy()
        has_better = np.isin(stages, stages[counting(rows, name) & ~is_usable])
        why = "it is only usable, and another trial is acceptable"
        set_aside(rows, is_usable & has_better, why, "outdone", [name])


def _each_value(rows: pd.DataFrame) -> pd.DataFrame:
    names = measures_in(rows)
    numbers = rows[names].to_numpy(float)
    row, column = np.nonzero(~np.isnan(numbers))

    def texts(prefix: str) -> pd.Series:
        given = {at: rows[prefix + x] for at, x in enumerate(names) if prefix + x in rows}
        starts = np.full(len(names), -1)
        starts[list(given)] = np.arange(len(given)) * len(rows)
        stacked = pd.concat([pd.Series([], dtype="str"), *given.values()]).array
        return pd.Series(
            stacked.take(np.where(starts[column] < 0, -1, starts[column] + row), allow_fill=True)
        )

    values = rows[[*TRIAL_KEY, "line"]].take(row).reset_index(drop=True)
    reasons = texts(REASON)
    originals = np.full(len(row), np.nan)
    for at, name in ((at, x) for at, x in enumerate(names) if ORIGINAL + x in rows):
        originals[column == at] = rows[ORIGINAL + name].to_numpy()[row[column == at]]
    return values.assign(
        corrected=~np.isnan(originals),
        original=np.where(np.isinf(originals), np.nan, originals),
        measure=pd.array(names, dtype="str").take(column),
        value=numbers[row, column],
        reason=reasons,
        only_usable=texts(VERDICT) == "usable",
        replaced=texts(VERDICT) == "replaced",
        included=reasons.isna(),
    )


def _without_accepted_trial(rows: pd.DataFrame, stages: Positions) -> Iterator[Finding]:
    lost: dict[int, tuple[int, str, list[str]]] = {}
    for name in (x for x in measures_in(rows) if VERDICT + x in rows):
        is_rejected = (rows[VERDICT + name] == "rejected").to_numpy()
        has_other = np.isin(stages, stages[rows[name].notna().to_numpy() & ~is_rejected])
        for at in np.flatnonzero(is_rejected & rows[name].notna().to_numpy() & ~has_other).tolist():
            lost.setdefault(stages[at], (at, rows[REASON + name].iloc[at], []))[2].append(
                MEASURES[name].label
            )
    places = rows[[*STAGE_KEY, "file_id"]].iloc[[at for at, _, _ in lost.values()]].to_numpy()
    advice = 'If that column is no verdict, set it to "ignore" in pft confirm or in input.columns.'
    for place, (_, reason, names) in zip(places, lost.values(), strict=True):
        message = (
            f"there is no {', '.join(dict.fromkeys(names))}, as {reason}, and no other counts."
        )
        yield Finding("no_accepted_trial", message, *place, advice=advice)
