"""Excel workbooks. A sheet is loaded as a full rectangle, so its span is measured first."""

import contextlib
import io
import re
import struct
import zipfile
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any, NamedTuple

from pipelines.common.errors import IgnoredError, RejectedError
from pipelines.common.findings import Finding
from pipelines.common.text import trimmed
from pipelines.ingest.formats import archives, cell_formats
from pipelines.ingest.formats.cell_formats import Mark
from pipelines.ingest.formats.dates import DAY_ZERO, DAY_ZERO_1904
from pipelines.ingest.formats.grid import Grid
from pipelines.ingest.formats.source import Source
from pipelines.ingest.formats.unsupported import DOCUMENT
from pipelines.settings.input import InputSettings, Limits

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# Only a cell with content counts; one that merely has a style closes its own tag.
_CELL = re.compile(rb"""<(?:\w+:)?c(?=[\s>])(?:[^>]*?\br=["']([A-Za-z]+)(\d+)["'])?[^>]*(?<!/)>""")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^>]*?\br=["'](\d{1,10})["'])?""")
_BEGIN_SHEET, _DIMENSIONS = 0x0809, 0x0200
_FREE_SPAN = 2_000_000
_SPARSEST = 100


class _Span(NamedTuple):
    cells: int
    filled: int


class Sheet(NamedTuple):
    name: str
    grid: Grid
    is_hidden: bool
    """And so not to be read."""


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.NameToInfo


def sheets(data: bytes, limits: Limits, settings: InputSettings) -> list[Sheet]:
    """Each cell as its author sees it, but numbers in full and with a decimal point."""
    spans = list(_xlsx_spans(data, limits) if data.startswith(archives.ZIP) else _xls_spans(data))
    # The sheets are held together, so they count together.
    span, filled = sum(x.cells for x in spans), sum(x.filled for x in spans)
    if span > limits.cells:
        raise RejectedError(
            "too_large", f"its sheets span over {limits.cells} cells", advice="(limits.cells)"
        )
    if span > max(_FREE_SPAN, _SPARSEST * filled):
        raise RejectedError(
            "too_large",
            f"its sheets span {span} cells, of which only {filled} are filled. Delete the stray "
            "cells far below or right of the table",
        )
    with _opened(data) as workbook:
        about = workbook.sheets_metadata
        values = [
            workbook.get_sheet_by_name(x.name).to_python(skip_empty_area=False) for x in about
        ]
    texts = [[list(map(cell_text, row)) for row in rows] for rows in values]
    hidden, day_zero = [list[Mark]() for _ in about], DAY_ZERO
    for mark in _marks(data, limits):
        # An empty cell may have a format too, and lie outside the sheet.
        with contextlib.suppress(IndexError):
            if mark.kind == "1904":
                day_zero = DAY_ZERO_1904
            elif mark.kind in ("hidden row", "hidden column"):
                hidden[mark.sheet].append(mark)
            elif mark.kind != "struck" or not settings.read_struck_out:
                _show(mark, texts[mark.sheet], values[mark.sheet])
    return [
        Sheet(
            x.name,
            Grid(
                "workbook", limits, cells=cells, day_zero=day_zero, findings=[*_hidden(own, cells)]
            ),
            x.visible != type(x.visible).Visible and not settings.read_hidden_sheets,
        )
        for x, cells, own in zip(about, texts, hidden, strict=True)
    ]


def _show(mark: Mark, texts: list[list[str]], values: list[list[Any]]) -> None:
    text, value = texts[mark.row][mark.column], values[mark.row][mark.column]
    if mark.kind == "error":
        text = mark.text
    elif mark.kind == "percent" and type(value) in (int, float):
        text = f"{100 * value:.14g}%"
    elif mark.kind == "struck" and text:
        text = cell_formats.STRUCK + text
    texts[mark.row][mark.column] = text


def _hidden(marks: list[Mark], cells: list[list[str]]) -> Iterator[Finding]:
    """They count, since a filter that was left on hides rows in the very same way."""
    rows = {x.row for x in marks if x.kind == "hidden row" and x.row < len(cells)}
    columns = {x.column for x in marks if x.kind == "hidden column"}
    filled = {
        "row": [at + 1 for at in sorted(rows) if any(cells[at])],
        "column": [at + 1 for at in sorted(columns) if any(any(x[at : at + 1]) for x in cells)],
    }
    for what, numbers in filled.items():
        if numbers:
            listed = ", ".join(map(str, numbers[:10])) + " and more" * (len(numbers) > 10)
            message = (
                f"the sheet hides {what}{'s' * (len(numbers) > 1)} {listed}. What is hidden was "
                "read like the rest. Delete it if it should not count, or else unhide it."
            )
            yield Finding("hidden_cells", message)


def sheet_names(data: bytes) -> list[str]:
    """Only for a workbook that `sheets` has read before."""
    with _opened(data) as workbook:
        return list(workbook.sheet_names)


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return trimmed(cell)
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    if isinstance(cell, datetime):
        cell = cell.date()
    return cell.isoformat() if isinstance(cell, date) else str(cell)


@contextlib.contextmanager
def _opened(data: bytes) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook

    try:
        yield CalamineWorkbook.from_filelike(io.BytesIO(data))
    except MemoryError:
        raise
    except BaseException as error:
        # A panic in the Rust reader arrives as a BaseException that cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise archives.damaged("workbook") from None


def _marks(data: bytes, limits: Limits) -> Iterator[Mark]:
    if not data.startswith(archives.ZIP):
        yield from cell_formats.marks_in_xls(_xls_records(data))
        return
    with archives.open_zip(source := Source.of(data)) as archive:
        entries = dict(archives.members(archive))

        def member(name: str) -> bytes:
            return (
                archives.member(source, archive, entries[name]).read() if name in entries else b""
            )

        yield from cell_formats.marks_in_xlsx(member, limits)


def _xlsx_spans(data: bytes, limits: Limits) -> Iterator[_Span]:
    source = Source.of(data)
    with archives.open_zip(source) as archive:
        archives.check_size(archive, limits)
        for name, entry in archives.members(archive):
            if not name.startswith("xl/worksheets/"):
                continue
            xml = archives.member(source, archive, entry).read()
            cells = _CELL.findall(xml)
            columns = {column.upper() for column, _ in cells}
            width = max(map(cell_formats.column_number, columns), default=0)
            height = max((int(row[:12] or 0) for _, row in cells), default=0)
            if b"" in columns:
                # A cell that does not say where it is follows the one before it.
                rows = _ROW.split(xml)
                width += max(row.count(b"<") for row in rows[::2]) // 3 + 1
                height = max(height, len(rows) // 2, *(int(row or 0) for row in rows[1::2]))
            yield _Span(width * height, len(cells))


def _xls_spans(data: bytes) -> Iterator[_Span]:
    """From the records of the file, as the reader loads every sheet on opening it."""
    height = width = filled = declared = 0
    for _, kind, record in _xls_records(data):
        if kind == _BEGIN_SHEET:
            yield _Span(max(height * width, declared), filled)
            height = width = filled = declared = 0
        elif kind in cell_formats.CELL_RECORDS and len(record) >= 6:
            row, column = struct.unpack_from("<HH", record)
            count = cell_formats.cells_in(kind, record)
            height, width = max(height, row + 1), max(width, column + count)
            filled += count
        elif kind == _DIMENSIONS and len(record) == 14:
            # Formatting alone can make a sheet declare all its rows; more is beyond the format.
            _, rows, _, columns = struct.unpack_from("<IIHH", record)
            declared = rows * columns if rows * columns > 65_536 * 256 else 0
    yield _Span(max(height * width, declared), filled)


def _xls_records(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    stream, at = _workbook_stream(data), 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        yield at, kind, stream[at + 4 : at + 4 + length]
        at += 4 + length


def _workbook_stream(data: bytes) -> bytes:
    import olefile

    try:
        with olefile.OleFileIO(io.BytesIO(data)) as container:
            names = {path[0].casefold() for path in container.listdir()}
            for name in ("workbook", "book"):
                if name in names:
                    return bytes(container.openstream(name).read())
    except MemoryError:
        raise
    except Exception:
        raise archives.damaged("workbook") from None
    if "encryptedpackage" in names:
        raise RejectedError("encrypted", "the workbook has a password. Save it without one")
    if names & {"worddocument", "powerpoint document"}:
        raise IgnoredError("not_an_export", DOCUMENT)
    raise archives.damaged("workbook")
