"""Finds the header among titles and single values: by known labels, or else by its shape."""

from itertools import islice

from pipelines.common.errors import RejectedError
from pipelines.ingest.detect.header_rows import join_rows
from pipelines.ingest.detect.shape import holds_samples, is_signal, pattern_meaning
from pipelines.ingest.formats.grid import Grid, Header, Splits, joined_rows
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.table import SHORTEST_RUN, SPACES, Run, numbered_runs
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.labels import is_annotation, is_unit
from pipelines.ingest.vocabulary.meanings import SIGNAL_NAMES
from schemas.measures import MEASURES

_LONE_SIGNALS = {"volume_l", "flow_l_s"}
_OF_RESULTS = frozenset((*SIGNAL_NAMES, *MEASURES, "value"))
_WIDE_WITHIN_LINES = 10


def find_header(grid: Grid, vocabulary: Vocabulary) -> Header:
    if grid.variables:
        return Header(0, 1, "", grid.cells[0])
    found = _of_curves(grid, vocabulary) or _by_labels(grid, vocabulary)
    if not (found and (found.rows == 0 or _names_results(found, vocabulary))):
        shaped = _by_shape(grid)
        # A line such as `ID;7;Sex;m` has known labels, but it is no header.
        if not found or any(map(looks_numeric, found.cells)):
            found = shaped or found
        found = _of_parameters(grid, shaped, vocabulary) or found
    if found is None:
        message = "no line looks like the header of a table"
        advice = "Name its columns in input.header. If it is no export, list it in input.ignore"
        raise RejectedError("no_header", message, advice=advice)
    return found


def _by_labels(grid: Grid, vocabulary: Vocabulary) -> Header | None:
    """The line with the most known labels before the data start."""
    best, most = None, 0
    for at, splits in enumerate(grid.top()):
        if best and at == best.line + best.rows and (joined := _with_row(best, splits, vocabulary)):
            score = _known_labels(joined.delimiter, joined.cells, vocabulary)
            best, most = joined, max(most, score)
            continue
        numeric = {delimiter: x for delimiter, x in splits.items() if _is_numeric(x)}
        if best is None and numeric and vocabulary.settings.header:
            return _given_header(at, numeric, vocabulary)
        if best and _is_data(splits, best) and _names_results(best, vocabulary):
            break
        for delimiter, cells in splits.items():
            if (score := _known_labels(delimiter, cells, vocabulary)) > most:
                cells = [cells[0].lstrip("# "), *cells[1:]]
                upper = grid.splits(at - 1).get(delimiter) if at else None
                both = upper and join_rows(upper, cells, vocabulary)
                best = Header(at - bool(both), 1 + bool(both), delimiter, both or cells)
                most = score
    return best


def _by_shape(grid: Grid) -> Header | None:
    """In any language: the words above the longest run of even rows that hold numbers."""
    top, found = list(grid.top()), []
    for delimiter in {delimiter for splits in top for delimiter in splits}:
        lines = [
            (at, x.get(delimiter, [])) for at, x in enumerate(top) if any(map(any, x.values()))
        ]
        for number, (at, cells) in enumerate(lines):
            if len(cells) < 2 or 2 * sum(map(bool, cells)) <= len(cells) - 1:
                continue
            below = [x for _, x in lines[number + 1 :] if len(x) == len(cells)]
            data = [x for x in below if any(map(looks_numeric, x))]
            is_words = not any(map(looks_numeric, cells)) and sum(map(bool, cells)) > 1
            is_last = below and (any(map(looks_numeric, below[0])) or below[0] == cells)
            # Words of a sentence are no header.
            is_even = delimiter != SPACES or len(data) > max(2, 0.8 * (len(lines) - number - 1))
            if data and is_even and ((is_words and is_last) or (not number and _is_numeric(cells))):
                labels = cells if is_words else [""] * len(cells)
                header = Header(at, int(is_words), delimiter, labels)
                found.append(((len(data), delimiter not in ", ", len(cells), -at), header))
    if not found:
        return None
    header = max(found)[1]
    upper = grid.splits(header.line - 1).get(header.delimiter, []) if header.line else []
    filled = list(filter(None, header.cells))
    # Labels that repeat, or that leave the first column bare, need the row above them.
    needs_upper = len(set(filled)) < len(filled) or (upper and upper[0] and not header.cells[0])
    has_upper = len(upper) == len(header.cells) and sum(map(bool, upper)) > 1
    if header.rows and needs_upper and has_upper:
        return Header(header.line - 1, 2, header.delimiter, joined_rows([upper, header.cells]))
    return header


def _of_parameters(grid: Grid, shaped: Header | None, vocabulary: Vocabulary) -> Header | None:
    """Of lines such as `FVC;L;4,20;4,60;91`, which have no header or one that is not known."""
    listed = [
        (at, delimiter, cells)
        for at, splits in enumerate(grid.top())
        for delimiter, cells in splits.items()
        if any(map(looks_numeric, cells[1:]))
        and (meaning := vocabulary.meaning(cells[0]))
        and meaning.quantity in MEASURES
        and (delimiter != SPACES or all(looks_numeric(x) or is_unit(x) for x in cells[1:]))
    ]
    if not listed:
        return None
    first, delimiter, cells = min(listed, key=lambda each: (each[1] in (" ", ","), each[0]))
    if "parameter" in vocabulary.settings.header:
        return Header(first, 0, delimiter, list(vocabulary.settings.header))
    if shaped and shaped.rows and shaped.line < first and len(shaped.cells) == len(cells) > 2:
        return shaped
    rows = [cells for _, own, cells in listed if own == delimiter]
    width = max(at for cells in rows for at, cell in enumerate(cells, 1) if cell)
    return Header(first, 0, delimiter, [""] * width)


def _known_labels(delimiter: str, cells: list[str], vocabulary: Vocabulary) -> int:
    filled = [cell for cell in cells if cell.strip("#")]
    if not filled or filled[0].endswith((":", "=")):
        return 0
    known = [meaning for cell in filled if (meaning := vocabulary.meaning(cell))]
    quantities = {meaning.quantity for meaning in known} - {"ignore"}
    # `Pred  Pre  %Pred`, over a list of parameters.
    if quantities == {"value"} and not cells[0] and all(map(is_annotation, filled)):
        return 5 * (len(known) + 2)
    if len(filled) == 1:
        return int(bool(quantities & _LONE_SIGNALS))
    # Words of a sentence are no header, and labels cut at their spaces must not beat whole ones.
    if delimiter == SPACES and len(known) < len(filled) / 3:
        return 0
    if len(known) < 2 or not quantities:
        return int(quantities == {"subject"} and delimiter != SPACES)
    return (len(known) + 2 * bool(quantities & _OF_RESULTS)) * (2 if delimiter == SPACES else 5)


def _names_results(header: Header, vocabulary: Vocabulary) -> bool:
    meanings = (pattern_meaning(x, vocabulary) or vocabulary.meaning(x) for x in header.cells)
    return any(x and x.quantity in _OF_RESULTS for x in meanings) or bool(
        numbered_runs(header.cells)
    )


def _is_numeric(cells: list[str]) -> bool:
    return any(cells) and all(looks_numeric(cell) for cell in cells if cell)


def _is_data(splits: Splits, header: Header) -> bool:
    cells = splits.get(header.delimiter, [])
    return len(cells) >= len(header.cells) - 1 and any(map(looks_numeric, cells))


def _with_row(header: Header, splits: Splits, vocabulary: Vocabulary) -> Header | None:
    """The header with this line joined to it, if that is a further row of labels."""
    lone = next(iter(splits.values())) if len(header.cells) == 1 else []
    cells = splits.get(header.delimiter, lone)
    if header.rows == 3 or (joined := join_rows(header.cells, cells, vocabulary)) is None:
        return None
    if header.delimiter == SPACES and len(cells) != len(header.cells):
        raise RejectedError(
            "units_row",
            "the two rows of the header do not line up, as in a printed report. Export a table "
            "with commas, semicolons or tabs",
            header.line + header.rows + 1,
        )
    return header._replace(rows=header.rows + 1, cells=joined)


def _given_header(at: int, numeric: Splits, vocabulary: Vocabulary) -> Header:
    given = list(vocabulary.settings.header)
    if len(given) == 1:
        return Header(at, 0, "" if "" in numeric else ";", given)
    for delimiter, cells in numeric.items():
        if len(cells) == len(given):
            return Header(at, 0, delimiter, given)
    message = f"this line does not have the {len(given)} columns that are expected"
    raise RejectedError("header_setting", message, at + 1, advice="Check input.header")


def _of_curves(grid: Grid, vocabulary: Vocabulary) -> Header | None:
    """Where samples lie across the row, counting known labels would not find it."""
    given = list(vocabulary.settings.header)
    given = given if given and is_signal(vocabulary.meaning(given[-1])) else []
    for at, splits in enumerate(islice(grid.top(), _WIDE_WITHIN_LINES)):
        if all(1 < len(cells) < 20 and all(map(looks_numeric, cells)) for cells in splits.values()):
            return None
        for delimiter, cells in sorted(splits.items(), key=_likeliest_first):
            runs, header = numbered_runs(cells), Header(at, 1, delimiter, cells)
            if 2 * sum(run.length for run in runs) > len(cells):
                is_given = len(given) == runs[0].start + 1
                return header._replace(cells=given) if is_given else _with_units(header, runs, grid)
            if vocabulary.settings.column_patterns and any(
                is_signal(pattern_meaning(x, vocabulary)) for x in cells
            ):
                return header
            if given and any(is_signal(vocabulary.meaning(x)) for x in cells[:SHORTEST_RUN]):
                return None
            tail = ";".join(cells[len(given) - 1 :][:SHORTEST_RUN]) if given else ""
            if holds_samples(tail) and not any(map(holds_samples, cells[: len(given) - 1])):
                return Header(at, 0, delimiter, given)
    return None


def _likeliest_first(split: tuple[str, list[str]]) -> tuple[bool, int]:
    """Among numbers that something else parts, commas are decimal marks."""
    delimiter, cells = split
    parts_samples = len(cells) >= 20 and all(map(looks_numeric, cells[-20:-10]))
    return delimiter == "," or not parts_samples, -len(cells)


def _with_units(header: Header, runs: list[Run], grid: Grid) -> Header:
    below, cells = grid.splits(header.line + 1).get(header.delimiter, []), list(header.cells)
    if not all(run.start < len(below) and is_unit(below[run.start]) for run in runs):
        return header
    for run in runs:
        own, unit = slice(run.start, run.start + run.length), below[run.start].strip("[]()")
        if not any(map(str.isdigit, unit)):
            cells[own] = [f"{text} [{unit}]" for text in cells[own]]
    return header._replace(rows=2, cells=cells)
