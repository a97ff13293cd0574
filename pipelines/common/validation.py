"""pandera on rows that come in, and on every table that goes out."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandera.errors import SchemaErrors

from pipelines.common.errors import PftError
from schemas.declare import Table

_CHECKED_AT_ONCE = 250_000


def failing_cells(table: Table, rows: Sequence[Mapping[str, Any]]) -> list[tuple[int, str, Any]]:
    """Position, column and value of each cell that breaks the declaration."""
    if not rows:
        return []
    frame = pd.DataFrame(
        {
            column.name: pd.Series(
                [row.get(column.name) for row in rows],
                dtype=float if column.kind in ("number", "integer") else object,
            )
            for column in table.columns
        }
    )
    return failures(table.pandera_schema(), frame)


def failures(schema: Any, frame: pd.DataFrame) -> list[tuple[Any, str, Any]]:
    try:
        schema.validate(frame, lazy=True, inplace=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases
        found = zip(cases["index"], cases["column"], cases["failure_case"], strict=True)
        return sorted(found, key=lambda case: (str(case[0]).zfill(12), str(case[1])))
    return []


def published(table: Table, data: pa.Table | pd.DataFrame | list[Any]) -> pa.Table:
    """The data with the declared types, order and metadata, sorted by key and checked."""
    schema = table.arrow_schema()
    if isinstance(data, list) and data and not isinstance(data[0], dict):
        data = pa.table(
            [[getattr(row, name) for row in data] for name in table.names], schema=schema
        )
    elif isinstance(data, list):
        data = pa.Table.from_pylist(data, schema)
    elif not isinstance(data, pa.Table):
        data = pa.Table.from_pandas(data, preserve_index=False, nthreads=1)
    present = set(data.column_names)
    extra = [name for name in data.column_names if name not in table.names]
    if extra and not table.has_covariates:
        raise PftError(f"pft has a fault: {table.name} got the undeclared columns {extra}.")
    for name in extra:
        kind = pa.float64() if pa.types.is_floating(data[name].type) else pa.string()
        schema = schema.append(pa.field(name, kind, metadata={"meaning": "Covariate."}))
    filled = {
        field.name: data[field.name].cast(field.type)
        for field in schema
        if field.name in present and data[field.name].null_count < len(data)
    }
    key = [name for name in table.key if name in filled]
    if key and not _is_sorted(filled, key):
        order = pc.sort_indices(pa.table(filled), [(name, "ascending") for name in key])
        filled = {name: column.take(order) for name, column in filled.items()}
    # Nulls take as much memory as values, so the empty columns of a type share theirs.
    nulls = {x: pa.nulls(len(data), x) for x in {x.type for x in schema if x.name not in filled}}
    columns = [filled[x.name] if x.name in filled else nulls[x.type] for x in schema]
    result = pa.Table.from_arrays(columns, schema=schema)
    if len(result):
        _check(table, result)
    return result


def _is_sorted(columns: Mapping[str, pa.ChunkedArray], key: Sequence[str]) -> bool:
    in_order = pa.scalar(True)
    for name in reversed(key):
        this, following = columns[name][:-1], columns[name][1:]
        in_order = pc.if_else(pc.equal(this, following), in_order, pc.less(this, following))
    return bool(pc.all(in_order, skip_nulls=False, min_count=0).as_py())


def _check(table: Table, result: pa.Table) -> None:
    # pandera's cost is by the column, and one that may be null and is null throughout cannot fail.
    checked = [
        column.name
        for column in table.columns
        if column.kind != "numbers"
        and (
            column.required
            or column.name in table.key
            or result[column.name].null_count < len(result)
        )
    ]
    schema, rows = table.pandera_schema(checked), result.select(checked)
    for start in range(0, len(rows), _CHECKED_AT_ONCE):
        # The rows are sorted by key, so with an overlap of one no repeated key goes unseen.
        part = rows.slice(start, _CHECKED_AT_ONCE + 1)
        if wrong := failures(schema, part.to_pandas(use_threads=False, split_blocks=True)):
            # Only column names: the failing cells are patients' data.
            columns = ", ".join(sorted({str(column) for _, column, _ in wrong}))
            raise PftError(
                f"pft has a fault: {table.name} fails its schema in {columns}. Please report it."
            )
