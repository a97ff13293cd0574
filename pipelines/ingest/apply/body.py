"""The rows of a table as columns of text, apart from lines that are no rows of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.common.findings import Finding
from pipelines.common.serial import digest
from pipelines.common.text import GUESSED, LOST
from pipelines.ingest.apply.value_labels import with_value_labels
from pipelines.ingest.columns import Column, Positions, last_where
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.samples import EXTRA_VALUES
from pipelines.ingest.formats.table import Row, Table
from pipelines.ingest.layout.model import HEADINGS
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import summed_up
from pipelines.ingest.vocabulary.meanings import Meaning
from pipelines.ingest.vocabulary.words import TOTALS, VISIT_NAME, stage_words, words_in
from schemas.measures import MEASURES

FILLED_DOWN = ("centre", "site", "subject", "visit", "visit_date", "stage")
"""From the outermost block to the innermost."""
_RESULTS = frozenset((*MEASURES, "value"))
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Body:
    labels: list[str]
    """With those of the columns that headings between the rows have become."""
    columns: list[Column]
    lines: Positions
    numbers: Positions
    """Which of the given rows each is."""
    faults: list[Finding]
    lone_texts: dict[int, str]

    def __getitem__(self, rows: Positions) -> "Body":
        columns = [column[rows].used() for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], numbers=self.numbers[rows])

    @property
    def footnotes(self) -> dict[int, str]:
        last = self.lines.max(initial=0)
        return {line: text for line, text in self.lone_texts.items() if line > last}


def read_body(
    table: Table,
    rows: Iterable[Row],
    meanings: Sequence[Meaning],
    vocabulary: Vocabulary,
    has_headings: bool = True,
) -> Body:
    """Without `has_headings`, as in a subject list, a line with one cell is a row."""
    sorter = _Sorter(table, meanings, vocabulary, has_headings)
    indexes: list[dict[str, int]] = [{} for _ in meanings]
    codes: list[list[Positions]] = [[np.zeros(0, np.int32)] for _ in meanings]
    lines, numbers, waiting = [], [], list[list[str]]()

    def take_waiting() -> None:
        for index, own, cells in zip(indexes, codes, zip(*waiting, strict=False), strict=False):
            own.append(Column.of(cells, index).codes)
        waiting.clear()

    for number, (line, cells) in enumerate(rows):
        if sorter.is_row(line, cells):
            lines.append(line)
            numbers.append(number)
            waiting.append(cells + [""] * (len(meanings) - len(cells)))
            if len(waiting) == _ROWS_AT_ONCE:
                take_waiting()
    take_waiting()
    columns = [Column(list(x), np.concatenate(own)) for x, own in zip(indexes, codes, strict=True)]
    variables = {x.name: x for x in table.variables if x.value_labels or x.missing}
    for at, meaning in enumerate(meanings):
        if variable := variables.get(meaning.label):
            columns[at] = with_value_labels(columns[at], variable, meaning, vocabulary)
    labels = [meaning.label for meaning in meanings]
    faults = [x for first, at in sorter.faults.items() for x in summed_up(first, at, len(at))]
    body = Body(labels, columns, np.array(lines, int), np.array(numbers, int), faults, sorter.lone)
    faults += doubts_on_the_text(table, lines[-1] if lines else None)
    return _with_headings(body)


def filled_down(body: Body, meanings: Sequence[Meaning], labels: Iterable[str]) -> Body:
    """As below a merged cell. A visit is never carried on to the next subject."""
    columns, starts = list(body.columns), np.arange(len(body.lines)) == 0
    wanted = set(labels)
    for at in (at for key in FILLED_DOWN for at, x in enumerate(meanings) if x.quantity == key):
        if meanings[at].label in wanted:
            is_total = np.any([x.where(lambda y: y.casefold() in TOTALS) for x in columns], axis=0)
            stays = columns[at].where(bool) | starts | is_total
            columns[at] = columns[at][last_where(stays)]
        codes = columns[at].compact().codes
        starts[1:] |= codes[1:] != codes[:-1]
    return replace(body, columns=columns)


class _Sorter:
    """Tells the rows from repeated headers, headings, notes and damaged lines."""

    def __init__(
        self, table: Table, meanings: Sequence[Meaning], vocabulary: Vocabulary, has_headings: bool
    ) -> None:
        self.meanings, self.vocabulary, self.has_headings = meanings, vocabulary, has_headings
        self.header, self.width = table.header, min(table.width, len(meanings))
        self.results = [at for at, x in enumerate(meanings) if x.quantity in _RESULTS]
        self.faults: dict[Finding, list[dict[str, object]]] = {}
        self.lone: dict[int, str] = {}
        self.other_header: int | None = None

    def is_row(self, line: int, cells: list[str]) -> bool:
        if cells == self.header or self._is_header(cells):
            self.other_header = None if self._repeats_header(cells) else line
            return False
        is_alone = self.has_headings and self.width > 1 and cells.count("") == len(cells) - 1
        code, fault = "bad_row", None
        if self.other_header:
            fault = (
                f"it stands under another header, in line {self.other_header}. Send each table as "
                "a file or sheet of its own"
            )
        elif is_alone and (heading_kind(text := max(cells)) != "unread" or _is_prose(text)):
            self.lone[line] = text
        elif len(cells) < self.width and cells[-1].endswith(LOST):
            code, fault = "bad_quotes", "a quotation mark is not closed, or the line is damaged"
        elif len(cells) < self.width:
            # A list of parameters may hold remarks, which are no rows that were cut short.
            if self.meanings[0].quantity != "parameter" or self.vocabulary.meaning(cells[0]):
                fault = f"the line has {len(cells)} of {self.width} values. Is the file cut short"
        elif any(cells[len(self.meanings) :]):
            fault = EXTRA_VALUES
        else:
            return True
        if fault:
            found = Finding(code, f"the row was left out: {fault}.")
            self.faults.setdefault(found, []).append({"line": line, "about": (digest(cells),)})
        return False

    def _is_header(self, cells: list[str]) -> bool:
        """It has no numbers, and the label of a result where a result would stand."""
        for at in self.results:
            if at < len(cells) and cells[at][:1].isdigit():
                return False
        named = (self.vocabulary.meaning(cells[at]) for at in self.results if cells[at : at + 1])
        if not any(x and x.quantity in _RESULTS for x in named) or any(map(looks_numeric, cells)):
            return False
        known = [bool(cell and self.vocabulary.meaning(cell)) for cell in cells]
        owners = (at for at, x in enumerate(self.meanings[: len(cells)]) if x.quantity == "subject")
        return sum(known) > 1 and all(known[at] or not cells[at] for at in owners)

    def _repeats_header(self, cells: list[str]) -> bool:
        """Whether a further header leaves each column its meaning. It may title its section."""
        for cell, text, first in zip(cells, self.header, self.meanings, strict=False):
            again = self.vocabulary.meaning(cell)
            if not (cell and first.is_read) or cell == text:
                continue
            if first.quantity in _RESULTS and str(again) != str(first):
                return False
            if again and again.quantity != first.quantity:
                return False
        return True


def heading_kind(text: str) -> str:
    # A bare `V012` may be a subject without values.
    is_visit = VISIT_NAME.match(text) or text.lower().startswith("visit")
    if is_visit and len(text) < 40 and not text[1:].isdigit():
        return "visit"
    said = stage_words(text)
    return "stage" if said.stage in ("pre", "post") and not said.rest else "unread"


def _is_prose(text: str) -> bool:
    """Unlike the identifier of a subject without values, or a line that was cut short."""
    long_words = sum(len(word) > 2 and word.isalpha() for word in words_in(text))
    return long_words > 0 and long_words + text.count(" ") > 2 and " " in text


def _with_headings(body: Body) -> Body:
    """A line such as "Week 12" holds for the rows below it, so they gain a column."""
    for kind, label in HEADINGS.items():
        own = {line: text for line, text in body.lone_texts.items() if heading_kind(text) == kind}
        if own and min(own) < body.lines.max(initial=0):
            column = Column(["", *own.values()], np.searchsorted(list(own), body.lines)).compact()
            body = replace(body, labels=[*body.labels, label], columns=[*body.columns, column])
    return body


def doubts_on_the_text(table: Table, last_line: int | None) -> Iterable[Finding]:
    yield from table.findings
    if last_line and table.ends_inside_a_number():
        message = "the last value has fewer decimals than those above it. Is the file cut short?"
        yield Finding("perhaps_truncated", message, line=last_line)
    if GUESSED in table.form:
        message = (
            f"it is not Unicode, and was read as {table.form.split()[0]}, which may garble its "
            "letters. Save it as UTF-8."
        )
        yield Finding(
            "encoding_guessed", message, advice="Or name its code page in input.encoding."
        )
