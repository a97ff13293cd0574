"""Tells a table of results from a recording, and from each shape of a table of curves."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from pipelines.ingest.apply.curves_in_rows import LOOKED_AT, Folder
from pipelines.ingest.apply.samples_in_rows import TOO_SHORT
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.samples import Notation, parse_samples
from pipelines.ingest.formats.table import Table, numbered_runs
from pipelines.ingest.layout.model import Shape
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.meanings import KEYS, SIGNAL_NAMES, VERDICTS, Meaning
from schemas.measures import MEASURES

_SHORTEST_LIST = 40
_SEPARATOR = re.compile(r"[\s,;|]+")
_FIELDS = {"name": ".+?", "visit": r"[^\W_]+?", "stage": r"[^\W\d_]+?", "trial": r"\d+"}
_DESCRIBE_A_CURVE = {*KEYS[1:], "trial", *VERDICTS, "btps_factor", "sampling_rate_hz"}


def shape_of(table: Table, meanings: Sequence[Meaning]) -> tuple[Shape, set[str]]:
    """With the labels of the columns that hold samples."""
    quantities = {meaning.quantity for meaning in meanings}
    signals = [x for x in meanings if x.quantity in SIGNAL_NAMES]
    labels, results = {x.label for x in signals}, quantities & {*MEASURES, "value"}
    if quantities & SIGNAL_NAMES - {"time_s"}:
        if lists := labels & with_samples(table, meanings):
            # A clock time or a tidal volume beside the curve is no signal.
            return "curve in each row", lists | {
                x.label for x in signals if x.visit or x.trial or x.stage
            }
        if any(x.trial for x in signals):
            return "blow in each column", labels
        if quantities & _DESCRIBE_A_CURVE and (
            not results or _starts_with_a_curve(table, meanings)
        ):
            return "sample in each row", labels
        if not results:
            return "recording", labels
    is_long = results == {"value"} or (
        "parameter" in quantities and not results and not table.header_rows
    )
    return "measure in each row" if is_long else "measure in each column", set()


def with_samples(table: Table, meanings: Sequence[Meaning]) -> set[str]:
    """The labels of the columns that hold a whole curve in a row."""
    if has_short_lines(table):
        return set()
    runs = {table.labels[run.start] for run in numbered_runs(table.header)}
    folder = Folder(table, meanings)
    rows = (folder.fold(cells) for _, cells in islice(table.rows(), LOOKED_AT))
    cells = (
        pair for row in rows if isinstance(row, list) for pair in zip(meanings, row, strict=True)
    )
    return runs | {meaning.label for meaning, cell in cells if holds_samples(cell)}


def has_short_lines(table: Table) -> bool:
    """Too short to hold a curve, as those of most files are."""
    return len(table.header) < 20 and bytes(table.body[:1000]).count(b"\n") > 25


def is_signal(meaning: Meaning | None) -> bool:
    return meaning is not None and meaning.quantity in SIGNAL_NAMES


def holds_samples(cell: str) -> bool:
    """Whether it is a list of numbers, too long to be one number with thousands separators."""
    tokens = _SEPARATOR.split(cell[:1000])[:40] if len(cell) >= _SHORTEST_LIST else []
    return sum(map(looks_numeric, tokens)) >= max(20, len(tokens) - 5)


def pattern_meaning(label: str, vocabulary: Vocabulary) -> Meaning | None:
    """Of a label such as `3066-1.2`, taken apart by `input.column_patterns`."""
    for pattern in vocabulary.settings.column_patterns:
        found = _compiled(pattern).fullmatch(label)
        if found and (meaning := vocabulary.meaning(found["name"])):
            slot: Any = {key: x for key, x in found.groupdict().items() if key != "name"}
            slot |= {"stage": vocabulary.word("stage", slot["stage"])} if "stage" in slot else {}
            if all(slot.values()):
                return replace(meaning, label=label, **slot) if meaning.is_read else meaning
    return None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    pieces = enumerate(re.split(r"\{(\w+)\}", pattern))
    parts = (f"(?P<{x}>{_FIELDS[x]})" if at % 2 else re.escape(x) for at, x in pieces)
    return re.compile("".join(parts), re.IGNORECASE)


def _starts_with_a_curve(table: Table, meanings: Sequence[Meaning]) -> bool:
    """A summary table too may have columns called `Time` and `Volume`."""
    for at, meaning in enumerate(meanings):
        if meaning.quantity == "time_s":
            cells = [row[at] for _, row in islice(table.rows(), TOO_SHORT) if len(row) > at]
            steps = np.diff(parse_samples(cells, Notation())) * (meaning.factor or 1)
            return len(cells) == TOO_SHORT and bool(np.all((steps > 0) & (steps <= 0.1)))
    return False
