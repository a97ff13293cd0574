"""The one layer under all tabular readers: delimiter, header, units row and what stands above."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from pipelines.common.errors import RejectedError
from pipelines.common.text import decode
from pipelines.ingest.readers.header import Splits, find_header, values_above
from pipelines.ingest.readers.labels import Label, Vocabulary
from pipelines.settings.input import Limits

HEADER_WITHIN_LINES = 100
SPACES = " "
_HEAD_BYTES = 2048
_HEADER_WITHIN_BYTES = 1_000_000
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|\Z)")
_DECLARED_DELIMITER = re.compile(rb'"?sep=([,;\t|])"?[;,\t]*[\r\n]', re.IGNORECASE)
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces"}
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\s;]*[\])](?!\S))?)')


@dataclass
class Sheet:
    form: str
    """How it was saved, for `pft check`."""
    header: list[str]
    labels: list[Label | None]
    above: list[tuple[int, Label, str]]
    """Line, label and text of each recognised `name: value` above the header."""
    first_line: int
    limits: Limits
    delimiter: str | None = None
    body: bytes | memoryview = b""
    """UTF-8 text below the header, kept unparsed for the fast path. Empty for a workbook."""
    cells: list[list[str]] = field(default_factory=list)

    def column(self, quantity: str) -> int | None:
        return next((i for i, x in enumerate(self.labels) if x and x.quantity == quantity), None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line number and trimmed cells of each row that is neither empty nor a comment."""
        count = 0
        for offset, row in self._split():
            cells = list(map(str.strip, row))
            if not any(cells) or cells[0].startswith("# ") or cells[0] == "#":
                continue
            count += 1
            if count > self.limits.samples or count * len(self.header) > self.limits.cells:
                raise too_many_rows(self.limits)
            yield self.first_line + offset, cells

    def ends_inside_a_number(self) -> bool:
        """The last line is unfinished, and lacks decimals that all the lines before it have."""
        tail = bytes(self.body[-2048:])
        if not tail or tail.endswith((b"\n", b"\r")):
            return False
        mark = b"." if self.delimiter == "," else b".,"
        cells = [
            line.split((self.delimiter or "").encode())[-1] for line in tail.splitlines()[1:][-20:]
        ]
        if len(cells) < 6 or not all(re.fullmatch(rb" *-?\d+([%s]\d*)?" % mark, x) for x in cells):
            return False
        *before, last = (len(cell.replace(b",", b".").partition(b".")[2]) for cell in cells)
        return last < min(before) == max(before)

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        if self.delimiter is None:
            yield from enumerate(self.cells)
            return
        lines = io.StringIO(decode(bytes(self.body))[0])
        if self.delimiter == SPACES:
            yield from enumerate(_split_line(line, SPACES) for line in lines)
            return
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        start = 0
        try:
            for row in reader:
                yield start, row
                start = reader.line_num
        except csv.Error:
            raise RejectedError(
                "bad_quotes",
                "a quotation mark is not closed where it should be. Export the file again",
                self.first_line + start,
            ) from None


def too_many_rows(limits: Limits) -> RejectedError:
    return RejectedError(
        "too_large",
        f"it has over {limits.samples} rows (limits.samples) or {limits.cells} cells "
        "(limits.cells)",
    )


def sheet_from_text(data: bytes, vocabulary: Vocabulary, limits: Limits) -> Sheet:
    form = "utf-8"
    head = data[:_HEAD_BYTES]
    # Clean files stay bytes: decoding and re-encoding them would cost more than parsing does.
    if b"\x00" in head or b"\x1a" in data[-2:] or b"\r\r" in head or not data.isascii():
        text, form = decode(data, vocabulary.settings.encoding)
        data = text.encode("utf-8", "replace")
    declared = _DECLARED_DELIMITER.match(data)
    lines: list[str] = []
    starts = [0]

    def candidates() -> Iterator[Splits]:
        for match in islice(_LINE.finditer(data, 0, _HEADER_WITHIN_BYTES), HEADER_WITHIN_LINES):
            lines.append(match[1].decode(errors="replace"))
            starts.append(match.end())
            present = [
                x for x in (declared[1].decode() if declared else _DELIMITERS) if x in lines[-1]
            ]
            yield [(delimiter, _split_line(lines[-1], delimiter)) for delimiter in present or ";"]

    header_line, first_line, delimiter, header = find_header(candidates(), vocabulary)
    return _sheet(
        Sheet(
            f"{form} text with {_DELIMITERS[delimiter]}",
            header,
            [],
            values_above(lines[:header_line], vocabulary),
            first_line + 1,
            limits,
            delimiter,
            memoryview(data)[starts[first_line] :],
        ),
        vocabulary,
    )


def sheet_from_cells(cells: list[list[str]], vocabulary: Vocabulary, limits: Limits) -> Sheet:
    top = [[cell.strip() for cell in row] for row in cells[:HEADER_WITHIN_LINES]]
    header_line, first_line, _, header = find_header(([("", row)] for row in top), vocabulary)
    above = values_above(["\t".join(row) for row in top[:header_line]], vocabulary)
    sheet = Sheet("workbook", header, [], above, first_line + 1, limits, cells=cells[first_line:])
    return _sheet(sheet, vocabulary)


def _sheet(sheet: Sheet, vocabulary: Vocabulary) -> Sheet:
    if len(sheet.header) > sheet.limits.columns:
        raise RejectedError(
            "too_large", f"it has over {sheet.limits.columns} columns (limits.columns)"
        )
    sheet.labels = vocabulary.labels(sheet.header)
    return sheet


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
