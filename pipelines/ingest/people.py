"""Who each subject is at each visit, from the subject list and from the exports."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from pipelines.common.findings import Row, Severity, finding
from pipelines.common.validation import failing_cells
from pipelines.ingest.catalogue import Catalogue
from pipelines.ingest.readers.cells import Unreadable, with_age
from schemas.inputs import PEOPLE_INPUT

VisitKey = tuple[str, str, str]
_LIFELONG = ("sex", "ethnicity", "birth_date")
# Two sources that differ by no more than this agree: one may give completed years, or round.
_TOLERANCE = {"age": 1.0, "height_cm": 1.5, "weight_kg": 2.0}
_AGES = (0, 2, 5, 12, 16)
_USUAL_HEIGHT_CM = ((40, 65, 82, 110, 120), (70, 110, 140, 200, 230))
# From this age on, a height below this is one in inches.
_GROWN = (12, 90)


def resolve_people(catalogue: Catalogue, listed: list[Row]) -> dict[VisitKey, Row]:
    """The list wins over exports. Where equal sources conflict, the value is null."""
    exported = [row for row in catalogue.rows if row["person"] or row.get("visit_date")]
    _drop_impossible([*listed, *exported], catalogue.findings)
    in_list: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in listed:
        in_list[row["centre"], row["subject"]].append(row)
    in_exports: dict[VisitKey, list[Row]] = defaultdict(list)
    for row in exported:
        in_exports[row["centre"], row["subject"], row["visit"]].append(row)

    visits: dict[tuple[str, str], set[str]] = defaultdict(set)
    for entry in (*catalogue.recordings, *catalogue.rows):
        visits[entry["centre"], entry["subject"]].add(entry["visit"])
    for who, rows in in_list.items():
        named = {row["visit"] for row in rows if "visit" in row}
        visits[who] = visits[who] | named or {"1"}

    people: dict[VisitKey, Row] = {}
    for who in sorted(visits):
        own = {
            (*who, visit): _Person((*who, visit), catalogue.findings).resolve(
                in_list.get(who, []), in_exports.get((*who, visit), []), len(visits[who]) > 1
            )
            for visit in sorted(visits[who])
        }
        if len(own) > 1:
            _check_across_visits(own, in_list.get(who, []), catalogue.findings)
        people |= own
    return people


def _drop_impossible(rows: list[Row], findings: list[Row]) -> None:
    for position, name, value in failing_cells(PEOPLE_INPUT, [row["person"] for row in rows]):
        row = rows[position]
        del row["person"][name]
        low, high = PEOPLE_INPUT[name].limits or (0, 0)
        # A year in the age column is a birth date.
        shown = "" if name == "age" else f" {value:g}"
        message = (
            f"{name}{shown} is outside {low:g} to {high:g}, so it was left out. If it has another "
            "unit, say so in the label or in input.units."
        )
        where = {
            key: row.get(key) for key in ("centre", "subject", "visit", "file_id", "line", "source")
        }
        findings.append(finding("error", f"impossible_{name.partition('_')[0]}", message, **where))


class _Person:
    def __init__(self, key: VisitKey, findings: list[Row]) -> None:
        self.where = {"centre": key[0], "subject": key[1], "visit": key[2]}
        self.findings = findings

    def resolve(self, listed: list[Row], exported: list[Row], several_visits: bool) -> Row:
        visit = self.where["visit"]
        general = [row for row in listed if "visit" not in row]
        own = [row for row in listed if row.get("visit") == visit]
        from_exports = self._agreed(exported, "exports")
        from_list = self._agreed(general, "rows of the subject list")
        if several_visits:
            # One row for all visits cannot date them, and yields to what was measured at each.
            for name in {"visit_date", *(_TOLERANCE.keys() & from_exports.keys())}:
                from_list.pop(name, None)
        from_list |= self._agreed(own, "rows of the subject list")
        if listed and not (general or own):
            known = ", ".join(sorted({row["visit"] for row in listed}))
            self._note(
                "warning",
                "visit_not_listed",
                f"this visit is not in the subject list, which has {known}.",
            )
        for name in _LIFELONG if len(own) < len(listed) else ():
            elsewhere = {row["person"][name] for row in listed if name in row["person"]}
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
        day = person.get("visit_date")
        return person | {"visit_date": day and date.fromisoformat(day), "listed": bool(listed)}

    def _agreed(self, rows: list[Row], sources: str) -> Row:
        merged: Row = {}
        for row in rows:
            day = {"visit_date": row["visit_date"]} if row.get("visit_date") else {}
            if len(rows) == 1:
                return dict(row["person"], **day)
            for name, value in (row["person"] | day).items():
                first = merged.setdefault(name, value)
                if first is not None and first is not value and not _agree(name, first, value):
                    merged[name] = None
                    self._note(
                        "error",
                        "conflicting_demographics",
                        f"{_called(name)} differs between {sources}{_values(name, first, value)}, "
                        "so "
                        "they give none. Which is right?",
                    )
        return merged

    def _check_age_and_height(self, person: Row) -> None:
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
        self.findings.append(finding(severity, code, message, **self.where))


def _check_across_visits(
    visits: dict[VisitKey, Row], listed: list[Row], findings: list[Row]
) -> None:
    centre, subject, _ = next(iter(visits))
    where = {"centre": centre, "subject": subject}
    if len({person.get("sex") for person in visits.values()} - {None}) > 1:
        message = "sex differs between visits, so it is null at all of them. Which is right?"
        findings.append(finding("error", "conflicting_demographics", message, **where))
        for person in visits.values():
            person["sex"] = None
    adult = [
        x["height_cm"] for x in visits.values() if x.get("height_cm") and (x.get("age") or 0) >= 20
    ]
    if adult and max(adult) - min(adult) > 5:
        message = (
            f"height_cm varies from {min(adult):g} to {max(adult):g} between visits. Confirm it."
        )
        findings.append(finding("warning", "conflicting_demographics", message, **where))
    if any("visit" not in row and "age" in row["person"] for row in listed):
        message = "one age in the subject list serves several visits. Give a row for each visit."
        findings.append(finding("info", "one_age_for_all_visits", message, **where))


def _agree(name: str, first: Any, second: Any) -> bool:
    if name in _TOLERANCE:
        return bool(abs(first - second) <= _TOLERANCE[name])
    if name.startswith("covariate:") and first[1] is not None:
        return bool(first[1] == second[1])
    return bool(first == second)


def _called(name: str) -> str:
    return name.removeprefix("covariate:")


def _values(name: str, first: Any, second: Any) -> str:
    return f" ({first:g} and {second:g})" if name in _TOLERANCE else ""
