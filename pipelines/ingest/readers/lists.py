"""The study's own lists: `subjects.csv` and `overrides.csv`."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from pipelines.common.findings import Row, finding
from pipelines.ingest.readers.cells import PERSON, Unreadable
from pipelines.ingest.readers.dispatch import read_single_sheet
from pipelines.ingest.readers.labels import Label, Vocabulary, is_personal
from pipelines.ingest.readers.records import Records
from pipelines.ingest.readers.sheet import Sheet
from pipelines.ingest.readers.types import RejectedError
from pipelines.settings.sections import Settings
from schemas.inputs import OVERRIDES_INPUT

_SUBJECT_COLUMNS = frozenset(("centre", "subject", "visit", "visit_date", *PERSON))
_SUFFIXES = (".csv", ".xlsx", ".xls", ".tsv", ".txt", ".csv.gz")


@dataclass
class StudyList:
    rows: list[Row] = field(default_factory=list)
    findings: list[Row] = field(default_factory=list)
    description: str | None = None


def find_list(study: Path, stem: str) -> Path | None:
    present = {path.name.lower(): path for path in sorted(study.iterdir())}
    return next((present[stem + end] for end in _SUFFIXES if stem + end in present), None)


def read_subjects(data: bytes, settings: Settings) -> StudyList:
    """Each centre's rows are read with that centre's codes, units and date order."""
    sheet = _sheet(data, settings, ("subject",))
    findings = _mark_covariates(sheet)
    centre_at = sheet.column("centre")
    listed = StudyList(findings=findings)
    own = [
        name for name, centre in settings.centres.items() if centre.input != settings.study.input
    ]
    for centre in [None, *(own if centre_at is not None else [])]:
        # Units and column maps describe a centre's exports; this list has one header for all.
        shared = settings.study.input
        theirs = replace(settings.of(centre).input, units=shared.units, columns=shared.columns)
        records = Records(sheet, _SUBJECT_COLUMNS, Vocabulary(theirs))
        mine = set()
        for line, cells, values in zip(records.lines, records.cells, records, strict=False):
            named = None if centre_at is None else cells[centre_at]
            if (named if named in own else None) != centre:
                continue
            mine.add(line)
            row = records.row(line, values, keep_birth_date=True)
            if row and ("subject" not in row or (centre_at is not None and "centre" not in row)):
                records.complain(
                    "bad_row", "centre or subject is empty. The row was left out.", line
                )
            elif row:
                listed.rows.append(row)
        aligned = set(records.lines)
        listed.findings += [
            found
            for found in records.findings()
            if found.get("line") in mine or (centre is None and found.get("line") not in aligned)
        ]
        listed.description = f"{sheet.form}: {records.describe()}"
    listed.rows.sort(key=lambda row: row["line"])
    return listed


def read_overrides(data: bytes, settings: Settings) -> StudyList:
    required = tuple(column.name for column in OVERRIDES_INPUT.columns if column.required)
    sheet = _sheet(data, settings, required)
    records = Records(sheet, OVERRIDES_INPUT.names, Vocabulary(settings.study.input))
    rows = []
    for line, values in zip(records.lines, records, strict=False):
        row = {label.quantity: value for label, value in values}
        for name in ("recording", "breath"):
            text = (row.get(name) or "").removesuffix(".0")
            whole = text.isascii() and text.isdigit() and len(text) < 10
            row[name] = int(text) if whole else text and Unreadable(f"{name} is not a whole number")
            row[name] = None if row[name] == "" else row[name]
        if wrong := [value for value in row.values() if isinstance(value, Unreadable)]:
            records.complain("bad_row", f"{wrong[0]}. The override was not applied.", line)
        else:
            rows.append({"line": line, **row})
    return StudyList(rows, records.findings(), f"{sheet.form}: {records.describe()}")


def _sheet(data: bytes, settings: Settings, required: tuple[str, ...]) -> Sheet:
    sheet = read_single_sheet(data, Vocabulary(settings.study.input), settings.study.limits)
    if missing := [name for name in required if sheet.column(name) is None]:
        raise RejectedError("missing_column", f"it has no column {' or '.join(missing)}")
    return sheet


def _mark_covariates(sheet: Sheet) -> list[Row]:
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
            findings.append(finding("info", "personal_column", message))
        else:
            sheet.labels[at] = Label(f"covariate:{text}")
    return findings
