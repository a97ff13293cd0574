"""An analysis in the study's own words, for people to read. Programs get the names."""

from dataclasses import replace
from typing import Any

from pipelines.analysis.tables import Analysis, Row
from pipelines.settings.labels import Labels

_NAME_A_COLUMN = ("measure", "marker", "marker_a", "marker_b", "x", "y")
_NAME_A_GROUP = ("group", "group_a", "group_b", "reference")


def in_words(analysis: Analysis, labels: Labels, by: str | None) -> Analysis:
    """Only `[labels]` changes anything: the rest keeps the names that the user typed."""

    def column(name: str) -> str:
        return labels.with_unit(name) if labels.given(name) else name

    def cell(row: Row, name: str) -> Any:
        if not isinstance(value := row[name], str):
            return value
        if name in _NAME_A_COLUMN:
            return column(value)
        if name == "level":
            return labels.value(row["measure"], value)
        # Without groups, a reference is a centre.
        return labels.value((by or "centre") if name in _NAME_A_GROUP else name, value)

    return replace(
        analysis,
        tables={
            name: replace(
                table,
                title=table.title.replace(f" by {by}", f" by {column(by or '')}"),
                rows=[{x: cell(row, x) for x in row} for row in table.rows],
            )
            for name, table in analysis.tables.items()
        },
    )
