"""Who each subject is at each visit, from the subject list and from the exports."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pipelines.common.findings import Finding, Severity
from pipelines.common.validation import failing_cells
from pipelines.ingest.catalogue import Attendance, Catalogue, VisitKey
from pipelines.ingest.readers.cells import Unreadable, with_age
from pipelines.ingest.readers.types import COVARIATE, Person, Row
from pipelines.ingest.subject_list import SubjectList
from schemas.inputs import PEOPLE_INPUT

_LIFELONG = ("sex", "ethnicity", "birth_date")
# Two sources that differ by no more than this agree: one may give completed years, or round.
_TOLERANCE = {"age": 1.0, "height_cm": 1.5, "weight_kg": 2.0}
_AGES = (0, 2, 5, 12, 16)
_USUAL_HEIGHT_CM = ((40, 65, 82, 110, 120), (70, 110, 140, 200, 230))
# From this age on, a height below this is one in inches.
_GROWN = (12, 90)


_Known = dict[str, Any]
"""By the names of `Person.known`, and `visit_date`. None stands for a conflict."""


class _Source(NamedTuple):
    """One row of the subject list or of an export."""

    who: tuple[str, str]
    visit: str | None
    known: _Known
    file_id: str | None
    line: int

    @classmethod
    def of(
        cls, who: tuple[str, str], visit: str | None, row: Row, file_id: str | None
    ) -> "_Source":
        day = {"visit_date": row.identity.visit_date} if row.identity.visit_date else {}
        return cls(who, visit, row.person.known() | day, file_id, row.line)


def resolve_people(
    catalogue: Catalogue, listed: SubjectList
) -> tuple[dict[VisitKey, Attendance], list[Finding]]:
    """The list wins over exports. Where equal sources conflict, the value is null."""
    in_list = {
        who: [_Source.of(who, row.identity.visit, row, None) for row in rows]
        for who, rows in listed.rows.items()
    }
    in_exports: dict[VisitKey, list[_Source]] = defaultdict(list)
    for owner, file_id, row in catalogue.rows:
        if (source := _Source.of(owner[:2], owner.visit, row, file_id)).known:
            in_exports[owner[:3]].append(source)
    sources = [x for group in (*in_list.values(), *in_exports.values()) for x in group]
    findings = list(_drop_impossible(sources, listed.name))

    visits: dict[tuple[str, str], set[str]] = defaultdict(set)
    for entry in catalogue.entries:
        visits[entry.owner[:2]].add(entry.owner.visit)
    for who, rows in in_list.items():
        visits[who] = visits[who] | {row.visit for row in rows if row.visit} or {"1"}

    people = {}
    for who in sorted(visits):
        rows = in_list.get(who, [])
        own = {
            visit: _AtVisit((*who, visit), findings).resolve(
                rows, in_exports.get((*who, visit), []), len(visits[who]) > 1
            )
            for visit in sorted(visits[who])
        }
        if len(own) > 1:
            findings += _check_across_visits(who, list(own.values()), rows)
        for visit, known in own.items():
            people[*who, visit] = Attendance(Person.of(known), known.get("visit_date"), bool(rows))
    return people, findings


def _drop_impossible(sources: list[_Source], list_name: str) -> Iterator[Finding]:
    for position, name, value in failing_cells(PEOPLE_INPUT, [x.known for x in sources]):
        who, visit, known, file_id, line = sources[position]
        del known[name]
        low, high = PEOPLE_INPUT[name].limits or (0, 0)
        # A year in the age column is a birth date.
        shown = "" if name == "age" else f" {value:g}"
        message = (
            f"{name}{shown} is outside {low:g} to {high:g}, so it was left out. If it has another "
            "unit, say so in the label or in input.units."
        )
        where = *who, visit, None, file_id, line, None if file_id else list_name
        yield Finding("error", f"impossible_{name.partition('_')[0]}", message, *where)


class _AtVisit:
    def __init__(self, key: VisitKey, findings: list[Finding]) -> None:
        self.key, self.findings = key, findings

    def resolve(
        self, listed: list[_Source], exported: list[_Source], several_visits: bool
    ) -> _Known:
        general = [row for row in listed if row.visit is None]
        own = [row for row in listed if row.visit == self.key[2]]
        from_exports = self._agreed(exported, "exports")
        from_list = self._agreed(general, "rows of the subject list")
        if several_visits:
            # One row for all visits cannot date them, and yields to what was measured at each.
            for name in {"visit_date", *(_TOLERANCE.keys() & from_exports.keys())}:
                from_list.pop(name, None)
        from_list |= self._agreed(own, "rows of the subject list")
        if listed and not (general or own):
            known = ", ".join(sorted({row.visit or "" for row in listed}))
            self._note(
                "warning",
                "visit_not_listed",
                f"this visit is not in the subject list, which has {known}.",
            )
        for name in _LIFELONG if len(own) < len(listed) else ():
            elsewhere = {row.known[name] for row in listed if name in row.known}
            if name not in from_list and len(elsewhere) == 1:
                from_list[name] = elsewhere.pop()

        day = from_list.get("visit_date") or from_exports.get("visit_date")
        if from_list.get("birth_date") and not (day or "age" in from_list or "age" in from_exports):
            self._note(
                "warning",
                "no_visit_date",
                "the age is unknown, as the birth date needs a visit_date.",
            )
        if isinstance(with_age(from_list, day).get("age"), Unreadable):
            self._note("error", "conflicting_demographics", f"{from_list['age']}, so it is null.")
            from_list["age"] = None
        for name in from_list.keys() & from_exports.keys():
            ours, theirs = from_list[name], from_exports[name]
            if None not in (ours, theirs) and not _agree(name, ours, theirs):
                self._note(
                    "warning",
                    "conflicting_demographics",
                    f"{_called(name)} differs between the subject list and an "
                    f"export{_values(name, ours, theirs)}. "
                    "The list's was used; confirm it.",
                )
        person = from_exports | from_list
        self._check_age_and_height(person)
        return person

    def _agreed(self, rows: list[_Source], sources: str) -> _Known:
        if len(rows) == 1:
            return dict(rows[0].known)
        merged: _Known = {}
        for row in rows:
            for name, value in row.known.items():
                first = merged.setdefault(name, value)
                if first is not None and first is not value and not _agree(name, first, value):
                    merged[name] = None
                    self._note(
                        "error",
                        "conflicting_demographics",
                        f"{_called(name)} differs between {sources}{_values(name, first, value)}, "
                        "so they give none. Which is right?",
                    )
        return merged

    def _check_age_and_height(self, person: _Known) -> None:
        age, height = person.get("age"), person.get("height_cm")
        if age is not None and not 0 <= age <= 115:
            self._note(
                "error", "impossible_age", "the dates give an impossible age, so it is null."
            )
            person["age"] = None
        elif age is None or height is None or (age >= _AGES[-1] and 130 < height < 220):
            return
        elif age >= _GROWN[0] and height < _GROWN[1]:
            person["height_cm"] = None
            message = (
                f"height_cm {height:g} is impossible at this age, so it was left out. Is it in "
                "inches?"
            )
            self._note("error", "impossible_height", message)
        else:
            low, high = (np.interp(age, _AGES, limits) for limits in _USUAL_HEIGHT_CM)
            if not low <= height <= high:
                message = f"height_cm {height:g} is very unusual at age {age:.0f}. Confirm both."
                self._note("warning", "unusual_height", message)

    def _note(self, severity: Severity, code: str, message: str) -> None:
        self.findings.append(Finding(severity, code, message, *self.key))


def _check_across_visits(
    who: tuple[str, str], visits: list[_Known], listed: list[_Source]
) -> Iterator[Finding]:
    if len({person.get("sex") for person in visits} - {None}) > 1:
        message = "sex differs between visits, so it is null at all of them. Which is right?"
        yield Finding("error", "conflicting_demographics", message, *who)
        for person in visits:
            person["sex"] = None
    adult = [x["height_cm"] for x in visits if x.get("height_cm") and (x.get("age") or 0) >= 20]
    if adult and max(adult) - min(adult) > 5:
        message = (
            f"height_cm varies from {min(adult):g} to {max(adult):g} between visits. Confirm it."
        )
        yield Finding("warning", "conflicting_demographics", message, *who)
    if any(row.visit is None and "age" in row.known for row in listed):
        message = "one age in the subject list serves several visits. Give a row for each visit."
        yield Finding("info", "one_age_for_all_visits", message, *who)


def _agree(name: str, first: Any, second: Any) -> bool:
    if name in _TOLERANCE:
        return bool(abs(first - second) <= _TOLERANCE[name])
    if name.startswith(COVARIATE) and first[1] is not None:
        return bool(first[1] == second[1])
    return bool(first == second)


def _called(name: str) -> str:
    return name.removeprefix(COVARIATE)


def _values(name: str, first: Any, second: Any) -> str:
    return f" ({first:g} and {second:g})" if name in _TOLERANCE else ""
