"""The rows of a table as its author meant them: aligned, with merged cells and banners resolved."""

from dataclasses import replace
from itertools import pairwise

from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.samples import EXTRA_VALUES
from pipelines.ingest.vocabulary.meanings import TOTALS, Label, Vocabulary
from pipelines.ingest.vocabulary.words import VISIT_NAME, stage_words, words_in
from schemas.measures import MEASURES

_RESULTS = frozenset((*MEASURES, "value"))


def aligned_rows(
    sheet: Sheet, vocabulary: Vocabulary, has_notes: bool
) -> tuple[dict[int, list[str]], dict[int, str], dict[int, str]]:
    """By line: the rows that fit the header, what is wrong with the others, and lone texts.
    Without `has_notes`, as in a subject list, lone words are a row."""
    header = sheet.header
    filled = max(position for position, label in enumerate(header, 1) if label)
    is_list = sheet.column("parameter") == 0
    rows, faults, banners = {}, {}, {}
    results = [at for at, x in enumerate(sheet.labels) if x and x.quantity in _RESULTS]
    other_table = None
    for line, cells in sheet.rows():
        if cells == header or _is_header(cells, results, vocabulary):
            other_table = None if _repeats(cells, sheet, vocabulary) else line
            continue
        if other_table:
            faults[line] = (
                f"it stands under another header, in line {other_table}, and was left out. Send "
                "each table as a file or sheet of its own."
            )
            continue
        is_alone = filled > 1 and cells.count("") == len(cells) - 1
        if is_alone and (_banner_key(text := max(cells)) or (has_notes and _is_prose(text))):
            banners[line] = text
        elif len(cells) < filled:
            # A list of parameters may hold remarks, which are no rows that were cut short.
            if not is_list or vocabulary.label(cells[0]):
                short = f"the line has {len(cells)} of {filled} values, so it was left out."
                faults[line] = f"{short} Is the file cut short?"
        elif any(cells[len(header) :]):
            faults[line] = f"{EXTRA_VALUES}. The row was left out."
        else:
            rows[line] = cells + [""] * (len(header) - len(cells))
    return rows, faults, banners


def _is_header(cells: list[str], results: list[int], vocabulary: Vocabulary) -> bool:
    """It has no numbers, and the label of a result where a result would stand."""
    if not results or any(looks_numeric(cells[at]) for at in results if at < len(cells)):
        return False
    labels = {at: x for at, cell in enumerate(cells) if cell and (x := vocabulary.label(cell))}
    named = [at for at in results if at in labels and labels[at].quantity in _RESULTS]
    return len(labels) > 1 and bool(named) and not any(map(looks_numeric, cells))


def _repeats(cells: list[str], sheet: Sheet, vocabulary: Vocabulary) -> bool:
    """Whether a further header leaves each column its meaning. It may title its section."""
    if cells == sheet.header:
        return True
    for cell, first in zip(cells, sheet.labels, strict=False):
        if not (cell and first):
            continue
        again = vocabulary.label(cell)
        if first.quantity in _RESULTS:
            if not again or replace(again, text=first.text) != first:
                return False
        elif again and again.quantity != first.quantity:
            return False
    return True


def with_banners(
    sheet: Sheet, rows: dict[int, list[str]], banners: dict[int, str], vocabulary: Vocabulary
) -> Sheet:
    """A line such as "Week 12" or "Post-BD" holds for the rows below it, so they gain a column.
    So does one that is not understood, to be judged like any unread column."""
    for key in ("visit", "stage", None):
        own = {line: text for line, text in banners.items() if _banner_key(text) == key}
        if not own or min(own) > max(rows, default=0) or (key and sheet.column(key) is not None):
            continue
        current = ""
        for line in sorted({*rows, *own}):
            current = own.get(line, current)
            if line in rows:
                rows[line] = [*rows[line][: len(sheet.header)], current]
        name = f"{key} in a line of its own" if key else "heading between the rows"
        label = Label(key, text=name) if key else vocabulary.label(name)
        sheet = replace(sheet, header=[*sheet.header, name], labels=[*sheet.labels, label])
    return sheet


def fill_merged_cells(sheet: Sheet, rows: list[list[str]]) -> None:
    """A key that is written once for each block, and never twice running, holds for its block."""
    rows = [row for row in rows if row.count("") < len(row) - 1]  # Not the footnotes.
    starts_block = [True] + [False] * (len(rows) - 1)
    for key in ("centre", "subject", "visit", "visit_date", "stage"):
        if (at := sheet.column(key)) is None or not rows:
            continue
        cells = [row[at] for row in rows]
        given = [cell for cell in cells if cell]
        is_merged = (
            len(cells) - len(given) >= max(2, len(cells) / 3)
            and all(cell for cell, starts in zip(cells, starts_block, strict=True) if starts)
            and not any(
                a and a == b and not new
                for (a, b), new in zip(pairwise(cells), starts_block[1:], strict=True)
            )
        )
        for above, row in pairwise(rows) if is_merged else ():
            if not (row[at] or TOTALS.intersection(cell.casefold() for cell in row)):
                row[at] = above[at]
        changes = (above[at] != row[at] for above, row in pairwise(rows))
        starts_block[1:] = [a or b for a, b in zip(starts_block[1:], changes, strict=True)]


def _banner_key(text: str) -> str | None:
    # A bare `V12` may be a subject without values.
    if (
        len(text) > 3
        and len(text) < 40
        and (VISIT_NAME.match(text) or text.lower().startswith("visit"))
    ):
        return "visit"
    said = stage_words(text)
    return "stage" if said.stage in ("pre", "post") and not said.rest else None


def _is_prose(text: str) -> bool:
    """Unlike the identifier of a subject without values, or a line that was cut short."""
    long_words = sum(len(word) > 2 and word.isalpha() for word in words_in(text))
    return long_words > 0 and long_words + text.count(" ") > 2 and " " in text
