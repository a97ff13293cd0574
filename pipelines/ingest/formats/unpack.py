"""Decides from its content what a file is. A new format is one module, listed here."""

import contextlib
import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from pipelines.common.errors import IgnoredError, RejectedError
from pipelines.ingest.apply import curves
from pipelines.ingest.apply import recording as plain
from pipelines.ingest.apply import wide_table as summary
from pipelines.ingest.detect import surveys
from pipelines.ingest.formats import archives as containers
from pipelines.ingest.formats import datasets, ndd, spiroware, waveform, workbooks
from pipelines.ingest.formats import unsupported as foreign
from pipelines.ingest.formats.grid import Sheet, sheet_from_cells, sheet_from_text, streamed_sheet
from pipelines.ingest.formats.source import SMALL_BYTES, Source
from pipelines.ingest.link.paths import reason_to_skip
from pipelines.ingest.records import Export
from pipelines.ingest.vocabulary.meanings import Vocabulary
from pipelines.settings.input import Limits

# These see the start of the file as text, and parse it themselves.
TEXT_READERS = (ndd, waveform)
# These get a table with its header already found. The first that recognises it reads it.
SHEET_READERS = (spiroware, summary, plain)
_DEEPEST_ARCHIVE = 3
Place = tuple[int, ...]
"""Which member, of which member, and then which sheet. Unlike a name it cannot be personal."""


@dataclass(frozen=True)
class Part:
    member: str
    """Path inside the archive or name of the sheet; empty for the file itself."""
    place: Place
    result: Export | RejectedError


class _Where(NamedTuple):
    member: str = ""
    place: Place = ()
    depth: int = 0

    def part(self, result: Export | RejectedError) -> Part:
        return Part(self.member, self.place, result)


def read_parts(data: bytes | Source, vocabulary: Vocabulary, limits: Limits) -> Iterator[Part]:
    """Everything in a file, one part at a time. Bad content never raises: it is a part's result."""
    source = Source.of(data) if isinstance(data, bytes) else data
    unpacker = _Unpacker(vocabulary, limits, {x: limits.unpacked_bytes(x) for x in (False, True)})
    return unpacker.guarded(lambda: source, _Where())


def read_single_sheet(data: bytes, vocabulary: Vocabulary, limits: Limits) -> Sheet:
    """The table in a text file, in a data set or on the first sheet of a workbook."""
    if data.startswith(containers.GZIP):
        source = containers.gunzipped(Source.of(data))
        if source.size_up_to(limits.unpacked_bytes()) > limits.unpacked_bytes():
            raise containers.too_large(limits)
        data = source.read()
    if datasets.kind_of(data):
        return datasets.dataset_sheet(Source.of(data), vocabulary, limits)[0]
    if data.startswith((containers.ZIP, workbooks.OLD_EXCEL)):
        for _, cells in workbooks.sheets(data, limits, vocabulary.settings.read_struck_out):
            if cells:
                return sheet_from_cells(cells, vocabulary, limits)
    return sheet_from_text(data, vocabulary, limits)


def member_names(source: Source, places: Collection[Place], parent: str = "") -> dict[Place, str]:
    """The `member` of parts that `read_parts` gave before, with as little unpacked as can be."""
    inside: dict[int, list[Place]] = defaultdict(list)
    for place in filter(None, places):
        inside[place[0]].append(place[1:])
    names: dict[Place, str] = {(): parent}
    while inside and source.read(2) == containers.GZIP:
        source = containers.gunzipped(source)
    if inside and source.read(4) == containers.ZIP:
        with containers.open_zip(source) as archive:
            if not workbooks.is_workbook(archive):
                members = containers.members(archive)
                for at, deeper in inside.items():
                    name, entry = members[at]
                    within = containers.member(source, archive, entry) if any(deeper) else source
                    found = member_names(within, deeper, _member_name(parent, name)[0])
                    names |= {(at, *place): member for place, member in found.items()}
                return names
    sheets = workbooks.sheet_names(source.read()) if inside else []
    return names | {(at,): f"{parent}#{name}" for at, name in enumerate(sheets)}


def _member_name(parent: str, name: str) -> tuple[str, bool]:
    """As if unpacked where its archive lies, and whether it would stay there."""
    steps = [step for step in name.split("/") if step not in ("", ".")]
    if name.startswith("/") or ".." in steps:
        return name, False
    return "/".join([parent.rpartition("/")[0], *steps]).lstrip("/"), True


@dataclass
class _Unpacker:
    vocabulary: Vocabulary
    limits: Limits
    bytes_left: dict[bool, float]
    """By whether they are streamed. All levels share them, so nesting cannot multiply a limit."""

    def guarded(self, source: Callable[[], Source], where: _Where) -> Iterator[Part]:
        try:
            yield from self._parts(source(), where)
        except RejectedError as error:
            yield where.part(error)

    def _parts(self, source: Source, where: _Where) -> Iterator[Part]:
        if where.depth > _DEEPEST_ARCHIVE:
            raise RejectedError("too_large", "archives are nested too deeply. Unpack them")
        if source.data is not None:
            self._allow(source, where)
        if source.head.startswith(containers.GZIP):
            self._allow_large(source, where, streamed=True)
            inner = containers.gunzipped(source)
            yield from self._parts(inner, where._replace(depth=where.depth + 1))
        elif source.head.startswith(containers.ZIP):
            with containers.open_zip(source) as archive:
                foreign.refuse_zip(archive)
                is_workbook = workbooks.is_workbook(archive)
                self._allow_large(source, where, streamed=not is_workbook)
                if is_workbook:
                    yield from self._sheets(source, where)
                else:
                    yield from self._members(source, archive, where)
        elif source.head.startswith(workbooks.OLD_EXCEL):
            self._allow_large(source, where)
            yield from self._sheets(source, where)
        elif datasets.kind_of(source.head):
            self._allow_large(source, where, streamed=True)
            source = source.for_seeking() if where.depth else source
            sheet, vocabulary = datasets.dataset_sheet(source, self.vocabulary, self.limits)
            if not curves.table_in(sheet, vocabulary):
                self._allow_large(source, where)
            yield where.part(_read_sheet(sheet, vocabulary))
        else:
            yield where.part(self._read_text(source, where))

    def _allow_large(self, source: Source, where: _Where, streamed: bool = False) -> None:
        """A large source is charged only once it is known whether it must be held in memory."""
        if source.data is None:
            self._allow(source, where, streamed)

    def _allow(self, source: Source, where: _Where, streamed: bool = False) -> None:
        if not where.depth:
            if (source.size or 0) > (most := self.limits.file_bytes(streamed)):
                raise RejectedError("too_large", f"it is over {most / 1e6:g} MB (limits.file_mb)")
            return
        size = source.size_up_to(self.bytes_left[streamed])
        for kind in {streamed, True}:
            self.bytes_left[kind] -= size
            if self.bytes_left[kind] < 0:
                raise containers.too_large(self.limits, kind)

    def _members(self, source: Source, archive: zipfile.ZipFile, parent: _Where) -> Iterator[Part]:
        containers.check_size(archive, self.limits, streamed_from=SMALL_BYTES)
        members = containers.members(archive)
        if not members:
            raise RejectedError("empty", "the archive is empty. Send it again")
        for at, (name, entry) in enumerate(members):
            member, is_safe = _member_name(parent.member, name)
            where = _Where(member, (*parent.place, at), parent.depth + 1)
            if not is_safe:
                yield where.part(RejectedError("unsafe_path", "its path leads out of the archive"))
            elif why := reason_to_skip(member, self.vocabulary.settings.ignore):
                yield where.part(IgnoredError("not_an_export", why))
            else:
                yield from self.guarded(partial(containers.member, source, archive, entry), where)

    def _sheets(self, source: Source, where: _Where) -> Iterator[Part]:
        parts = []
        found = workbooks.sheets(
            source.read(), self.limits, self.vocabulary.settings.read_struck_out
        )
        for at, (name, cells) in enumerate(found):
            if not cells:
                continue
            start = " ".join(cell[:20] for row in cells[:20] for cell in row[:50])
            try:
                make = partial(sheet_from_cells, cells)
                result: Export | RejectedError = _read_sheet(*self._sheet(make, start))
            except RejectedError as error:
                result = error
            parts.append(Part(f"{where.member}#{name}", (*where.place, at), result))
        if not parts:
            raise RejectedError("empty", "the workbook is empty. Send it again")
        any_read = any(isinstance(part.result, Export) for part in parts)
        for part in parts:
            is_notes = isinstance(part.result, RejectedError) and part.result.code == "no_header"
            ignored = IgnoredError("not_an_export", "a sheet with no known columns")
            yield Part(part.member, part.place, ignored) if any_read and is_notes else part

    def _read_text(self, source: Source, where: _Where) -> Export:
        foreign.refuse_binary(source.head)
        # Dropping zeros makes the ASCII markers of UTF-16 visible too.
        start = source.head[:4096].replace(b"\x00", b"").decode("ascii", "ignore")
        if not source.head[:4096].strip() and not source.head.strip():
            raise RejectedError("empty", "the file is empty. Send it again")
        for reader in TEXT_READERS:
            if reader.recognises(start):
                self._allow_large(source, where)
                return reader.read(source.read(), self.vocabulary, self.limits)
        foreign.refuse_text(start)
        try:
            if source.data is None and (export := self._streamed(source, where, start)):
                return export
            self._allow_large(source, where)
            return _read_sheet(*self._sheet(partial(sheet_from_text, source.read()), start))
        except RejectedError as error:
            if error.code == "no_header":
                self._allow_large(source, where)
            # Streamed, a byte that makes no sense costs only its curve.
            with contextlib.suppress(RejectedError):
                if error.code == "encoding" and (export := self._streamed(source, where, start)):
                    return export
            raise foreign.with_better_reason(source.head, error) from None

    def _streamed(self, source: Source, where: _Where, start: str) -> Export | None:
        """None unless it is a table of curves."""
        sheet, vocabulary = self._sheet(partial(streamed_sheet, source), start)
        if spiroware.recognises(sheet) or not (table := curves.table_in(sheet, vocabulary)):
            return None
        self._allow_large(source, where, streamed=True)
        return curves.read(table, vocabulary)

    def _sheet(
        self, make: Callable[[Vocabulary, Limits], Sheet], start: str
    ) -> tuple[Sheet, Vocabulary]:
        if surveys.MARK in start.lower():
            vocabulary = surveys.survey_vocabulary(self.vocabulary)
            if surveys.is_survey((sheet := make(vocabulary, self.limits)).header):
                return sheet, vocabulary
        return make(self.vocabulary, self.limits), self.vocabulary


def _read_sheet(sheet: Sheet, vocabulary: Vocabulary) -> Export:
    if not spiroware.recognises(sheet) and (table := curves.table_in(sheet, vocabulary)):
        return curves.read(table, vocabulary)
    for reader in SHEET_READERS:
        if reader.recognises(sheet):
            return reader.read(sheet, vocabulary)
    known = ", ".join(label.quantity for label in sheet.labels if label)
    advice = curves.advice(sheet) or "Name its columns in input.columns"
    raise RejectedError(
        "no_measure",
        f"it has no signal or measure{known and f', only {known}'}. {advice}",
        sheet.first_line - 1,
    )
