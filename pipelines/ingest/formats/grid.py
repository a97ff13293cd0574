"""The one layer under all tabular readers: delimiter, header, units row and what stands above."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from pipelines.common.errors import RejectedError
from pipelines.common.text import (
    GUESSED,
    PADDING,
    decode,
    decode_in_blocks,
    encoding_of,
    has_controls,
    trimmed,
)
from pipelines.ingest.detect.header import Layout, Splits, find_header, values_above
from pipelines.ingest.detect.shape import header_of_curves, numbered_runs
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.source import Source
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary
from pipelines.settings.input import Limits

HEADER_WITHIN_LINES = 100
SPACES = " "
# A cell can hold a whole curve.
csv.field_size_limit(32_000_000)
_HEAD_BYTES = 2048
_WIDE_WITHIN_LINES = 10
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
    """Line, label and text of each `name: value` above the header."""
    first_line: int
    limits: Limits
    delimiter: str | None = None
    body: bytes | memoryview = b""
    """UTF-8 text below the header, kept unparsed for the fast path. Empty for a workbook."""
    cells: list[list[str]] = field(default_factory=list)
    numbered: Callable[[], Iterator[tuple[int, list[str]]]] | None = None
    """In place of `body` and `cells`: gives each row with its line."""
    stream: Callable[[], Iterator[str]] | None = None
    """Of a text too large to hold, all of it in blocks. Then `body` is only its start."""

    def column(self, quantity: str) -> int | None:
        return next((i for i, x in enumerate(self.labels) if x and x.quantity == quantity), None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line number and trimmed cells of each row that is neither empty nor a comment."""
        count = 0
        for line, cells in self.every_row():
            if is_blank_or_comment(cells):
                continue
            count += 1
            if count > self.limits.samples or count * len(self.header) > self.limits.cells:
                raise too_many_rows(self.limits)
            yield line, cells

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

    def every_row(self) -> Iterator[tuple[int, list[str]]]:
        """As `rows`, with none left out and no limit."""
        if self.numbered:
            yield from self.numbered()
            return
        if self.delimiter is None:
            yield from enumerate(self.cells, self.first_line)
            return
        text = decode(bytes(self.body))[0]
        lines, trim = io.StringIO(text), trimmed if PADDING in text else str.strip
        if self.delimiter == SPACES:
            yield from enumerate((split_line(line, SPACES) for line in lines), self.first_line)
            return
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        start = 0
        try:
            for row in reader:
                yield self.first_line + start, list(map(trim, row))
                start = reader.line_num
        except csv.Error:
            raise RejectedError(
                "bad_quotes",
                "a quotation mark is not closed where it should be. Export the file again",
                self.first_line + start,
            ) from None


def is_blank_or_comment(cells: list[str]) -> bool:
    return not any(cells) or cells[0].startswith("# ") or cells[0] == "#"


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
    is_plain = data.isascii() and not has_controls(head.decode()) and b"\r\r" not in head
    if not is_plain or b"\x1a" in data[-2:]:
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
            yield [(delimiter, split_line(lines[-1], delimiter)) for delimiter in present or ";"]

    header_line, first_line, delimiter, header = _layout(candidates(), vocabulary)
    return labelled(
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


def streamed_sheet(source: Source, vocabulary: Vocabulary, limits: Limits) -> Sheet:
    """The header is found in the start of the text, and the rest stays where it is."""
    stated, head = vocabulary.settings.encoding, source.head
    name = encoding_of(head[: max(head.rfind(b"\n"), head.rfind(b"\r"))], stated)
    start = head.decode(name.removesuffix(GUESSED), "replace")
    start = start[: max(start.rfind("\n"), start.rfind("\r")) + 1]

    def blocks() -> Iterator[str]:
        with source.open() as stream:
            yield from decode_in_blocks(stream, name, stated)

    sheet = sheet_from_text(start.encode(), vocabulary, limits)
    return replace(sheet, form=sheet.form.replace("utf-8", name), stream=blocks)


def sheet_from_cells(cells: list[list[str]], vocabulary: Vocabulary, limits: Limits) -> Sheet:
    top = cells[:HEADER_WITHIN_LINES]
    header_line, first_line, _, header = _layout(([("", row)] for row in top), vocabulary)
    above = values_above(["\t".join(row) for row in top[:header_line]], vocabulary)
    sheet = Sheet("workbook", header, [], above, first_line + 1, limits, cells=cells[first_line:])
    return labelled(sheet, vocabulary)


def _layout(lines: Iterator[Splits], vocabulary: Vocabulary) -> Layout:
    top = []
    for splits in islice(lines, _WIDE_WITHIN_LINES):
        top.append(splits)
        if all(1 < len(cells) < 20 and all(map(looks_numeric, cells)) for _, cells in splits):
            break
    return header_of_curves(top, vocabulary) or find_header(chain(top, lines), vocabulary)


def labelled(sheet: Sheet, vocabulary: Vocabulary) -> Sheet:
    samples = sum(run.length for run in numbered_runs(sheet.header))
    if len(sheet.header) - samples > sheet.limits.columns:
        raise RejectedError(
            "too_large", f"it has over {sheet.limits.columns} columns (limits.columns)"
        )
    sheet.labels = vocabulary.labels(sheet.header)
    return sheet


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
