"""Reads `subjects.csv`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.readers.cells import PERSON
from pipelines.ingest.readers.labels import Label, Vocabulary, is_personal
from pipelines.ingest.readers.records import Records
from pipelines.ingest.readers.sheet import Sheet
from pipelines.ingest.readers.types import Row
from pipelines.ingest.study import ListFile
from pipelines.settings.sections import Settings

_SUBJECT_COLUMNS = frozenset(("centre", "subject", "visit", "visit_date", *PERSON))


@dataclass(frozen=True)
class SubjectList:
    name: str
    rows: dict[tuple[str, str], list[Row]]
    """By centre and subject."""
    findings: Sequence[Finding] = ()
    read_as: str | None = None


def read_subject_list(file: ListFile, settings: Settings, centres: set[str]) -> SubjectList:
    """`centres` are those with data. If there is just one, the list need not name it."""
    if file.is_blank:
        return SubjectList(file.name, {})
    try:
        rows, findings, read_as = _read(file.sheet(settings, ("subject",)), settings)
        if len(centres) > 1 and not all(row.identity.centre for row in rows):
            raise RejectedError("missing_column", "it has no column centre")
    except RejectedError as error:
        message = f"the list cannot be used, as {error.message}."
        rows, read_as = [], None
        findings = [Finding("error", "subjects_unreadable", message, line=error.line)]
    by_subject: dict[tuple[str, str], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.line):
        if centre := row.identity.centre or next(iter(centres), None):
            by_subject.setdefault((centre, row.identity.subject or ""), []).append(row)
    findings = [replace(found, source=file.name) for found in findings]
    return SubjectList(file.name, by_subject, findings, read_as)


def _read(sheet: Sheet, settings: Settings) -> tuple[list[Row], list[Finding], str]:
    """Each centre's rows are read with that centre's codes, units and date order."""
    rows, findings = [], _mark_covariates(sheet)
    centre_at, shared = sheet.column("centre"), settings.study.input
    own = [name for name, centre in settings.centres.items() if centre.input != shared]
    for centre in [None, *(own if centre_at is not None else [])]:
        # Units and column maps describe a centre's exports; this list has one header for all.
        theirs = replace(settings.of(centre).input, units=shared.units, columns=shared.columns)
        records = Records(sheet, _SUBJECT_COLUMNS, Vocabulary(theirs))
        others = set()
        for line, cells, values in zip(records.lines, records.cells, records, strict=False):
            named = None if centre_at is None else cells[centre_at]
            if (named if named in own else None) != centre:
                others.add(line)
            elif row := records.row(line, values, keep_birth_date=True):
                if row.identity.subject and (centre_at is None or row.identity.centre):
                    rows.append(row)
                else:
                    message = "centre or subject is empty. The row was left out."
                    records.complain("bad_row", message, line)
        mine = set(records.lines) - others
        findings += [
            found
            for found in records.findings()
            if found.line in mine or (centre is None and found.line not in others)
        ]
    return rows, findings, f"{sheet.form}: {records.describe()}"


def _mark_covariates(sheet: Sheet) -> list[Finding]:
    """Every column that is not ours is a covariate, unless it could identify a person."""
    findings = []
    ours = {text.casefold() for text in sheet.header} & _SUBJECT_COLUMNS
    for at, (text, label) in enumerate(zip(sheet.header, sheet.labels, strict=True)):
        quantity = label.quantity if label else None
        # Beside our own `subject` or `centre`, a synonym such as `site` is another column.
        rival = quantity in ours and text.casefold() != quantity and not (label and label.stage)
        if (quantity in _SUBJECT_COLUMNS and not rival) or (label and label.mapped) or not text:
            continue
        if is_personal(text) or quantity in ("birth_date", "subject"):
            sheet.labels[at] = None
            message = (
                f"the column '{text}' could identify a person, so it stays out of the results."
            )
            findings.append(Finding("info", "personal_column", message))
        else:
            sheet.labels[at] = Label(f"covariate:{text}")
    return findings
