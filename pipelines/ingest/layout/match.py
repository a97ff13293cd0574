"""Finds the confirmed layout that a grid has, and its header."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipelines.ingest.formats.grid import Grid, Header, joined_rows
from pipelines.ingest.formats.table import distinct_labels, without_samples
from pipelines.ingest.layout.model import HEADINGS, Layout
from pipelines.ingest.layout.toml_form import Layouts
from pipelines.ingest.vocabulary.words import label_key


class Match(NamedTuple):
    name: str
    layout: Layout
    header: Header


def best_matches(layouts: Layouts, headers: Iterable[Header]) -> list[Match]:
    """Of the layouts whose columns the first fitting header has, those that leave fewest new."""
    needs = {name: needed_labels(layout) for name, layout in layouts.items()}
    for header in headers:
        labels = set(map(label_key, without_samples(distinct_labels(header.cells))))
        fits = {}
        for name, layout in layouts.items():
            if needs[name] <= labels and (layout.header_rows == 0) == (header.rows == 0):
                known = set(map(label_key, layout.columns))
                # Without a header, only the number of columns tells two tables apart.
                if header.rows or known == labels:
                    fits[name] = not layout.files, len(labels - known), len(known - labels)
        if fits:
            best = min(fits.values())
            return [Match(name, layouts[name], header) for name in fits if fits[name] == best]
    return []


def possible_headers(grid: Grid, rows: int) -> Iterator[Header]:
    """Each run of so many lines near the top, cut by each delimiter that its lines share."""
    for at, splits in enumerate(grid.top()):
        for delimiter in splits if at + 1 >= rows else ():
            lines = [grid.splits(x).get(delimiter) for x in range(at + 1 - rows, at + 1)]
            if all(lines):
                cells = joined_rows([line or [] for line in lines])
                yield Header(at + 1 - rows, rows, delimiter, [cells[0].lstrip("# "), *cells[1:]])


def needed_labels(layout: Layout) -> set[str]:
    """A column that gives nothing may go missing."""
    return {
        label_key(label)
        for label, meaning in layout.columns.items()
        if meaning not in ("ignore", "comment") and label not in HEADINGS.values()
    }
