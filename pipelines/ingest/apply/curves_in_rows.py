"""Curves that lie in one cell or across a row, and blows that stand in columns side by side."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.common.findings import Doubt
from pipelines.ingest.apply.recording import notation_of
from pipelines.ingest.formats.samples import (
    AGAIN,
    Piece,
    Signals,
    Wanted,
    first_problem,
    number_or_nan,
    parse_samples,
    signals_in_rows,
)
from pipelines.ingest.formats.table import Table, numbered_runs
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.meanings import SIGNAL_NAMES, Meaning

LOOKED_AT = 50
# Where Excel and Stata cut a text off without a word.
_FULL_CELL = {"workbook": 32_767, "Stata file": 2045}
_NAME_AND_COUNT = re.compile(r"(?:[A-Za-z]+ ?\d*|\d(?=,\d{2,},0,)), ?(\d+), ?")


def pieces(table: Table, meanings: Sequence[Meaning], vocabulary: Vocabulary) -> Iterator[Piece]:
    """Each row."""
    folder = Folder(table, meanings)
    count_at = [at for at, x in enumerate(meanings) if x.quantity == "sample_count"]
    for line, cells in table.rows():
        if cells == table.header:
            continue
        if isinstance(row := folder.fold(cells), str):
            yield Piece(line, None, lambda _: {}, trouble=row)
            continue
        count = number_or_nan(row[count_at[0]], None) if count_at else np.nan
        marked = [
            cell
            if x.quantity not in SIGNAL_NAMES
            else str(hash(cell)) * (not vocabulary.is_missing(cell[:20]))
            for cell, x in zip(row, meanings, strict=True)
        ]
        yield Piece(line, marked, partial(_signals, row, count, table, vocabulary))


def whole_table(
    table: Table, meanings: Sequence[Meaning], vocabulary: Vocabulary
) -> Iterator[Piece]:
    """One piece, with columns such as `Time`, `Flow trial 1` and `Flow trial 2`."""
    rows = [(line, x + [""] * (len(meanings) - len(x))) for line, x in table.rows_within_limits()]
    cells = []
    for at, meaning in enumerate(meanings if rows else ()):
        column = tuple(x[at] for _, x in rows if not vocabulary.is_missing(x[at]))
        if meaning.quantity in SIGNAL_NAMES:
            cells.append(str(hash(column)) * bool(column))
            continue
        if len({*column, rows[0][1][at]}) > 1 and meaning.quantity != "ignore":
            raise RejectedError(
                "several_recordings",
                f"its blows stand side by side, and the column '{meaning.label}' changes down the "
                "table too. Send a table for each test",
                advice='Or run pft confirm, or set it to "ignore" in input.columns',
                doubt=Doubt("meaning", meaning.label),
            )
        cells.append(rows[0][1][at])

    def signals(wanted: Wanted) -> Signals:
        # A shorter blow leaves its columns empty below its end.
        own, samples = [at for at, (name, _) in wanted.items() if name != "time_s"], rows[:]
        while all(vocabulary.is_missing(samples[-1][1][at]) for at in own):
            samples.pop()
        return _checked(signals_in_rows(samples, table, wanted, notation_of(table, vocabulary)))

    yield from [Piece(rows[0][0], cells, signals)] if rows else ()


class Folder:
    """Gathers samples that lie across a row into one cell."""

    def __init__(self, table: Table, meanings: Sequence[Meaning]) -> None:
        self.runs, self.full, self.length = numbered_runs(table.header), table.width, len(meanings)
        last = meanings[self.full - 1 - sum(run.length - 1 for run in self.runs)]
        first_rows = islice(table.rows(), LOOKED_AT if self.runs else 0)
        # Where short curves are filled up with empty cells, a short row has lost its end.
        is_padded = any(cells[-2:] == ["", ""] for _, cells in first_rows)
        self.ends_freely = last.quantity in SIGNAL_NAMES and not is_padded

    def fold(self, cells: list[str]) -> list[str] | str:
        """The row, or why it is beyond reading."""
        count, full = len(cells), self.full
        if self.ends_freely:
            # The last curve may be shorter than the header, or run on past its one label.
            last = self.runs[-1].length if self.runs else 1
            cells = cells + [""] * (full - count) if count > full - last else cells
            if not self.runs and count > full:
                # A list with semicolons has been cut at its decimal commas.
                glue = "," if ";" in cells[full] else ";"
                cells = [*cells[: full - 1], glue.join(cells[full - 1 :]).rstrip(glue)]
        if len(cells) < full:
            return f"the line has {count} of {full} values"
        if any(cells[full:]):
            return "the line has more values than the header has labels"
        row = cells[:full]
        for run in reversed(self.runs):
            samples = slice(run.start, run.start + run.length)
            row[samples] = [";".join(row[samples]).rstrip(";")]
        return row + [""] * (self.length - len(row))


def _signals(
    row: list[str], count: float, table: Table, vocabulary: Vocabulary, wanted: Wanted
) -> Signals:
    return _checked(
        {x[0]: _samples(row[at], *x, count, table, vocabulary) * x[1] for at, x in wanted.items()}
    )


def _checked(signals: Signals) -> Signals:
    if len(set(map(len, signals.values()))) > 1:
        raise RejectedError("truncated", f"its signals differ in length. {AGAIN}")
    if problem := first_problem(signals):
        problem[1].message = f"at sample {problem[0] + 1}, {problem[1].message}"
        raise problem[1]
    return signals


def _samples(
    cell: str, name: str, factor: float, count: float, table: Table, vocabulary: Vocabulary
) -> Floats:
    def damaged(why: str, code: str = "truncated") -> RejectedError:
        return RejectedError(code, f"{why}. {AGAIN}")

    is_cumulative = name == "volume_l" and not vocabulary.settings.volume_increments
    if len(cell) == _FULL_CELL.get(table.form) and np.isnan(count):
        raise damaged("the samples fill their cell, which has cut them off")
    least = 2
    # UK Biobank puts the blow's name and length first.
    if is_cumulative and (before := _NAME_AND_COUNT.match(cell)):
        cell, least = cell[before.end() :], int(before[1])
    if cell[:1] + cell[-1:] in ("[]", "()", "{}"):
        cell = cell[1:-1].strip()
    tokens, mark = _tokens(cell)
    while tokens and vocabulary.is_missing(tokens[-1].strip()):
        tokens.pop()
    notation = notation_of(table, vocabulary)
    samples = parse_samples(tokens, notation._replace(mark=mark or notation.mark), factor)
    if np.isnan(samples).any():
        number = np.argmax(np.isnan(samples)) + 1
        raise damaged(f"sample {number} is missing or not a number", "bad_value")
    moving = samples.nonzero()[0]
    filled = moving[-1] + 1 if len(moving) else 0
    if filled <= count < len(samples):
        samples = samples[: int(count)]
    elif is_cumulative and filled and abs(samples[filled - 1] * factor) > 0.3:
        # No lung fills in one sample, so these zeros only pad the row.
        samples = samples[:filled]
    if count == count and len(samples) != count:
        raise damaged(f"it has {len(samples)} samples where {count:g} are stated")
    if len(samples) < least:
        raise damaged(f"it has only {len(samples)} of at least {least} samples")
    return samples


def _tokens(cell: str) -> tuple[list[str], str | None]:
    """The samples, and their decimal mark if the separator settles it."""
    for separator in ";|":
        if separator in cell:
            return cell.split(separator), None
    # Where commas part the samples, one stray space must not make them decimal marks.
    if cell.count(",") > cell.count(" ") + cell.count("\t") + 1 or ", " in cell:
        return cell.split(","), "."
    return cell.split(), None
