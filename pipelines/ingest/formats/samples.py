"""The one parser of samples, for every kind of recording. Clean text takes a fast path."""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.common.findings import Doubt
from pipelines.common.text import LOST
from pipelines.ingest.formats.numbers import (
    NotANumberError,
    decimal_mark,
    looks_numeric,
    parse_number,
)
from pipelines.ingest.formats.table import Row, Table, too_many_rows
from schemas.inputs import SIGNALS

AGAIN = "Export this recording again"
EXTRA_VALUES = (
    "the line has more values than the header has labels. With decimal commas, save the file "
    "with semicolons"
)
Signals = dict[str, Floats]
Wanted = Mapping[int, tuple[str, float]]
"""By position, a signal's name and what its unit is worth."""

_SMALL_BYTES = 32_768
_THREE_DIGITS = re.compile(r"(?<![\d.,])\d{3}(?![\d.,])")
_GROUPED = re.compile(r"-?[1-9]\d?[.,]\d{3}")


class Notation(NamedTuple):
    """How numbers are written, as far as anything states it."""

    mark: str | None = None
    missing: tuple[str, ...] = ()


class Piece(NamedTuple):
    """What one row, or one run of rows, of a table of curves holds."""

    line: int
    cells: list[str] | None
    """Of its first row, with a hash in place of any samples. None if it is beyond reading."""
    signals: Callable[[Wanted], Signals]
    """In our units. Raises `RejectedError` if they are damaged."""
    continues: int | None = None
    """The line of an earlier curve of which this is a stray piece."""
    trouble: str = ""
    """Why there are no `cells`."""


def parse_samples(cells: Sequence[str], notation: Notation, factor: float = 1.0) -> Floats:
    """In the unit that they are written in, with NaN for each that is missing or no number."""
    joined, mark = " ".join(cells), notation.mark
    if not mark and factor <= 0.001 and (grouped := _thousands_mark(cells, joined)):
        mark = "," if grouped == "." else "."
    mark = mark or ("." if "," not in joined else decimal_mark(cells))
    if mark == "," and "." not in joined:
        cells, mark = [cell.replace(",", ".") for cell in cells], "."
    numbers = None
    # numpy would also take `1_0` for a number.
    if mark == "." and "_" not in joined:
        with contextlib.suppress(ValueError):
            numbers = np.array(cells, dtype=float)
    if numbers is None:
        numbers = np.array([number_or_nan(cell, mark) for cell in cells])
    codes = [number_or_nan(code, None) for code in notation.missing]
    return np.where(np.isin(numbers, codes), np.nan, numbers) if codes else numbers


def is_settled(numbers: Floats, notation: Notation, factor: float) -> bool:
    """Whether a fast parser's result stands. `1.012` after `997` may be a thousand millilitres."""
    if notation.missing or notation.mark:
        return not notation.missing and notation.mark == "."
    return not (factor <= 0.001 and 100 <= numbers.max() < 1000)


def beside(notation: Notation, neighbours: Sequence[str]) -> Notation:
    """Beside decimal commas in another column, `1.000` is a thousand."""
    has_commas = not notation.mark and decimal_mark(neighbours) == ","
    return notation._replace(mark=",") if has_commas else notation


def number_or_nan(cell: str, mark: str | None) -> float:
    try:
        return parse_number(cell, mark)
    except NotANumberError:
        return np.nan


def read_signals(table: Table, wanted: Wanted, notation: Notation) -> Signals:
    """The wanted columns of a table that is one recording, in our units."""
    columns = None
    if table.delimiter and notation.mark != "," and not notation.missing:
        columns = _parse_small(table, list(wanted)) or _parse_clean(table, list(wanted))
    factors = (factor for _, factor in wanted.values())
    if columns and all(map(is_settled, columns, [notation] * len(columns), factors)):
        signals = {
            name: x * by if by != 1 else x
            for (name, by), x in zip(wanted.values(), columns, strict=True)
        }
    else:
        signals = signals_in_rows(list(table.rows_within_limits()), table, wanted, notation)
    if len(next(iter(signals.values()))) < 2:
        raise RejectedError("no_samples", "there are no samples below the header. Export it again")
    if table.ends_inside_a_number():
        message = "the file ends in the middle of a number. Send the whole file"
        raise RejectedError("truncated", message, max(line for line, _ in table.rows()))
    if problem := first_problem(signals):
        sample, error = problem
        error.line = next(line for row, (line, _) in enumerate(table.rows()) if row == sample)
        raise error
    return signals


def signals_in_rows(rows: list[Row], table: Table, wanted: Wanted, notation: Notation) -> Signals:
    while rows and is_closing_line(rows[-1][1]):
        rows.pop()
    for line, cells in rows:
        if len(cells) < table.width:
            message = f"the line has {len(cells)} of {table.width} values. Send the whole file"
            raise RejectedError("truncated", message, line)
        if any(cells[len(table.header) :]):
            raise RejectedError("extra_values", EXTRA_VALUES, line)
    notation = beside(notation, [cells[at] for _, cells in rows[:5000] for at in wanted])
    signals = {}
    for at, (name, factor) in wanted.items():
        samples = parse_samples([cells[at] for _, cells in rows], notation, factor)
        if np.isnan(samples).any():
            line, cells = rows[int(np.argmax(np.isnan(samples)))]
            raise RejectedError("bad_value", f"{name} {_fault_of(cells[at])}. {AGAIN}", line)
        signals[name] = samples * factor
    return signals


def first_problem(signals: Signals) -> tuple[int, RejectedError] | None:
    """The first sample that breaks the declaration, and what is wrong with it."""
    for name, values in signals.items():
        low, high = SIGNALS[name].limits or (-np.inf, np.inf)
        if not (low <= values.min() and values.max() <= high):
            sample = int(np.argmin((values >= low) & (values <= high)))
            if not np.isfinite(values[sample]):
                return sample, RejectedError(
                    "not_finite", f"{name} is infinite or missing. {AGAIN}"
                )
            return sample, RejectedError(
                "out_of_range",
                f"{name} is {values[sample]:.6g}, out of range",
                advice="If the column has another unit, run pft confirm or set input.units",
                doubt=Doubt("unit", name),
            )
    if "time_s" in signals:
        time = signals["time_s"]
        stalled = time[1:] <= time[:-1]
        if stalled.any():
            sample = int(np.argmax(stalled)) + 1
            how = "stands still" if time[sample] == time[sample - 1] else "runs backwards"
            times = f"{time[sample]:.6g} s after {time[sample - 1]:.6g} s"
            return sample, RejectedError("time_backwards", f"time {how} ({times}). {AGAIN}")
    return None


def is_closing_line(cells: list[str]) -> bool:
    """A line such as "End of export" has no numbers, and does not interrupt the samples."""
    filled = list(filter(None, cells))
    return len(filled) == 1 and not looks_numeric(filled[0]) and LOST not in filled[0]


def _fault_of(cell: str) -> str:
    try:
        parse_number(cell or "0", None)
    except NotANumberError as error:
        return str(error)
    return "is missing"


def _thousands_mark(cells: Sequence[str], joined: str) -> str | None:
    """The mark that groups them, where millilitres run like `997`, `1.012`."""
    for mark, other in (".,", ",."):
        possible = mark in joined and other not in joined and _THREE_DIGITS.search(joined)
        if possible and all(_GROUPED.fullmatch(cell.strip()) for cell in cells if mark in cell):
            return mark
    return None


def _parse_small(table: Table, wanted: list[int]) -> list[Floats] | None:
    """Plain numbers in even rows are nearly JSON, whose parser starts sooner than Arrow's."""
    if len(table.body) >= _SMALL_BYTES or not table.delimiter:
        return None
    body, delimiter = bytes(table.body).rstrip(b"\r\n"), table.delimiter.encode()
    width, skeleton = len(table.header), body.translate(None, b"0123456789.-+eE\r") + b"\n"
    count = len(skeleton) // width
    if skeleton != (delimiter * (width - 1) + b"\n") * count or count > table.limits.samples:
        return None
    try:
        numbers = orjson.loads(b"[%b]" % body.replace(b"\n", b",").replace(delimiter, b","))
    except orjson.JSONDecodeError:
        return None
    return [np.fromiter(numbers[at::width], float, count) for at in wanted] if numbers else None


def _parse_clean(table: Table, wanted: list[int]) -> list[Floats] | None:
    names = [str(position) for position in range(len(table.header))]
    included = [names[position] for position in wanted]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(table.body)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=table.delimiter, quote_char=False),
            pyarrow.csv.ConvertOptions(
                include_columns=included,
                column_types=dict.fromkeys(included, pa.float64()),
                null_values=[],
            ),
        )
    except pa.ArrowException:
        return None
    if parsed.num_rows > table.limits.samples:
        raise too_many_rows(table.limits)
    if not parsed.num_rows:
        return None
    # Through the buffer, because `to_numpy` would import pandas into every worker.
    return [
        np.concatenate(
            [
                np.frombuffer(x.buffers()[1], float, len(x), 8 * x.offset)
                for x in column.chunks
                if len(x)
            ]
        )
        for column in parsed.columns
    ]
