"""Headers that spread curves over columns: one for each sample, or one for each blow."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

from pipelines.ingest.detect.header import Layout, Splits
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.vocabulary.meanings import Vocabulary, is_unit
from schemas.inputs import SIGNALS

SIGNAL_NAMES = frozenset(SIGNALS.names)
SHORTEST_LIST = 40
"""Characters of a cell that holds samples."""
SHORTEST_RUN = 100
_NUMBERED = re.compile(r"(\D*)(\d{1,6}(?:[.,]\d{1,20})?)(\D*)")
_SEPARATOR = re.compile(r"[\s,;|]+")
_FIELDS = {"name": ".+?", "visit": r"[^\W_]+?", "stage": r"[^\W\d_]+?", "trial": r"\d+"}


class Run(NamedTuple):
    """Columns such as `v1` to `v900`, which hold one sample each."""

    start: int
    length: int
    stem: str
    rate_hz: float | None
    """If their numbers can only be times."""


class Repeat(NamedTuple):
    """A column such as `3066-1.2`, taken apart by `input.column_patterns`."""

    name: str
    visit: str | None = None
    stage: str | None = None
    trial: str | None = None


def numbered_runs(header: Sequence[str]) -> list[Run]:
    if len(header) < SHORTEST_RUN:
        return []
    runs, start = [], 0
    for around, group in groupby(map(_NUMBERED.fullmatch, header), _around):
        numbers = [float(x[2].replace(",", ".")) if x else 0.0 for x in group]
        if around and len(numbers) >= SHORTEST_RUN:
            step = (numbers[-1] - numbers[0]) / (len(numbers) - 1)
            is_even = all(abs(x - numbers[0] - n * step) < step / 4 for n, x in enumerate(numbers))
            # Bare numbers that start anywhere else are samples.
            if is_even and (any(around) or numbers[0] < 1.5 * step):
                runs.append(_run(start, len(numbers), *around, step))
        start += len(numbers)
    return runs


def _around(numbered: re.Match[str] | None) -> tuple[str, str] | None:
    return (numbered[1], numbered[3]) if numbered else None


def _run(start: int, length: int, before: str, after: str, step: float) -> Run:
    if after.strip("_ ") == "ms":
        return Run(start, length, before.strip("_. "), round(1000 / step, 6))
    rate_hz = round(1 / step, 6) if step < 0.1 else None
    return Run(start, length, f"{before.strip('_. ')} {after}".strip(), rate_hz)


def repeat_of(text: str, vocabulary: Vocabulary) -> Repeat | None:
    for pattern in vocabulary.settings.column_patterns:
        if found := _compiled(pattern).fullmatch(text):
            repeat = Repeat(**found.groupdict())
            if vocabulary.label(repeat.name) or (any(repeat[1:]) and not vocabulary.label(text)):
                return repeat
    return None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    pieces = re.split(r"\{(\w+)\}", pattern)
    return re.compile(
        "".join(
            f"(?P<{x}>{_FIELDS[x]})" if at % 2 else re.escape(x) for at, x in enumerate(pieces)
        ),
        re.IGNORECASE,
    )


def is_signal(text: str, vocabulary: Vocabulary) -> bool:
    label = vocabulary.label(text)
    return label is not None and label.quantity in SIGNAL_NAMES


def holds_samples(cell: str) -> bool:
    """Whether it is a list of numbers, too long to be one number with thousands separators."""
    if len(cell) < SHORTEST_LIST:
        return False
    tokens = _SEPARATOR.split(cell[:1000])[:40]
    return sum(map(looks_numeric, tokens)) >= max(20, len(tokens) - 5)


def header_of_curves(top: list[Splits], vocabulary: Vocabulary) -> Layout | None:
    """The header among the first lines, where counting known labels would not find it."""
    given = list(vocabulary.settings.header)
    if given and not is_signal(given[-1], vocabulary):
        given = []
    for index, splits in enumerate(top):
        for delimiter, cells in sorted(splits, key=_likeliest_first):
            runs = numbered_runs(cells)
            if 2 * sum(run.length for run in runs) > len(cells):
                is_given = len(given) == runs[0].start + 1
                layout = Layout(index, index + 1, delimiter, given if is_given else cells)
                return layout if is_given else _with_units(layout, runs, top[index + 1 : index + 2])
            repeats = (repeat_of(x, vocabulary) for x in cells)
            if vocabulary.settings.column_patterns and any(
                x and is_signal(x.name, vocabulary) for x in repeats
            ):
                return Layout(index, index + 1, delimiter, cells)
            if given and any(is_signal(cell, vocabulary) for cell in cells[:SHORTEST_RUN]):
                return None
            tail = ";".join(cells[len(given) - 1 :][:SHORTEST_RUN]) if given else ""
            if holds_samples(tail) and not any(map(holds_samples, cells[: len(given) - 1])):
                return Layout(index, index, delimiter, given)
    return None


def _likeliest_first(split: tuple[str, list[str]]) -> tuple[bool, int]:
    """Among numbers that something else parts, commas are decimal marks."""
    delimiter, cells = split
    parts_samples = len(cells) >= 20 and all(map(looks_numeric, cells[-20:-10]))
    return delimiter == "," or not parts_samples, -len(cells)


def _with_units(layout: Layout, runs: list[Run], following: list[Splits]) -> Layout:
    below = dict(following[0]).get(layout.delimiter, []) if following else []
    if not all(run.start < len(below) and is_unit(below[run.start]) for run in runs):
        return layout
    header = list(layout.header)
    for run in runs:
        own, unit = slice(run.start, run.start + run.length), below[run.start].strip("[]()")
        if not any(map(str.isdigit, unit)):
            header[own] = [f"{text} [{unit}]" for text in header[own]]
    return layout._replace(first_data_line=layout.first_data_line + 1, header=header)
