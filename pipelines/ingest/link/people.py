"""Who each subject is at each visit, from the subject list and from the exports.

Every fact is worked on as a number: a date as its day, and a word as its place in a list. NaN
stands for unknown, and `CONFLICT` for a fact that its sources have voided.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pft_core.common import Floats
from pipelines.common.findings import Finding
from pipelines.ingest.columns import Mask, Positions
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.link.frames import WHO, first_rows, ids_of, keys_of
from pipelines.ingest.records import NUMBER
from pipelines.ingest.vocabulary.meanings import COVARIATE, DATES, LIFELONG, PERSON
from schemas.keys import VISIT_KEY

CONFLICT = np.inf
Facts = dict[str, Floats]
# Two sources that differ by no more than this agree: one may give completed years, or round.
_TOLERANCE = {"age": 1.0, "height_cm": 1.5, "weight_kg": 2.0}


@dataclass
class People:
    """Each array has a row for each visit."""

    keys: pd.DataFrame
    person: Positions
    listed: Mask
    has_data: Mask
    facts: Facts = field(default_factory=dict)
    general: Facts = field(default_factory=dict)
    """What the list's rows without a visit say."""
    own: Facts = field(default_factory=dict)
    """What the exports and the list say of this very visit."""
    words: dict[str, Any] = field(default_factory=dict)
    """For each fact that is text, what its numbers stand for."""
    numbers: dict[str, Floats] = field(default_factory=dict)
    """For each covariate, those words as numbers."""
    findings: list[Finding] = field(default_factory=list)

    def each(self, visits: Mask, once_a_person: bool = False) -> Iterator[tuple[int, Any]]:
        """The place and the keys of these visits."""
        at = np.flatnonzero(visits)
        at = at[np.unique(self.person[at], return_index=True)[1]] if once_a_person else at
        names = WHO if once_a_person else VISIT_KEY
        keys = zip(*(self.keys[x].iloc[at].tolist() for x in names), strict=True) if len(at) else ()
        return zip(at.tolist(), keys, strict=True)

    def over_visits(self, combine: np.ufunc, values: Any) -> Floats:
        """For each visit, the least, the largest or the sum among those of its person."""
        result = np.full(len(self.person), 0.0 if combine is np.add else np.nan)
        combine.at(result, self.person, np.where(np.isinf(values), np.nan, values))
        return result[self.person]

    def note(self, visits: Mask, code: str, message: str, **details: Any) -> None:
        self.findings += (Finding(code, message, *key, **details) for _, key in self.each(visits))


def resolve_people(catalogue: Catalogue, listed: pd.DataFrame) -> People:
    """The list wins over exports. Where equal sources conflict, the value is null."""
    recorded = keys_of(catalogue.recordings, VISIT_KEY).drop_duplicates()
    covariates = (x for x in (*listed, *catalogue.rows) if x.startswith(COVARIATE))
    names = dict.fromkeys([*PERSON, "visit_date", "elapsed_days", *covariates])
    wanted = [*VISIT_KEY, *names, *(NUMBER + name for name in names)]
    parts = [x[x.columns.intersection(wanted)] for x in (listed, catalogue.rows, recorded)]
    sources = pd.concat(parts, ignore_index=True)
    in_list, person_of = np.arange(len(sources)) < len(listed), ids_of(sources, WHO)
    is_general = sources.visit.isna().to_numpy()
    # Someone who is only listed has visit 1.
    is_visit = ~is_general | ~np.isin(person_of, person_of[~is_general])
    visit_of = np.full(len(sources), -1)
    keys = sources.loc[is_visit, list(VISIT_KEY)].fillna({"visit": "1"})
    visit_of[is_visit] = ids_of(keys.assign(person=person_of[is_visit]), ["person", "visit"])
    first = first_rows(visit_of[is_visit])
    person = person_of[is_visit][first]
    is_listed, has_data = (np.isin(person, person_of[x]) for x in (in_list, ~in_list))
    people = People(keys.iloc[first].reset_index(drop=True), person, is_listed, has_data)
    values = {name: _as_numbers(name, sources, people) for name in names}

    def agreed(rows: Mask, by_person: bool, what: str | None) -> Facts:
        ids = (person_of if by_person else visit_of)[rows]
        return {x: _agreed(x, values[x][rows], ids, people, by_person, what) for x in names}

    exported = agreed(~in_list, False, "the rows of this visit")
    people.general = agreed(in_list & is_general, True, "rows of the subject list")
    own = agreed(in_list & ~is_general, False, "rows of the subject list")
    has_several, from_list = np.bincount(person)[person] > 1, {}
    for name, general in people.general.items():
        # One row for all visits cannot date them, and yields to what was measured at each.
        yields = name == "visit_date" or (name in _TOLERANCE and ~np.isnan(exported[name]))
        from_list[name] = either(own[name], np.where(has_several & yields, np.nan, general))
        people.own[name] = either(exported[name], own[name])
        if name in LIFELONG:
            elsewhere = _agreed(name, values[name][in_list], person_of[in_list], people, True, None)
            from_list[name] = either(from_list[name], known(elsewhere))
    has_row = np.isin(person, person_of[in_list & is_general])
    has_row |= np.isin(np.arange(len(person)), visit_of[in_list])
    _note_unlisted(people, people.listed & ~has_row, listed, person_of[in_list])
    _age_from_birth(people, from_list, exported)
    for name in names:
        _note_differences(people, name, from_list[name], exported[name])
        people.facts[name] = either(from_list[name], exported[name])
    return people


def either(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)


def known(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _as_numbers(name: str, sources: pd.DataFrame, people: People) -> Floats:
    if name in (*_TOLERANCE, "elapsed_days"):
        return sources[name].to_numpy(float)
    codes, words = pd.factorize(sources[name])
    levels = np.arange(len(words), dtype=float)
    if name in DATES:
        levels = np.array(words.tolist(), "datetime64[D]").astype(float)
    elif name.startswith(COVARIATE):
        numbers = np.full(len(words) + 1, np.nan)
        numbers[codes] = sources[NUMBER + name]
        people.numbers[name] = numbers[:-1]
    people.words[name] = words
    return np.append(levels, np.nan)[codes]


def _differ(name: str, first: Floats, second: Floats, people: People) -> Mask:
    tolerance = _TOLERANCE.get(name, np.inf if name == "elapsed_days" else 0)
    differ = np.abs(known(first) - known(second)) > tolerance
    if name in people.numbers:
        # `2` and `2.0` agree.
        one, other = (people.numbers[name][x[differ].astype(int)] for x in (first, second))
        differ[differ] = one != other
    return differ


def _agreed(
    name: str, values: Floats, ids: Positions, people: People, by_person: bool, what: str | None
) -> Floats:
    given, first = ~np.isnan(values), np.full(len(people.person), np.nan)
    values, ids, other = values[given], ids[given], first.copy()
    first[ids[::-1]] = values[::-1]
    differ = _differ(name, first[ids], values, people)
    other[ids[differ][::-1]] = values[differ][::-1]
    first, other = (x[people.person] if by_person else x for x in (first, other))
    for at, key in people.each(~np.isnan(other)) if what else ():
        said = f"{name.removeprefix(COVARIATE)} differs between {what}"
        message = f"{said}{_shown(name, first[at], other[at])}, so it was left out. Which is right?"
        about = _about(name, first[at], other[at], people)
        people.findings.append(
            Finding("conflicting_demographics", message, *key, severity="error", about=about)
        )
    return np.where(np.isnan(other), first, CONFLICT)


def _note_differences(people: People, name: str, listed: Floats, exported: Floats) -> None:
    for at, key in people.each(_differ(name, listed, exported, people)):
        message = (
            f"{name.removeprefix(COVARIATE)} differs between the subject list and an "
            f"export{_shown(name, listed[at], exported[at])}. The list's was used; confirm it."
        )
        about = _about(name, listed[at], exported[at], people)
        people.findings.append(
            Finding("conflicting_demographics", message, *key, severity="warning", about=about)
        )


def _note_unlisted(
    people: People, visits: Mask, listed: pd.DataFrame, person_of: Positions
) -> None:
    own = np.isin(person_of, people.person[visits])
    has: dict[int, set[str]] = {}
    for person, visit in zip(person_of[own].tolist(), listed.visit[own].tolist(), strict=True):
        has.setdefault(person, set()).add(visit)
    for at, key in people.each(visits):
        others = ", ".join(sorted(has[people.person[at]]))
        message = f"this visit is not in the subject list, which has {others}."
        people.findings.append(Finding("visit_not_listed", message, *key, about=()))


def _age_from_birth(people: People, listed: Facts, exported: Facts) -> None:
    """As `age_at` does for one row."""
    born, stated = known(listed["birth_date"]), known(listed["age"])
    day = either(known(listed["visit_date"]), known(exported["visit_date"]))
    is_ageless = np.isnan(day) & np.isnan(listed["age"]) & np.isnan(exported["age"])
    message = "the age is unknown, as the birth date needs a visit_date."
    people.note(~np.isnan(born) & is_ageless, "no_visit_date", message, about=())
    age = np.round((day - born) / 365.25, 2)
    is_better = ~np.isnan(age) & (
        np.isnan(stated) | ((stated % 1 == 0) & (np.abs(age - stated - 0.5) <= 0.51))
    )
    differs = ~is_better & (np.abs(age - stated) > 1)
    message = "age does not agree with the birth date and the visit date, so it is null."
    people.note(differs, "conflicting_demographics", message, severity="error", about=("age",))
    listed["age"] = np.where(is_better, age, np.where(differs, CONFLICT, listed["age"]))


def _about(name: str, first: float, second: float, people: People) -> tuple[Any, ...]:
    """Without a birth date, which could be found by trying every day against the finding's id."""
    values = [x for x in (first, second) if np.isfinite(x) and name != "birth_date"]
    if name in people.words and name not in DATES:
        return name, *sorted(people.words[name][int(x)] for x in values)
    return name, *sorted(values)


def _shown(name: str, first: float, second: float) -> str:
    return f" ({first:g} and {second:g})" if name in _TOLERANCE else ""
