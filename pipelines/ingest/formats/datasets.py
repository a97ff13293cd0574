"""SAS, Stata, SPSS and Parquet files as grids. A row's line is its number, counted from 1."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.ingest.formats import archives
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
_CHUNK_BYTES, _CHUNK_CELLS = 300_000_000, 3_000_000
_BYTES_IN_A_CELL, _CARD = 4, 80

_Columns = Iterator[Sequence[Sequence[Any]]]


class _Dataset(NamedTuple):
    variables: list[Variable]
    are_float32: list[bool]
    length: int
    """How many rows it declares; 0 if it does not say."""
    chunks: Callable[[], _Columns]


def kind_of(head: bytes) -> str | None:
    found = _ANY_KIND.match(head)
    return list(_KINDS)[(found.lastindex or 0) - 1] if found else None


def dataset_grid(source: Source, encoding: str | None, limits: Limits) -> Grid:
    """Rows are read only as they are asked for."""
    kind = kind_of(source.head)
    assert kind
    with _or_damaged(source, kind):
        found = _readstat(source, kind, encoding) if _KINDS[kind][1] else _parquet(source)
    # These formats compress, so they are held to the size that they would have as text.
    if found.length * len(found.variables) * _BYTES_IN_A_CELL > limits.unpacked_bytes(True):
        raise archives.too_large(limits, streamed=True)
    writers = [partial(_text, is_float32) for is_float32 in found.are_float32]

    def rows() -> Iterator[tuple[int, list[str]]]:
        line = 0
        with _or_damaged(source, kind):
            for columns in found.chunks():
                cells = map(list, zip(*map(map, writers, columns), strict=True))
                yield from enumerate(cells, line + 1)
                line += len(columns[0])
        if line < found.length:
            raise archives.damaged(kind)

    names = [variable.name for variable in found.variables]
    return Grid(kind, limits, cells=[names], numbered=rows, variables=found.variables)


def _text(is_float32: bool, value: Any) -> str:
    """What an export of the value would hold."""
    if value is None or value != value:
        return ""
    if isinstance(value, list):
        return ";".join(_text(is_float32, item) for item in value)
    if isinstance(value, float):
        value = float(str(np.float32(value)) if is_float32 else f"{value:.15g}")
    return cell_text(value.decode(errors="replace") if isinstance(value, bytes) else value)


def _readstat(source: Source, kind: str, stated: str | None) -> _Dataset:
    import pyreadstat

    def read(**options: Any) -> Any:
        def attempt(encoding: str | None) -> Any:
            with source.open() as stream:
                read_kind = getattr(pyreadstat, _KINDS[kind][1])
                return read_kind(stream, output_format="dict", encoding=encoding, **options)

        try:
            return attempt(None)
        except (UnicodeError, pyreadstat.ReadstatError):
            # Transport files do not say which code page they have.
            return attempt(stated or "cp1252")

    if kind == "SAS transport file":
        _check_transport(source)
    about = read(metadataonly=True)[1]
    variables = [
        Variable(
            name,
            cell_text(description or ""),
            {
                cell_text(code): cell_text(word)
                for code, word in about.variable_value_labels.get(name, {}).items()
            },
        )
        for name, description in zip(about.column_names, about.column_labels, strict=True)
    ]
    row_bytes = sum(about.variable_storage_width.values())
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

    are_float32 = [about.readstat_variable_types[x.name] == "float" for x in variables]
    return _Dataset(variables, are_float32, about.number_rows or 0, chunks)


def _check_transport(source: Source) -> None:
    """The library takes all that follows the variables for rows, and any end for the last one."""
    members = 0
    with source.open() as stream:
        while cards := stream.read(_CARD * 10_000):
            members += cards.count(b"HEADER RECORD*******MEMB")
            if len(cards) % _CARD:
                raise archives.damaged("SAS transport file")
    if members > 1:
        message = "the SAS transport file holds several data sets. Send each in a file of its own"
        raise RejectedError("unknown_format", message)


def _parquet(source: Source) -> _Dataset:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with source.open() as stream:
        file = pq.ParquetFile(stream)
        schema, length = file.schema_arrow, file.metadata.num_rows
    fields = [x for x in schema if not x.name.startswith("__index_level_")]
    variables = [Variable(x.name) for x in fields]
    are_float32 = [getattr(x.type, "value_type", x.type) == pa.float32() for x in fields]

    def chunks() -> _Columns:
        with source.open() as stream:
            file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            for batch in file.iter_batches(
                500, columns=[x.name for x in variables], use_threads=False
            ):
                yield [column.to_pylist() for column in batch.columns]

    return _Dataset(variables, are_float32, length, chunks)


@contextlib.contextmanager
def _or_damaged(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except RejectedError:
        raise
    except Exception:
        # The libraries hide a fault of the disk, which may pass, behind errors of their own.
        source.read_through()
        raise archives.damaged(kind) from None
