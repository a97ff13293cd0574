"""SAS, Stata, SPSS and Parquet files as sheets. A row's line is its number, counted from 1."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.ingest.detect.surveys import is_survey, survey_vocabulary
from pipelines.ingest.formats import archives as containers
from pipelines.ingest.formats.grid import Sheet, labelled
from pipelines.ingest.formats.source import Source
from pipelines.ingest.formats.workbooks import cell_text
from pipelines.ingest.vocabulary.meanings import UNIT_OF, Label, Vocabulary, unit_factor
from pipelines.ingest.vocabulary.privacy import is_personal
from pipelines.ingest.vocabulary.words import stage_words
from pipelines.settings.input import Limits
from schemas.measures import MEASURES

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
_BODY = ("age", "height_cm", "weight_kg")
_DERIVED = re.compile(r"(?i)\b(pred\w*|soll\w*|z.?score|percentile|lln|change)\b")
_UNIT = re.compile(r"(?:[(\[,]|\bin\b) *([^()[\], ]+)(?:[ ,]+BTPS)?[)\]]?$")
_Columns = Iterator[Sequence[Sequence[Any]]]


@dataclass(frozen=True)
class _Variable:
    name: str
    description: str = ""
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    is_float32: bool = False


class _Dataset(NamedTuple):
    variables: list[_Variable]
    length: int
    """How many rows it declares; 0 if it does not say."""
    chunks: Callable[[], _Columns]


def kind_of(head: bytes) -> str | None:
    found = _ANY_KIND.match(head)
    return list(_KINDS)[(found.lastindex or 0) - 1] if found else None


def dataset_sheet(
    source: Source, vocabulary: Vocabulary, limits: Limits
) -> tuple[Sheet, Vocabulary]:
    """With the vocabulary that fits its variables. Rows are read only as they are asked for."""
    kind, encoding = kind_of(source.head), vocabulary.settings.encoding
    assert kind
    with _or_damaged(source, kind):
        variables, length, chunks = (
            _readstat(source, kind, encoding) if _KINDS[kind][1] else _parquet(source)
        )
    # These formats compress, so they are held to the size that they would have as text.
    if length * len(variables) * _BYTES_IN_A_CELL > limits.unpacked_bytes(streamed=True):
        raise containers.too_large(limits, streamed=True)
    if is_survey(variable.name for variable in variables):
        vocabulary = survey_vocabulary(vocabulary)
    header = _header(variables, vocabulary)
    writers = [
        _writer(variable, vocabulary.label(text), vocabulary)
        for variable, text in zip(variables, header, strict=True)
    ]

    def rows() -> Iterator[tuple[int, list[str]]]:
        line = 0
        with _or_damaged(source, kind):
            for columns in chunks():
                cells = map(list, zip(*map(map, writers, columns), strict=True))
                yield from enumerate(cells, line + 1)
                line += len(columns[0])
        if line < length:
            raise containers.damaged(kind)

    return labelled(Sheet(kind, header, [], [], 1, limits, numbered=rows), vocabulary), vocabulary


def _header(variables: list[_Variable], vocabulary: Vocabulary) -> list[str]:
    """A variable goes by its name, with whatever its description adds to that."""
    named = [vocabulary.label(variable.name) for variable in variables]
    taken = {(label.quantity, label.stage) for label in named if label}
    header = []
    for variable, label in zip(variables, named, strict=True):
        name, description = variable.name, variable.description
        described = vocabulary.label(description) if description else None
        if label is None:
            is_new = described and (described.quantity, described.stage) not in taken
            name = description if is_new or is_personal(description) else name
        elif description and not label.mapped and label.quantity in (*MEASURES, *_BODY):
            name = _with_description(name, label, description)
        header.append(name)
    return header


def _with_description(name: str, label: Label, description: str) -> str:
    """`FEV1`, described as `FEV1 (mL)` or as `FEV1, % of predicted`, is not FEV1 in litres."""
    if _DERIVED.search(description):
        return f"{name}, {description}"
    said = stage_words(description)
    is_staged = said.stage == "post" or (said.stage == "pre" and said.of_bronchodilator)
    if is_staged and not label.stage and label.quantity in MEASURES:
        name = f"{said.text} {name}"
    unit = _UNIT.search(description)
    if unit and not label.unit and unit_factor(label.quantity, unit[1]):
        name = f"{name} [{unit[1]}]"
    return name


def _writer(
    variable: _Variable, label: Label | None, vocabulary: Vocabulary
) -> Callable[[Any], str]:
    """Turns a value into the text that an export of it would hold."""
    quantity = label.quantity.removeprefix("covariate:") if label else variable.name
    words = {cell_text(code): cell_text(word) for code, word in variable.value_labels.items()}
    if quantity in MEASURES or quantity in _BODY:
        # A measurement has a word in its place only if it was not measured: 999 for "refused".
        words = dict.fromkeys(words, "")
    elif label and (quantity in UNIT_OF or quantity in ("subject", "recording")):
        words = {}
    # The study's own codes win over the file's labels.
    words = {code: x for code, x in words.items() if vocabulary.code(quantity, code) == code}

    def text(value: Any) -> str:
        if value is None or value != value:
            return ""
        if isinstance(value, float):
            value = float(str(np.float32(value)) if variable.is_float32 else f"{value:.15g}")
        elif isinstance(value, list):
            return ";".join(map(text, value))
        elif isinstance(value, bytes):
            value = value.decode(errors="replace")
        cell = cell_text(value)
        return words.get(cell, cell) if words else cell

    return text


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
        _Variable(
            name,
            cell_text(description or ""),
            about.variable_value_labels.get(name, {}),
            about.readstat_variable_types[name] == "float",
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

    return _Dataset(variables, about.number_rows or 0, chunks)


def _check_transport(source: Source) -> None:
    """The library takes all that follows the variables for rows, and any end for the last one."""
    members = 0
    with source.open() as stream:
        while cards := stream.read(_CARD * 10_000):
            members += cards.count(b"HEADER RECORD*******MEMB")
            if len(cards) % _CARD:
                raise containers.damaged("SAS transport file")
    if members > 1:
        message = "the SAS transport file holds several data sets. Send each in a file of its own"
        raise RejectedError("unknown_format", message)


def _parquet(source: Source) -> _Dataset:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with source.open() as stream:
        file = pq.ParquetFile(stream)
        schema, length = file.schema_arrow, file.metadata.num_rows
    variables = [
        _Variable(x.name, is_float32=getattr(x.type, "value_type", x.type) == pa.float32())
        for x in schema
        if not x.name.startswith("__index_level_")
    ]

    def chunks() -> _Columns:
        with source.open() as stream:
            file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            for batch in file.iter_batches(
                500, columns=[x.name for x in variables], use_threads=False
            ):
                yield [column.to_pylist() for column in batch.columns]

    return _Dataset(variables, length, chunks)


@contextlib.contextmanager
def _or_damaged(source: Source, kind: str) -> Iterator[None]:
    try:
        yield
    except RejectedError:
        raise
    except Exception:
        # The libraries hide a fault of the disk, which may pass, behind errors of their own.
        source.read_through()
        raise containers.damaged(kind) from None
