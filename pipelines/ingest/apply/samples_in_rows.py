"""Long tables: a row for each sample, with columns that say which curve it belongs to."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.ingest.apply.recording import kind_and_signals, notation_of
from pipelines.ingest.formats.row_blocks import Rows, changes_in, row_blocks
from pipelines.ingest.formats.samples import (
    AGAIN,
    Piece,
    Signals,
    Wanted,
    beside,
    first_problem,
    is_settled,
    parse_samples,
)
from pipelines.ingest.formats.table import Table, too_many_rows
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.meanings import KEYS, Meaning

TOO_SHORT = 20
_SHORTEST_PIECE = 100
_JUMP_L = 0.5


def pieces(table: Table, meanings: Sequence[Meaning], vocabulary: Vocabulary) -> Iterator[Piece]:
    """Each run of rows that is one curve."""
    return _Reader(table, meanings, vocabulary).pieces()


class _Reader:
    def __init__(self, table: Table, meanings: Sequence[Meaning], vocabulary: Vocabulary) -> None:
        self.table, self.meanings, self.settings = table, meanings, vocabulary.settings
        self.notation = notation_of(table, vocabulary)
        self.kind, self.signals = kind_and_signals(dict(enumerate(meanings)))
        self.at = {name: at for at, (name, _) in self.signals.items()}
        # A date may come with the time of each sample, and breaths are often numbered as trials.
        keys = (*KEYS, "site", *["trial"] * (self.kind == "blow"))
        self.keys = [at for at, x in enumerate(meanings) if x.quantity in keys]

    def pieces(self) -> Iterator[Piece]:
        ends: dict[tuple[str, ...], tuple[int, float]] = {}
        after_loss, after_stray, start, strays = False, False, np.nan, 0
        for together in self._with_one_key():
            clock = self._numbers(together, self.at["time_s"]) if "time_s" in self.at else None
            restarts = [] if clock is None else _restarts(clock)
            cuts = sorted({0, len(together), *(restarts or self._between_blows(together))})
            for first, stop in pairwise(cuts):
                rows, line = together[first:stop], int(together.lines[first])
                cells = [column[0].as_py().strip() for column in rows.columns]
                if cells == self.table.header[: len(cells)]:
                    continue
                time = None if clock is None else clock[first:stop]
                key = tuple(cells[at] for at in self.keys)
                earlier, ended = ends.get(key, (None, np.nan))
                goes_on = not first and (after_stray if time is None else time[0] > ended)
                continues = earlier if goes_on else None
                # Lost lines may have held the start of this curve as well as the end of the last.
                lacks_start = after_loss and (time is None or time[0] != start)
                signals = partial(self._signals, rows, time, lacks_start)
                yield Piece(line, self._lasting(cells, rows), signals, continues)
                last = rows.troubles.get(int(rows.lines[-1]))
                after_loss, after_stray = bool(last and last.hides_lines), len(rows) < TOO_SHORT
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
        for at, (meaning, column) in enumerate(zip(self.meanings, rows.columns, strict=False)):
            if at in self.signals:
                cells[at] = f"{len(rows)} {column[len(rows) // 3].as_py()}"
            elif meaning.quantity in ("unread", "ignore", "comment"):
                later = {column[row].as_py().strip() for row in (len(rows) // 2, -1)}
                cells[at] *= later <= {cells[at], ""}
        return cells

    def _between_blows(self, rows: Rows) -> list[int]:
        """With no clock that starts again: where an unread column changes, or the volume jumps
        back, provided that whole blows lie on both sides."""
        if self.kind != "blow" or len(rows) < 2 * _SHORTEST_PIECE:
            return []
        is_cumulative = "volume_l" in self.at and not self.settings.volume_increments
        at = self.at["volume_l" if "volume_l" in self.at else "flow_l_s"]
        sign = 1 if self.settings.flow_sign == "expiration_positive" else -1
        samples = sign * self.signals[at][1] * self._numbers(rows, at)
        volume = samples if is_cumulative else np.nancumsum(samples)
        candidates = [
            changes_in(column, None)[0].tolist()
            for column, meaning in zip(rows.columns, self.meanings, strict=False)
            if meaning.quantity in ("unread", "comment")
            and len(column.unique()) * _SHORTEST_PIECE <= len(rows)
        ]
        if is_cumulative:
            # Two samples on each side, so that one wrong sample is no new blow.
            before, after = np.fmin(volume[:-3], volume[1:-2]), np.fmax(volume[2:-1], volume[3:])
            candidates.append((np.flatnonzero(before - after > _JUMP_L) + 2).tolist())
        for cuts in candidates:
            parts = [x for x in np.split(volume, cuts) if len(x)]
            exhaled = sorted(np.fmax.reduce(x - np.fmin.accumulate(x)) for x in parts)
            if len(exhaled) > 1 and exhaled[-2] > exhaled[-1] / 2:
                return cuts
        return []

    def _with_one_key(self) -> Iterator[Rows]:
        """An empty cell goes with the one above it, as in a sheet with merged cells."""
        parts: list[Rows] = []
        last: dict[int, str | None] = dict.fromkeys(self.keys)
        for block in row_blocks(self.table, min(self.signals)):
            starts = set()
            for at in self.keys:
                changes, last[at] = changes_in(block.columns[at], last[at])
                starts.update(changes.tolist())
            for first, stop in pairwise(sorted({0, *starts, len(block)})):
                if first in starts and parts:
                    yield Rows.joined(parts)
                    parts = []
                parts.append(block[first:stop])
            if sum(map(len, parts)) > self.table.limits.samples:
                raise too_many_rows(self.table.limits)
        if parts:
            yield Rows.joined(parts)

    def _numbers(self, rows: Rows, at: int) -> Floats:
        middle, factor = slice(len(rows) // 2, len(rows) // 2 + 3), self.signals[at][1]
        neighbours = [x for other in self.signals for x in rows.columns[other][middle].to_pylist()]
        notation = beside(self.notation, neighbours)
        try:
            numbers = rows.columns[at].cast(pa.float64()).to_numpy()
            if is_settled(numbers, notation, factor):
                return numbers
        except pa.ArrowInvalid:
            pass
        return parse_samples(rows.columns[at].to_pylist(), notation, factor)

    def _signals(
        self, rows: Rows, time: Floats | None, lacks_start: bool, wanted: Wanted
    ) -> Signals:
        if lacks_start:
            raise RejectedError("truncated", "its start is lost. Send it again")
        for line, trouble in sorted(rows.troubles.items()):
            if rows.lines[0] <= line <= rows.lines[-1]:
                raise RejectedError(trouble.code, trouble.why, line)
        signals = {}
        for at, (name, factor) in wanted.items():
            samples = time if name == "time_s" and time is not None else self._numbers(rows, at)
            if np.isnan(samples).any():
                line = int(rows.lines[np.argmax(np.isnan(samples))])
                raise RejectedError(
                    "bad_value", f"{name} is missing or not a number. {AGAIN}", line
                )
            signals[name] = samples * factor
        if len(rows) < 2:
            raise RejectedError("no_samples", "it has only one sample. Export it again")
        if problem := first_problem(signals):
            problem[1].line = int(rows.lines[problem[0]])
            raise problem[1]
        return signals


def _restarts(time: Floats) -> list[int]:
    """A single wrong time is damage. A clock that starts again goes on from there."""
    before, now, after = time[:-2], time[1:-1], time[2:]
    is_back = now - time[0] < 0.1 * (before - time[0])
    return list((np.flatnonzero(is_back & (now < after) & (after < before)) + 1).tolist())
