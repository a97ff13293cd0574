"""The rows of a long table in blocks of columns, as there are too many to take one by one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from pipelines.common.text import LOST, PADDING
from pipelines.ingest.formats.samples import EXTRA_VALUES, is_closing_line
from pipelines.ingest.formats.table import SPACES, Table

_CUT = "the line has too few values. Send the whole file"


class Trouble(NamedTuple):
    """Why a line is damaged."""

    code: str
    why: str
    hides_lines: bool = False
    """It is a run of zeros, which may stand for any number of lines."""


@dataclass(frozen=True)
class Rows:
    lines: NDArray[np.int64]
    columns: list[pa.Array]
    """Of text."""
    troubles: dict[int, Trouble]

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


def row_blocks(table: Table, first_signal: int) -> Iterator[Rows]:
    """A damaged row keeps only what stands before its samples."""
    width = table.width
    aligned = partial(_aligned, table, width, first_signal)
    if table.delimiter is None:
        rows = table.rows()
        while some := list(islice(rows, 20_000)):
            yield aligned(some, is_last=len(some) < 20_000)
        return
    blocks = table.blocks()
    following = next(blocks, None)
    while following:
        (line, text), following = following, next(blocks, None)
        block = _parsed_at_once(table, width, text, line) or aligned(
            list(table.rows_of(text, line)), is_last=not following
        )
        if not following and len(block) and table.ends_inside_a_number(text):
            block.troubles[int(block.lines[-1])] = Trouble(
                "truncated", "the file ends in the middle of a number. Send the whole file"
            )
        if len(block):
            yield block


def _parsed_at_once(table: Table, width: int, text: str, line: int) -> Rows | None:
    """Ten times faster than row by row, if every line is a plain row."""
    delimiter, names = table.delimiter, list(map(str, range(len(table.header))))
    odd = (PADDING, "#", ' "', "\n\n", f"\n{delimiter}{delimiter}")
    if delimiter == SPACES or any(x in f"\n{text}" for x in odd):
        return None
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowException:
        return None
    if len(parsed) != text.rstrip("\n").count("\n") + 1 or text.count('"') % 2:
        return None
    columns = [column.combine_chunks() for column in parsed.columns[:width]]
    return Rows(np.arange(line, line + len(parsed)), columns, {})


def _aligned(
    table: Table, width: int, first_signal: int, rows: list[tuple[int, list[str]]], is_last: bool
) -> Rows:
    while is_last and rows and is_closing_line(rows[-1][1]):
        rows.pop()
    troubles = {}
    for line, cells in rows:
        if len(cells) < width or any(cells[len(table.header) :]):
            is_cut = Trouble("truncated", _CUT, hides_lines=cells == [LOST])
            troubles[line] = Trouble("extra_values", EXTRA_VALUES) if len(cells) > width else is_cut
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
