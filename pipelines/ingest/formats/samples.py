"""The samples of a sheet as arrays: fast for clean files, line by line for all others."""

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.common.text import LOST
from pipelines.ingest.formats.grid import Sheet, too_many_rows
from pipelines.ingest.formats.numbers import (
    NotANumberError,
    decimal_mark,
    looks_numeric,
    parse_number,
)
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary
from schemas.inputs import SIGNALS

_SMALL_BYTES = 32_768
EXTRA_VALUES = (
    "the line has more values than the header has labels. With decimal commas, save the file "
    "with semicolons"
)


def read_signals(
    sheet: Sheet, wanted: dict[int, Label], vocabulary: Vocabulary
) -> dict[str, Floats]:
    """The wanted columns in our units, checked against their declaration."""
    mark = vocabulary.settings.decimal
    columns = None
    if sheet.delimiter and mark != "," and not vocabulary.settings.missing:
        columns = _parse_small(sheet, list(wanted)) or _parse_clean(sheet, list(wanted))
    if columns is None:
        columns = _parse_any(sheet, wanted, vocabulary)
    signals = {
        label.quantity: column if label.factor == 1 else column * label.factor
        for label, column in zip(wanted.values(), columns, strict=True)
    }
    if len(columns[0]) < 2:
        raise RejectedError("no_samples", "there are no samples below the header. Export it again")
    if sheet.ends_inside_a_number():
        message = "the file ends in the middle of a number. Send the whole file"
        raise RejectedError("truncated", message, max(line for line, _ in sheet.rows()))
    if problem := first_problem(signals):
        sample, code, message = problem
        line = next(line for row, (line, _) in enumerate(sheet.rows()) if row == sample)
        raise RejectedError(code, message, line)
    return signals


def first_problem(signals: dict[str, Floats]) -> tuple[int, str, str] | None:
    """Sample, code and message of the first value that breaks the declaration."""
    for name, values in signals.items():
        low, high = SIGNALS[name].limits or (-np.inf, np.inf)
        if not (low <= values.min() and values.max() <= high):
            sample = int(np.argmin((values >= low) & (values <= high)))
            if not np.isfinite(values[sample]):
                return sample, "not_finite", f"{name} is infinite or missing. Export it again"
            advice = "If the column has another unit, set input.units"
            return sample, "out_of_range", f"{name} is {values[sample]:.6g}, out of range. {advice}"
    if "time_s" in signals:
        time = signals["time_s"]
        stalled = time[1:] <= time[:-1]
        if stalled.any():
            sample = int(np.argmax(stalled)) + 1
            how = "stands still" if time[sample] == time[sample - 1] else "runs backwards"
            times = f"{time[sample]:.6g} s after {time[sample - 1]:.6g} s"
            return sample, "time_backwards", f"time {how} ({times}). Export this recording again"
    return None


def is_closing_line(cells: list[str]) -> bool:
    """A line such as "End of export" has no numbers, and does not interrupt the samples."""
    filled = list(filter(None, cells))
    return len(filled) == 1 and not looks_numeric(filled[0]) and LOST not in filled[0]


def _parse_small(sheet: Sheet, wanted: list[int]) -> list[Floats] | None:
    """Plain numbers in even rows are nearly JSON, whose parser starts sooner than Arrow's."""
    if len(sheet.body) >= _SMALL_BYTES or not sheet.delimiter:
        return None
    body, delimiter = bytes(sheet.body).rstrip(b"\r\n"), sheet.delimiter.encode()
    width, skeleton = len(sheet.header), body.translate(None, b"0123456789.-+eE\r") + b"\n"
    count = len(skeleton) // width
    if skeleton != (delimiter * (width - 1) + b"\n") * count or count > sheet.limits.samples:
        return None
    try:
        numbers = orjson.loads(b"[%b]" % body.replace(b"\n", b",").replace(delimiter, b","))
    except orjson.JSONDecodeError:
        return None
    return [np.fromiter(numbers[at::width], float, count) for at in wanted] if numbers else None


def _parse_clean(sheet: Sheet, wanted: list[int]) -> list[Floats] | None:
    names = [str(position) for position in range(len(sheet.header))]
    included = [names[position] for position in wanted]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(sheet.body)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=sheet.delimiter, quote_char=False),
            pyarrow.csv.ConvertOptions(
                include_columns=included,
                column_types=dict.fromkeys(included, pa.float64()),
                null_values=[],
            ),
        )
    except pa.ArrowException:
        return None
    if table.num_rows > sheet.limits.samples:
        raise too_many_rows(sheet.limits)
    if not table.num_rows:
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
        for column in table.columns
    ]


def _parse_any(sheet: Sheet, wanted: dict[int, Label], vocabulary: Vocabulary) -> list[Floats]:
    rows = list(sheet.rows())
    while rows and is_closing_line(rows[-1][1]):
        rows.pop()
    width = len(sheet.header)
    filled = max(position for position, label in enumerate(sheet.header, 1) if label)
    for line, cells in rows:
        if len(cells) < filled:
            raise RejectedError(
                "truncated",
                f"the line has {len(cells)} of {filled} values. Send the whole file",
                line,
            )
        if any(cells[width:]):
            raise RejectedError("extra_values", EXTRA_VALUES, line)
    mark: str | None = "." if sheet.delimiter is None else vocabulary.settings.decimal
    mark = mark or decimal_mark(cells[position] for _, cells in rows[:5000] for position in wanted)
    columns = np.empty((len(wanted), len(rows)))
    for sample, (line, cells) in enumerate(rows):
        for column, (position, label) in enumerate(wanted.items()):
            try:
                if vocabulary.is_missing(cells[position]):
                    raise NotANumberError("is missing")
                columns[column, sample] = parse_number(cells[position], mark)
            except NotANumberError as error:
                message = f"{label.quantity} {error}. Export this recording again"
                raise RejectedError("bad_value", message, line) from None
    return list(columns)
