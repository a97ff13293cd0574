"""The `changes` table: each value that differs from the run before, and the likely cause."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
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
    pieces: list[pd.DataFrame] = []
    if previous:
        for table in (table for table in TABLES.values() if table.audited):
            path = previous / f"{table.name}.parquet"
            before = _read(path) if path.exists() else table.arrow_schema().empty_table()
            if not before.equals(tables[table.name]):
                pieces += _differences(table, before, tables[table.name])
    if not previous or not pieces:
        return published(CHANGES, [])
    changes = pd.concat(pieces, ignore_index=True)
    visits = changes[list(VISIT_KEY)].drop_duplicates()
    changes = changes.merge(
        _causes(visits, previous, tables["provenance"], run), on=list(VISIT_KEY)
    )
    order = [name for name in (*STAGE_KEY, "table_name", "item", "column_name") if name in changes]
    return published(CHANGES, changes.sort_values(order))


def _read(path: Path) -> pa.Table:
    return pq.ParquetFile(path).read()


def _differences(table: Table, before: pa.Table, after: pa.Table) -> Iterator[pd.DataFrame]:
    key = list(table.key)
    frames = [x.to_pandas().set_index(key) for x in (before, after)]
    old, new = frames[0].align(frames[1], join="outer")
    keys = old.index.to_frame(index=False)
    rest = [name for name in key if name not in STAGE_KEY]
    for name in old.columns:
        was, now = old[name], new[name]
        if was.dtype != now.dtype:
            was, now = was.astype(object), now.astype(object)
        differs = ((was != now) & (was.notna() | now.notna())).to_numpy()
        if not differs.any():
            continue
        piece = keys[differs].drop(columns=rest).assign(table_name=table.name, column_name=name)
        if rest:
            first, *others = (keys.loc[differs, part].astype("str") for part in rest)
            piece["item"] = first.str.cat(others, sep=" #") if others else first
        piece["change"] = "changed"
        piece.loc[was[differs].isna().to_numpy(), "change"] = "added"
        piece.loc[now[differs].isna().to_numpy(), "change"] = "removed"
        for side, values, source in (("old", was[differs], before), ("new", now[differs], after)):
            kind = source.schema.field(name).type if name in source.column_names else pa.null()
            if pa.types.is_floating(kind) or pa.types.is_integer(kind):
                piece[f"{side}_number"] = values.to_numpy(float)
            else:
                text = values.astype("str")
                piece[f"{side}_text"] = (
                    text.str.lower() if pa.types.is_boolean(kind) else text
                ).array
        yield piece


def _causes(
    visits: pd.DataFrame, previous: Path, provenance: pa.Table, run: RunRecord
) -> pd.DataFrame:
    last = _read(previous / "runs.parquet").to_pylist()[-1]
    before, now = (
        {tuple(row[name] for name in VISIT_KEY): row for row in table.to_pylist()}
        for table in (_read(previous / "provenance.parquet"), provenance)
    )
    general = {centre: _general_causes(centre, last, run) for centre in visits.centre.unique()}

    def cause(key: tuple[str, ...]) -> str:
        own = [
            name for name in _INPUTS if before.get(key, {}).get(name) != now.get(key, {}).get(name)
        ]
        if key not in before or key not in now:
            own = ["files"]
        # A centre-wide unit check, or a retry after a failure, leaves the visit's inputs alone.
        return "; ".join(own + general[key[0]]) or "other files, or work that failed before"

    return visits.assign(cause=[cause(key) for key in visits.itertuples(index=False, name=None)])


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
