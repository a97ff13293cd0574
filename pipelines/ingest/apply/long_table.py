"""Summary tables with a parameter on each line."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.apply.cells import PERSON
from pipelines.ingest.apply.rows import Records
from pipelines.ingest.detect.columns import with_unit_above
from pipelines.ingest.detect.grades import grade_label, graded
from pipelines.ingest.detect.measures import in_context
from pipelines.ingest.formats.grid import SPACES
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.records import Identity, Person, Row
from pipelines.ingest.vocabulary.meanings import UNIT_OF, VERDICTS, Label, is_derived, parse_label
from pipelines.ingest.vocabulary.words import says_rejected
from schemas.measures import MEASURES

_Pairs = list[tuple[Label, Any]]


class Parameters(NamedTuple):
    lines: list[tuple[int, Row]]
    """Each with its place among the records."""
    read: dict[str, Label]
    unread: list[str]
    """The names of those that have numbers."""


def name_columns(records: Records, unread: dict[int, str]) -> list[int]:
    """Where parameters are named. CDISC has a code, and a text that may say more."""

    def measures_named(at: int) -> int:
        labels = map(records.vocabulary.label, set(records.texts(at)[:500]))
        return sum(label is not None and label.quantity in MEASURES for label in labels)

    first = records.sheet.column("parameter")
    if first is None:
        return [max(unread, key=measures_named, default=0)]
    fallbacks = {at: parse_label(text) for at, text in unread.items() if at != first}
    return [first, *(at for at, x in fallbacks.items() if x and x.quantity == "parameter")]


def read_parameters(records: Records, names_at: list[int]) -> Parameters:
    if records.sheet.delimiter == SPACES and records.is_ragged:
        raise RejectedError(
            "unknown_format",
            "this is a printed report: spaces align its columns, so a blank would shift its "
            "values. Export a table with commas, semicolons or tabs",
        )
    columns = {at: records.labels[at] for at in records.columns}
    unit_at = next((at for at, x in columns.items() if x.quantity == "unit" and not x.of), None)
    values_at = {at: label for at, label in columns.items() if label.quantity == "value"}
    if any(label.stage for label in values_at.values()):
        values_at = {at: label for at, label in values_at.items() if label.stage}
    names = [tuple(cells[at] for at in names_at) for cells in records.cells]
    meant = {each: _meaning(each, records) for each in set(names)}
    company = {label.quantity for label in meant.values() if label}
    pairs_of = [list(pairs) for pairs in records] or [[] for _ in names]
    owners = [
        tuple(x for label, x in pairs if label.quantity in (*Identity._fields, "recording"))
        for pairs in pairs_of
    ]

    about: dict[tuple[object, int], _Pairs] = defaultdict(list)
    for cells, name, owner in zip(records.cells, names, owners, strict=True):
        for at in values_at:
            about[owner, at][:0] = _said_of_column(name[0], meant[name], cells[at], records)
    found = Parameters([], {}, [])
    for place, (line, cells, name) in enumerate(
        zip(records.lines, records.cells, names, strict=True)
    ):
        unit = "" if unit_at is None else cells[unit_at].strip("[]-– ")
        text = f"{name[0]} [{unit}]" if unit else name[0]
        label = meant[name]
        # Where such a line comes again, it holds from there on. The last pair wins.
        for at in values_at if label and label.quantity in Identity._fields else ():
            about[owners[place], at] += _said_of_column(name[0], label, cells[at], records)
        is_new = (
            label is None
            and name[0] not in found.unread
            and not any(map(is_derived, (*name, unit)))
        )
        if is_new and any(looks_numeric(cells[at]) for at in values_at):
            found.unread.append(name[0])
        if not (label and (label := _as_stated(label, unit, company, records, line))):
            continue
        found.read[text] = label
        for at, column in values_at.items():
            own = replace(
                label, stage=label.stage or column.stage, trial=label.trial or column.trial
            )
            value = records.reader.column(own, [cells[at]])[0]
            if row := records.row(
                line, [*pairs_of[place], *about[owners[place], at], (own, value)]
            ):
                found.lines.append((place, row))
    return found


def _meaning(names: tuple[str, ...], records: Records) -> Label | None:
    """The label that says most, unless one of the names speaks of a prediction."""
    labels = list(map(records.vocabulary.label, names))
    if labels[0] and labels[0].mapped:
        return labels[0]
    if any(is_derived(name) and not label for name, label in zip(names, labels, strict=True)):
        return None
    return max(filter(None, labels), key=lambda x: bool(x.stage) + bool(x.unit), default=None)


def _said_of_column(name: str, label: Label | None, cell: str, records: Records) -> _Pairs:
    """A line such as `Date` or `Accepted` is about all values in the same column."""
    if label and label.quantity in (*Identity._fields[2:], *VERDICTS):
        return [(label, records.reader.column(label, [cell])[0])]
    if not label and (grade := grade_label(name, [cell])):
        return [(grade, graded(cell))]
    return (
        [(Label("remark", text=name), False)]
        if says_rejected(cell) and not (label and label.quantity in MEASURES)
        else []
    )


def _as_stated(
    label: Label, unit: str, company: set[str], records: Records, line: int
) -> Label | None:
    """The label in its context and with its unit; None if the line is not read."""
    if label.quantity not in (*MEASURES, *PERSON[:-1]):
        return None
    if isinstance(meant := in_context(label, company), Finding):
        records.notes += [meant] * (meant not in records.notes)
        return None
    stated = records.vocabulary.with_unit(meant, unit) if meant.quantity in UNIT_OF else meant
    if stated is None and is_derived(unit):
        return None
    label = with_unit_above(
        stated or replace(meant, problem="unknown_unit"), records.sheet, records.vocabulary
    )
    if label.problem:
        records.complain_of_label(label, line)
    return None if label.problem else label


def gathered(lines: list[Row]) -> list[Row]:
    """The lines of one subject as rows. A parameter that comes again starts another."""
    rows: dict[tuple[object, ...], Row] = {}
    seen: Counter[tuple[object, ...]] = Counter()
    for row in lines:
        slots = [(row.identity, x.stage, x.measure, x.trial) for x in row.values]
        seen.update(slots)
        key = row.identity, max((seen[slot] for slot in slots), default=1)
        if earlier := rows.get(key):
            person = Person.of(earlier.person.known() | row.person.known())
            row = earlier._replace(person=person, values=[*earlier.values, *row.values])
        rows[key] = row
    return list(rows.values())
