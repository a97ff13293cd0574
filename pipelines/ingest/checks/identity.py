"""Withholds a test whose sex, age or enrolling centre shows that it may be someone else's."""

from collections.abc import Container, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.common.matching import rows_of
from pipelines.ingest.checks.enrolment import enrolled_elsewhere
from pipelines.ingest.columns import Mask, Positions
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.link.frames import WHO, ids_of, keys_of, measures_in, set_aside
from pipelines.ingest.vocabulary.meanings import PERSON
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY

_TEST = [*VISIT_KEY, "file_id"]
_STATED = [*_TEST, "sex", "age", "birth_date", "visit_date", "elapsed_days"]
_WHY = "the test may be someone else's"
_ADVICE = (
    "Refile it with pft correct, or correct the detail that is wrong. To publish it as it is, "
    "close this finding or set visits.check_identity to false."
)
# Two ages of one person may differ by the time between them, and by a quarter within these limits.
_SLACK_YEARS = (2, 5)
_LEAST_UNDATED_YEARS, _ENOUGH_PEOPLE = 5, 10


class _Doubt(NamedTuple):
    finding: Finding
    facts: tuple[str, ...] = ()
    """Those of the test that other sources outweigh, if it is this person's after all."""
    withholds: bool = True


def without_other_people(
    catalogue: Catalogue, listed: pd.DataFrame, settings: Settings, closed: Container[str]
) -> Catalogue:
    """A test is what one file holds of one visit. Its rows stay, with their values set aside."""
    doubts = [
        _Doubt(
            replace(x, advice=f"{x.advice} {_ADVICE}".strip()) if withholds else x, (), withholds
        )
        for x, withholds in enrolled_elsewhere(catalogue, settings.study.visits.check_identity)
    ]
    if settings.study.visits.check_identity:
        asked, unlike = _withheld(doubts, closed), _unlike_the_person(catalogue, listed)
        doubts += (x for x in unlike if _test_of(x.finding) not in asked)
    if not doubts:
        return catalogue
    rows, withheld = catalogue.rows.copy(), _withheld(doubts, closed)
    set_aside(rows, _among(rows, withheld), _WHY, "other_person")
    for name in PERSON:
        outweighed = {_test_of(x.finding) for x in doubts if name in x.facts}
        rows[name] = rows[name].mask(_among(rows, withheld | outweighed))
    refusal = Refusal("conflicting_demographics", _WHY)
    recordings = [
        x.withheld(refusal) if (*x.owner[:3], x.file_id) in withheld else x
        for x in catalogue.recordings
    ]
    findings = [*catalogue.findings, *(x.finding for x in doubts)]
    return replace(catalogue, rows=rows, recordings=recordings, findings=findings)


def _withheld(doubts: list[_Doubt], closed: Container[str]) -> set[tuple[str | None, ...]]:
    return {_test_of(x.finding) for x in doubts if x.withholds and not x.finding.is_among(closed)}


def _test_of(found: Finding) -> tuple[str | None, ...]:
    return found.centre, found.subject, found.visit, found.file_id


def _among(rows: pd.DataFrame, tests: set[tuple[str | None, ...]]) -> Mask:
    return rows_of(rows, pd.DataFrame(list(tests), columns=_TEST, dtype="str"), _TEST) >= 0


def _unlike_the_person(catalogue: Catalogue, listed: pd.DataFrame) -> Iterator[_Doubt]:
    rows = catalogue.rows
    if not (rows.sex.notna().any() or rows.age.notna().any()):
        return
    said = _statements(rows, listed)
    if not len(said):
        return
    groups = {"sex": pd.factorize(said.sex)[0], "age": _age_groups(said)}
    for name, group in groups.items():
        said[f"odd_{name}"], said[f"outweighed_{name}"] = _outvoted(said, group)
    odd = said[said.odd_sex | said.odd_age]
    if not len(odd):
        return
    with_values = rows.loc[rows[measures_in(rows)].notna().any(axis=1), _TEST]
    tests = pd.concat([with_values, keys_of(catalogue.recordings, _TEST)]).drop_duplicates()
    for key, own in odd[rows_of(odd, tests, _TEST) >= 0].groupby(_TEST):
        names = [name for name in groups if own[f"odd_{name}"].any()]
        outweighed = tuple(name for name in names if own[f"outweighed_{name}"].any())
        source = "the subject list" if own.is_listed.any() else "this person's other tests"
        message = (
            f"the {' and '.join(names)} in this test {'do' if len(names) > 1 else 'does'} not fit "
            f"{source}, so its values are withheld. Whose test is it?"
        )
        about = tuple(x for name in names for x in (name, *sorted(own[name].dropna().unique())))
        where: Any = {"severity": "warning", "advice": _ADVICE, "about": about, "file_id": key[3]}
        yield _Doubt(Finding("conflicting_demographics", message, *key[:3], **where), outweighed)


def _statements(rows: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """What each row of the exports and the list says, for the people with more than one.

    There are none if all rows agree, which spares a large survey the rest of the work.
    """
    parts = [x[x.columns.intersection(_STATED)] for x in (rows, listed)]
    said = pd.concat(parts, ignore_index=True).reindex(columns=_STATED)
    said = said.assign(person=ids_of(said, WHO), in_list=said.index >= len(rows))
    sex, by_person = said.sex.eq("female").where(said.sex.notna()).astype(float), said.person
    spans = [x.groupby(by_person).max() - x.groupby(by_person).min() for x in (sex, said.age)]
    if not (spans[0].any() or (spans[1] > _SLACK_YEARS[0]).any() or said.birth_date.notna().any()):
        return said.iloc[:0]
    said = said[np.bincount(said.person)[said.person] > 1]
    day, born = (pd.to_datetime(said[name]) for name in ("visit_date", "birth_date"))
    born = born.groupby(said.person).transform("first")
    said = said.assign(days=(day - pd.Timestamp(0)).dt.days.fillna(said.elapsed_days))
    said["is_listed"] = said.in_list.groupby(said.person).transform("any")
    # A birth date in the list gives the list's age on the day of each test.
    from_birth = said.assign(age=(day - born).dt.days / 365.25, sex=None, in_list=True)
    said = pd.concat([said, from_birth[from_birth.age.notna()]], ignore_index=True)
    return said.assign(occasion=ids_of(said, ["person", "visit"]))


def _age_groups(said: pd.DataFrame) -> Positions:
    """Numbers the runs of a person's ages that time can explain. A row without an age gets -1.

    Many tables repeat the age at enrolment, so an age need not rise with the dates.
    """
    days = said.days.groupby(said.person)
    tested = (
        said[~said.in_list]
        .groupby("occasion")
        .agg(person=("person", "first"), days=("days", "count"))
    )
    by_person = tested.days.eq(0).groupby(tested.person)
    is_undated = said.person.map(by_person.any() & (by_person.size() > 1)).eq(True)
    span = ((days.transform("max") - days.transform("min")) / 365.25).fillna(0)
    aged = said.assign(span=span, is_undated=is_undated).dropna(subset="age")
    aged = aged.sort_values(["person", "age"])
    gap = aged.age.groupby(aged.person).diff()
    # Without dates, the other people show how long the study is.
    followed = gap[aged.is_undated].groupby(aged.person).sum(min_count=1).dropna()
    usual = 2 * followed.quantile(0.75) if len(followed) >= _ENOUGH_PEOPLE else 0
    passed = aged.span.mask(aged.is_undated, aged.span.clip(lower=max(usual, _LEAST_UNDATED_YEARS)))
    is_new = gap.isna() | (gap > passed + ((aged.age - gap) / 4).clip(*_SLACK_YEARS))
    return (is_new.cumsum() - 1).reindex(said.index, fill_value=-1).to_numpy()


def _outvoted(said: pd.DataFrame, group: Positions) -> tuple[pd.Series, pd.Series]:
    """The rows of exports that are not in their person's leading group, and those of them where
    another group leads. The list decides, or else the most visits. In a tie none leads."""
    known = said.assign(group=group)[group >= 0]
    differs = known.group != known.groupby("person").group.transform("first")
    known = known[known.person.isin(known.person[differs])]
    by_group = known.groupby(["person", "group"])
    votes = by_group.occasion.transform("nunique").mask(by_group.in_list.transform("any"), np.inf)
    is_first = votes == votes.groupby(known.person).transform("max")
    is_tie = known.group.where(is_first).groupby(known.person).transform("nunique") > 1
    is_odd = ~known.in_list & np.isfinite(votes) & (~is_first | is_tie)
    odd, outweighed = (
        x.reindex(said.index, fill_value=False) for x in (is_odd, is_odd & ~is_first)
    )
    return odd, outweighed
