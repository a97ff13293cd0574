"""Makes the row for `pft correct`: looks up what the source says, and tries the correction."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pipelines.common.errors import UsageError
from pipelines.common.wording import suggestion
from pipelines.decisions import refiling, values
from pipelines.decisions.entries import Entries, Entry, Place
from pipelines.decisions.rows import Decision
from pipelines.ingest.formats.numbers import NotANumberError, parse_number
from pipelines.ingest.vocabulary.meanings import COVARIATE
from pipelines.settings.blinding import is_blinded
from schemas.measures import MEASURES

_SHORT_NAMES = {"height": "height_cm", "weight": "weight_kg"} | {
    name.casefold(): x.name for x in MEASURES.values() for name in (x.label, x.stem, x.name)
}


def draft(entries: Entries, place: Place, field: str, new: str, old: str | None) -> Decision:
    """`old` picks one of several values; empty text picks an empty cell."""
    field = _field(field, entries)
    _require_data(entries, place, field)
    row = Decision("", 0, *place, action="correct", field=field, new=new.strip() or None)
    if field in Place._fields:
        row = _refiling(entries, row, old)
        tried = refiling.refile(row, entries)
    else:
        row = _of_value(entries, row, old)
        tried = values.correct(row, entries)
    if tried.status != "applied":
        why = tried.fault or "there is no such value to correct"
        raise UsageError(f"Nothing was saved, as {why}.")
    return replace(row, new=tried.new)


def _field(name: str, entries: Entries) -> str:
    if is_blinded(name, entries.settings.study.privacy.blind):
        raise UsageError(f"'{name}' is blinded, so it can be corrected only in the subject list.")
    if name == "birth_date":
        raise UsageError("Birth dates stay out of decisions. Correct the subject list, or the age.")
    for spelling in (name, name.casefold(), _SHORT_NAMES.get(name.casefold(), name)):
        if spelling in Place._fields or values.column_of(spelling, entries):
            return spelling
    columns = (*entries.listed.rows.columns, *entries.catalogue.rows.columns)
    covariates = (x.removeprefix(COVARIATE) for x in columns if x.startswith(COVARIATE))
    hint = suggestion(name, [*Place._fields, *MEASURES, *values.DETAILS, *covariates])
    raise UsageError(
        f"'{name}' is no reported measure, demographic or covariate of this study, and none of "
        f"centre, subject, visit and stage.{hint}"
    )


def _require_data(entries: Entries, place: Place, field: str) -> None:
    person = Place(*place[:2])
    if not (own := entries.at(person)):
        frames = (entries.catalogue.rows, entries.listed.rows)
        known = {x for rows in frames for x in (rows.centre + "/" + rows.subject).unique()}
        known |= {"/".join(x.owner[:2]) for x in entries.catalogue.recordings}
        if moved := entries.from_source(person):
            raise UsageError(f"{person} has been refiled as {Place(*moved[0].now[:2])}.")
        raise UsageError(f"There is no subject '{person}'.{suggestion(str(person), sorted(known))}")
    if place.stage and field not in (*MEASURES, *Place._fields):
        raise UsageError(f"{field} holds for a whole visit, so leave out --stage.")
    if not entries.at(place):
        there = _listed(x.now for x in own if x.kind != "listed") or "no tests"
        raise UsageError(f"There are no data at {place}. The study has {there}.")


def _refiling(entries: Entries, row: Decision, value: str | None) -> Decision:
    key, place = row.field or "", refiling.place_of(row)
    if value and any(value == getattr(x.now, key) for x in entries.at(place)):
        place, value = place._replace(**{key: value}), None  # It names the old key itself.
    picked = [] if value is None else _tests_with(value, entries, place)
    place = place._replace(visit=picked[0].now.visit) if picked else place
    if picked and key == "stage":
        place = place._replace(stage=picked[0].now.stage)
    if getattr(place, key) is None:
        present = {getattr(x.now, key) for x in entries.at(place) if x.kind != "listed"}
        if len(present) != 1:
            raise UsageError(
                f"Say which {key} with --{key}: {_listed(present) or 'there is none'}."
            )
        place = place._replace(**{key: present.pop()})
    if getattr(place, key) == row.new:
        raise UsageError(f"The {key} is {row.new} already.")
    there = refiling.to_move(entries, place, key, row.new or "")
    moving = [x for x in entries.at(place) if x in picked] or there
    seen = refiling.seen_in(moving, (x for x in there if x not in moving), bool(place.visit))
    tests = [x for x in moving if x.kind != "listed"]
    if place.visit and tests and all(getattr(x.source, key) == row.new for x in tests):
        seen = refiling.UNDO
    return replace(row, visit=place.visit, stage=place.stage, old=getattr(place, key), seen=seen)


def _tests_with(value: str, entries: Entries, place: Place) -> list[Entry]:
    """The test with this result or date, and the others of its day if the visit has two days."""
    try:
        number = parse_number(value, ".")
    except NotANumberError:
        number = None

    def has(entry: Entry) -> bool:
        results = (entry.cells[x] for x in entry.cells.keys() & MEASURES.keys())
        return value == entry.cells.get("visit_date") or number in results

    tests = [x for x in entries.at(place) if x.kind != "listed"]
    if not (found := list(filter(has, tests))):
        raise UsageError(f"No test at {place} has the result or date {value}.")
    if len(visits := {x.now.visit for x in found}) > 1:
        raise UsageError(f"Say which visit with --visit: {_listed(visits)}.")
    of_visit = [x for x in tests if x.now.visit in visits]
    days, own = ({x.cells.get("visit_date") for x in each} - {None} for each in (of_visit, found))
    same_day = (x for x in of_visit if days != own and x.cells.get("visit_date") in own)
    return [*found, *same_day]


def _of_value(entries: Entries, row: Decision, picked: str | None) -> Decision:
    place, column = refiling.place_of(row), values.column_of(row.field or "", entries) or ""
    try:
        new, old = values.parsed(column, row.new, "new"), values.parsed(column, picked, "old")
    except values.ImpossibleError as error:
        raise UsageError(f"Nothing was saved, as {error}.") from None
    found = values.in_scope(entries.at(place), column)
    if column not in MEASURES and place.visit:
        found += values.general_rows(entries, place)
    if column in MEASURES and not found:
        raise UsageError(
            f"No table reports {column} for {place}. A value that comes from a recording cannot "
            "be corrected: reject the recording with pft review."
        )
    if picked is None:
        found = [x for x in found if column in x.cells or column in x.edited_by] or found
    else:
        found = [x for x in found if any(values.is_same(y, old) for y in _both(x, column))]
        if not found:
            raise UsageError(f"{column} is not {picked or 'empty'} at {place}.")
    if column in MEASURES:
        if len(places := {x.now for x in found}) > 1:
            raise UsageError(f"Say which test with --visit and --stage: {_listed(places)}.")
        row = replace(row, visit=found[0].now.visit, stage=found[0].now.stage)
    return replace(row, old=_source_value(found, column, new, place), new=_as_text(new))


def _source_value(found: Sequence[Entry], column: str, new: Any, place: Place) -> str | None:
    """Of the one value that is not yet right."""
    wrong = [x for x in found if not values.is_same(_both(x, column)[1], new)]
    if found and not wrong:
        raise UsageError(f"{column} is {_as_text(new) or 'empty'} already at {place}.")
    if len(olds := {_as_text(x.cells.get(column)) for x in wrong}) > 1:
        raise UsageError(
            f"{place} has several values of {column}: {_listed(x or 'empty' for x in olds)}. Say "
            "which is wrong with --old."
        )
    return next(iter(olds), None)


def _both(entry: Entry, column: str) -> tuple[Any, Any]:
    """What the source says, and what counts now."""
    now = None if values.is_removed(entry, column) else entry.value(column)
    return entry.cells.get(column), now


def _as_text(value: Any) -> str | None:
    return f"{value:.14g}" if isinstance(value, float) else value


def _listed(things: Iterable[object]) -> str:
    return ", ".join(sorted(set(map(str, things))))
