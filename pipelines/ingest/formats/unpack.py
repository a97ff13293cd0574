"""Opens a file by its content, and gives each grid or device's export that it holds."""

import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

from pipelines.common.errors import IgnoredError, RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.formats import (
    archives,
    datasets,
    ndd,
    spiroware,
    unsupported,
    waveform,
    workbooks,
)
from pipelines.ingest.formats.grid import Grid, streamed_grid, text_grid
from pipelines.ingest.formats.source import SMALL_BYTES, Source
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import Export
from pipelines.ingest.vocabulary.privacy import masked
from pipelines.settings.input import InputSettings, Limits

# These see the start of the file as text, and parse it themselves.
_DEVICES = (ndd, waveform)
_DEEPEST_ARCHIVE = 3
_READ_HIDDEN = "To read it, unhide it or set input.read_hidden_sheets."

Place = tuple[int, ...]
"""Which member, of which member, and then which sheet. Unlike a name it cannot be personal."""


class GridReader(Protocol):
    """What gives a grid its meaning."""

    @property
    def vocabulary(self) -> Vocabulary: ...
    def reason_to_skip(self, member: str) -> str | None: ...
    def holds_curves(self, grid: Grid, member: str) -> bool: ...
    def read(self, grid: Grid, member: str) -> Export: ...


class Part(NamedTuple):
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


def read_parts(source: Source, reader: GridReader, limits: Limits) -> Iterator[Part]:
    """Everything in a file, one part at a time. Bad content never raises: it is a part's result."""
    return _Unpacker(reader, limits).guarded(lambda: source, _Where())


def single_grid(data: bytes, settings: InputSettings, limits: Limits) -> Grid:
    """That of a text file, of a data set, or of the first visible sheet of a workbook."""
    if data.startswith(archives.GZIP):
        source = archives.gunzipped(Source.of(data))
        if source.size_up_to(limits.unpacked_bytes()) > limits.unpacked_bytes():
            raise archives.too_large(limits)
        data = source.read()
    if datasets.kind_of(data):
        return datasets.dataset_grid(Source.of(data), settings.encoding, limits)
    if data.startswith((archives.ZIP, workbooks.OLD_EXCEL)):
        found = [
            x for x in enumerate(workbooks.sheets(data, limits, settings), 1) if x[1].grid.cells
        ]
        grid = next((x.grid for _, x in found if not x.is_hidden), Grid("workbook", limits))
        for at, name in ((at, x.name) for at, x in found if x.is_hidden):
            shown = name if name.isalpha() and name.islower() else masked(name)
            message = f"sheet {at}, '{shown}', is hidden, so it was not read."
            grid.findings = [*grid.findings, Finding("hidden_sheet", message, advice=_READ_HIDDEN)]
        return grid
    return text_grid(data, settings.encoding, limits)


def member_names(source: Source, places: Collection[Place], parent: str = "") -> dict[Place, str]:
    """The `member` of parts that `read_parts` gave before, with as little unpacked as can be."""
    inside: dict[int, list[Place]] = defaultdict(list)
    for place in filter(None, places):
        inside[place[0]].append(place[1:])
    names: dict[Place, str] = {(): parent}
    while inside and source.read(2) == archives.GZIP:
        source = archives.gunzipped(source)
    if inside and source.read(4) == archives.ZIP:
        with archives.open_zip(source) as archive:
            if not workbooks.is_workbook(archive):
                members = archives.members(archive)
                for at, deeper in inside.items():
                    name, entry = members[at]
                    within = archives.member(source, archive, entry) if any(deeper) else source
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
    reader: GridReader
    limits: Limits
    bytes_used: dict[bool, float] = field(default_factory=lambda: {False: 0, True: 0})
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
        if source.head.startswith(archives.GZIP):
            self._allow_large(source, where, streamed=True)
            inner = archives.gunzipped(source)
            yield from self._parts(inner, where._replace(depth=where.depth + 1))
        elif source.head.startswith(archives.ZIP):
            with archives.open_zip(source) as archive:
                unsupported.refuse_zip(archive)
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
            encoding = self.reader.vocabulary.settings.encoding
            holds_curves = partial(self.reader.holds_curves, member=where.member)
            grid = datasets.dataset_grid(source, encoding, self.limits, holds_curves)
            if source.data is None and not holds_curves(grid):
                self._allow_large(source, where)
            yield where.part(self.reader.read(grid, where.member))
        else:
            yield where.part(self._read_text(source, where))

    def _allow_large(self, source: Source, where: _Where, streamed: bool = False) -> None:
        """A large source is charged only once it is known whether it must be held in memory."""
        if source.data is None:
            self._allow(source, where, streamed)

    def _allow(self, source: Source, where: _Where, streamed: bool = False) -> None:
        if not where.depth:
            if (source.size or 0) > (most := self.limits.file_bytes(streamed)):
                raise RejectedError(
                    "too_large", f"it is over {most / 1e6:g} MB", advice="(limits.file_mb)"
                )
            return
        size = source.size_up_to(self.limits.unpacked_bytes(streamed) - self.bytes_used[streamed])
        for kind in {streamed, True}:
            self.bytes_used[kind] += size
            if self.bytes_used[kind] > self.limits.unpacked_bytes(kind):
                raise archives.too_large(self.limits, kind)

    def _members(self, source: Source, archive: zipfile.ZipFile, parent: _Where) -> Iterator[Part]:
        archives.check_size(archive, self.limits, streamed_from=SMALL_BYTES)
        members = archives.members(archive)
        if not members:
            raise RejectedError("empty", "the archive is empty. Send it again")
        for at, (name, entry) in enumerate(members):
            member, is_safe = _member_name(parent.member, name)
            where = _Where(member, (*parent.place, at), parent.depth + 1)
            if not is_safe:
                yield where.part(RejectedError("unsafe_path", "its path leads out of the archive"))
            elif why := self.reader.reason_to_skip(member):
                yield where.part(IgnoredError("not_an_export", why))
            else:
                yield from self.guarded(partial(archives.member, source, archive, entry), where)

    def _sheets(self, source: Source, where: _Where) -> Iterator[Part]:
        settings, parts = self.reader.vocabulary.settings, []
        found = workbooks.sheets(source.read(), self.limits, settings)
        for at, sheet in ((at, x) for at, x in enumerate(found) if x.grid.cells):
            own = _Where(f"{where.member}#{sheet.name}", (*where.place, at))
            try:
                if why := self.reader.reason_to_skip(own.member):
                    raise IgnoredError("not_an_export", why)
                if sheet.is_hidden:
                    message = "the sheet is hidden, so it was not read"
                    raise RejectedError("hidden_sheet", message, advice=_READ_HIDDEN)
                parts.append(own.part(self._read(sheet.grid, own)))
            except RejectedError as error:
                parts.append(own.part(error))
        if not parts:
            raise RejectedError("empty", "the workbook is empty. Send it again")
        any_table = any(isinstance(part.result, Export) for part in parts)
        for part in parts:
            is_notes = isinstance(part.result, RejectedError) and part.result.code == "no_header"
            ignored = IgnoredError("not_an_export", "a sheet that holds no table")
            yield part._replace(result=ignored) if any_table and is_notes else part

    def _read_text(self, source: Source, where: _Where) -> Export:
        unsupported.refuse_binary(source.head)
        # Dropping zeros makes the ASCII markers of UTF-16 visible too.
        start = source.head[:4096].replace(b"\x00", b"").decode("ascii", "ignore")
        if not source.head[:4096].strip() and not source.head.strip():
            raise RejectedError("empty", "the file is empty. Send it again")
        vocabulary = self.reader.vocabulary
        for device in _DEVICES:
            if device.recognises(start):
                self._allow_large(source, where)
                return device.read(source.read(), vocabulary, self.limits)
        unsupported.refuse_text(start)
        try:
            if source.data is None:
                grid = streamed_grid(source, vocabulary.settings.encoding, self.limits)
                if not spiroware.header_in(grid) and self.reader.holds_curves(grid, where.member):
                    self._allow_large(source, where, streamed=True)
                    return self.reader.read(grid, where.member)
            self._allow_large(source, where)
            grid = text_grid(source.read(), vocabulary.settings.encoding, self.limits)
            return self._read(grid, where)
        except RejectedError as error:
            raise unsupported.with_better_reason(source.head, error) from None

    def _read(self, grid: Grid, where: _Where) -> Export:
        if header := spiroware.header_in(grid):
            return spiroware.read(grid.table(header), self.reader.vocabulary.settings)
        return self.reader.read(grid, where.member)
