"""Whether an age or a height is possible, in the right unit, and still true at a visit.

Each function takes what fails out of the `Known` that it is given, and says so.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from pipelines.common.findings import Finding, Fix
from pipelines.common.validation import failing_cells
from pipelines.ingest.link.catalogue import VisitKey
from pipelines.ingest.records import Row
from pipelines.settings.scoring import ReferenceSettings
from pipelines.settings.sections import Settings
from schemas.inputs import PEOPLE_INPUT

_AGES = (0, 2, 5, 12, 16)
_USUAL_HEIGHT_CM = ((40, 65, 82, 110, 120), (70, 110, 140, 200, 230))
_OLDEST, _GROWN = 115, 18
Known = dict[str, Any]
"""By the names of `Person.known`, and `visit_date`. None stands for a conflict."""


class Source(NamedTuple):
    """One row of the subject list or of an export."""

    who: tuple[str, str]
    visit: str | None
    known: Known
    file_id: str | None
    line: int

    @classmethod
    def of(cls, who: tuple[str, str], visit: str | None, row: Row, file_id: str | None) -> "Source":
        day = {"visit_date": row.identity.visit_date} if row.identity.visit_date else {}
        return cls(who, visit, row.person.known() | day, file_id, row.line)


def drop_impossible(sources: list[Source], list_name: str) -> Iterator[Finding]:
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
        yield Finding(f"impossible_{name.partition('_')[0]}", message, *where)


def drop_wrong_units(
    sources: list[Source], list_name: str, settings: Settings
) -> Iterator[Finding]:
    """A column that fits inches or months is of no use, even where one value of it is possible."""
    columns, ages = defaultdict(list), {}
    for source in sources:
        columns[source.who[0], source.file_id].append(source)
        born = source.known.get("birth_date")
        if "age" in source.known:
            ages[source.who] = source.known["age"]
        elif born and source.known.get("visit_date"):
            ages[source.who] = _days(born, source.known["visit_date"]) / 365.25
    for (centre, file_id), own in columns.items():
        pairs = [(x.known.get("age", ages.get(x.who)), x.known.get("height_cm")) for x in own]
        age, height = np.array(pairs, dtype=float).T
        both = np.isfinite(age) & np.isfinite(height)
        odd = both & ~_is_usual(age, height)
        stated = {x.known["age"] for x in own if _OLDEST < x.known.get("age", 0) <= 12 * _OLDEST}
        if both.sum() > 1 and (odd & _is_usual(age, height * 2.54)).sum() > both.sum() / 2:
            name, unit = "height_cm", "inches"
        elif (len(stated) > 1 and (age > _OLDEST).mean() > 0.2) or (
            both.sum() > 1 and (odd & _is_usual(age / 12, height)).sum() > both.sum() / 2
        ):
            name, unit = "age", "months"
        else:
            continue
        if name in (settings.of(centre) if file_id else settings.study).input.units:
            continue
        if [source.known.pop(name) for source in own if name in source.known]:
            message = (
                f"the column for {name} fits {unit}, so none of it was used. State its unit in its "
                f"label, or in input.units.{name}."
            )
            fixes = (Fix("input.units", name, f'"{unit}"'),)
            name_of_list = None if file_id else list_name
            yield Finding(
                "column_unit", message, centre, file_id=file_id, source=name_of_list, fixes=fixes
            )


def check_age_and_height(person: Known, key: VisitKey) -> Iterator[Finding]:
    age, height = person.get("age"), person.get("height_cm")
    if age is not None and not 0 <= age <= _OLDEST:
        person["age"] = None
        yield Finding("impossible_age", "the dates give an impossible age, so it is null.", *key)
    elif age is None or height is None or (age >= _AGES[-1] and 130 < height < 220):
        return
    elif not _is_usual(age, height, leeway=0.25):
        person["height_cm"] = None
        message = (
            f"height_cm {height:g} is impossible at this age, so it was left out. Is it in inches?"
        )
        yield Finding("impossible_height", message, *key)
    elif not _is_usual(age, height):
        message = f"height_cm {height:g} is very unusual at age {age:.0f}. Confirm both."
        yield Finding("unusual_height", message, *key)


def keep_in_time(
    who: tuple[str, str],
    visits: Mapping[str, Known],
    listed: list[Source],
    exported: Mapping[str, list[Source]],
    settings: ReferenceSettings,
) -> Iterator[Finding]:
    """A row that serves all visits was true on one day. People age, and children grow."""
    general = {name: x for row in listed if row.visit is None for name, x in row.known.items()}
    rows_of = {visit: [x for x in listed if x.visit == visit] + exported[visit] for visit in visits}
    own = {
        visit: {name: x for row in rows for name, x in row.known.items()}
        for visit, rows in rows_of.items()
    }
    days = {visit: known.get("visit_date") for visit, known in own.items()}
    then, dated = general.get("visit_date"), sorted(filter(None, days.values()))
    span = _days(dated[0], dated[-1]) if len(dated) == len(visits) else None

    borrowing = [visit for visit in visits if "age" in general and "age" not in own[visit]]
    if len(visits) > 1 and borrowing and "birth_date" not in general:
        if then and span is not None:
            for visit in (x for x in borrowing if visits[x].get("age") is not None):
                visits[visit]["age"] = round(general["age"] + _days(then, days[visit]) / 365.25, 2)
        else:
            message = (
                "one age in the subject list serves several visits. Give a row for each visit."
            )
            yield Finding(
                "one_age_for_all_visits",
                message,
                *who,
                severity="warning" if (span or 0) > 366 else "info",
            )

    ages = [x["age"] for x in (general, *visits.values()) if x.get("age") is not None]
    if "height_cm" not in general or min(ages, default=_GROWN) >= _GROWN:
        return
    outgrown, gap = [], 0.0
    for visit, person in visits.items():
        if then and days[visit]:
            gap = abs(_days(then, days[visit]))
        elif "age" in general and "age" in own[visit] and len(visits) > 1:
            gap = abs(general["age"] - own[visit]["age"]) * 365.25
        else:
            gap = 0 if len(visits) == 1 else _GROWN * 365.25 if span is None else span
        if (
            gap > settings.child_height_days
            and "height_cm" not in own[visit]
            and person.get("height_cm")
        ):
            person["height_cm"] = None
            outgrown.append(visit)
    if outgrown:
        message = (
            "this child has no height that is known to be from within "
            f"{settings.child_height_days} days "
            f"of visit {', '.join(outgrown)}, so there is no height-based z-score there. Give a "
            "row with a height for each visit, or raise reference.child_height_days."
        )
        yield Finding("no_current_height", message, *who)


def _is_usual(age: Any, height: Any, leeway: float = 0) -> Any:
    low, high = (np.interp(age, _AGES, limits) for limits in _USUAL_HEIGHT_CM)
    return (low * (1 - leeway) <= height) & (height <= high * (1 + leeway))


def _days(first: str, second: Any) -> int:
    return (date.fromisoformat(second) - date.fromisoformat(first)).days
