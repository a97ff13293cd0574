"""The rows of all files as one frame, and what the steps that work on it share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.ingest.columns import Column, Columns, Mask, Positions, stacked
from pipelines.ingest.link.catalogue import FiledRecording
from pipelines.ingest.records import NUMBER, REASON, VERDICT
from pipelines.ingest.vocabulary.meanings import KEYS, PERSON, UNIT_OF
from schemas.measures import MEASURES

WHO = ["centre", "subject"]
_ALWAYS = (*KEYS, "visit_date", "trial", *PERSON, "file_id", "line", "layout")


def frame_of(tables: Sequence[Columns]) -> pd.DataFrame:
    """`layout` is a place among the catalogue's readings."""
    columns, length = stacked(tables), sum(len(table["line"]) for table in tables)
    names = dict.fromkeys((*_ALWAYS, *columns))
    none = Column.constant(None, length)
    return pd.DataFrame({x: _array(x, columns.pop(x, none)) for x in names}, copy=False)


def keys_of(recordings: Sequence[FiledRecording], names: Sequence[str]) -> pd.DataFrame:
    """The same columns for recordings, so that a step can treat both alike."""

    def values(name: str) -> Iterator[Any]:
        if name in ("file_id", "layout"):
            return (getattr(x, name) for x in recordings)
        if name in KEYS[:4]:
            return (getattr(x.owner, name) or None for x in recordings)
        return (getattr(x.content.identity, name) for x in recordings)

    return pd.DataFrame({name: _array(name, Column.of(values(name))) for name in names})


def ids_of(frame: pd.DataFrame, names: Sequence[str]) -> Positions:
    """A number for each row, shared by those that agree in these columns. It counts from 0."""
    ids = np.zeros(len(frame), np.int64)
    for name in names:
        codes, levels = pd.factorize(frame[name])
        ids = pd.factorize(ids * (len(levels) + 1) + codes + 1)[0] if len(levels) else ids
    return ids


def first_rows(ids: Positions) -> Positions:
    first = np.zeros(ids.max(initial=-1) + 1, np.int64)
    first[ids[::-1]] = np.arange(len(ids))[::-1]
    return first


def measures_in(rows: pd.DataFrame) -> list[str]:
    return [name for name in MEASURES if name in rows]


def counting(rows: pd.DataFrame, measure: str) -> Mask:
    """The rows whose value of the measure nothing has set aside."""
    is_given = rows[measure].notna().to_numpy()
    if REASON + measure not in rows:
        return is_given
    return is_given & rows[REASON + measure].isna().to_numpy()


def set_aside(
    rows: pd.DataFrame, which: Mask, why: Any, code: str, measures: Sequence[str] = ()
) -> None:
    """In place. `why` is one reason, or one for each row. An earlier reason stands."""
    for measure in measures or measures_in(rows):
        if (own := which & counting(rows, measure)).any():
            for name, value in ((REASON + measure, why), (VERDICT + measure, code)):
                before = rows[name] if name in rows else pd.Series(None, rows.index, "str")
                rows[name] = before.mask(own, value)


def _array(name: str, column: Column) -> Any:
    if name in ("line", "layout"):
        return np.array([x or 0 for x in column.levels], np.int64)[column.codes]
    if name in UNIT_OF or name.startswith(NUMBER):
        return column.numbers()
    return pd.array(pa.array(column.levels, pa.large_string()).take(column.codes), dtype="str")
