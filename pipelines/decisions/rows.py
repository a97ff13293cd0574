"""Reads the rows of `overrides.csv` and of the files in `overrides/`."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pipelines.common.errors import PftError, RejectedError
from pipelines.common.findings import Finding
from pipelines.common.validation import failing_cells
from pipelines.ingest.apply.body import read_body
from pipelines.ingest.apply.cells import CellReader, Unreadable
from pipelines.ingest.detect.columns import by_labels
from pipelines.ingest.detect.header import find_header
from pipelines.ingest.formats.unpack import single_grid
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.study import ListFile
from pipelines.settings.sections import Settings
from schemas.inputs import OVERRIDES_INPUT

# No export has these, so they are found by their own names and not through the vocabulary.
_OF_A_REVIEW = ("reviewer", "decided_at", "sha256")
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".csv.gz")
_GUARDED_FORMULA = re.compile(r"^'(?='*[=+\-@])")


@dataclass(frozen=True)
class Decision:
    """A row of one of those files, and once it has a `status`, of `decisions`."""

    source: str
    line: int
    centre: str | None = None
    subject: str | None = None
    visit: str | None = None
    file: str = ""
    """As it was written. It may hold a name, so it is not published."""
    recording: int | None = None
    breath: int | None = None
    action: str | None = None
    reason: str | None = None
    reviewer: str | None = None
    decided_at: datetime | None = None
    sha256: str | None = None
    fault: str | None = None
    """Why the row cannot be used."""
    stage: str | None = None
    file_id: str | None = None
    status: str | None = None


def read_decisions(file: ListFile, settings: Settings) -> tuple[list[Decision], list[Finding]]:
    if file.is_blank:
        return [], []
    try:
        rows, findings = _rows(file, settings)
    except RejectedError as error:
        if "/" in file.name and not file.name.lower().endswith(_TABLES):
            message = (
                "it is no table of decisions, so nothing in it was applied. Move it elsewhere."
            )
            return [], [Finding("override_file_ignored", message, source=file.name)]
        # Going on would publish numbers that an over-reader has rejected.
        raise PftError(
            f"{file.name} cannot be read, as {error.message}. Nothing was changed."
        ) from None
    decisions = [Decision(file.name, line, **row) for line, row in rows.items()]
    return decisions, [replace(found, source=file.name) for found in findings]


def validated(decisions: list[Decision]) -> list[Decision]:
    """All at once, as a check costs the same for one row as for thousands."""
    rows = [vars(each) | {"file": each.file or None} for each in decisions]
    invalid = {at: name for at, name, _ in failing_cells(OVERRIDES_INPUT, rows)}
    return [
        replace(each, fault=f"{invalid[at]} is missing or invalid") if at in invalid else each
        for at, each in enumerate(decisions)
    ]


def _rows(file: ListFile, settings: Settings) -> tuple[dict[int, dict[str, Any]], list[Finding]]:
    """The cells of each line, by the columns of `OVERRIDES_INPUT`."""
    study, vocabulary = settings.study, Vocabulary(settings.study.input)
    grid = single_grid(file.data or b"", study.input, study.limits)
    table = grid.table(find_header(grid, vocabulary))
    meanings = by_labels(table, vocabulary)
    named = ["recording" if x.quantity == "trial" else x.quantity for x in meanings]
    # Our own name wins over a synonym, such as `comment` beside `reason`.
    places = sorted(range(len(named)), key=lambda at: meanings[at].label.casefold() == named[at])
    wanted = {named[at]: at for at in places if named[at] in OVERRIDES_INPUT.names}
    if missing := [x.name for x in OVERRIDES_INPUT.columns if x.required and x.name not in wanted]:
        raise RejectedError("missing_column", f"it has no column {' or '.join(missing)}")
    body = read_body(table, table.rows_within_limits(), meanings, vocabulary, has_headings=False)
    if broken := [found for found in body.faults if found.code == "bad_quotes"]:
        raise RejectedError("bad_quotes", f"line {broken[0].line} has an open quotation mark")
    reader = CellReader(vocabulary, [], is_typed=False)
    values = {x: reader.column(meanings[at], body.columns[at]) for x, at in wanted.items()}
    header = [re.sub(r"\W+", "_", text.casefold()) for text in table.header]
    rows, findings = {}, list(body.faults)
    for at, line in enumerate(body.lines.tolist()):
        row = {name: column.at(at) for name, column in values.items()}
        cells = [column.at(at) for column in body.columns]
        written = {
            x: _GUARDED_FORMULA.sub("", cell) for x, cell in zip(header, cells, strict=False)
        }
        # The review's page writes our own identifiers, to which no code of the study applies.
        verbatim = ("centre", "subject", "visit", "reason") if written.get("sha256") else ()
        row |= {name: written[name] for name in (*_OF_A_REVIEW, *verbatim) if name in written}
        if written.get("action", "").casefold() == "confirm":
            row["action"] = "confirm"
        row = {
            name: _READERS[name](name, x) if name in _READERS and type(x) is str else x
            for name, x in row.items()
            if x
        }
        if wrong := [value for value in row.values() if isinstance(value, Unreadable)]:
            message = f"{wrong[0].why}. The override was not applied."
            findings.append(Finding("bad_row", message, line=line))
        else:
            rows[line] = row
    return rows, findings


def _whole(name: str, text: str) -> int | Unreadable:
    digits = text.removesuffix(".0")
    whole = digits.isascii() and digits.isdigit() and len(digits) < 10
    return int(digits) if whole else Unreadable(f"{name} is not a whole number")


def _moment(name: str, text: str) -> datetime | Unreadable:
    """In UTC, which a time without a zone is taken to be."""
    try:
        moment = datetime.fromisoformat(text)
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return Unreadable(f"{name} is not a time such as 2026-03-04T09:30:00Z")
    return moment.replace(tzinfo=None, microsecond=moment.microsecond // 1000 * 1000)


def _hash(name: str, text: str) -> str | Unreadable:
    whole = re.fullmatch(r"[0-9a-fA-F]{64}", text)
    return text.lower() if whole else Unreadable(f"{name} is not a hash from the table files")


_READERS = {"recording": _whole, "breath": _whole, "decided_at": _moment, "sha256": _hash}
