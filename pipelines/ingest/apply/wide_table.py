"""Summary tables: a column for each measure, or a line for each."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from pipelines.common.errors import RejectedError
from pipelines.ingest.apply.above import read_above
from pipelines.ingest.apply.cells import PERSON, Unreadable
from pipelines.ingest.apply.long_table import gathered, name_columns, read_parameters
from pipelines.ingest.apply.rows import Records, describe_label, no_values
from pipelines.ingest.detect import metadata_lines as asides
from pipelines.ingest.detect.measures import lost_measures, resembled_measure
from pipelines.ingest.detect.missing_codes import (
    Lines,
    codes_finding,
    codes_for_missing,
    without_summaries,
)
from pipelines.ingest.detect.unread_columns import date_doubt, doubt_about, mark_of
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.records import Doubt, Export, Format, Identity, Person, Row
from pipelines.ingest.vocabulary.meanings import (
    AT_A_VISIT,
    JUDGEMENTS,
    VERDICTS,
    Label,
    Vocabulary,
)
from pipelines.ingest.vocabulary.words import squash
from schemas.inputs import SIGNALS
from schemas.measures import MEASURES

_WANTED = frozenset((*Identity._fields, *PERSON, *MEASURES, *JUDGEMENTS, "recording", "unit"))


def recognises(sheet: Sheet) -> bool:
    quantities = {label.quantity for label in sheet.labels if label}
    if "value" in quantities or quantities & MEASURES.keys() or _is_supplement(sheet):
        return True
    # Such a table gives nothing either, but its refusal can name the labels to map.
    return not quantities & set(SIGNALS.names) and any(map(resembled_measure, sheet.header))


def _is_supplement(sheet: Sheet) -> bool:
    """CDISC keeps further columns of a table in a file of their own, often the verdicts."""
    if not {"qnam", "qval"} <= {text.casefold() for text in sheet.header}:
        return False
    return any(
        re.search("(?i)accept|valid|usab|reject|exclu|adequa", " ".join(x)) for _, x in sheet.rows()
    )


def read(sheet: Sheet, vocabulary: Vocabulary) -> Export:
    if _is_supplement(sheet):
        raise RejectedError(
            "separate_verdicts",
            "it holds verdicts on the trials of another table, and is not joined to it. Send that "
            "table with a column for them. If they do not matter, list this file in input.ignore",
        )
    quantities = {label.quantity for label in sheet.labels if label}
    is_wide = bool(quantities & MEASURES.keys()) or "value" not in quantities
    records = Records(sheet, _WANTED if is_wide else _WANTED | {"value"}, vocabulary)
    as_given, sheet = sheet, _without_export_date(records)
    above, _, findings = read_above(sheet, vocabulary)
    unread = {
        at: text
        for at, (text, label) in enumerate(zip(sheet.header, sheet.labels, strict=True))
        if at not in records.labels
        and not (label and (label.mapped or _is_explained(label, records)))
    }
    parameters: dict[str, Label] = {}
    names_at = [] if is_wide else name_columns(records, unread)
    unread = {at: text for at, text in unread.items() if at not in names_at}
    if is_wide:
        lines, strange = list(_wide_lines(records)), _with_numbers(records, unread)
    else:
        lines, parameters, strange = read_parameters(records, names_at)
    if codes := codes_for_missing(records, lines):
        export = read(as_given, vocabulary.also_missing(codes))
        return replace(export, findings=[*export.findings, codes_finding(codes)])
    lines = list(without_summaries(records, list(with_keys(records, lines, above))))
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
        if text and at not in records.columns and at not in names_at
    ]
    described = "; ".join(filter(None, columns))
    if not any(row.values for _, row in lines):
        raise no_values(findings, "it has no rows with values", described)
    mapped = any(x.quantity == "centre" and x.mapped for x in records.labels.values())
    titles = [
        ("", mark_of("title", [x])) for _, label, x in sheet.above if label.quantity == "title"
    ]
    marks = [
        mark for at, text in unread.items() if text and (mark := mark_of(text, records.texts(at)))
    ]
    marks += [(label, mark[1]) for label, mark in titles if mark]
    name = f"summary table ({'wide' if is_wide else 'a parameter on each line'}), {sheet.form}"
    form = Format("table", name, described, None, mapped, doubts, tuple(marks))
    rows = [row for _, row in lines]
    return Export(form, rows=rows if is_wide else gathered(rows), findings=findings)


def _without_export_date(records: Records) -> Sheet:
    """Above a table of several people, a bare `Date` is when it was made, and not their visit."""
    sheet, at = records.sheet, records.sheet.column("subject")
    if at is None or len(set(records.texts(at))) < 2:
        return sheet
    kept = [x for x in sheet.above if x[1].mapped or squash(x[1].text) not in ("date", "datum")]
    return replace(sheet, above=kept)


def _is_explained(label: Label, records: Records) -> bool:
    return any(note.message.startswith(f"'{label.text}'") for note in records.notes)


def _wide_lines(records: Records) -> Iterator[tuple[int, Row]]:
    """Where labels name visits, a line gives a row for each. Unnamed, a height is the first's."""
    visits = [x for x in dict.fromkeys(records.labels[at].visit for at in records.columns) if x]
    for at, (line, values) in enumerate(zip(records.lines, records, strict=False)):
        parts: list[Iterable[tuple[Label, Any]]] = [values]
        if visits:
            pairs = list(values)
            shared = [
                x for x in pairs if not x[0].visit and x[0].quantity not in (*MEASURES, *AT_A_VISIT)
            ]
            plain = [x for x in pairs if not x[0].visit]
            parts = [
                [*shared, (Label("visit"), x), *(y for y in pairs if y[0].visit == x)]
                for x in visits
            ]
            has_own = any(label.quantity in MEASURES for label, _ in plain)
            parts = [plain, *parts] if has_own else [[*plain, *parts[0]], *parts[1:]]
        for part in parts:
            if (row := records.row(line, part)) and (row.values or not visits):
                yield at, row


def _with_numbers(records: Records, unread: dict[int, str]) -> list[str]:
    return [text for at, text in unread.items() if any(map(looks_numeric, records.texts(at)[:200]))]


def with_keys(
    records: Records, lines: Lines, above: Row, have_curves: bool = False
) -> Iterator[tuple[int, Row]]:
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
        if not own.visit and own[:2] in with_visit and "visit" in named:
            lacking.append("visit")
        if not own.stage and before[:3] == own[:3] and before.stage not in (None, "pre"):
            lacking += ["stage"] * (not any(own[5:]))
        before = own if own.stage or not lacking else before
        if lacking:
            if row.values or have_curves:
                records.complain(
                    "bad_row", f"{lacking[0]} is empty. The row was left out.", row.line
                )
        elif records.sheet.above:
            given = {
                key: value
                for key, value in own._asdict().items()
                if value is not None or key in named
            }
            person = Person.of(above.person.known() | row.person.known())
            yield at, Row(row.line, above.identity._replace(**given), person, row.values)
        else:
            yield at, row


def _doubts(
    records: Records, unread: dict[int, str], lines: Lines, above: Row
) -> tuple[Doubt, ...]:
    same: dict[object, list[tuple[int, str | None]]] = defaultdict(list)
    repeated = Counter(row.identity for _, row in lines)
    for at, row in lines:
        for value in row.values if repeated[row.identity] > 1 else ():
            if not value.left_out:
                same[row.identity, value.stage, value.measure].append((at, value.trial))
    pooled = [x for x in same.values() if len({at for at, _ in x}) > 1]
    repeats = list(dict.fromkeys(tuple(dict.fromkeys(at for at, _ in x)) for x in pooled))
    known = {records.labels[at].quantity for at in records.columns}
    known |= above.identity.known()
    known |= {"visit" for _, row in lines if row.identity.visit}
    known |= {"stage" for _, row in lines for value in row.values if value.stage}
    if not all(len({trial for _, trial in x} - {None}) == len(x) for x in pooled):
        known.discard("recording")
    vocabulary = records.vocabulary
    doubts = [
        doubt_about(x, records.texts(at), repeats, known, vocabulary) for at, x in unread.items()
    ]
    # A column that rejects some rows may still tell the others apart.
    for at, verdicts in records.columns.items():
        label = records.labels[at]
        if label.quantity in JUDGEMENTS and label.quantity not in VERDICTS:
            others = [
                x if counts else "" for x, counts in zip(records.texts(at), verdicts, strict=True)
            ]
            doubts.append(doubt_about(label.text, others, repeats, known, vocabulary))
    unread_lines = asides.above(records.sheet)
    doubts += asides.stage_doubts(unread_lines, records.footnotes, known)
    if len({row.identity.subject for _, row in lines}) == 1:
        rejected = asides.line_of_rejection(records.sheet, unread_lines, vocabulary)
        doubts += asides.rejection_doubts(rejected)
    for at, values in records.columns.items():
        if records.labels[at].quantity == "visit_date" and Unreadable in map(type, values):
            doubts.append(date_doubt(records.sheet.header[at], records.texts(at), repeats))
    return tuple(filter(None, doubts))
