"""Summary tables: a column for each measure, or a line for each."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from pipelines.common.findings import Finding
from pipelines.ingest.readers.above import read_above
from pipelines.ingest.readers.cells import PERSON, Unreadable
from pipelines.ingest.readers.context import in_context, lost_measures, resembled_measure
from pipelines.ingest.readers.labels import UNIT_OF, VERDICTS, Label, Vocabulary, is_derived
from pipelines.ingest.readers.numbers import looks_numeric
from pipelines.ingest.readers.records import Records, describe_label, no_values
from pipelines.ingest.readers.sheet import Sheet
from pipelines.ingest.readers.types import Doubt, Export, Format, Identity, Person, Row
from pipelines.ingest.readers.unread import date_doubt, doubt_about, mark_of
from schemas.inputs import SIGNALS
from schemas.measures import MEASURES

_WANTED = frozenset(
    (*Identity._fields, *PERSON, *MEASURES, *VERDICTS, "remark", "recording", "unit")
)
_Lines = list[tuple[int, Row]]
"""Rows, each with its place among the records."""


def recognises(sheet: Sheet) -> bool:
    quantities = {label.quantity for label in sheet.labels if label}
    if "value" in quantities or quantities & MEASURES.keys():
        return True
    # Such a table gives nothing either, but its refusal can name the labels to map.
    return not quantities & set(SIGNALS.names) and any(map(resembled_measure, sheet.header))


def read(sheet: Sheet, vocabulary: Vocabulary) -> Export:
    quantities = {label.quantity for label in sheet.labels if label}
    is_wide = bool(quantities & MEASURES.keys()) or "value" not in quantities
    records = Records(sheet, _WANTED if is_wide else _WANTED | {"value"}, vocabulary)
    above, _, findings = read_above(sheet, vocabulary)
    unread = {
        at: text
        for at, (text, label) in enumerate(zip(sheet.header, sheet.labels, strict=True))
        if at not in records.labels and not (label and (label.mapped or label.quantity in MEASURES))
    }
    parameters: dict[str, Label] = {}
    if is_wide:
        lines, strange = _wide_lines(records), _with_numbers(records, unread)
    else:
        unread.pop(name_at := _parameter_column(records, unread), None)
        lines, parameters, strange = _long_lines(records, name_at)
    lines = list(_with_keys(records, lines, above))
    read_as = {(value.measure, value.stage) for _, row in lines for value in row.values}
    findings += [*records.findings(), *lost_measures(strange, read_as)]

    doubts = _doubts(records, unread, lines, above)
    doubted = {fix.key: "see the finding" for found in findings for fix in found.fixes}
    doubted |= {
        records.labels[at].text: "see the finding"
        for at in records.labels
        if records.labels[at].problem
    }
    doubted |= {doubt.label: f"and it matters: it {doubt.why}" for doubt in doubts}
    columns = [records.describe(), *(describe_label(*each) for each in parameters.items())]
    columns += [
        f"{text} → not read, {doubted.get(text, 'harmless')}"
        for at, text in enumerate(sheet.header)
        if text and at not in records.columns and (is_wide or at != name_at)
    ]
    described = "; ".join(filter(None, columns))
    if not any(row.values for _, row in lines):
        raise no_values(findings, "it has no rows with values", described)
    mapped = any(x.quantity == "centre" and x.mapped for x in records.labels.values())
    marks = filter(None, (mark_of(text, records.texts(at)) for at, text in unread.items()))
    name = f"summary table ({'wide' if is_wide else 'a parameter on each line'}), {sheet.form}"
    form = Format("table", name, described, None, mapped, doubts, tuple(marks))
    rows = [row for _, row in lines]
    return Export(form, rows=rows if is_wide else _gathered(rows), findings=findings)


def _wide_lines(records: Records) -> _Lines:
    rows = (records.row(line, values) for line, values in zip(records.lines, records, strict=False))
    return [(at, row) for at, row in enumerate(rows) if row]


def _with_numbers(records: Records, unread: dict[int, str]) -> list[str]:
    return [text for at, text in unread.items() if any(map(looks_numeric, records.texts(at)[:200]))]


def _parameter_column(records: Records, unread: dict[int, str]) -> int:
    def measures_named(at: int) -> int:
        labels = map(records.vocabulary.label, set(records.texts(at)[:500]))
        return sum(label is not None and label.quantity in MEASURES for label in labels)

    named = records.sheet.column("parameter")
    return max(unread, key=measures_named, default=0) if named is None else named


def _long_lines(records: Records, name_at: int) -> tuple[_Lines, dict[str, Label], list[str]]:
    """Also the labels of the parameters that were read, and the names of those that were not."""
    vocabulary = records.vocabulary
    columns = {at: records.labels[at] for at in records.columns}
    unit_at = next((at for at, x in columns.items() if x.quantity == "unit" and not x.of), None)
    value_columns = {at: label for at, label in columns.items() if label.quantity == "value"}
    if any(label.stage for label in value_columns.values()):
        value_columns = {at: label for at, label in value_columns.items() if label.stage}
    named = {name: vocabulary.label(name) for name in set(records.texts(name_at))}
    company = {label.quantity for label in named.values() if label}
    lines, read, strange = [], {}, dict[str, None]()
    for at, (line, cells, values) in enumerate(
        zip(records.lines, records.cells, records, strict=False)
    ):
        name, unit = cells[name_at], "" if unit_at is None else cells[unit_at].strip("-– ")
        if (label := named[name]) is None and any(looks_numeric(cells[x]) for x in value_columns):
            strange[f"{name} [{unit.strip('[]')}]" if is_derived(unit) else name] = None
        if label is None or label.quantity not in (*MEASURES, *PERSON[:-1]):
            continue
        if isinstance(meant := in_context(label, company), Finding):
            records.notes += [meant] * (meant not in records.notes)
            continue
        label = records.with_unit_above(meant)
        stated = vocabulary.with_unit(label, unit) if label.quantity in UNIT_OF else label
        if stated is None and is_derived(unit):
            continue
        label = stated or replace(label, problem="unknown_unit")
        if label.problem:
            records.complain_of_label(label, line)
            continue
        read[f"{name} [{unit.strip('[]')}]" if unit else name] = label
        pairs = list(values)
        for position, column in value_columns.items():
            own = replace(
                label, stage=label.stage or column.stage, trial=label.trial or column.trial
            )
            pairs.append((own, records.reader.column(own, [cells[position]])[0]))
        if row := records.row(line, pairs):
            lines.append((at, row))
    return lines, read, list(strange)


def _with_keys(records: Records, lines: _Lines, above: Row) -> Iterator[tuple[int, Row]]:
    """With what stands above the header, and without the rows that lack a key which they need."""
    named = {label.quantity for label in records.labels.values()}
    with_visit = {row.identity[:2] for _, row in lines if row.identity.visit}
    before = Identity()
    for at, row in lines:
        own = row.identity
        lacking: list[str] = [
            key for key in ("subject", "centre") if key in named and not getattr(own, key)
        ]
        # Below a merged cell, a blank stands for what is above it. Elsewhere it may not.
        if not own.visit and own[:2] in with_visit:
            lacking.append("visit")
        if not own.stage and before[:3] == own[:3] and before.stage not in (None, "pre"):
            lacking += ["stage"] * (not any(own[5:]))
        before = own if own.stage or not lacking else before
        if lacking:
            if row.values:
                records.complain(
                    "bad_row", f"{lacking[0]} is empty. The row was left out.", row.line
                )
        elif records.sheet.above:
            given = {key: value for key, value in own._asdict().items() if key in named}
            person = Person.of(above.person.known() | row.person.known())
            yield at, Row(row.line, above.identity._replace(**given), person, row.values)
        else:
            yield at, row


def _doubts(
    records: Records, unread: dict[int, str], lines: _Lines, above: Row
) -> tuple[Doubt, ...]:
    same: dict[object, list[tuple[int, str | None]]] = defaultdict(list)
    repeated = Counter(row.identity for _, row in lines)
    for at, row in lines:
        for value in row.values if repeated[row.identity] > 1 else ():
            same[row.identity, value.stage, value.measure].append((at, value.trial))
    pooled = [x for x in same.values() if len({at for at, _ in x}) > 1]
    repeats = list(dict.fromkeys(tuple(dict.fromkeys(at for at, _ in x)) for x in pooled))
    known = {records.labels[at].quantity for at in records.columns}
    known |= {key for key, value in above.identity._asdict().items() if value}
    known |= {"stage" for _, row in lines for value in row.values if value.stage}
    if not all(len({trial for _, trial in x} - {None}) == len(x) for x in pooled):
        known.discard("recording")
    vocabulary = records.vocabulary
    doubts = [
        doubt_about(x, records.texts(at), repeats, known, vocabulary) for at, x in unread.items()
    ]
    for at, values in records.columns.items():
        if records.labels[at].quantity == "visit_date" and Unreadable in map(type, values):
            doubts.append(date_doubt(records.sheet.header[at], records.texts(at), repeats))
    return tuple(filter(None, doubts))


def _gathered(lines: list[Row]) -> list[Row]:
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
