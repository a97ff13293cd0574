"""Tells the steps of a challenge from its baseline, and from each other."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from pft_core.clinical.protocol import provokes
from pipelines.ingest.checks.trials import rules_of
from pipelines.ingest.columns import Positions
from pipelines.ingest.detect.stage_names import Said
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.link.frames import ids_of
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY


class _Test(NamedTuple):
    place: int
    said: Said
    file_id: str
    trial: str | None
    may_repeat: bool
    """It is a provoked row of a table, whose rows with one key are not trials or corrections."""


def as_steps(
    catalogue: Catalogue,
    tests: pd.DataFrame,
    kind_of: Positions,
    said: Sequence[Said],
    settings: Settings,
) -> dict[tuple[int, Said], list[int]]:
    """The tests that are another stage than their own cells say, by their kind and that stage.

    `tests` are the catalogue's rows and then its recordings. Each says `said[kind_of[place]]`.
    """
    centres = tests.centre.iloc[np.unique(kind_of, return_index=True)[1]]
    provoking = [
        provokes(x.agent, x.amount, settings.of(centre).challenge)
        for x, centre in zip(said, centres, strict=True)
    ]
    changed: dict[tuple[int, Said], list[int]] = defaultdict(list)
    if not any(provoking):
        return changed
    visit_of, rules = ids_of(tests, VISIT_KEY), rules_of(catalogue, settings)
    places = np.flatnonzero(np.isin(visit_of, visit_of[np.array(provoking)[kind_of]]))
    trials = catalogue.rows.trial.reindex(places).astype(object).replace({np.nan: None})
    visits = defaultdict(list)
    for at, file_id, trial in zip(places.tolist(), tests.file_id.iloc[places], trials, strict=True):
        is_row = at < len(rules) and catalogue.files[file_id].kind == "table"
        is_open = is_row and provoking[kind_of[at]] and rules[at] not in ("trials", "latest")
        visits[visit_of[at]].append(_Test(at, said[kind_of[at]], file_id, trial, is_open))
    for visit in visits.values():
        for test in _with_repeats(list(_after_the_baseline(visit))):
            if test.said != said[kind_of[test.place]]:
                changed[kind_of[test.place], test.said].append(test.place)
    return changed


def _after_the_baseline(visit: Sequence[_Test]) -> Iterator[_Test]:
    """A step may be marked `pre`: it comes before the bronchodilator, or below a merged cell."""
    marked = [x for x in visit if x.said.word == "pre" and not x.said.is_declared]
    undosed = [x for x in marked if not x.said.amount]
    baseline = min(undosed, key=lambda x: not x.said.is_bare, default=None)
    has_several = len({x.said for x in marked}) > 1
    for test in visit:
        said = test.said
        is_later = said.minutes is None or said.minutes > 0
        # Another file may only describe the baseline, as `pre, methacholine` does.
        is_other = said.amount is not None or said.agent == "saline" or bool(said.minutes)
        if baseline:
            is_other = said != baseline.said and (is_other or test.file_id == baseline.file_id)
        is_step = has_several and test in marked and not said.is_bare and is_later and is_other
        yield test._replace(said=said._replace(word="")) if is_step else test


def _with_repeats(visit: Sequence[_Test]) -> Iterator[_Test]:
    """Numbers the steps that give the same dose again, as mannitol's last three do."""
    tables = defaultdict(list)
    for test in visit:
        said = test.said
        is_single_dose = said.dose_ug and said.cumulative_dose_ug is None
        if test.may_repeat and is_single_dose and not (said.is_before or said.is_declared):
            tables[test.file_id].append(test)
        else:
            yield test
    for table in tables.values():
        # Where every dose has several rows, they are trials even without numbers.
        counts = Counter(x.said for x in table).values()
        in_a_step = min(counts) if all(x % min(counts) == 0 for x in counts) else len(table)
        for _, run in groupby(table, lambda x: x.said.dose_ug):
            repeat, seen = 1, Counter[tuple[Said, str | None]]()
            for test in run:
                if seen[test.said, test.trial] == (1 if test.trial else in_a_step):
                    repeat += 1
                    seen.clear()
                seen[test.said, test.trial] += 1
                yield test._replace(said=test.said._replace(repeat=repeat))
