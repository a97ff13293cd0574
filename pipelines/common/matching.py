"""Finds the rows of one table in another, by key."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Rows = NDArray[np.intp]


def joined_key(table: pa.Table | pd.DataFrame, key: Sequence[str]) -> Any:
    """One text for each row, which sorts as its parts do."""
    if isinstance(table, pd.DataFrame):
        table = pa.table({name: table[name] for name in key})
    parts = (table[name].cast(pa.string()) for name in key)
    return pc.binary_join_element_wise(*parts, "\0", null_handling="replace")


def rows_of(
    wanted: pa.Table | pd.DataFrame, among: pa.Table | pd.DataFrame, key: Sequence[str]
) -> Rows:
    """For each row of `wanted`, the row of `among` with its key, or -1. Those keys are unique."""
    if not len(wanted) or not len(among):
        return np.full(len(wanted), -1)
    keys, known = joined_key(wanted, key), joined_key(among, key)
    if keys.equals(known):
        return np.arange(len(keys))
    rows = np.arange(len(known))
    if len(keys) < len(known) / 2:
        # Most of the cost is in hashing those to look in.
        rows = np.flatnonzero(pc.is_in(known, keys))
        known = known.take(rows)
    return np.r_[rows, -1][pc.index_in(keys, known).fill_null(-1)]
