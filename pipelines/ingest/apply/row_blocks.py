"""The rows of a long table in blocks of columns, as there are too many to take one by one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from pipelines.common.text import LOST, PADDING
from pipelines.ingest.apply.curve_table import (
    forgiving_rows,
    rows_of,
)
from pipelines.ingest.formats.grid import SPACES, Sheet
from pipelines.ingest.formats.samples import EXTRA_VALUES, is_closing_line

_CUT = "the line has too few values. Send the whole file"


@dataclass(frozen=True)
class Rows:
    lines: NDArray[np.int64]
    columns: list[pa.Array]
    """Of text."""
    troubles: dict[int, str]
    """Why a line is damaged."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(self.lines[rows], [x[rows] for x in self.columns], self.troubles)

    @classmethod
    def joined(cls, pieces: list["Rows"]) -> "Rows":
        if len(pieces) == 1:
            return pieces[0]
        columns = [pa.concat_arrays(x) for x in zip(*(x.columns for x in pieces), strict=True)]
        troubles = {line: why for piece in pieces for line, why in piece.troubles.items()}
        return cls(np.concatenate([x.lines for x in pieces]), columns, troubles)


def row_blocks(sheet: Sheet, width: int, first_signal: int) -> Iterator[Rows]:
    """The first `width` columns. A damaged row keeps only what stands before its samples."""
    aligned = partial(_aligned, sheet, width, first_signal)
    if sheet.delimiter is None:
        rows = forgiving_rows(sheet)
        while some := list(islice(rows, 20_000)):
            yield aligned(some, is_last=len(some) < 20_000)
        return
    blocks = sheet.blocks()
    following = next(blocks, None)
    while following:
        (line, text), following = following, next(blocks, None)
        block = _parsed_at_once(sheet, width, text, line) or aligned(
            list(rows_of(text, line, sheet)), is_last=not following
        )
        if (
            not following
            and len(block)
            and replace(sheet, body=text[-2048:].encode()).ends_inside_a_number()
        ):
            block.troubles[int(block.lines[-1])] = (
                "the file ends in the middle of a number. Send the whole file"
            )
        if len(block):
            yield block


def _parsed_at_once(sheet: Sheet, width: int, text: str, line: int) -> Rows | None:
    """Ten times faster than row by row, if every line is a plain row."""
    delimiter, names = sheet.delimiter, list(map(str, range(len(sheet.header))))
    odd = (PADDING, "#", ' "', "\n\n", f"\n{delimiter}{delimiter}")
    if delimiter == SPACES or any(x in f"\n{text}" for x in odd):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    if len(table) != text.rstrip("\n").count("\n") + 1 or text.count('"') % 2:
        return None
    columns = [column.combine_chunks() for column in table.columns[:width]]
    return Rows(np.arange(line, line + len(table)), columns, {})


def _aligned(
    sheet: Sheet, width: int, first_signal: int, rows: list[tuple[int, list[str]]], is_last: bool
) -> Rows:
    while is_last and rows and is_closing_line(rows[-1][1]):
        rows.pop()
    troubles = {}
    for line, cells in rows:
        if len(cells) < width or any(cells[len(sheet.header) :]):
            is_lost = cells == [LOST]
            troubles[line] = EXTRA_VALUES if len(cells) > width else _CUT + LOST * is_lost
            # Its last cell may be cut short, and those after a stray delimiter have moved.
            trusted = cells[: min(len(cells) - 1, first_signal)]
            cells[:] = trusted + [""] * (width - len(trusted))
    columns = [pa.array([cells[at] for _, cells in rows], pa.string()) for at in range(width)]
    return Rows(np.array([line for line, _ in rows], dtype=np.int64), columns, troubles)


def changes_in(column: pa.Array, before: str | None) -> tuple[NDArray[np.intp], str | None]:
    """The rows at which it takes a new value, and its last value. Empty cells do not count."""
    encoded = column.dictionary_encode()
    words = [word.strip() for word in encoded.dictionary.to_pylist()]
    first = {word: at for at, word in reversed(list(enumerate(words)))}
    codes = np.array([first[word] if word else -1 for word in words])[encoded.indices.to_numpy()]
    filled = np.flatnonzero(codes >= 0)
    if not len(filled):
        return filled, before
    start = first.get(before, -1)
    return filled[np.diff(codes[filled], prepend=start) != 0], words[codes[filled[-1]]]
