"""Summary tables: a column for each measure, or a line for each."""

from collections import Counter
from dataclasses import replace

from pipelines.ingest.readers.above import read_above
from pipelines.ingest.readers.cells import PERSON
from pipelines.ingest.readers.labels import Label, Vocabulary, unit_factor
from pipelines.ingest.readers.records import Records, describe_label, label_problem, no_values
from pipelines.ingest.readers.sheet import Sheet
from pipelines.ingest.readers.types import Export, Format, Identity, Person, Row
from schemas.measures import MEASURES

_WANTED = frozenset((*Identity._fields, *PERSON, *MEASURES))


def recognises(sheet: Sheet) -> bool:
    quantities = {label.quantity for label in sheet.labels if label}
    return "value" in quantities or bool(quantities & MEASURES.keys())


def read(sheet: Sheet, vocabulary: Vocabulary) -> Export:
    is_wide = any(label and label.quantity in MEASURES for label in sheet.labels)
    records = Records(sheet, _WANTED if is_wide else _WANTED | {"value"}, vocabulary)
    above, _, findings = read_above(sheet, vocabulary)
    rows, columns = _wide_rows(records) if is_wide else _long_rows(records, vocabulary)
    named = {label.quantity: label for label in records.labels.values()}
    kept = []
    for row in rows:
        own = row.identity._asdict()
        if lacking := [key for key in ("subject", "centre") if key in named and not own[key]]:
            if row.values:
                message = f"{lacking[0]} is empty. The row was left out."
                records.complain("bad_row", message, row.line)
        elif sheet.above:
            identity = above.identity._replace(**{key: own[key] for key in own if key in named})
            person = Person.of(above.person.known() | row.person.known())
            kept.append(Row(row.line, identity, person, row.values))
        else:
            kept.append(row)
    findings += records.findings()
    if not any(row.values for row in kept):
        raise no_values(findings, "it has no rows with values")
    name = f"summary table ({'wide' if is_wide else 'a parameter on each line'}), {sheet.form}"
    mapped = "centre" in named and named["centre"].mapped
    return Export(Format("table", name, columns, None, mapped), rows=kept, findings=findings)


def _wide_rows(records: Records) -> tuple[list[Row], str]:
    rows = [records.row(line, values) for line, values in zip(records.lines, records, strict=False)]
    unread = [
        text for at, text in enumerate(records.sheet.header) if text and at not in records.columns
    ]
    described = records.describe() + (f"; not read: {', '.join(unread)}" if unread else "")
    return [row for row in rows if row], described


def _long_rows(records: Records, vocabulary: Vocabulary) -> tuple[list[Row], str]:
    """Gathers the lines of one subject into rows; a parameter that comes again starts a trial."""
    sheet = records.sheet
    name_at, unit_at = sheet.column("parameter"), sheet.column("unit")
    if name_at is None:
        name_at = next((at for at, label in enumerate(sheet.labels) if label is None), 0)
    value_columns = {
        at: records.labels[at] for at in records.columns if records.labels[at].quantity == "value"
    }
    if any(label.stage for label in value_columns.values()):
        value_columns = {at: label for at, label in value_columns.items() if label.stage}
    rows: dict[tuple[object, ...], Row] = {}
    seen: Counter[tuple[object, ...]] = Counter()
    described = {}
    for line, cells, values in zip(records.lines, records.cells, records, strict=False):
        unit = "" if unit_at is None else cells[unit_at].strip("[]()-– ")
        text = f"{cells[name_at]} [{unit}]" if unit else cells[name_at]
        label = vocabulary.label(text) or _mapped(cells[name_at], unit, vocabulary)
        if label is None or label.quantity not in (*MEASURES, *PERSON[:-1]):
            continue
        if label.problem:
            records.complain(f"{label.problem}_label", label_problem(label), line)
            continue
        described[text] = describe_label(text, label)
        pairs = list(values)
        for at, column in value_columns.items():
            staged = replace(label, stage=label.stage or column.stage)
            pairs.append((staged, records.reader.column(label, [cells[at]])[0]))
        if (row := records.row(line, pairs)) is None:
            continue
        counted = row.identity, label.quantity, label.stage
        seen[counted] += 1
        if trial := rows.get((row.identity, seen[counted])):
            person = Person.of(trial.person.known() | row.person.known())
            row = trial._replace(person=person, values=[*trial.values, *row.values])
        rows[row.identity, seen[counted]] = row
    return list(rows.values()), "; ".join([records.describe(), *described.values()])


def _mapped(name: str, unit: str, vocabulary: Vocabulary) -> Label | None:
    """A parameter that only the centre's column map knows, with the unit from its own column."""
    label = vocabulary.label(name)
    if label is None or not label.mapped or label.quantity not in MEASURES:
        return None
    if not unit or label.unit:
        return label
    factor = unit_factor(label.quantity, unit)
    return (
        replace(label, unit=unit, factor=factor)
        if factor
        else replace(label, problem="unknown_unit")
    )
