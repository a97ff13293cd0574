"""The `changes` table: each value that differs from the run before, and the likely cause."""

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.common.matching import Rows, rows_of
from pipelines.common.validation import published
from pipelines.derive.provenance import SCHEME
from pipelines.store.history import RunRecord
from schemas.audit import CHANGES
from schemas.declare import Table
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.published import TABLES

_INPUTS = ("files", "demographics", "overrides")
_SHAPE_NO_VALUE = ("name", "report.", "run.", "visits.")


def changes_since(
    previous: Path | None,
    tables: dict[str, pa.Table],
    run: RunRecord,
    refiled: Collection[tuple[str, ...]] = (),
    withdrawn: Collection[tuple[str | None, ...]] = (),
) -> pa.Table:
    """`refiled` are the visits from or to which corrections move data. `withdrawn` are the people,
    or their visits under a former identifier, whose last values must not be published again."""
    pieces: list[pa.Table] = []
    if previous:
        for table in (table for table in TABLES.values() if table.audited):
            path = previous / f"{table.name}.parquet"
            pieces += _differences(table, path, tables[table.name])
    if not previous or not pieces:
        return published(CHANGES, [])
    changes = pa.concat_tables(pieces, promote_options="default")
    for length in {len(key) for key in withdrawn}:
        changes = changes.filter(~_is_among(changes, [x for x in withdrawn if len(x) == length]))
    if not len(changes):
        return published(CHANGES, [])
    causes = _causes(changes, previous, tables["provenance"], run, _is_among(changes, refiled))
    changes = changes.append_column("cause", causes)
    order = [
        x for x in (*STAGE_KEY, "table_name", "item", "column_name") if x in changes.schema.names
    ]
    return published(CHANGES, changes.sort_by([(name, "ascending") for name in order]))


def _is_among(changes: pa.Table, keys: Collection[tuple[str | None, ...]]) -> Any:
    """The keys are equally long, and begin as a visit's key does."""
    if not keys:
        return np.zeros(len(changes), bool)
    columns = (pa.array(x, pa.string()) for x in zip(*keys, strict=True))
    among = pa.table(dict(zip(VISIT_KEY, columns, strict=False)))
    return rows_of(changes, among, among.column_names) >= 0


def _read(path: Path) -> pa.Table:
    return pq.ParquetFile(path).read()


def _differences(table: Table, path: Path, after: pa.Table) -> Iterator[pa.Table]:
    """The earlier table is read a column at a time: whole, its nulls alone could fill memory."""
    stored = pq.ParquetFile(path) if path.exists() else None
    if not (len(after) or (stored and stored.metadata.num_rows)):
        return
    old_names = stored.schema_arrow.names if stored else []
    new_keys = after.select(table.key)
    old_keys = stored.read(table.key).select(table.key) if stored else new_keys[:0]
    same_rows = old_keys.equals(new_keys)
    # The rows of today, and then those that have gone.
    found = np.arange(len(after)) if same_rows else rows_of(new_keys, old_keys, table.key)
    gone = np.setdiff1d(np.arange(len(old_keys)), found, assume_unique=True)
    old_at, new_at = np.r_[found, gone], np.r_[: len(after), np.full(len(gone), -1)]
    keys = pa.concat_tables(
        pa.table({name: x[name].cast(pa.string()) for name in table.key})
        for x in (new_keys, old_keys.take(gone))
    )
    if rest := [name for name in table.key if name not in STAGE_KEY]:
        item = pc.binary_join_element_wise(*keys.select(rest).columns, " #")
        keys = keys.drop_columns(rest).append_column("item", item)
    for name in {*old_names, *after.column_names}.difference(table.key):
        if name == "signal_id" and name not in old_names:
            # An earlier release did not store it. No value of the study has changed.
            continue
        old = stored.read([name], use_threads=False)[name] if stored and name in old_names else None
        new = after[name] if name in after.column_names else None
        if all(x is None or x.null_count == len(x) for x in (old, new)):
            continue
        if same_rows and old is not None and new is not None and old.equals(new):
            continue
        was, now = _values(old, old_at), _values(new, new_at)
        same = pc.equal(was, now) if was.type == now.type else pa.nulls(len(keys), pa.bool_())
        differs = pc.invert(pc.coalesce(same, pc.and_(was.is_null(), now.is_null())))
        if not pc.any(differs).as_py():
            continue
        piece, was, now = (each.filter(differs) for each in (keys, was, now))
        columns = {
            "table_name": pa.repeat(table.name, len(piece)),
            "column_name": pa.repeat(name, len(piece)),
            "change": pc.if_else(
                was.is_null(), "added", pc.if_else(now.is_null(), "removed", "changed")
            ),
        }
        for side, values in (("old", was), ("new", now)):
            columns[f"{side}_{'text' if values.type == pa.string() else 'number'}"] = values
        yield pa.table(dict(zip(piece.column_names, piece.columns, strict=True)) | columns)


def _values(column: pa.ChunkedArray | None, rows: Rows) -> pa.ChunkedArray:
    """As numbers or else as text; null where the table lacks the row (-1) or the column."""
    if column is None:
        return pa.chunked_array([pa.nulls(len(rows), pa.string())])
    is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
    values = column.cast(pa.float64() if is_number else pa.string())
    values = values.take(pa.array(rows, mask=rows < 0))
    return pc.if_else(pc.is_nan(values), None, values) if is_number else values


def _causes(
    changes: pa.Table, previous: Path, now: pa.Table, run: RunRecord, is_refiled: Any
) -> pa.Array:
    last = _read(previous / "runs.parquet").to_pylist()[-1]
    before = _read(previous / "provenance.parquet")
    old_at, new_at = (rows_of(changes, x, VISIT_KEY) for x in (before, now))
    facts = {"centre": changes["centre"], "came_or_went": (old_at < 0) | (new_at < 0)}
    facts["is_refiled"] = is_refiled
    for name in _INPUTS:
        same = pc.equal(_values(before[name], old_at), _values(now[name], new_at))
        is_comparable = pc.starts_with(_values(before[name], old_at), SCHEME)
        facts[name] = pc.and_(pc.invert(same), is_comparable).fill_null(True)
    by_row = pa.table(facts)
    kinds = by_row.group_by(list(facts)).aggregate([])
    general = {x: _general_causes(x, last, run) for x in kinds["centre"].unique().to_pylist()}

    def cause(kind: dict[str, Any]) -> str:
        own = [name for name in _INPUTS if kind[name]]
        if kind["came_or_went"]:
            own = ["overrides" if kind["is_refiled"] else "files"]
        # A centre-wide unit check, or a retry after a failure, leaves the visit's inputs alone.
        return "; ".join(own + general[kind["centre"]]) or "other files, or work that failed before"

    return pa.array(list(map(cause, kinds.to_pylist()))).take(rows_of(by_row, kinds, list(facts)))


def _general_causes(centre: str, last: dict[str, Any], run: RunRecord) -> list[str]:
    before, now = (_settings_of(centre, x) for x in (last["settings"], run.settings))
    changed = [
        name
        for name in sorted(before.keys() & now.keys())
        if before[name] != now[name] and not name.startswith(_SHAPE_NO_VALUE)
    ]
    causes = [f"settings: {', '.join(changed)}"] if changed else []
    return causes + ["code"] * (last["code_hash"] != run.code_hash)


def _settings_of(centre: str, stored: str) -> dict[str, Any]:
    settings = json.loads(stored)
    own = settings.pop("centres").get(centre, {})
    return {
        f"{section}.{name}": value
        for section, values in (settings | own).items()
        if isinstance(values, dict)
        for name, value in values.items()
    }
