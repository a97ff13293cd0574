"""SAS, Stata, SPSS and Parquet files as grids. A row's line is its number, counted from 1."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.ingest.formats import archives
from pipelines.ingest.formats.dataset_dates import shown_as
from pipelines.ingest.formats.grid import Grid
from pipelines.ingest.formats.source import Source
from pipelines.ingest.formats.table import Variable
from pipelines.ingest.formats.workbooks import cell_text
from pipelines.settings.input import Limits

_KINDS = {
    "SAS transport file": (rb"HEADER RECORD\*{7}LIB", "read_xport"),
    "SAS data set": (rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    "Stata file": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", "read_dta"),
    "SPSS file": (rb"\$FL[23]@", "read_sav"),
    "Parquet file": (rb"PAR1[\0-\x1f]", ""),
}
_ANY_KIND = re.compile(b"|".join(b"(%s)" % start for start, _ in _KINDS.values()))
# Each further chunk makes the library pass over the rows before it, so chunks are large.
_CHUNK_BYTES, _CHUNK_CELLS, _BATCH_BYTES = 300_000_000, 3_000_000, 20_000_000
_BYTES_IN_A_CELL, _BYTES_IN_MEMORY, _CARD = 4, 32, 80
_ROWS_START = re.compile(rb"HEADER RECORD\*{7}OBS(V8)? +HEADER RECORD!{7}(.{32})", re.DOTALL)

_Columns = Iterator[Sequence[Sequence[Any]]]


class _Dataset(NamedTuple):
    variables: list[Variable]
    writers: list[Callable[[Any], str]]
    length: int
    """How many rows it declares; 0 if it does not say."""
    size: float
    """The least that it unpacks to, in bytes."""
    chunks: Callable[[], _Columns]


def kind_of(head: bytes) -> str | None:
    found = _ANY_KIND.match(head)
    return list(_KINDS)[(found.lastindex or 0) - 1] if found else None


def dataset_grid(
    source: Source,
    encoding: str | None,
    limits: Limits,
    is_streamed: Callable[[Grid], bool] = lambda _: False,
) -> Grid:
    """Rows are read only as they are asked for.

    These formats compress, so they are held to the size that they would have as text. One that
    `is_streamed` is never held whole, and may be larger.
    """
    kind, streamed = kind_of(source.head), True
    assert kind
    with _or_damaged(source, kind):
        found = _readstat(source, kind, encoding) if _KINDS[kind][1] else _parquet(source, limits)

    def allow(size: float) -> None:
        if size > limits.unpacked_bytes(streamed):
            raise archives.too_large(limits, streamed)

    def rows() -> Iterator[tuple[int, list[str]]]:
        line = size = 0
        with _or_damaged(source, kind):
            for columns in found.chunks():
                for cells in zip(*map(map, found.writers, columns), strict=True):
                    line, size = line + 1, size + sum(map(len, cells))
                    allow(size)
                    yield line, list(cells)
        if line < found.length:
            raise archives.damaged(kind)

    names = [variable.name for variable in found.variables]
    grid = Grid(
        kind, limits, cells=[names], numbered=rows, variables=found.variables, day_zero=None
    )
    allow(found.size)
    streamed = is_streamed(grid)
    allow(found.size)
    return grid


def _text(is_float32: bool, shown: Callable[[float], str] | None, value: Any) -> str:
    """What an export of the value would hold."""
    if value is None or value != value:
        return ""
    if isinstance(value, list):
        return ";".join(_text(is_float32, shown, item) for item in value)
    if shown and isinstance(value, int | float):
        return shown(value)
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        value = float(str(np.float32(value)) if is_float32 else f"{value:.15g}")
    return cell_text(value.decode(errors="replace") if isinstance(value, bytes) else value)


def _readstat(source: Source, kind: str, stated: str | None) -> _Dataset:
    import pyreadstat

    program = kind.split()[0]
    # Transport files and Stata before version 14 do not say which code page they have.
    is_old_stata = program == "Stata" and not re.search(rb"<release>1(1[89]|2)", source.head[:40])
    raw = {"output_format": "dict", "disable_datetime_conversion": True}
    raw |= {"user_missing": True} if program == "SPSS" else {}

    def read(**options: Any) -> Any:
        def attempt(encoding: str | None) -> Any:
            with source.open() as stream:
                read_kind = getattr(pyreadstat, _KINDS[kind][1])
                return read_kind(stream, encoding=encoding, **raw, **options)

        try:
            return attempt("utf-8" if is_old_stata else None)
        except (UnicodeError, pyreadstat.ReadstatError):
            return attempt(stated or "cp1252")

    about = read(metadataonly=True)[1]
    row_bytes, length = sum(about.variable_storage_width.values()), about.number_rows or 0
    if kind == "SAS transport file":
        length = _rows_of_transport(source, row_bytes)
    if long_texts := sum(x == 0 for x in about.variable_storage_width.values()):
        row_bytes += long_texts * _longest_stata_text(source)
    variables, writers = [], list[Callable[[Any], str]]()
    for name, description in zip(about.column_names, about.column_labels, strict=True):
        shown = shown_as(program, about.original_variable_types.get(name) or "")
        write = partial(_text, about.readstat_variable_types[name] == "float", shown)
        labels = about.variable_value_labels.get(name, {})
        words = {write(code): cell_text(word) for code, word in labels.items()}
        missing = [(x["lo"], x["hi"]) for x in about.missing_ranges.get(name, ())]
        if shown:
            missing = [(write(low), write(high)) for low, high in missing]
        variables.append(Variable(name, cell_text(description or ""), words, missing))
        writers.append(write)
    step = max(1, min(_CHUNK_BYTES // max(1, row_bytes), _CHUNK_CELLS // len(variables)))

    # Most files are one chunk, which then serves every pass.
    @lru_cache(maxsize=1)
    def chunk(offset: int) -> list[Sequence[Any]]:
        return list(read(row_offset=offset, row_limit=step)[0].values())

    def chunks() -> _Columns:
        for offset in itertools.count(0, step):
            yield (columns := chunk(offset))
            if len(columns[0]) < step:
                return

    return _Dataset(variables, writers, length, length * len(variables) * _BYTES_IN_A_CELL, chunks)


def _rows_of_transport(source: Source, row_bytes: int) -> int:
    """How many it states. The library takes any end of the file for the end of the last row."""
    members = size = rows_start = stated = 0
    last_card = b""
    with source.open() as stream:
        while cards := stream.read(_CARD * 10_000):
            members += cards.count(b"HEADER RECORD*******MEMB")
            if not rows_start and (header := _ROWS_START.search(cards)):
                count = header[2][:15].strip() if header[1] else b""
                rows_start, stated = size + header.end(), int(count) if count.isdigit() else 0
            size, last_card = size + len(cards), cards[-_CARD:]
    if members > 1:
        message = "the SAS transport file holds several data sets. Send each in a file of its own"
        raise RejectedError("unknown_format", message)
    # After the last row, blanks fill its card.
    beyond = (size - rows_start) % max(1, row_bytes)
    if size % _CARD or beyond >= _CARD or last_card[_CARD - beyond :].strip(b" \0"):
        raise archives.damaged("SAS transport file")
    return stated


def _longest_stata_text(source: Source) -> int:
    """Stata keeps a long text once, however many rows have it. The library copies it for each."""
    if not (found := re.search(rb"<release>(\d+).*?(LSF|MSF).*?<map>", source.head, re.DOTALL)):
        return 0
    whole = partial(int.from_bytes, byteorder="little" if found[2] == b"LSF" else "big")
    longest, header_bytes = 0, 16 if found[1] == b"117" else 20
    with source.open() as stream:
        stream.seek(whole(source.head[found.end() + 80 : found.end() + 88]) + len("<strls>"))
        while (header := stream.read(header_bytes)).startswith(b"GSO"):
            longest = max(longest, whole(header[-4:]))
            stream.seek(whole(header[-4:]), 1)
    return longest


def _parquet(source: Source, limits: Limits) -> _Dataset:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with source.open() as stream:
        file = pq.ParquetFile(stream)
        schema, about = file.schema_arrow, file.metadata
    fields = [x for x in schema if not x.name.startswith("__index_level_")]
    items = [getattr(x.type, "value_type", x.type) for x in fields]
    # A duration is written in seconds, whatever unit its name may give.
    names = [x.name + " [s]" * pa.types.is_duration(y) for x, y in zip(fields, items, strict=True)]
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    parts = (x.column(at) for x in groups for at in range(x.num_columns))
    size = sum(max(x.total_uncompressed_size, x.num_values * _BYTES_IN_A_CELL) for x in parts)

    with source.open() as stream:
        largest = {at: _largest_row(stream, about, at) for at, x in enumerate(groups) if x.num_rows}
    if max(largest.values(), default=0) > (most := limits.unpacked_bytes()):
        raise archives.too_large(limits)

    def batches() -> Iterator[Any]:
        with source.open() as stream:
            file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            for at, row_bytes in largest.items():
                step = max(1, min(500, _BATCH_BYTES // row_bytes))
                yield from file.iter_batches(step, [at], [x.name for x in fields], False)

    def chunks() -> _Columns:
        return ([column.to_pylist() for column in batch.columns] for batch in batches())

    if size <= most < sum(groups[at].num_rows * row_bytes for at, row_bytes in largest.items()):
        # It may be far larger than it says, so it is measured before anything is kept.
        sizes = itertools.accumulate(batch.nbytes for batch in batches())
        size = next((x for x in sizes if x > most), size)
    writers: Any = [partial(_text, item == pa.float32(), None) for item in items]
    return _Dataset(list(map(Variable, names)), writers, about.num_rows, size, chunks)


def _largest_row(stream: Any, about: Any, at: int) -> int:
    """About how many bytes a row of this group can take. A text may be kept once for all rows."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    group, total = about.row_group(at), 1
    for number in range(group.num_columns):
        part = group.column(number)
        longest, path = about.schema.column(number).length, part.path_in_schema
        if "DELTA_BYTE_ARRAY" in part.encodings:
            longest = part.total_uncompressed_size
        elif part.physical_type == "BYTE_ARRAY" and part.has_dictionary_page:
            coded = pq.ParquetFile(stream, metadata=about, read_dictionary=[path], pre_buffer=False)
            first = next(coded.reader.iter_batches(1, [at], [number], use_threads=False)).column(0)
            while pa.types.is_nested(first.type):
                first = first.field(0) if pa.types.is_struct(first.type) else first.values
            words = first.dictionary if pa.types.is_dictionary(first.type) else None
            longest = pc.max(pc.binary_length(words)).as_py() if words else None
            # A first row that is null does not load the dictionary.
            longest = longest or min(part.total_uncompressed_size, _BATCH_BYTES)
        total += part.total_uncompressed_size + part.num_values * (longest + _BYTES_IN_MEMORY)
    return total // group.num_rows + 1


@contextlib.contextmanager
def _or_damaged(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except (RejectedError, MemoryError):
        raise
    except Exception as error:
        # The libraries hide faults that may pass, of memory or disk, behind errors of their own.
        if re.search("(?i)allocate memory|out of memory|bad_alloc", str(error)):
            raise MemoryError from None
        source.read_through()
        raise archives.damaged(kind) from None
