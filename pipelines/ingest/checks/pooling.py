"""Withholds what shares a subject, visit and stage although its dates or names tell it apart."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.errors import Refusal
from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.link.catalogue import Catalogue, File, FiledRecording, Owner
from pipelines.ingest.link.frames import counting, ids_of, measures_in, set_aside
from pipelines.ingest.link.paths import dates_in_name
from pipelines.ingest.vocabulary.words import VISIT_NAME, squash
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY

# A test may be repeated some days later, and still belong to its visit.
_LONGEST_VISIT_DAYS = 31
# With room for rounding.
_MOST_YEARS, _MOST_CM = 0.21, 2.0
_POOLED = "tests that would be pooled "
_DESCRIBED = "differ in their agent, dose or time"


def without_doubtful_pooling(catalogue: Catalogue, settings: Settings) -> Catalogue:
    findings, rows, files = list(catalogue.findings), catalogue.rows.copy(False), catalogue.files
    same: dict[tuple[Owner, str], list[int]] = defaultdict(list)
    for at, recording in enumerate(recordings := list(catalogue.recordings)):
        same[recording.owner, recording.kind].append(at)
    for (owner, _), places in same.items():
        own = [recordings[at] for at in places]
        is_assumed = settings.of(owner.centre).input.assume_trials
        if len(own) > 1 and (why := next(_signs(own, files, is_assumed), None)):
            stages, file_ids = [x.described_as for x in own], [x.file_id for x in own]
            findings.append(_finding(why, owner, file_ids, stages, files))
            for at in places:
                recordings[at] = recordings[at].withheld(Refusal("not_trials", _POOLED + why))
    if (reasons := _signs_in_rows(catalogue, settings)).notna().any():
        for key, x in rows.assign(why=reasons).dropna(subset="why").groupby(list(STAGE_KEY)):
            stages, file_ids = x.described_as.dropna().tolist(), x.file_id.tolist()
            findings.append(_finding(x.why.iloc[0], Owner(*key), file_ids, stages, files))
        set_aside(rows, reasons.notna().to_numpy(), _POOLED + reasons, "not_trials")
    return replace(catalogue, recordings=recordings, rows=rows, findings=findings)


def _finding(
    why: str,
    owner: Owner,
    file_ids: Sequence[str],
    stages: Sequence[str | None],
    files: Mapping[str, File],
) -> Finding:
    labels = list(dict.fromkeys(files[file_id].label for file_id in file_ids))[:6]
    message = f"tests that would be pooled as trials {why} ({', '.join(labels)}), so none was used."
    if why == _DESCRIBED:
        advice = "Run pft confirm, or declare these stages in study.toml."
        doubt = Doubt("stages", labels=tuple(sorted(set(filter(None, stages)))))
        return Finding("not_trials", message, *owner, file_ids[-1], advice=advice, doubt=doubt)
    advice = "Give their visits in the export or in input.files, or set input.assume_trials."
    return Finding("not_trials", message, *owner, advice=advice)


def _signs_in_rows(catalogue: Catalogue, settings: Settings) -> pd.Series:
    """For each row, how it differs from those that it would be pooled with."""
    rows = catalogue.rows
    reasons, stages = pd.Series(None, rows.index, "str"), ids_of(rows, STAGE_KEY)
    is_shared, seen = np.bincount(stages)[stages] > 1, set()
    unjudged = [x.centre for x in catalogue.files.values() if x.code == "separate_verdicts"]
    assumed = [x for x in rows.centre.unique() if settings.of(x).input.assume_trials]
    for measure in measures_in(rows) if is_shared.any() else ():
        live = is_shared & counting(rows, measure)
        live &= np.bincount(stages, live)[stages] > 1
        if live.any() and live.tobytes() not in seen:
            seen.add(live.tobytes())
            reasons = reasons.fillna(_differences(rows[live], stages[live], assumed, unjudged))
    return reasons


def _differences(own: pd.DataFrame, by: Any, assumed: list[str], unjudged: list[Any]) -> pd.Series:
    """`assumed` are the centres that vouch for their trials, and `unjudged` lack their verdicts."""

    def span(values: pd.Series) -> pd.Series:
        return values.groupby(by).transform("max") - values.groupby(by).transform("min")

    def differs(words: pd.Series) -> pd.Series:
        return span(pd.Series(pd.factorize(words)[0], words.index).where(words.notna())) > 0

    days = np.fmax(span(pd.to_datetime(own.visit_date)).dt.days, span(own.elapsed_days))
    # Completed years can step up from one day to the next.
    most_years = np.where((own.age % 1).groupby(by).transform("max") > 0, _MOST_YEARS, 1.005)
    reasons = days[days > _LONGEST_VISIT_DAYS].map("lie {:.0f} days apart".format).astype("str")
    reasons = reasons.reindex(own.index)
    for signs, why in (
        (own.centre.isin(unjudged), "may have their verdicts in a file that was not read"),
        (span(own.age) > most_years, "are of different ages"),
        (span(own.height_cm) > _MOST_CM, "are of different heights"),
        (differs(own.sex), "are of different sexes"),
    ):
        reasons = reasons.mask(signs & reasons.isna(), why)
    return reasons.mask(own.centre.isin(assumed)).mask(differs(own.described_as), _DESCRIBED)


def _signs(
    recordings: Sequence[FiledRecording], files: Mapping[str, File], is_assumed: bool
) -> Iterator[str]:
    if len({each.described_as for each in recordings} - {None}) > 1:
        yield _DESCRIBED
    if is_assumed:
        return
    days = sorted(
        map(date.fromisoformat, filter(None, {x.content.identity.visit_date for x in recordings}))
    )
    if days and (span := (days[-1] - days[0]).days) > _LONGEST_VISIT_DAYS:
        yield f"lie {span} days apart"
    if not any(each.content.identity.visit for each in recordings):
        # Only where the paths differ, as a folder's name has been read.
        paths = dict.fromkeys(files[each.file_id].path for each in recordings)
        steps = [frozenset(path.replace("#", "/").split("/")) for path in paths]
        shared = frozenset.intersection(*steps)
        yield from _signs_in_names(tuple(own - shared for own in steps))


@lru_cache(maxsize=1024)
def _signs_in_names(names: tuple[frozenset[str], ...]) -> list[str]:
    """`names` has the steps of each path that the others lack."""
    signs = []
    visits = Counter(x[0] for steps in names for step in steps if (x := VISIT_NAME.search(step)))
    # `blow_v1`, `blow_v2` and `blow_v3` are more likely to be trials.
    are_trials = all(n == 1 and len(x) < 4 for x, n in visits.items())
    if len(set(map(squash, visits))) > 1 and not are_trials:
        signs.append(f"have different visits in their names, {' and '.join(sorted(visits))}")
    found = (frozenset(x for step in steps for x in dates_in_name(step)) for steps in names)
    dates = Counter(filter(None, found))
    # `blow_2024` and `blow_2025` may as well be numbered by their device.
    are_serials = all(len(x) == 4 for own in dates for x in own)
    if len(dates) > 1 and not (are_serials and min(dates.values()) == 1):
        signs.append("have different dates in their names")
    return signs
