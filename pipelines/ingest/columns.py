"""A column of a table as its distinct values, and for each row which of them it holds.

Cells repeat, so the work on a column is done once for each distinct cell.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Positions = NDArray[Any]


class Packed(NamedTuple):
    """A column for the cache. It holds no value that its rows lack."""

    levels: list[Any]
    codes: bytes


class Column:
    __slots__ = ("codes", "levels")

    def __init__(self, levels: list[Any], codes: Positions) -> None:
        self.levels, self.codes = levels, codes

    @classmethod
    def of(cls, values: Iterable[Any], index: dict[Any, int] | None = None) -> "Column":
        """With an `index` that several calls share, only the codes are given."""
        known: dict[Any, int] = {} if index is None else index
        codes = np.array([known.setdefault(x, len(known)) for x in values], np.int32)
        return cls(list(known) if index is None else [], codes)

    @classmethod
    def constant(cls, value: Any, length: int) -> "Column":
        return cls([value], np.zeros(length, np.int32))

    @classmethod
    def stacked(cls, columns: Sequence["Column"]) -> "Column":
        levels: list[Any] = []
        codes = [np.zeros(0, np.int32)]
        starts: dict[int, int] = {}
        for column in columns:
            # Pieces of one column share their list of values.
            if id(column.levels) not in starts:
                starts[id(column.levels)] = len(levels)
                levels += column.levels
            codes.append(column.codes + starts[id(column.levels)])
        return cls(levels, np.concatenate(codes))

    @classmethod
    def zipped(cls, columns: Sequence["Column"]) -> "Column":
        """Of tuples, with one value from each of the columns."""
        _, first, codes = np.unique(groups(columns), return_index=True, return_inverse=True)
        return cls(list(zip(*(x[first].tolist() for x in columns), strict=True)), codes)

    @classmethod
    def unpacked(cls, packed: Packed) -> "Column":
        return cls(packed.levels, np.frombuffer(packed.codes, np.int32))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Column":
        return Column(self.levels, self.codes[rows])

    def at(self, row: int | np.integer[Any]) -> Any:
        return self.levels[self.codes[row]]

    def tolist(self) -> list[Any]:
        return list(map(self.levels.__getitem__, self.codes.tolist()))

    def numbers(self) -> NDArray[np.float64]:
        """With NaN for None."""
        return np.array(self.levels, float)[self.codes]

    def map(self, function: Callable[[Any], Any]) -> "Column":
        return Column(list(map(function, self.levels)), self.codes)

    def where(self, test: Callable[[Any], object]) -> Mask:
        return np.array([bool(test(x)) for x in self.levels], bool)[self.codes]

    def filled(self) -> Mask:
        return np.array([x is not None for x in self.levels], bool)[self.codes]

    def put(self, rows: Mask, other: "Column | Any") -> "Column":
        """With these rows taken from another column, or set to one value."""
        if not rows.any():
            return self
        levels, codes = (other.levels, other.codes) if type(other) is Column else ([other], 0)
        return Column([*self.levels, *levels], np.where(rows, codes + len(self.levels), self.codes))

    def used(self) -> "Column":
        """Without the values that no row holds."""
        is_used = np.bincount(self.codes, minlength=len(self.levels)) > 0
        if is_used.all():
            return self
        levels = [self.levels[at] for at in np.flatnonzero(is_used).tolist()]
        return Column(levels, (np.cumsum(is_used, dtype=np.int32) - 1)[self.codes])

    def compact(self) -> "Column":
        """With each value that its rows hold once, so that equal rows have equal codes."""
        used = self.used()
        if len(set(used.levels)) == len(used.levels):
            return used
        distinct = Column.of(used.levels)
        return Column(distinct.levels, distinct.codes[used.codes])

    def rows_of_each(self) -> Iterator[tuple[Any, Positions]]:
        own = self.compact()
        order, ends = np.argsort(own.codes, kind="stable"), np.cumsum(np.bincount(own.codes))
        return zip(own.levels, np.split(order, ends[:-1]), strict=False)

    def counts(self) -> dict[Any, int]:
        own = self.compact()
        return dict(zip(own.levels, np.bincount(own.codes).tolist(), strict=True))

    def packed(self) -> Packed:
        own = self.compact()
        return Packed(own.levels, own.codes.astype(np.int32).tobytes())


Columns = dict[str, Column]


def groups(columns: Sequence[Column]) -> Positions:
    """A number for each row, the same for rows that agree in all of the columns."""
    ids, count = np.zeros(len(columns[0]), np.int64), 1
    for column in map(Column.compact, columns):
        ids, count = ids * len(column.levels) + column.codes, count * len(column.levels)
        if count > len(ids):
            distinct, ids = np.unique(ids, return_inverse=True)
            count = len(distinct)
    return ids


def varies(ids: Positions, values: Positions) -> Mask:
    """For each row, whether the rows of its group hold more than one value."""
    some = np.zeros(ids.max(initial=0) + 1, values.dtype)
    some[ids] = values
    return np.isin(ids, ids[values != some[ids]])


def rank_within(ids: Positions) -> Positions:
    """How many earlier rows each row's group has."""
    order, ranks = np.argsort(ids, kind="stable"), np.empty(len(ids), np.int64)
    ranks[order] = np.arange(len(ids)) - np.searchsorted(ids[order], ids[order])
    return ranks


def last_where(rows: Mask) -> Positions:
    """For each row, the nearest of these rows at or above it; -1 if there is none."""
    return np.maximum.accumulate(np.where(rows, np.arange(len(rows)), -1))


def stacked(tables: Sequence[Mapping[str, Column]]) -> Columns:
    """One below the other. Each has the column `line`, and is null in those that it lacks."""
    return {
        name: Column.stacked(
            [x[name] if name in x else Column.constant(None, len(x["line"])) for x in tables]
        )
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def from_records(records: Sequence[Mapping[str, Any]]) -> Columns:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: Column.of(record.get(name) for record in records) for name in names}
