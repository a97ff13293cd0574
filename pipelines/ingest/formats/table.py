"""A grid below its header: labels, and rows of cells with their lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.common.text import LINES_IN_A_CELL, LOST, PADDING, decode_in_blocks, trimmed
from pipelines.ingest.formats.dates import DAY_ZERO
from pipelines.ingest.vocabulary.words import label_key
from pipelines.settings.input import Limits

SPACES = " "
SHORTEST_RUN = 100
# A cell can hold a whole curve.
csv.field_size_limit(32_000_000)

Row = tuple[int, list[str]]
"""Its line, and its trimmed cells."""

_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\s;]*[\])](?!\S))?)')
_NUMBERED = re.compile(r"(\D*)(\d{1,6}(?:[.,]\d{1,20})?)(\D*)")


@dataclass(frozen=True)
class Variable:
    """What a data set says of a column besides its name."""

    name: str
    description: str = ""
    value_labels: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[tuple[float, float] | tuple[str, str]] = ()
    """The ranges of values that it declares missing."""


@dataclass(frozen=True)
class Table:
    form: str
    """How it was saved, for `pft check`."""
    header: list[str]
    header_rows: int
    above: list[str]
    """The lines above the header."""
    first_line: int
    limits: Limits
    delimiter: str | None = None
    body: bytes | memoryview = b""
    """UTF-8 text below the header, kept unparsed for the fast path."""
    numbered: Callable[[], Iterator[Row]] | None = None
    """In place of `body`, for a workbook or a data set."""
    stream: Callable[[], Iterator[str]] | None = None
    """Of a text too large to hold, all of it in blocks. Then `body` is only its start."""
    variables: Sequence[Variable] = ()
    day_zero: date | None = DAY_ZERO
    """From which a bare number counts days. None in a data set, where it is no date."""
    findings: Sequence[Finding] = ()
    """About what its workbook hides."""

    @cached_property
    def labels(self) -> list[str]:
        return distinct_labels(self.header)

    @cached_property
    def width(self) -> int:
        """Without the empty labels at its end."""
        return max((at for at, x in enumerate(self.header, 1) if x), default=len(self.header))

    def rows(self) -> Iterator[Row]:
        """Those that are neither empty nor a comment. A damaged one never swallows the next."""
        if self.numbered:
            return (row for row in self.numbered() if not _is_blank_or_comment(row[1]))
        return (row for line, block in self.blocks() for row in self.rows_of(block, line))

    def rows_within_limits(self) -> Iterator[Row]:
        most = min(self.limits.samples, self.limits.cells // len(self.header))
        for count, row in enumerate(self.rows()):
            if count >= most:
                raise too_many_rows(self.limits)
            yield row

    def blocks(self) -> Iterator[tuple[int, str]]:
        """The text below the header in blocks of whole lines, each with its first line's number."""
        if self.stream:
            line, blocks = 1, self.stream()
        else:
            line, blocks = self.first_line, decode_in_blocks(io.BytesIO(self.body), "utf-8", None)
        for block in blocks:
            above = max(0, self.first_line - line)
            if len(parts := block.split("\n", above)) > above and parts[-1]:
                yield line + above, parts[-1]
            line += block.count("\n")

    def rows_of(self, block: str, first_line: int) -> Iterator[Row]:
        """A quotation mark that is not closed leaves `LOST` in the last cell of its row."""
        assert self.delimiter
        lines, at = block.split("\n"), 0
        trim = trimmed if PADDING in block else str.strip
        while at < len(lines):
            if '"' in lines[at] and self.delimiter != SPACES:
                cells, taken = self._quoted_row(lines[at : at + LINES_IN_A_CELL])
            elif self.delimiter == SPACES:
                cells, taken = split_line(lines[at], SPACES), 1
                cells[-1:] = [x + LOST * (lines[at].count('"') % 2) for x in cells[-1:]]
            else:
                cells, taken = lines[at].split(self.delimiter), 1
            if not _is_blank_or_comment(cells := list(map(trim, cells))):
                yield first_line + at, cells
            at += taken

    def _quoted_row(self, lines: list[str]) -> tuple[list[str], int]:
        """Its cells, and how many lines it takes."""
        delimiter = self.delimiter or ","
        reader = csv.reader(
            (f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        try:
            cells = next(reader)
            # A comment may run over lines. Two stray quotation marks would enclose whole rows.
            spanning = [x for x in cells if "\n" in x] if reader.line_num > 1 else []
            is_text = (
                len(x) < 1000 and x.count(delimiter) < max(2, len(cells) - 1) for x in spanning
            )
            if not spanning or (len(cells) == len(self.header) and all(is_text)):
                return cells, reader.line_num
        except csv.Error:
            pass
        cells = split_line(lines[0], delimiter) or [""]
        return [*cells[:-1], cells[-1] + LOST * (lines[0].count('"') % 2)], 1

    def ends_inside_a_number(self, text: str | None = None) -> bool:
        """The last line is unfinished, and lacks decimals that all the lines before it have."""
        tail = bytes(self.body[-2048:]) if text is None else text[-2048:].encode()
        if not tail or tail.endswith((b"\n", b"\r")):
            return False
        mark, delimiter = b"." if self.delimiter == "," else b".,", (self.delimiter or "").encode()
        cells = [line.split(delimiter)[-1] for line in tail.splitlines()[1:][-20:]]
        if len(cells) < 6 or not all(re.fullmatch(rb" *-?\d+([%s]\d*)?" % mark, x) for x in cells):
            return False
        *before, last = (len(cell.replace(b",", b".").partition(b".")[2]) for cell in cells)
        return last < min(before) == max(before)


class Run(NamedTuple):
    """Columns such as `v1` to `v900`, which hold one sample each."""

    start: int
    length: int
    stem: str
    rate_hz: float | None
    """If their numbers can only be times."""


def numbered_runs(header: Sequence[str]) -> list[Run]:
    runs, start = [], 0
    numbered = map(_NUMBERED.fullmatch, header if len(header) >= SHORTEST_RUN else ())
    for around, group in groupby(numbered, lambda x: x and (x[1], x[3])):
        numbers = [float(x[2].replace(",", ".")) if x else 0.0 for x in group]
        if around and len(numbers) >= SHORTEST_RUN:
            step = (numbers[-1] - numbers[0]) / (len(numbers) - 1)
            is_even = all(abs(x - numbers[0] - n * step) < step / 4 for n, x in enumerate(numbers))
            # Bare numbers that start anywhere else are samples.
            if is_even and (around != ("", "") or numbers[0] < 1.5 * step):
                before, after = around[0].strip("_. "), around[1]
                in_ms = after.strip("_ ") == "ms"
                rate_hz = round((1000 if in_ms else 1) / step, 6) if in_ms or step < 0.1 else None
                stem = before if in_ms else f"{before} {after}".strip()
                runs.append(Run(start, len(numbers), stem, rate_hz))
        start += len(numbers)
    return runs


def without_samples(labels: Sequence[str]) -> list[str]:
    """A run of numbered columns goes by its first label, so its length is no part of a layout."""
    kept = list(labels)
    for run in reversed(numbered_runs(labels)):
        del kept[run.start + 1 : run.start + run.length]
    return kept


def distinct_labels(header: Sequence[str]) -> list[str]:
    """A layout names each column, so one with no label, or with another's, gets one of its own."""
    seen, labels = Counter[str](), []
    for at, text in enumerate(header, 1):
        seen[label_key(text)] += 1
        again = " (again)" * (seen[label_key(text)] - 1) if text else ""
        labels.append(text + again if text else f"column {at}")
    return labels


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def too_many_rows(limits: Limits) -> RejectedError:
    return RejectedError(
        "too_large",
        f"it has over {limits.samples} rows or {limits.cells} cells",
        advice="(limits.samples, limits.cells)",
    )


def _is_blank_or_comment(cells: list[str]) -> bool:
    return not any(cells) or cells[0].startswith("# ") or cells[0] == "#"
