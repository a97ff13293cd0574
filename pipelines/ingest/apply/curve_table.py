"""What every layout of many curves is turned into, and the row splitting that they share."""

import contextlib
import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pft_core.common import Floats
from pipelines.common.findings import Finding
from pipelines.common.text import LINES_IN_A_CELL, LOST, PADDING, trimmed
from pipelines.ingest.formats.grid import SPACES, Sheet, is_blank_or_comment, split_line
from pipelines.ingest.formats.numbers import NotANumberError, decimal_mark, parse_number
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary

_THREE_DIGITS = re.compile(r"(?<![\d.,])\d{3}(?![\d.,])")
_GROUPED = re.compile(r"-?[1-9]\d?[.,]\d{3}")


class Curve(NamedTuple):
    line: int
    cells: list[str] | None
    """What its row, or its first row, says of it. None if that row is beyond reading."""
    signals: Callable[[], dict[str, Floats]]
    """In our units. Raises `RejectedError` if they are damaged."""
    mark: int = 0
    """The same for curves with the same samples."""
    continues: int | None = None
    """The line of an earlier curve of which this is a stray piece."""
    trouble: str = ""
    """Why there are no `cells`."""


@dataclass(frozen=True)
class CurveTable:
    layout: str
    kind: str
    sheet: Sheet
    """Its header is that of each curve's `cells`."""
    signals: dict[int, Label]
    curves: Callable[[], Iterator[Curve]]
    """Reads through the file each time that it is called."""
    rate_hz: float | None = None
    findings: tuple[Finding, ...] = ()


def forgiving_rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """Any number of rows, of which a damaged one never swallows the next."""
    if sheet.delimiter is None:
        return (row for row in sheet.every_row() if not is_blank_or_comment(row[1]))
    return (row for line, block in sheet.blocks() for row in rows_of(block, line, sheet))


def rows_of(block: str, first_line: int, sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    assert sheet.delimiter
    lines, at = block.split("\n"), 0
    trim = trimmed if PADDING in block else str.strip
    while at < len(lines):
        if '"' in lines[at] and sheet.delimiter != SPACES:
            cells, taken = _quoted_row(lines[at : at + LINES_IN_A_CELL], sheet)
        elif sheet.delimiter == SPACES:
            cells, taken = split_line(lines[at], SPACES), 1
            cells[-1:] = [x + LOST * (lines[at].count('"') % 2) for x in cells[-1:]]
        else:
            cells, taken = lines[at].split(sheet.delimiter), 1
        if not is_blank_or_comment(cells := list(map(trim, cells))):
            yield first_line + at, cells
        at += taken


def _quoted_row(lines: list[str], sheet: Sheet) -> tuple[list[str], int]:
    """Its cells, and how many lines it takes."""
    delimiter = sheet.delimiter or ","
    reader = csv.reader(
        (f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        cells = next(reader)
        # A comment may run over lines. Two stray quotation marks would enclose whole rows.
        if reader.line_num == 1 or (
            len(cells) == len(sheet.header)
            and all(
                len(x) < 1000 and x.count(delimiter) < max(2, len(cells) - 1)
                for x in cells
                if "\n" in x
            )
        ):
            return cells, reader.line_num
    except csv.Error:
        pass
    cells = split_line(lines[0], delimiter) or [""]
    return [*cells[:-1], cells[-1] + LOST * (lines[0].count('"') % 2)], 1


def as_numbers(
    cells: Sequence[str], vocabulary: Vocabulary, mark: str | None, factor: float = 1.0
) -> Floats:
    """NaN for each cell that is missing or no number."""
    joined = " ".join(cells)
    if not mark and factor <= 0.001 and (grouped := _has_thousands(cells, joined)):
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
    return without_missing_codes(numbers, vocabulary)


def _has_thousands(cells: Sequence[str], joined: str) -> str | None:
    """The mark that groups them, where millilitres run like `997`, `1.012`."""
    for mark, other in (".,", ",."):
        if mark in joined and other not in joined and _THREE_DIGITS.search(joined):
            marked = [cell.strip() for cell in cells if mark in cell]
            if all(_GROUPED.fullmatch(cell) for cell in marked):
                return mark
    return None


def without_missing_codes(numbers: Floats, vocabulary: Vocabulary) -> Floats:
    codes = [number_or_nan(code, None) for code in vocabulary.settings.missing]
    return np.where(np.isin(numbers, codes), np.nan, numbers) if codes else numbers


def number_or_nan(cell: str, mark: str | None) -> float:
    try:
        return parse_number(cell, mark)
    except NotANumberError:
        return np.nan
