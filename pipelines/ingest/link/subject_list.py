"""Reads `subjects.csv`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding, Fix, Severity
from pipelines.ingest.apply.cells import PERSON
from pipelines.ingest.apply.rows import Records
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.struck_out import STRUCK
from pipelines.ingest.link.identifiers import is_named, left_out
from pipelines.ingest.records import COVARIATE, Row
from pipelines.ingest.study import ListFile
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary
from pipelines.ingest.vocabulary.privacy import Cell, is_personal, why_personal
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
        rows, findings, read_as = _read_harmless(file.sheet(settings, ("subject",)), settings)
        if len(centres) > 1 and not all(row.identity.centre for row in rows):
            raise RejectedError("missing_column", "it has no column centre")
    except RejectedError as error:
        message = f"the list cannot be used, as {error.message}."
        rows, read_as = [], None
        findings = [Finding("subjects_unreadable", message, line=error.line)]
    by_subject: dict[tuple[str, str], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.line):
        if centre := row.identity.centre or next(iter(centres), None):
            subject = row.identity.subject or ""
            if is_named(centre, subject, settings):
                findings = [found for found in findings if found.subject != subject]
                findings.append(left_out(centre, row.line))
            else:
                by_subject.setdefault((centre, subject), []).append(row)
    findings = [replace(found, source=file.name) for found in findings]
    return SubjectList(file.name, by_subject, findings, read_as)


def _read_harmless(sheet: Sheet, settings: Settings) -> tuple[list[Row], list[Finding], str]:
    """Read again if a covariate's cells, held against the ages, show it to be personal."""
    withheld = _mark_covariates(sheet)
    rows, findings, read_as = _read(sheet, settings)
    by_label = len(withheld)
    for at, label in enumerate(sheet.labels):
        is_ours = label and not label.mapped and label.quantity.startswith(COVARIATE)
        if label and is_ours and (why := why_personal(sheet.header[at], _cells(rows, label))):
            withheld.append(_withhold(sheet, at, "warning", f"holds {why}"))
    if len(withheld) > by_label:
        rows, findings, read_as = _read(sheet, settings)
    return rows, withheld + findings, read_as


def _cells(rows: list[Row], covariate: Label) -> list[Cell]:
    """The first that is filled, of each person."""
    cells: dict[tuple[str | None, str | None], Cell] = {}
    for _, who, person, _ in rows:
        if (value := person.covariates.get(covariate.quantity)) and who[:2] not in cells:
            born = float(person.birth_date[:4]) if person.birth_date else None
            if born is None and who.visit_date and person.age is not None:
                born = int(who.visit_date[:4]) - person.age
            cells[who[:2]] = Cell(value[0], person.age, born)
    return list(cells.values())


def _withhold(sheet: Sheet, at: int, severity: Severity, why: str) -> Finding:
    sheet.labels[at] = None
    message = (
        f"the column '{sheet.header[at]}' {why}, so it stays out of the results. In input.columns, "
        'map it to "covariate:NAME" to keep it, or to "ignore".'
    )
    fix = Fix("input.columns", sheet.header[at], '"ignore"', 'or "covariate:NAME" to publish it')
    return Finding(
        "personal_column", message, fixes=(fix,) * (severity != "info"), severity=severity
    )


def _read(sheet: Sheet, settings: Settings) -> tuple[list[Row], list[Finding], str]:
    """Each centre's rows are read with that centre's codes, units and date order."""
    rows: list[Row] = []
    findings: list[Finding] = []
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
            findings.append(_withhold(sheet, at, "info", "could identify a person"))
        else:
            name = text.removeprefix(STRUCK)
            sheet.labels[at] = Label(COVARIATE + name, problem=None if name == text else "struck")
    return findings
