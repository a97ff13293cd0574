"""What an analysis returns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pft_core.common import UnmeasurableError
from pipelines.common.errors import UsageError

Row = dict[str, Any]
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: list[Row]
    """A column that a row lacks is null."""

    def cells(self) -> list[list[Any]]:
        return [[_plain(row.get(name)) for name in self.columns] for row in self.rows]


@dataclass(frozen=True)
class Analysis:
    tables: dict[str, Table]
    """The main one comes first."""
    notes: list[str]
    """Who was counted, and what a reader must know."""

    def table(self, name: str | None = None) -> Table:
        if name is not None and name not in self.tables:
            raise UsageError(f"There is no table '{name}'. There are: {', '.join(self.tables)}.")
        return self.tables[name or next(iter(self.tables))]


def attempt(row: Row, compute: Callable[..., Outcome], *arguments: Any) -> Outcome | None:
    """The result, or None with the cause added to the row's `reason`."""
    try:
        return compute(*arguments)
    except UnmeasurableError as error:
        add_reason(row, error.message)
        return None


def add_reason(row: Row, reason: str) -> None:
    if reason not in (known := row.get("reason") or ""):
        row["reason"] = f"{known}; {reason}" if known else reason


def renamed(result: object | None, **columns: str) -> Row:
    """Attributes of a result under the names of their columns; nothing if there is no result."""
    return {} if result is None else {name: getattr(result, of) for name, of in columns.items()}


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
