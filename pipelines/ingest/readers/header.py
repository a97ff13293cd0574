"""Finds the header among titles, comments and single values."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipelines.common.errors import RejectedError
from pipelines.ingest.readers.labels import Label, Vocabulary, is_annotation
from pipelines.ingest.readers.numbers import looks_numeric
from schemas.inputs import SIGNALS
from schemas.measures import MEASURES

# One line, cut by each delimiter that it holds.
Splits = list[tuple[str, list[str]]]
_SIGNALS = frozenset(SIGNALS.names)
_LONE_SIGNALS = {"volume_l", "flow_l_s"}
_OF_RESULTS = frozenset((*_SIGNALS, *MEASURES, "value"))
_TRIM = ' \t"#;,'


class Layout(NamedTuple):
    header_line: int
    first_data_line: int
    """Both count from 0."""
    delimiter: str
    header: list[str]


def find_header(lines: Iterable[Splits], vocabulary: Vocabulary) -> Layout:
    """The line with the most known labels before the data start. Lines are split only as needed."""
    numbered = enumerate(lines)
    best: tuple[int, Layout] | None = None
    for index, splits in numbered:
        if best is not None and index == best[1].header_line + 1:
            joined = _with_second_row(best[1], splits)
            if joined is not None:
                best = best[0], joined
                continue
        numeric = [split for split in splits if _is_numeric(split[1])]
        if best is None and numeric and vocabulary.settings.header:
            return _given_header(index, numeric, vocabulary)
        if best is not None and _is_data(splits, best[1]) and _names_results(best[1], vocabulary):
            break
        for delimiter, cells in splits:
            score = _known_labels(delimiter, cells, vocabulary)
            if score > (best[0] if best else 0):
                cells = [cells[0].lstrip("# "), *cells[1:]]
                best = score, Layout(index, index + 1, delimiter, cells)
    if best is None:
        raise RejectedError(
            "no_header",
            "no line has column labels that are known. If this is an export, name its columns "
            "with input.columns or input.header; if not, list it in input.ignore",
        )
    return best[1]


def values_above(lines: list[str], vocabulary: Vocabulary) -> list[tuple[int, Label, str]]:
    found = []
    for number, line in enumerate(lines, 1):
        for name, value in _pairs(line.strip(_TRIM)):
            label = vocabulary.label(name)
            if not label or vocabulary.is_missing(value) or re.search(r"[^\W\d] *[:=]", value):
                continue
            # "Patient: ..." is as likely to be followed by a name as by an identifier.
            if label.quantity != "subject" or re.fullmatch(r"\S*\d\S*", value):
                found.append((number, label, value))
    return found


def _pairs(line: str) -> Iterator[tuple[str, str]]:
    """Each `name: value` in a cell, and each cell with the next, as a line may hold several."""
    delimiter = r"[;\t]|, (?=\D)" if re.search(r"[;\t]|[:=][^,]", line) else ","
    cells = [cell for part in re.split(delimiter, line) if (cell := part.strip(_TRIM))]
    for cell, following in zip(cells, [*cells[1:], ""], strict=False):
        name, *value = re.split("[:=]", cell, maxsplit=1)
        yield name.strip(_TRIM), "".join(value).strip(_TRIM) or following


def _known_labels(delimiter: str, cells: list[str], vocabulary: Vocabulary) -> int:
    filled = [cell for cell in cells if cell.strip("#")]
    if not filled or filled[0].endswith((":", "=")):
        return 0
    labels = [label for cell in filled if (label := vocabulary.label(cell))]
    quantities = {label.quantity for label in labels} - {"ignore"}
    if len(filled) == 1:
        return int(bool(quantities & _LONE_SIGNALS))
    # Words of a sentence are no header, and labels cut at their spaces must not beat whole ones.
    if delimiter == " " and len(labels) < len(filled) / 3:
        return 0
    if len(labels) < 2 or not quantities:
        return int(quantities == {"subject"} and delimiter != " ")
    return (len(labels) + 2 * bool(quantities & _OF_RESULTS)) * (2 if delimiter == " " else 5)


def _names_results(layout: Layout, vocabulary: Vocabulary) -> bool:
    """If not, it may be a line such as `ID;7;Sex;m` that stands above the real header."""
    labels = map(vocabulary.label, layout.header)
    return any(label and label.quantity in _OF_RESULTS for label in labels)


def _is_numeric(cells: list[str]) -> bool:
    return any(cells) and all(looks_numeric(cell) for cell in cells if cell)


def _is_data(splits: Splits, layout: Layout) -> bool:
    return any(
        delimiter == layout.delimiter
        and len(cells) >= len(layout.header) - 1
        and any(looks_numeric(cell) for cell in cells)
        for delimiter, cells in splits
    )


def _with_second_row(layout: Layout, splits: Splits) -> Layout | None:
    """Join a row of units, or of `Pre`, `Post` and `Pred`, to the labels above it."""
    lone = splits[0][1] if len(layout.header) == 1 and splits else []
    cells = next((cells for delimiter, cells in splits if delimiter == layout.delimiter), lone)
    if not any(cells) or any(looks_numeric(cell) or not is_annotation(cell) for cell in cells):
        return None
    if layout.delimiter == " " and len(cells) != len(layout.header):
        raise RejectedError(
            "units_row",
            "the row of units does not line up with the header. Save the file with commas",
            layout.first_data_line + 1,
        )
    header, spanning = [], ""
    for top, below in zip(layout.header, cells + [""] * len(layout.header), strict=False):
        # A merged cell leaves its label only in the first of its columns.
        spanning = top or (spanning if below else "")
        note = below.strip("[]()-– ") and (below if below[0] in "[(" else f"[{below}]")
        header.append(f"{spanning} {note}".strip())
    return layout._replace(first_data_line=layout.first_data_line + 1, header=header)


def _given_header(index: int, numeric: Splits, vocabulary: Vocabulary) -> Layout:
    header = list(vocabulary.settings.header)
    if len(header) == 1:
        return Layout(index, index, ";", header)
    for delimiter, cells in numeric:
        if len(cells) == len(header):
            return Layout(index, index, delimiter, header)
    raise RejectedError(
        "header_setting", f"input.header names {len(header)} columns, unlike this line", index + 1
    )
