"""Finds the header among titles, comments and single values."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Fix
from pipelines.ingest.detect.header_rows import join_rows
from pipelines.ingest.formats.numbers import NotANumberError, looks_numeric, parse_number
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary, is_annotation
from pipelines.ingest.vocabulary.words import VISIT_NAME, squash, stage_words
from schemas.inputs import RECORDING_VALUES, SIGNALS
from schemas.measures import MEASURES

# One line, cut by each delimiter that it holds.
Splits = list[tuple[str, list[str]]]
_SIGNALS = frozenset(SIGNALS.names)
_LONE_SIGNALS = {"volume_l", "flow_l_s"}
_OF_RESULTS = frozenset((*_SIGNALS, *MEASURES, "value"))
_SAID_ABOVE = frozenset(("stage", "unit", "subject", "visit", *MEASURES, *RECORDING_VALUES.names))
_TRIM = ' \t"#;,'


class Layout(NamedTuple):
    header_line: int
    first_data_line: int
    """Both count from 0."""
    delimiter: str
    header: list[str]


def find_header(lines: Iterable[Splits], vocabulary: Vocabulary) -> Layout:
    """The line with the most known labels before the data start. Lines are split only as needed."""
    best: tuple[int, Layout] | None = None
    seen: list[Splits] = []
    for index, splits in enumerate(lines):
        seen.append(splits)
        if (
            best
            and index == best[1].first_data_line
            and (joined := _below(best[1], splits, vocabulary))
        ):
            best = max(best[0], _known_labels(joined.delimiter, joined.header, vocabulary)), joined
            continue
        has_results = best is not None and _names_results(best[1], vocabulary)
        numeric = [split for split in splits if _is_numeric(split[1])]
        if best is None and numeric and vocabulary.settings.header:
            return _given_header(index, numeric, vocabulary)
        if best and has_results and _is_data(splits, best[1]):
            break
        for delimiter, cells in splits:
            score = _known_labels(delimiter, cells, vocabulary)
            if score > (best[0] if best else 0):
                cells = [cells[0].lstrip("# "), *cells[1:]]
                upper = dict(seen[-2]).get(delimiter) if index else None
                both = upper and join_rows(upper, cells, vocabulary)
                best = score, Layout(index - bool(both), index + 1, delimiter, both or cells)
    if not (best and _names_results(best[1], vocabulary)) and (
        listed := _parameter_list(seen, vocabulary)
    ):
        return listed
    if best is None:
        raise RejectedError(
            "no_header",
            "no line has column labels that are known. If this is an export, name its columns "
            "with input.columns or input.header; if not, list it in input.ignore",
        )
    return best[1]


def values_above(lines: list[str], vocabulary: Vocabulary) -> list[tuple[int, Label, str]]:
    """Line, label and text of each `name: value`. One that is not known is an `aside`."""
    found = []
    for number, line in enumerate(lines, 1):
        explained = None
        for name, value in _pairs(line.strip(_TRIM)):
            label = vocabulary.label(name)
            if not label and name != explained:
                found.append((number, Label("aside", text=name), value))
            explained = value if label else None
            if not (label and (label.mapped or label.quantity in _SAID_ABOVE)):
                found += [(number, *said) for said in _said_in_passing(f"{name} {value}", value)]
            if not label or vocabulary.is_missing(value) or re.search(r"[^\W\d] *[:=]", value):
                continue
            # "Patient: ..." is as likely to be followed by a name as by an identifier.
            is_identifier = re.fullmatch(
                r"\d+" if squash(name) == "studyid" else r"\S*\d\S*", value
            )
            if label.quantity != "subject" or is_identifier:
                found.append((number, label, value))
    return found


def _said_in_passing(text: str, value: str) -> Iterator[tuple[Label, str]]:
    """A title such as "Post-bronchodilator results", "Week 12" or "Pressures in cmH2O"."""
    said = stage_words(text)
    stage = said.stage in ("pre", "post") and (said.of_bronchodilator or not said.rest)
    if stage or (
        said.stage == "post" and value and not stage_words(value).rest and stage_words(value).stage
    ):
        yield Label("stage", text="stage"), said.stage or ""
    if visit := VISIT_NAME.search(text):
        yield Label("title"), visit[0]
    if unit := unit_in_passing(text):
        yield Label("unit"), unit


def unit_in_passing(text: str) -> str | None:
    unit = re.search(r"cm ?H2O|\bin (mL|L/min|inches)\b", text, re.IGNORECASE)
    return unit and (unit[1] or unit[0])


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
    # `Pred  Pre  %Pred`, over a list of parameters.
    if quantities == {"value"} and not cells[0] and all(map(is_annotation, filled)):
        return 5 * (len(labels) + 2)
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


def _below(layout: Layout, splits: Splits, vocabulary: Vocabulary) -> Layout | None:
    """The header with this line joined to it, if that is a further row of labels."""
    lone = splits[0][1] if len(layout.header) == 1 and splits else []
    cells = next((cells for delimiter, cells in splits if delimiter == layout.delimiter), lone)
    if (header := join_rows(layout.header, cells, vocabulary)) is None:
        return None
    if layout.delimiter == " " and len(cells) != len(layout.header):
        raise RejectedError(
            "units_row",
            "the two rows of the header do not line up, as in a printed report. Export a table "
            "with commas, semicolons or tabs",
            layout.first_data_line + 1,
        )
    return layout._replace(first_data_line=layout.first_data_line + 1, header=header)


def _parameter_list(lines: list[Splits], vocabulary: Vocabulary) -> Layout | None:
    """Lines such as `FVC;L;4,20;4,60;91`, with no header above them."""
    listed = [
        (index, delimiter, cells)
        for index, splits in enumerate(lines)
        for delimiter, cells in splits
        if any(map(looks_numeric, cells[1:]))
        and (label := vocabulary.label(cells[0]))
        and label.quantity in MEASURES
    ]
    if not listed:
        return None
    first, delimiter, _ = min(listed, key=lambda each: (each[1] in " ,", each[0]))
    rows = [cells for _, own, cells in listed if own == delimiter]
    header = list(vocabulary.settings.header)
    if "parameter" not in header:
        width = max(at for cells in rows for at, cell in enumerate(cells, 1) if cell)
        numeric = [
            at for at in range(1, width) if any(looks_numeric(x[at]) for x in rows if x[at:])
        ]
        header = ["parameter", *("unit" if at == 1 < numeric[0] else "" for at in range(1, width))]
        header[_measured_column(rows, numeric, first + 1)] = "value"
    return Layout(first, first, delimiter, header)


def _measured_column(rows: list[list[str]], numeric: list[int], line: int) -> int:
    """The only one; or, of three, the one that another gives as a percentage of the third."""
    if len(numeric) == 1:
        return numeric[0]
    whole = [
        x for x in rows if len(x) > numeric[-1] and all(looks_numeric(x[at]) for at in numeric)
    ]
    with contextlib.suppress(NotANumberError):
        numbers = [[parse_number(x[at].replace(",", "."), ".") for at in numeric] for x in whole]
        fitting = {
            numeric[value]
            for value, predicted in ((0, 1), (1, 0))
            if len(numeric) == 3
            and numbers
            and all(
                abs(100 * x[value] - x[2] * x[predicted]) <= 1.5 * x[predicted] for x in numbers
            )
        }
        if len(fitting) == 1:
            return fitting.pop()
    example = [
        "parameter",
        *("unit" if at < numeric[0] else "ignore" for at in range(1, numeric[-1] + 1)),
    ]
    example[numeric[0]] = "value"
    raise RejectedError(
        "no_header",
        "it lists parameters without a known header, and it is unclear which column holds the "
        "measured values. Name the columns in input.header. For a printed report, export a table",
        line,
        (
            Fix(
                "input",
                "header",
                json.dumps(example),
                'put "value", or "pre" and "post", in place',
                True,
            ),
        ),
    )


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
