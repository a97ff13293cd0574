"""Long tables: a row for each sample, with columns that say which curve it belongs to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.common.text import LOST, PADDING
from pipelines.ingest.readers import plain, summary
from pipelines.ingest.readers.curve_table import (
    Curve,
    CurveTable,
    as_numbers,
    forgiving_rows,
    rows_of,
    without_missing_codes,
)
from pipelines.ingest.readers.labels import VERDICTS, Label, Vocabulary
from pipelines.ingest.readers.numbers import decimal_mark
from pipelines.ingest.readers.sheet import SPACES, Sheet, too_many_rows
from pipelines.ingest.readers.signals import EXTRA_VALUES, first_problem, is_closing_line
from pipelines.ingest.readers.types import Identity

# A date may come with the time of each sample, so it never marks a new curve.
_KEYS = (set(Identity._fields) - {"visit_date"}) | {"recording"}
_TOO_SHORT = 20
_SHORTEST_PIECE = 100
_CUT = "the line has too few values. Send the whole file"


@dataclass(frozen=True)
class _Rows:
    lines: NDArray[np.int64]
    columns: list[pa.Array]
    """Of text."""
    troubles: dict[int, str]
    """Why a line is damaged."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice) -> "_Rows":
        return _Rows(self.lines[rows], [x[rows] for x in self.columns], self.troubles)

    @classmethod
    def joined(cls, pieces: list["_Rows"]) -> "_Rows":
        if len(pieces) == 1:
            return pieces[0]
        columns = [pa.concat_arrays(x) for x in zip(*(x.columns for x in pieces), strict=True)]
        troubles = {line: why for piece in pieces for line, why in piece.troubles.items()}
        return cls(np.concatenate([x.lines for x in pieces]), columns, troubles)


def table_in(sheet: Sheet, vocabulary: Vocabulary) -> CurveTable | None:
    quantities = {label.quantity for label in sheet.labels if label}
    describing = {*_KEYS - {"centre"}, *VERDICTS, "btps_factor", "sampling_rate_hz"}
    if not (plain.recognises(sheet) and quantities & describing):
        return None
    if summary.recognises(sheet) and not _starts_with_a_curve(sheet, vocabulary):
        return None
    kind, signals = plain.kind_and_columns(sheet.labels)
    header = sheet.header[: max(at for at, text in enumerate(sheet.header, 1) if text)]
    # Breaths and loops are often numbered within one recording.
    keys = _KEYS if kind == "blow" else _KEYS - {"recording"}
    positions = [at for at, label in enumerate(sheet.labels) if label and label.quantity in keys]
    reader = _Reader(sheet, len(header), positions, signals, vocabulary)
    about = replace(sheet, header=header, labels=sheet.labels[: len(header)])
    return CurveTable("a sample in each row", kind, about, signals, reader.curves)


def _starts_with_a_curve(sheet: Sheet, vocabulary: Vocabulary) -> bool:
    """A summary table too may have columns called `Time` and `Volume`."""
    if (at := sheet.column("time_s")) is None or (label := sheet.labels[at]) is None:
        return False
    cells = [row[at] for _, row in islice(forgiving_rows(sheet), _TOO_SHORT) if len(row) > at]
    steps = np.diff(as_numbers(cells, vocabulary, None)) * label.factor
    return len(cells) == _TOO_SHORT and bool(np.all((steps > 0) & (steps <= 0.1)))


@dataclass(frozen=True)
class _Reader:
    sheet: Sheet
    width: int
    keys: list[int]
    signals: dict[int, Label]
    vocabulary: Vocabulary

    def curves(self) -> Iterator[Curve]:
        ends: dict[tuple[str, ...], tuple[int, float]] = {}
        after_loss, after_stray, start, strays = False, False, np.nan, 0
        time_at = self.sheet.column("time_s")
        for together in self._with_one_key():
            clock = None if time_at is None else self._numbers(together, time_at)
            for first, stop in pairwise(self._cuts(together, clock)):
                rows, line = together[first:stop], int(together.lines[first])
                cells = [column[0].as_py().strip() for column in rows.columns]
                if cells == self.sheet.header[: self.width]:
                    continue
                time = None if clock is None else clock[first:stop]
                key = tuple(cells[at] for at in self.keys)
                earlier, ended = ends.get(key, (None, np.nan))
                continues = earlier if (after_stray if time is None else time[0] > ended) else None
                # Lost lines may have held the start of this curve as well as the end of the last.
                lacks_start = after_loss and (time is None or time[0] != start)
                signals = partial(self._signals, rows, time, lacks_start)
                mark = hash((len(rows), *(rows.columns[at][len(rows) // 3] for at in self.signals)))
                yield Curve(line, self._lasting(cells, rows), signals, mark, continues)
                after_loss = LOST in rows.troubles.get(int(rows.lines[-1]), "")
                after_stray = len(rows) < _TOO_SHORT
                start, end = (np.nan, np.nan) if time is None else (time[0], np.fmax.reduce(time))
                ends[key] = continues or line, end
                strays = strays + 1 if after_stray and continues else 0
                if strays > _SHORTEST_PIECE:
                    message = (
                        "its curves are interleaved. Sort it by subject, visit, trial and time"
                    )
                    raise RejectedError("several_recordings", message, line)

    def _lasting(self, cells: list[str], rows: _Rows) -> list[str]:
        """An unread column that changes within a curve is a signal, and says nothing of whose."""
        return [
            cell
            if label or all(column[at].as_py().strip() in (cell, "") for at in (len(rows) // 2, -1))
            else ""
            for cell, label, column in zip(cells, self.sheet.labels, rows.columns, strict=False)
        ]

    def _cuts(self, rows: _Rows, time: Floats | None) -> list[int]:
        """Where curves start among rows with the same keys."""
        if time is not None:
            # A single wrong time is damage. A clock that starts again goes on from there.
            again = (time[1:-1] <= time[0]) & (time[2:] < time[:-2]) & (time[2:] > time[1:-1])
            return [0, *(np.flatnonzero(again) + 1).tolist(), len(rows)]
        cuts = {0, len(rows)}
        for at, label in enumerate(self.sheet.labels[: self.width]):
            if at not in self.signals and not (label and label.quantity == "ignore"):
                changes = sorted({0, *_changes(rows.columns[at], None)[0].tolist(), len(rows)})
                cuts |= set(changes) if min(np.diff(changes)) >= _SHORTEST_PIECE else set()
        return sorted(cuts)

    def _with_one_key(self) -> Iterator[_Rows]:
        """An empty cell goes with the one above it, as in a sheet with merged cells."""
        pieces: list[_Rows] = []
        last: dict[int, str | None] = dict.fromkeys(self.keys)
        for block in self._blocks():
            starts = set()
            for at in self.keys:
                changes, last[at] = _changes(block.columns[at], last[at])
                starts.update(changes.tolist())
            for first, stop in pairwise(sorted({0, *starts, len(block)})):
                if first in starts and pieces:
                    yield _Rows.joined(pieces)
                    pieces = []
                pieces.append(block[first:stop])
            if sum(map(len, pieces)) > self.sheet.limits.samples:
                raise too_many_rows(self.sheet.limits)
        if pieces:
            yield _Rows.joined(pieces)

    def _blocks(self) -> Iterator[_Rows]:
        sheet = self.sheet
        if sheet.delimiter is None:
            rows = forgiving_rows(sheet)
            while some := list(islice(rows, 20_000)):
                yield self._aligned(some, is_last=len(some) < 20_000)
            return
        blocks = sheet.blocks()
        following = next(blocks, None)
        while following:
            (line, text), following = following, next(blocks, None)
            block = self._parsed_at_once(text, line) or self._aligned(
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

    def _parsed_at_once(self, text: str, line: int) -> _Rows | None:
        """Ten times faster than row by row, if every line is a plain row."""
        delimiter, names = self.sheet.delimiter, list(map(str, range(len(self.sheet.header))))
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
        columns = [column.combine_chunks() for column in table.columns[: self.width]]
        return _Rows(np.arange(line, line + len(table)), columns, {})

    def _aligned(self, rows: list[tuple[int, list[str]]], is_last: bool) -> _Rows:
        while is_last and rows and is_closing_line(rows[-1][1]):
            rows.pop()
        troubles, width = {}, self.width
        for line, cells in rows:
            if len(cells) < width or any(cells[len(self.sheet.header) :]):
                is_lost = cells == [LOST]
                troubles[line] = EXTRA_VALUES if len(cells) > width else _CUT + LOST * is_lost
                # Its last cell may be cut short, and those after a stray delimiter have moved.
                trusted = cells[: min(len(cells) - 1, *self.signals)]
                cells[:] = trusted + [""] * (width - len(trusted))
        columns = [pa.array([cells[at] for _, cells in rows], pa.string()) for at in range(width)]
        return _Rows(np.array([line for line, _ in rows], dtype=np.int64), columns, troubles)

    def _numbers(self, rows: _Rows, at: int) -> Floats:
        mark = "." if self.sheet.delimiter is None else self.vocabulary.settings.decimal
        factor = self.signals[at].factor
        if mark != ",":
            try:
                numbers = rows.columns[at].cast(pa.float64()).to_numpy()
                # `1.012` after `997` may be a thousand millilitres, as may any beside `0,5`.
                may_be_grouped = factor <= 0.001 and 100 <= numbers.max() < 1000
                if mark or not (may_be_grouped or self._has_decimal_commas(rows)):
                    return without_missing_codes(numbers, self.vocabulary)
            except pa.ArrowInvalid:
                pass
        cells = rows.columns[at].to_pylist()
        return as_numbers(
            cells,
            self.vocabulary,
            mark or ("," if self._has_decimal_commas(rows) else None),
            factor,
        )

    def _has_decimal_commas(self, rows: _Rows) -> bool:
        """Then `1.000` in another column is a thousand."""
        middle = slice(len(rows) // 2, len(rows) // 2 + 3)
        return (
            decimal_mark(x for at in self.signals for x in rows.columns[at][middle].to_pylist())
            == ","
        )

    def _signals(self, rows: _Rows, time: Floats | None, lacks_start: bool) -> dict[str, Floats]:
        if lacks_start:
            raise RejectedError("truncated", "its start is lost. Send it again", int(rows.lines[0]))
        for line in sorted(rows.troubles):
            if rows.lines[0] <= line <= rows.lines[-1]:
                why = rows.troubles[line].rstrip(LOST)
                raise RejectedError(
                    "extra_values" if why == EXTRA_VALUES else "truncated", why, line
                )
        signals = {}
        for at, label in self.signals.items():
            samples = (
                time if label.quantity == "time_s" and time is not None else self._numbers(rows, at)
            )
            if np.isnan(samples).any():
                message = (
                    f"{label.quantity} is missing or not a number. Export this recording again"
                )
                raise RejectedError(
                    "bad_value", message, int(rows.lines[np.argmax(np.isnan(samples))])
                )
            signals[label.quantity] = samples * label.factor
        if len(rows) < 2:
            raise RejectedError(
                "no_samples", "it has only one sample. Export it again", int(rows.lines[0])
            )
        if problem := first_problem(signals):
            raise RejectedError(*problem[1:], int(rows.lines[problem[0]]))
        return signals


def _changes(column: pa.Array, before: str | None) -> tuple[NDArray[np.intp], str | None]:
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
