"""Corrections of a reported measure, a demographic or a covariate."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from pipelines.decisions.entries import Entries, Entry, Place
from pipelines.decisions.refiling import place_of
from pipelines.decisions.rows import Decision
from pipelines.ingest.checks.reported import ORIGINAL
from pipelines.ingest.records import NUMBER, REASON, VERDICT
from pipelines.ingest.vocabulary.meanings import BELIEVABLE, COVARIATE, LIFELONG, UNIT_OF
from pipelines.ingest.vocabulary.words import WORDS, squash
from pipelines.settings.blinding import is_blinded
from schemas.inputs import DEMOGRAPHICS
from schemas.measures import MEASURES

DETAILS = {column.name: column for column in DEMOGRAPHICS}
UNKNOWN_FIELD = "its field is no reported measure, demographic or covariate of this study"
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d{1,3})?", re.IGNORECASE)


class ImpossibleError(ValueError):
    """A text that the field cannot hold. It never quotes the text, which may be personal."""


def column_of(name: str, entries: Entries) -> str | None:
    """The name under which rows hold a field. None if the study has no such field."""
    if name in MEASURES or name in DETAILS:
        return name
    if is_blinded(name, entries.settings.study.privacy.blind):
        return None
    known = {*entries.listed.rows.columns, *entries.catalogue.rows.columns}
    spellings = (COVARIATE + name, COVARIATE + name.removesuffix("_listed"))
    return next((x for x in spellings if x in known), None)


def parsed(column: str, text: str | None, what: str) -> Any:
    """A cell of `old` or `new`, as the rows hold it."""
    if not text or column.startswith(COVARIATE):
        return text or None
    if column in UNIT_OF:
        if (number := _number(text)) is None:
            raise ImpossibleError(f"the {what} {column} is not a number")
        return number
    if column == "visit_date":
        try:
            return date.fromisoformat(text).isoformat()
        except ValueError:
            raise ImpossibleError(f"the {what} {column} is not a date such as 2026-03-04") from None
    choices = DETAILS[column].choices
    if (word := text if text in choices else WORDS[column].get(squash(text))) not in choices:
        raise ImpossibleError(f"the {what} {column} is not one of {', '.join(choices)}")
    return word


def is_same(one: Any, other: Any) -> bool:
    """As `2` and `2.0` are."""
    first, second = (_number(x) if type(x) is str and not _is_code(x) else x for x in (one, other))
    if isinstance(first, float) and isinstance(second, float):
        # Tables are printed with six digits, and a change of unit gives a value many more.
        return math.isclose(first, second, rel_tol=1e-12 if isinstance(one, str) else 5e-6)
    return bool(one == other)


def in_scope(found: Sequence[Entry], column: str) -> list[Entry]:
    """Those that can hold the field."""
    if column in MEASURES:
        return [x for x in found if column in x.cells or column in x.measures]
    return [x for x in found if x.kind != "recording" or column in x.cells]


def general_rows(entries: Entries, place: Place) -> list[Entry]:
    """The person's rows in the subject list that serve all visits."""
    return [x for x in entries.at(Place(*place[:2])) if x.kind == "listed" and not x.now.visit]


def correct(row: Decision, entries: Entries, by_source: bool = False) -> Decision:
    """Changes what the row names, and gives the row with its status.

    With `by_source`, the row names the data as the exports file them, and not as refiled."""
    if (column := column_of(row.field or "", entries)) is None:
        return row.unusable(UNKNOWN_FIELD)
    try:
        old, new = parsed(column, row.old, "old"), parsed(column, row.new, "new")
        _require_possible(column, new)
    except ImpossibleError as error:
        return row.unusable(str(error))
    place = place_of(row) if column in MEASURES else place_of(row)._replace(stage=None)
    found = entries.from_source(place) if by_source else entries.at(place)
    if not found:
        return replace(row, status="lapsed")
    choose = _measures if column in MEASURES else _details
    chosen = choose(found, column, old, place, entries)
    for each in chosen:
        _set(each, column, new)
        each.edited_by[column] = row.decision_id
    if not chosen:
        says_new = (is_same(x.cells.get(column), new) for x in in_scope(found, column))
        return replace(row, status="lapsed", is_mended=any(says_new))
    now = {key: {getattr(x.now, key) for x in chosen} for key in Place._fields}
    keys = {x: now[x].pop() for x in now if by_source and getattr(place, x) and len(now[x]) == 1}
    return replace(row, **keys, status="applied")


def _saying(found: Sequence[Entry], column: str, old: Any) -> list[Entry]:
    """Where the source says `old`, or else where an earlier correction does."""
    by_source = [x for x in found if is_same(x.cells.get(column), old)]
    return by_source or [x for x in found if is_same(x.value(column), old)]


def _measures(found: Sequence[Entry], column: str, old: Any, *_: object) -> list[Entry]:
    chosen = _saying(in_scope(found, column), column, old)
    if old is not None:
        return chosen
    # One empty cell is filled, in each file that repeats it. A value cannot be of several tests.
    first = {(x.now, x.cells["file_id"]): x for x in reversed(chosen)}
    return list(first.values()) if len({x.now for x in chosen}) == 1 else []


def _details(
    found: Sequence[Entry], column: str, old: Any, place: Place, entries: Entries
) -> list[Entry]:
    own, general = in_scope(found, column), general_rows(entries, place) if place.visit else []
    if old is None:
        if any(column in x.cells for x in (*own, *general)):
            return []
        # The list wins over exports, so a missing value is best given there.
        listed = [x for x in own if x.kind == "listed"]
        return listed or [entries.add_to_list(place, {})]
    chosen, in_general = _saying(own, column, old), _saying(general, column, old)
    if column in LIFELONG or not in_general:
        return chosen + in_general
    # The list's one row still serves the other visits, so this visit gets a row of its own.
    listed = [x for x in own if x.kind == "listed"]
    unsaid = [x for x in listed if column not in x.cells]
    return chosen + (unsaid if listed else [entries.add_to_list(place, {column: old})])


def is_removed(entry: Entry, column: str) -> bool:
    return entry.edits.get(VERDICT + column) == "removed"


def _set(entry: Entry, column: str, new: Any) -> None:
    if column in MEASURES:
        original = entry.cells.get(column)
        for name in (column, REASON + column, VERDICT + column):
            entry.edits.pop(name, None)
        entry.edits[ORIGINAL + column] = math.inf if original is None else original
        if new is None:
            # It stays in the table `reported`, with the reason why it does not count.
            entry.edits[REASON + column] = "a correction removes it"
            entry.edits[VERDICT + column] = "removed"
            return
    entry.edits[column] = new
    if column.startswith(COVARIATE):
        entry.edits[NUMBER + column] = None if new is None or _is_code(new) else _number(new)


def _require_possible(column: str, new: Any) -> None:
    if new is not None and column in BELIEVABLE:
        (low, high), unit = BELIEVABLE[column], UNIT_OF[column]
        if not low <= new <= high:
            limits = f"{low:.3g} to {high:g} {unit}".strip()
            raise ImpossibleError(f"the new {column} is impossible: it must be from {limits}")


def _number(text: str) -> float | None:
    number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    return number if math.isfinite(number) else None


def _is_code(text: str) -> bool:
    """As `007` is: its zeros matter."""
    return text[:1] == "0" and text[1:2].isdigit()
