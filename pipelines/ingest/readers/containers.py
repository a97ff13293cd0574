"""Archives and workbooks, opened in memory and within the limits. Nothing is written to disk."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

from pipelines.common.errors import IgnoredError, RejectedError
from pipelines.settings.input import Limits

GZIP, ZIP, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BROKEN = (
    *(OSError, EOFError, zlib.error, zipfile.BadZipFile),
    *(NotImplementedError, ValueError, RuntimeError),
)
_CELL_REFERENCE = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["']""")


def gunzip(data: bytes, limits: Limits) -> bytes:
    most = int(limits.unpacked_mb * 1e6)
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
    except _BROKEN:
        raise _damaged("gzip file") from None
    if len(unpacked) > most:
        raise _too_large(limits)
    return unpacked


def open_zip(data: bytes, limits: Limits) -> zipfile.ZipFile:
    """`zipfile` never gives more than a member's declared size, so the declared sizes bound it."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _BROKEN:
        raise _damaged("zip file") from None
    members = archive.infolist()
    if len(members) > limits.archive_members:
        raise RejectedError(
            "too_large",
            f"the archive holds over {limits.archive_members} files (limits.archive_members)",
        )
    if sum(member.file_size for member in members) > limits.unpacked_mb * 1e6:
        raise _too_large(limits)
    if "word/document.xml" in archive.NameToInfo or "ppt/presentation.xml" in archive.NameToInfo:
        raise IgnoredError("not_an_export", "a document or picture")
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.NameToInfo


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise RejectedError("encrypted", "the archive has a password. Unpack it first")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise RejectedError("compression", "the zip uses an unusual compression. Unpack it first")
    try:
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)
    except _BROKEN:
        raise _damaged("zip file") from None


def workbook_sheets(data: bytes, limits: Limits) -> Iterator[tuple[str, list[list[str]]]]:
    """Name and cells of each sheet that has any. Numbers become text with a decimal point."""
    from python_calamine import CalamineWorkbook

    if data.startswith(ZIP):
        _refuse_vast_sheets(open_zip(data, limits), limits)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            (name, workbook.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in workbook.sheet_names
        ]
    except BaseException as error:
        # A panic in the Rust reader arrives as a BaseException that cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise _damaged("workbook") from None
    for name, rows in sheets:
        if rows:
            yield name, [[_cell_text(cell) for cell in row] for row in rows]


def _refuse_vast_sheets(archive: zipfile.ZipFile, limits: Limits) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far out would exhaust memory."""
    for member in archive.infolist():
        if member.filename.startswith("xl/worksheets/"):
            cells = _CELL_REFERENCE.findall(read_member(archive, member))
            letters = max({column for column, _ in cells}, key=lambda x: (len(x), x), default=b"")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
            if width * max((int(row) for _, row in cells), default=0) > limits.cells:
                raise RejectedError(
                    "too_large", f"a sheet spans over {limits.cells} cells (limits.cells)"
                )


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)
    if isinstance(cell, datetime):
        cell = cell.date()
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _damaged(what: str) -> RejectedError:
    return RejectedError("damaged", f"the {what} is damaged or cut short. Send it again")


def _too_large(limits: Limits) -> RejectedError:
    return RejectedError(
        "too_large", f"it unpacks to over {limits.unpacked_mb:g} MB (limits.unpacked_mb)"
    )
