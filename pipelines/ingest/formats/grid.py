"""A text, a sheet or a data set as lines of cells, before anyone knows where its header is."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import zip_longest
from typing import Any, NamedTuple

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.common.text import GUESSED, decode, decode_in_blocks, encoding_of, has_controls
from pipelines.ingest.formats.dates import DAY_ZERO
from pipelines.ingest.formats.source import Source
from pipelines.ingest.formats.table import SPACES, Row, Table, Variable, split_line, without_samples
from pipelines.settings.input import Limits

HEADER_WITHIN_LINES = 100
Splits = dict[str, list[str]]
"""One line, cut by each delimiter that it holds. A sheet's cells stand under no delimiter."""

_HEAD_BYTES, _HEADER_WITHIN_BYTES = 2048, 1_000_000
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|\Z)")
_DECLARED_DELIMITER = re.compile(rb'"?sep=([,;\t|])"?[;,\t]*[\r\n]', re.IGNORECASE)
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces"}
_DECIMAL_COMMA = re.compile(r"\d,\d")


class Header(NamedTuple):
    line: int
    """Of its first row, from 0."""
    rows: int
    """0 if the table has no header, and `cells` are empty or come from the settings."""
    delimiter: str
    cells: list[str]


@dataclass
class Grid:
    form: str
    limits: Limits
    text: bytes | None = None
    """In UTF-8."""
    cells: Sequence[list[str]] = ()
    """Of a sheet. Of a data set, only the names of its variables."""
    numbered: Callable[[], Iterator[Row]] | None = None
    variables: Sequence[Variable] = ()
    stream: Callable[[], Iterator[str]] | None = None
    day_zero: date | None = DAY_ZERO
    findings: Sequence[Finding] = ()
    """These five as in `Table`."""
    _lines: list[str] = field(default_factory=list)
    _starts: list[int] = field(default_factory=lambda: [0])
    _splits: dict[int, Splits] = field(default_factory=dict)

    def top(self) -> Iterator[Splits]:
        """The lines among which the header must be. Each is cut only when it is asked for."""
        for at in range(HEADER_WITHIN_LINES):
            if not (splits := self.splits(at)):
                return
            yield splits

    def splits(self, at: int) -> Splits:
        if at not in self._splits:
            is_sheet = self.text is None and at < len(self.cells)
            self._splits[at] = {"": self.cells[at]} if is_sheet else self._cut(at)
        return self._splits[at]

    def table(self, header: Header) -> Table:
        if len(without_samples(header.cells)) > self.limits.columns:
            message = f"it has over {self.limits.columns} columns"
            raise RejectedError("too_large", message, advice="(limits.columns)")
        first, delimiter = header.line + header.rows, header.delimiter
        if self.text is not None:
            form, above = (
                f"{self.form} text with {_DELIMITERS[delimiter]}",
                self._lines[: header.line],
            )
            body = memoryview(self.text)[self._starts[first] :]
            place = above, first + 1, self.limits, delimiter, body
            return Table(form, header.cells, header.rows, *place, stream=self.stream)
        above = ["\t".join(row) for row in self.cells[: header.line]]
        numbered = self.numbered or (lambda: enumerate(self.cells[first:], first + 1))
        described = self.form, header.cells, header.rows, above, 1 if self.numbered else first + 1
        own: Any = {x: getattr(self, x) for x in ("variables", "day_zero", "findings")}
        return Table(*described, self.limits, numbered=numbered, **own)

    def _line(self, at: int) -> str | None:
        text = self.text or b""
        end = min(len(text), _HEADER_WITHIN_BYTES)
        while len(self._lines) <= at and (match := _LINE.match(text, self._starts[-1], end)):
            if not match[0]:
                return None
            self._lines.append(match[1].decode(errors="replace"))
            self._starts.append(match.end())
        return self._lines[at]

    def _cut(self, at: int) -> Splits:
        if (line := self._line(at)) is None:
            return {}
        declared = _DECLARED_DELIMITER.match(self.text or b"")
        present = [x for x in (declared[1].decode() if declared else _DELIMITERS) if x in line]
        splits = {delimiter: split_line(line, delimiter) for delimiter in present or ";"}
        # Spaces are also found inside cells, so they yield to a delimiter that gives even rows.
        for other in present[:-1] if SPACES in splits else ():
            is_even = len(split_line(self._line(at + 1) or "", other)) == len(splits[other]) > 1
            if is_even and not (other == "," and _DECIMAL_COMMA.search(line)):
                splits.pop(SPACES, None)
        return splits


def text_grid(data: bytes, encoding: str | None, limits: Limits) -> Grid:
    head = data[:_HEAD_BYTES]
    # Clean files stay bytes: decoding and re-encoding them would cost more than parsing does.
    is_plain = data.isascii() and not has_controls(head.decode()) and b"\r\r" not in head
    if is_plain and b"\x1a" not in data[-2:]:
        return Grid("utf-8", limits, data)
    text, form = decode(data, encoding, keep_going=True)
    return Grid(form, limits, text.encode("utf-8", "replace"))


def streamed_grid(source: Source, encoding: str | None, limits: Limits) -> Grid:
    """Only the start of the text is held, and the rest stays where it is."""
    head = source.head
    name = encoding_of(head[: max(head.rfind(b"\n"), head.rfind(b"\r"))], encoding)
    start = head.decode(name.removesuffix(GUESSED), "replace")
    start = start[: max(start.rfind("\n"), start.rfind("\r")) + 1]

    def blocks() -> Iterator[str]:
        with source.open() as stream:
            yield from decode_in_blocks(stream, name, encoding)

    return Grid(name, limits, text_grid(start.encode(), None, limits).text, stream=blocks)


def joined_rows(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of a header as one. A merged cell leaves its label only in the first of its columns."""
    joined = list(rows[-1])
    for upper in reversed(rows[:-1]):
        spanning, lower, joined = "", joined, []
        for top, below in zip_longest(upper, lower, fillvalue=""):
            spanning = top or (spanning if below else "")
            joined.append(f"{spanning} {below}".strip())
    return joined
