"""Summary tables: a column for each measure, or a line for each."""

from collections import Counter
from dataclasses import replace

from pipelines.common.findings import Row
from pipelines.ingest.readers.above import read_above
from pipelines.ingest.readers.cells import PERSON
from pipelines.ingest.readers.labels import Label, Vocabulary, unit_factor
from pipelines.ingest.readers.records import Records, describe_label, label_problem
from pipelines.ingest.readers.sheet import Sheet
from pipelines.ingest.readers.types import IDENTITY, Export, RejectedError
from schemas.measures import MEASURES

_WANTED = frozenset((*IDENTITY, *PERSON, *MEASURES))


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
        if lacking := [key for key in ("subject", "centre") if key in named and key not in row]:
            if row["measures"]:
                records.complain(
                    "bad_row", f"{lacking[0]} is empty. The row was left out.", row["line"]
                )
            continue
        row |= {key: above[key] for key in IDENTITY if key in above and key not in named}
        row["person"] = above["person"] | row["person"]
        row["centre_is_mapped"] = "centre" in named and named["centre"].mapped
        kept.append(row)
    findings += records.findings()
    if not any(row["measures"] for row in kept):
        cause: Row = findings[0] if findings else {"message": "it has no rows with values."}
        raise RejectedError("no_values", cause["message"].rstrip("."), cause.get("line"))
    layout = "wide" if is_wide else "a parameter on each line"
    return Export(
        "table", f"summary table ({layout}), {sheet.form}", columns, rows=kept, findings=findings
    )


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
        who = tuple(row.get(key) for key in IDENTITY)
        seen[*who, label.quantity, label.stage] += 1
        trial = rows.setdefault((*who, seen[*who, label.quantity, label.stage]), row)
        if trial is not row:
            trial["measures"] += row["measures"]
            trial["person"] |= row["person"]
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
