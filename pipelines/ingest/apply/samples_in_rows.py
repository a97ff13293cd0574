"""Long tables: a row for each sample, with columns that say which curve it belongs to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.common.text import LOST
from pipelines.ingest.apply import recording as plain
from pipelines.ingest.apply import wide_table as summary
from pipelines.ingest.apply.curve_table import (
    Curve,
    CurveTable,
    as_numbers,
    forgiving_rows,
    without_missing_codes,
)
from pipelines.ingest.apply.row_blocks import Rows, changes_in, row_blocks
from pipelines.ingest.formats.grid import Sheet, too_many_rows
from pipelines.ingest.formats.numbers import decimal_mark
from pipelines.ingest.formats.samples import EXTRA_VALUES, first_problem
from pipelines.ingest.records import Identity
from pipelines.ingest.vocabulary.meanings import VERDICTS, Label, Vocabulary

# A date may come with the time of each sample, so it never marks a new curve.
_KEYS = (set(Identity._fields) - {"visit_date"}) | {"recording"}
_TOO_SHORT = 20
_SHORTEST_PIECE = 100
_JUMP_L = 0.5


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
    reader = _Reader(sheet, len(header), positions, signals, kind == "blow", vocabulary)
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
    has_blows: bool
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
                goes_on = not first and (after_stray if time is None else time[0] > ended)
                continues = earlier if goes_on else None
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

    def _lasting(self, cells: list[str], rows: Rows) -> list[str]:
        """An unread column that changes within a curve is a signal, and says nothing of whose."""
        return [
            cell
            if label or all(column[at].as_py().strip() in (cell, "") for at in (len(rows) // 2, -1))
            else ""
            for cell, label, column in zip(cells, self.sheet.labels, rows.columns, strict=False)
        ]

    def _cuts(self, rows: Rows, time: Floats | None) -> list[int]:
        """Where curves start among rows with the same keys."""
        restarts = [] if time is None else _restarts(time)
        return sorted({0, len(rows), *(restarts or self._between_blows(rows))})

    def _between_blows(self, rows: Rows) -> list[int]:
        """With no clock that starts again: where an unread column changes, or the volume jumps
        back, provided that whole blows lie on both sides."""
        if not self.has_blows or len(rows) < 2 * _SHORTEST_PIECE:
            return []
        at = self.sheet.column("volume_l")
        is_cumulative = at is not None and not self.vocabulary.settings.volume_increments
        at = self.sheet.column("flow_l_s") if at is None else at
        assert at is not None
        sign = 1 if self.vocabulary.settings.flow_sign == "expiration_positive" else -1
        samples = sign * self.signals[at].factor * self._numbers(rows, at)
        volume = samples if is_cumulative else np.nancumsum(samples)
        candidates = [
            changes_in(column, None)[0].tolist()
            for column, label in zip(rows.columns, self.sheet.labels, strict=False)
            if not label and len(column.unique()) * _SHORTEST_PIECE <= len(rows)
        ]
        if is_cumulative:
            # Two samples on each side, so that one wrong sample is no new blow.
            before, after = np.fmin(volume[:-3], volume[1:-2]), np.fmax(volume[2:-1], volume[3:])
            candidates.append((np.flatnonzero(before - after > _JUMP_L) + 2).tolist())
        for cuts in candidates:
            pieces = [x for x in np.split(volume, cuts) if len(x)]
            exhaled = sorted(np.fmax.reduce(x - np.fmin.accumulate(x)) for x in pieces)
            if len(exhaled) > 1 and exhaled[-2] > exhaled[-1] / 2:
                return cuts
        return []

    def _with_one_key(self) -> Iterator[Rows]:
        """An empty cell goes with the one above it, as in a sheet with merged cells."""
        pieces: list[Rows] = []
        last: dict[int, str | None] = dict.fromkeys(self.keys)
        for block in row_blocks(self.sheet, self.width, min(self.signals)):
            starts = set()
            for at in self.keys:
                changes, last[at] = changes_in(block.columns[at], last[at])
                starts.update(changes.tolist())
            for first, stop in pairwise(sorted({0, *starts, len(block)})):
                if first in starts and pieces:
                    yield Rows.joined(pieces)
                    pieces = []
                pieces.append(block[first:stop])
            if sum(map(len, pieces)) > self.sheet.limits.samples:
                raise too_many_rows(self.sheet.limits)
        if pieces:
            yield Rows.joined(pieces)

    def _numbers(self, rows: Rows, at: int) -> Floats:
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

    def _has_decimal_commas(self, rows: Rows) -> bool:
        """Then `1.000` in another column is a thousand."""
        middle = slice(len(rows) // 2, len(rows) // 2 + 3)
        return (
            decimal_mark(x for at in self.signals for x in rows.columns[at][middle].to_pylist())
            == ","
        )

    def _signals(self, rows: Rows, time: Floats | None, lacks_start: bool) -> dict[str, Floats]:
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


def _restarts(time: Floats) -> list[int]:
    """A single wrong time is damage. A clock that starts again goes on from there."""
    before, now, after = time[:-2], time[1:-1], time[2:]
    is_back = now - time[0] < 0.1 * (before - time[0])
    return list((np.flatnonzero(is_back & (now < after) & (after < before)) + 1).tolist())
