"""Decides from its content what a file is. A new format is one module, listed here."""

import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from pipelines.common.errors import IgnoredError, RejectedError
from pipelines.ingest.readers import containers, ndd, plain, spiroware, summary, waveform
from pipelines.ingest.readers.labels import Vocabulary
from pipelines.ingest.readers.paths import reason_to_skip
from pipelines.ingest.readers.sheet import Sheet, sheet_from_cells, sheet_from_text
from pipelines.ingest.readers.types import Export
from pipelines.settings.input import Limits

# These see the start of the file as text, and parse it themselves.
TEXT_READERS = (ndd, waveform)
# These get a table with its header already found. The first that recognises it reads it.
SHEET_READERS = (spiroware, summary, plain)
_DOCUMENTS = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"{\\rtf")
_DEEPEST_ARCHIVE = 3


@dataclass(frozen=True)
class Part:
    member: str
    """Path inside the archive or name of the sheet; empty for the file itself."""
    result: Export | RejectedError


def read_parts(data: bytes, vocabulary: Vocabulary, limits: Limits) -> Iterator[Part]:
    """Everything in a file, one part at a time. Bad content never raises: it is a part's result."""
    unpacker = _Unpacker(vocabulary, limits, limits.unpacked_mb * 1e6)
    return unpacker.guarded("", partial(unpacker.parts, data, "", 0))


def read_single_sheet(data: bytes, vocabulary: Vocabulary, limits: Limits) -> Sheet:
    """The table in a text file or on the first sheet of a workbook."""
    if data.startswith(containers.GZIP):
        data = containers.gunzip(data, limits)
    if data.startswith((containers.ZIP, containers.OLD_EXCEL)):
        for _, cells in containers.workbook_sheets(data, limits):
            return sheet_from_cells(cells, vocabulary, limits)
    return sheet_from_text(data, vocabulary, limits)


@dataclass
class _Unpacker:
    vocabulary: Vocabulary
    limits: Limits
    bytes_left: float
    """Shared by all levels, so that nested archives cannot multiply the limit."""

    def guarded(self, member: str, parts: Callable[[], Iterator[Part]]) -> Iterator[Part]:
        try:
            yield from parts()
        except RejectedError as error:
            yield Part(member, error)

    def parts(self, data: bytes, member: str, depth: int) -> Iterator[Part]:
        self.bytes_left -= len(data) if depth else 0
        if depth > _DEEPEST_ARCHIVE or self.bytes_left < 0:
            raise RejectedError(
                "too_large", "archives are nested too deeply or unpack past limits.unpacked_mb"
            )
        if data.startswith(containers.GZIP):
            yield from self.parts(containers.gunzip(data, self.limits), member, depth + 1)
            return
        archive = (
            containers.open_zip(data, self.limits) if data.startswith(containers.ZIP) else None
        )
        if archive and not containers.is_workbook(archive):
            yield from self._members(archive, member, depth)
        elif archive or data.startswith(containers.OLD_EXCEL):
            yield from self._sheets(data, member)
        else:
            yield Part(member, self._read_text(data))

    def _members(self, archive: zipfile.ZipFile, parent: str, depth: int) -> Iterator[Part]:
        entries = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
        names = sorted(name for name in entries if not name.endswith("/"))
        if not names:
            raise RejectedError("empty", "the archive is empty. Send it again")
        for name in names:
            steps = [step for step in name.split("/") if step not in ("", ".")]
            member = "/".join([parent.rpartition("/")[0], *steps]).lstrip("/")
            if name.startswith("/") or ".." in steps:
                yield Part(name, RejectedError("unsafe_path", "its path leads out of the archive"))
            elif why := reason_to_skip(member, self.vocabulary.settings.ignore):
                yield Part(member, IgnoredError("not_an_export", why))
            else:
                unpack = partial(self._member, archive, entries[name], member, depth + 1)
                yield from self.guarded(member, unpack)

    def _member(
        self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo, member: str, depth: int
    ) -> Iterator[Part]:
        return self.parts(containers.read_member(archive, entry), member, depth)

    def _sheets(self, data: bytes, member: str) -> Iterator[Part]:
        sheets = list(containers.workbook_sheets(data, self.limits))
        if not sheets:
            raise RejectedError("empty", "the workbook is empty. Send it again")
        parts = []
        for name, cells in sheets:
            try:
                sheet = sheet_from_cells(cells, self.vocabulary, self.limits)
                result: Export | RejectedError = self._read_sheet(sheet)
            except RejectedError as error:
                result = error
            parts.append(Part(f"{member}#{name}", result))
        any_read = any(isinstance(part.result, Export) for part in parts)
        for part in parts:
            is_notes = isinstance(part.result, RejectedError) and part.result.code == "no_header"
            ignored = IgnoredError("not_an_export", "a sheet with no known columns")
            yield Part(part.member, ignored) if any_read and is_notes else part

    def _read_text(self, data: bytes) -> Export:
        if data.startswith(_DOCUMENTS):
            raise IgnoredError("not_an_export", "a document or picture")
        # Dropping zeros makes the ASCII markers of UTF-16 visible too.
        head = data[:4096].replace(b"\x00", b"").decode("ascii", "ignore")
        if not data[:4096].strip() and not data.strip():
            raise RejectedError("empty", "the file is empty. Send it again")
        for reader in TEXT_READERS:
            if reader.recognises(head):
                return reader.read(data, self.vocabulary, self.limits)
        if head.lstrip().startswith(("<?xml", "<!")):
            raise RejectedError("unknown_format", "this XML or HTML is not an ndd export")
        return self._read_sheet(sheet_from_text(data, self.vocabulary, self.limits))

    def _read_sheet(self, sheet: Sheet) -> Export:
        for reader in SHEET_READERS:
            if reader.recognises(sheet):
                return reader.read(sheet, self.vocabulary)
        known = ", ".join(label.quantity for label in sheet.labels if label)
        raise RejectedError(
            "no_measure",
            f"it has no signal or measure, only {known}. Name its columns in input.columns",
            sheet.first_line - 1,
        )
