"""The `changes` table: each value that differs from the run before, and the likely cause."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.common.validation import published
from pipelines.store.history import RunRecord
from schemas.audit import CHANGES
from schemas.declare import Table
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.published import TABLES

_INPUTS = ("files", "demographics", "overrides")
_SHAPE_NO_VALUE = ("name", "report.", "run.", "visits.")


def changes_since(previous: Path | None, tables: dict[str, pa.Table], run: RunRecord) -> pa.Table:
    pieces: list[pa.Table] = []
    if previous:
        for table in (table for table in TABLES.values() if table.audited):
            path = previous / f"{table.name}.parquet"
            before = _read(path) if path.exists() else table.arrow_schema().empty_table()
            if not before.equals(tables[table.name]):
                pieces += _differences(table, before, tables[table.name])
    if not previous or not pieces:
        return published(CHANGES, [])
    changes = pa.concat_tables(pieces, promote_options="default")
    visits = list(zip(*(changes[name].to_pylist() for name in VISIT_KEY), strict=True))
    causes = _causes(set(visits), previous, tables["provenance"], run)
    changes = changes.append_column("cause", pa.array([causes[visit] for visit in visits]))
    order = [
        x for x in (*STAGE_KEY, "table_name", "item", "column_name") if x in changes.schema.names
    ]
    return published(CHANGES, changes.sort_by([(name, "ascending") for name in order]))


def _read(path: Path) -> pa.Table:
    return pq.ParquetFile(path).read()


def _differences(table: Table, before: pa.Table, after: pa.Table) -> Iterator[pa.Table]:
    keys = pa.concat_tables(
        pa.table({name: x[name].cast(pa.string()) for name in table.key}) for x in (before, after)
    )
    joined = pc.binary_join_element_wise(*keys.columns, "\0", null_handling="replace")
    rows = pc.unique(joined)
    old_at, new_at = (pc.index_in(rows, x) for x in (joined[: len(before)], joined[len(before) :]))
    keys = keys.take(pc.index_in(rows, joined))
    if rest := [name for name in table.key if name not in STAGE_KEY]:
        item = pc.binary_join_element_wise(*keys.select(rest).columns, " #")
        keys = keys.drop_columns(rest).append_column("item", item)
    for name in {*before.column_names, *after.column_names}.difference(table.key):
        was, now = _values(before, name, old_at), _values(after, name, new_at)
        same = pc.equal(was, now) if was.type == now.type else pa.nulls(len(rows), pa.bool_())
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


def _values(table: pa.Table, name: str, rows: pa.Array) -> pa.ChunkedArray:
    """As numbers or else as text; null where the table lacks the row or the column."""
    if name not in table.column_names:
        return pa.chunked_array([pa.nulls(len(rows), pa.string())])
    is_number = pa.types.is_floating(table[name].type) or pa.types.is_integer(table[name].type)
    values = table[name].cast(pa.float64() if is_number else pa.string()).take(rows)
    return pc.if_else(pc.is_nan(values), None, values) if is_number else values


def _causes(
    visits: set[tuple[str, ...]], previous: Path, provenance: pa.Table, run: RunRecord
) -> dict[tuple[str, ...], str]:
    last = _read(previous / "runs.parquet").to_pylist()[-1]
    before, now = (
        {tuple(row[name] for name in VISIT_KEY): row for row in table.to_pylist()}
        for table in (_read(previous / "provenance.parquet"), provenance)
    )
    general = {centre: _general_causes(centre, last, run) for centre in {key[0] for key in visits}}

    def cause(key: tuple[str, ...]) -> str:
        own = [
            name for name in _INPUTS if before.get(key, {}).get(name) != now.get(key, {}).get(name)
        ]
        if key not in before or key not in now:
            own = ["files"]
        # A centre-wide unit check, or a retry after a failure, leaves the visit's inputs alone.
        return "; ".join(own + general[key[0]]) or "other files, or work that failed before"

    return {key: cause(key) for key in visits}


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
