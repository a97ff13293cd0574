"""Who each subject is at each visit, from the subject list and from the exports."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pipelines.common.findings import Finding, Severity
from pipelines.ingest.apply.cells import Unreadable, with_age
from pipelines.ingest.checks.demographics import (
    Known,
    Source,
    check_age_and_height,
    drop_impossible,
    drop_wrong_units,
    keep_in_time,
)
from pipelines.ingest.link.catalogue import Attendance, Catalogue, VisitKey
from pipelines.ingest.link.subject_list import SubjectList
from pipelines.ingest.records import COVARIATE, Person
from pipelines.ingest.vocabulary.privacy import coarse_age
from pipelines.settings.sections import Settings

_LIFELONG = ("sex", "ethnicity", "birth_date")
# Two sources that differ by no more than this agree: one may give completed years, or round.
_TOLERANCE = {"age": 1.0, "height_cm": 1.5, "weight_kg": 2.0}


def resolve_people(
    catalogue: Catalogue, listed: SubjectList, settings: Settings
) -> tuple[dict[VisitKey, Attendance], list[Finding]]:
    """The list wins over exports. Where equal sources conflict, the value is null."""
    in_list = {
        who: [Source.of(who, row.identity.visit, row, None) for row in rows]
        for who, rows in listed.rows.items()
    }
    in_exports: dict[VisitKey, list[Source]] = defaultdict(list)
    for owner, file_id, row in catalogue.rows:
        if (source := Source.of(owner[:2], owner.visit, row, file_id)).known:
            in_exports[owner[:3]].append(source)
    sources = [x for group in (*in_list.values(), *in_exports.values()) for x in group]
    findings = [
        *drop_wrong_units(sources, listed.name, settings),
        *drop_impossible(sources, listed.name),
    ]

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
        if rows:
            exported = {visit: in_exports.get((*who, visit), []) for visit in own}
            findings += keep_in_time(who, own, rows, exported, settings.of(who[0]).reference)
        if len(own) > 1:
            findings += _check_across_visits(who, list(own.values()), rows)
        step = settings.of(who[0]).privacy.age_step_years
        for visit, known in own.items():
            if step and known.get("age") is not None:
                known["age"] = coarse_age(known["age"], step)
            people[*who, visit] = Attendance(Person.of(known), known.get("visit_date"), bool(rows))
    return people, findings


class _AtVisit:
    def __init__(self, key: VisitKey, findings: list[Finding]) -> None:
        self.key, self.findings = key, findings

    def resolve(self, listed: list[Source], exported: list[Source], several_visits: bool) -> Known:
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
        self.findings += check_age_and_height(person, self.key)
        return person

    def _agreed(self, rows: list[Source], sources: str) -> Known:
        if len(rows) == 1:
            return dict(rows[0].known)
        merged: Known = {}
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

    def _note(self, severity: Severity, code: str, message: str) -> None:
        self.findings.append(Finding(code, message, *self.key, severity=severity))


def _check_across_visits(
    who: tuple[str, str], visits: list[Known], listed: list[Source]
) -> Iterator[Finding]:
    if len({person.get("sex") for person in visits} - {None}) > 1:
        message = "sex differs between visits, so it is null at all of them. Which is right?"
        yield Finding("conflicting_demographics", message, *who)
        for person in visits:
            person["sex"] = None
    adult = [x["height_cm"] for x in visits if x.get("height_cm") and (x.get("age") or 0) >= 20]
    if adult and max(adult) - min(adult) > 5:
        message = (
            f"height_cm varies from {min(adult):g} to {max(adult):g} between visits. Confirm it."
        )
        yield Finding("conflicting_demographics", message, *who, severity="warning")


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
