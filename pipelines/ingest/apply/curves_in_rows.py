"""Tables with a curve in each row: its samples in one cell or across the row, or several such."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.ingest.apply.cells import PERSON
from pipelines.ingest.apply.curve_table import (
    Curve,
    CurveTable,
    as_numbers,
    forgiving_rows,
    number_or_nan,
)
from pipelines.ingest.apply.recording import kind_and_columns
from pipelines.ingest.detect.shape import (
    SHORTEST_LIST,
    SIGNAL_NAMES,
    Repeat,
    Run,
    holds_samples,
    is_signal,
    numbered_runs,
    repeat_of,
)
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.samples import first_problem
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary

_LOOKED_AT = 50
_LIFELONG = ("sex", "ethnicity", "birth_date")
# Where Excel and Stata cut a text off without a word.
_FULL_CELL = (32_767, 2045)
_AGAIN = "Export this recording again"
_NAME_AND_COUNT = re.compile(r"(?:[A-Za-z]+ ?\d*|\d(?=,\d{2,},0,)), ?(\d+), ?")


def table_in(sheet: Sheet, vocabulary: Vocabulary) -> CurveTable | None:
    # Most files are plain recordings, whose lines are too short to hold a curve.
    if not vocabulary.settings.column_patterns and bytes(sheet.body[:1000]).count(b"\n") > 25:
        return None
    runs = [run for run in numbered_runs(sheet.header) if _name(run, sheet, vocabulary)]
    header = list(sheet.header)
    for run in reversed(runs):
        header[run.start : run.start + run.length] = [_name(run, sheet, vocabulary)]
    while len(header) > 1 and not header[-1]:
        header.pop()
    one_blow, blows = _unpivoted(header, vocabulary)
    labels = (
        sheet.labels[: len(header)] if one_blow == sheet.header else vocabulary.labels(one_blow)
    )
    if not any(label and label.quantity in SIGNAL_NAMES - {"time_s"} for label in labels):
        return None
    if not (runs or blows) and _has_short_lines(sheet):
        return None
    lists = [at for at, label in enumerate(labels) if label and label.quantity in SIGNAL_NAMES]
    folder = _Folder(runs, len(header), is_signal(header[-1], vocabulary))
    if not blows:
        first = [cells for _, cells in islice(forgiving_rows(sheet), _LOOKED_AT)]
        folder = replace(
            folder,
            is_padded=any(not cells[-1] and not cells[-2] for cells in first if len(cells) > 2),
        )
        folded = [row for row in map(folder.fold, first) if isinstance(row, list)]
        # A clock time or a tidal volume beside the curve is no signal.
        lists = [at for at in lists if any(holds_samples(cells[at]) for cells in folded)]
        if not lists and not runs:
            return None
        if lists:
            labels = [
                None if x and x.quantity in SIGNAL_NAMES and at not in lists else x
                for at, x in enumerate(labels)
            ]
    kind, signals = kind_and_columns(labels)
    about = replace(sheet, header=one_blow, labels=labels)
    read = partial(_signals, about, signals, vocabulary)

    def curves() -> Iterator[Curve]:
        for line, cells in forgiving_rows(sheet):
            if cells == sheet.header:
                continue
            if isinstance(row := folder.fold(cells), str):
                yield Curve(line, None, dict, trouble=row)
                continue
            for own in [pick(row) for pick in blows] or [row]:
                # Side by side stand as many blows as were made, and often none.
                if not (blows and all(vocabulary.is_missing(own[at][:20]) for at in signals)):
                    yield Curve(line, own, partial(read, own, line), hash(own[min(signals)]))

    layout = "blows side by side" if blows else "a curve in each row"
    return CurveTable(layout, kind, about, signals, curves, runs[0].rate_hz if runs else None)


def _has_short_lines(sheet: Sheet) -> bool:
    """Too short to hold a curve. This spares a plain recording the folding of its rows."""
    head = bytes(sheet.body[: 2 * _LOOKED_AT * SHORTEST_LIST])
    return bool(head) and b'"' not in head and max(map(len, head.splitlines())) < SHORTEST_LIST


def _name(run: Run, sheet: Sheet, vocabulary: Vocabulary) -> str:
    """What the samples are: by their first column if that is mapped, or by their common stem."""
    return next((x for x in (sheet.header[run.start], run.stem) if is_signal(x, vocabulary)), "")


@dataclass(frozen=True)
class _Folder:
    """Gathers samples that lie across a row into one cell."""

    runs: list[Run]
    width: int
    ends_with_samples: bool
    is_padded: bool = False
    """Short curves are filled up with empty cells, so a short row has lost its end."""

    def fold(self, cells: list[str]) -> list[str] | str:
        """The row, or why it is beyond reading."""
        count, full = len(cells), self.width + sum(run.length - 1 for run in self.runs)
        if self.ends_with_samples and not (self.runs and self.is_padded):
            # The last curve may be shorter than the header, or run on past its one label.
            last = self.runs[-1].length if self.runs else 1
            cells = cells + [""] * (full - count) if count > full - last else cells
            if not self.runs and count > full:
                # A list with semicolons has been cut at its decimal commas.
                glue = "," if ";" in cells[full] else ";"
                cells = [*cells[: full - 1], glue.join(cells[full - 1 :]).rstrip(glue)]
        if len(cells) < full:
            return f"the line has {count} of {full} values"
        if any(cells[full:]):
            return "the line has more values than the header has labels"
        row = cells[:full]
        for run in reversed(self.runs):
            samples = slice(run.start, run.start + run.length)
            row[samples] = [";".join(row[samples]).rstrip(";")]
        return row


def _unpivoted(
    header: list[str], vocabulary: Vocabulary
) -> tuple[list[str], list[Callable[[list[str]], list[str]]]]:
    """The header of one blow, and for each blow of a row what gathers its cells."""
    repeats = [repeat_of(text, vocabulary) for text in header]
    blows = dict.fromkeys(x[1:] for x in repeats if x and is_signal(x.name, vocabulary))
    if not blows:
        return header, []
    single = [at for at, repeat in enumerate(repeats) if not repeat]
    columns: dict[str, dict[Repeat, int]] = {}
    for at, repeat in enumerate(repeats):
        if repeat:
            columns.setdefault(repeat.name, {})[repeat] = at
    keys = [n for n in range(3) if any(blow[n] for blow in blows)]

    def gatherer(blow: tuple[str | None, ...]) -> Callable[[list[str]], list[str]]:
        own = [_column_for(blow, vocabulary.label(x), found) for x, found in columns.items()]
        named = [blow[n] or "" for n in keys]
        return lambda row: [*("" if at is None else row[at] for at in (*single, *own)), *named]

    one_blow = [*(header[at] for at in single), *columns, *(Repeat._fields[1 + n] for n in keys)]
    return one_blow, list(map(gatherer, blows))


def _column_for(
    blow: tuple[str | None, ...], label: Label | None, columns: dict[Repeat, int]
) -> int | None:
    """A blow's own column. A height holds for its whole visit, and a sex for all visits."""
    quantity = label.quantity if label else ""
    fallback = 0 if quantity in _LIFELONG else 1 if quantity in (*PERSON, "visit_date") else 3
    for alike in (3, fallback):
        for repeat, at in columns.items():
            if all(own in (None, x) for own, x in zip(repeat[1 : 1 + alike], blow, strict=False)):
                return at
    return None


def _signals(
    sheet: Sheet, wanted: dict[int, Label], vocabulary: Vocabulary, cells: list[str], line: int
) -> dict[str, Floats]:
    count_at = sheet.column("sample_count")
    count = number_or_nan(cells[count_at], None) if count_at is not None else np.nan
    signals = {}
    for at, label in wanted.items():
        try:
            samples = _samples(cells[at], label, count, sheet, vocabulary)
        except RejectedError as error:
            raise RejectedError(error.code, f"{error.message}. {_AGAIN}", line) from None
        signals[label.quantity] = samples if label.factor == 1 else samples * label.factor
    if len(set(map(len, signals.values()))) > 1:
        raise RejectedError("truncated", f"its signals differ in length. {_AGAIN}", line)
    if problem := first_problem(signals):
        raise RejectedError(problem[1], f"at sample {problem[0] + 1}, {problem[2]}", line)
    return signals


def _samples(cell: str, label: Label, count: float, sheet: Sheet, vocabulary: Vocabulary) -> Floats:
    is_cumulative = label.quantity == "volume_l" and not vocabulary.settings.volume_increments
    if (
        sheet.delimiter is None
        and len(cell) == _FULL_CELL[sheet.form != "workbook"]
        and sheet.form in ("workbook", "Stata file")
        and np.isnan(count)
    ):
        raise RejectedError("truncated", "the samples fill their cell, which has cut them off")
    least = 2
    # UK Biobank puts the blow's name and length first.
    if is_cumulative and (before := _NAME_AND_COUNT.match(cell)):
        cell, least = cell[before.end() :], int(before[1])
    if cell[:1] + cell[-1:] in ("[]", "()", "{}"):
        cell = cell[1:-1].strip()
    tokens, mark = _tokens(cell)
    while tokens and vocabulary.is_missing(tokens[-1].strip()):
        tokens.pop()
    mark = mark or ("." if sheet.delimiter is None else vocabulary.settings.decimal)
    samples = as_numbers(tokens, vocabulary, mark, label.factor)
    if np.isnan(samples).any():
        raise RejectedError(
            "bad_value", f"sample {np.argmax(np.isnan(samples)) + 1} is missing or not a number"
        )
    moving = samples.nonzero()[0]
    filled = moving[-1] + 1 if len(moving) else 0
    if filled <= count < len(samples):
        samples = samples[: int(count)]
    elif is_cumulative and filled and abs(samples[filled - 1] * label.factor) > 0.3:
        # No lung fills in one sample, so these zeros only pad the row.
        samples = samples[:filled]
    if count == count and len(samples) != count:
        raise RejectedError(
            "truncated", f"it has {len(samples)} samples where {count:g} are stated"
        )
    if len(samples) < least:
        raise RejectedError("truncated", f"it has only {len(samples)} of at least {least} samples")
    return samples


def _tokens(cell: str) -> tuple[list[str], str | None]:
    """The samples, and their decimal mark if the separator settles it."""
    for separator in ";|":
        if separator in cell:
            return cell.split(separator), None
    # Where commas part the samples, one stray space must not make them decimal marks.
    if cell.count(",") > cell.count(" ") + cell.count("\t") + 1 or ", " in cell:
        return cell.split(","), "."
    return cell.split(), None
