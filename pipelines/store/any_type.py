"""Fetches the result of a user's own query, whatever its types, to be printed or saved.

Python and Arrow silently change some of DuckDB's values: an infinite date becomes the year 9999,
a month 30 days, and a time loses its zone. DuckDB's own text is used for those.
"""

import json
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

from duckdb.sqltypes import DuckDBPyType

from pipelines.common.progress import logger
from pipelines.common.wording import printable
from pipelines.store.results import Results, computed
from pipelines.store.saving import distinct

_INTEGERS = {
    f"{sign}{x}" for sign in ("", "u") for x in ("tinyint", "smallint", "integer", "bigint")
}
_SIMPLE = {*_INTEGERS, "null", "boolean", "float", "double", "decimal", "varchar", "enum", "uuid"}
_DATES = {"date", "timestamp", "timestamp_s", "timestamp_ms", "timestamp with time zone"}
_NANOSECONDS = {"time_ns", "timestamp_ns", "timestamptz_ns"}
_CONTAINERS = {"list", "array", "struct", "tuple", "map"}
_AS_JSON = {*_CONTAINERS, "union", "variant"}
_PYTHON_HOLDS = {*_SIMPLE, "hugeint", "uhugeint", "time", "time with time zone"}
_PARQUET_HOLDS = {*_SIMPLE, "blob", "geometry"}
_PARQUET_MOSTLY_HOLDS = {*_DATES, *_NANOSECONDS, "time", "hugeint"}


def fetch_rows(results: Results, sql: str) -> tuple[list[str], list[Any]]:
    """Column names and rows. What is nested comes as the lists and dicts of JSON."""
    with computed(results, sql) as (names, relation):
        kinds = relation.types
        selected = (_for_python(f"#{at}", kind) for at, kind in enumerate(kinds, 1))
        rows = relation.project(", ".join(selected)).fetchall()
    parsers = {at: parse for at, kind in enumerate(kinds) if (parse := _parser(kind))}
    if parsers:
        rows = [
            tuple(parsers[at](x) if x and at in parsers else x for at, x in enumerate(row))
            for row in rows
        ]
    return names, rows


def fetch_for_parquet(results: Results, sql: str) -> Any:
    """An Arrow table. A column that Parquet cannot hold as it is becomes text, with a warning."""
    import pyarrow as pa

    columns, as_text = [], []
    with computed(results, sql) as (names, relation):
        for at, (name, kind) in enumerate(zip(names, relation.types, strict=True), 1):
            leaves, column = set(_leaves(kind)), None
            if leaves <= _PARQUET_HOLDS | _PARQUET_MOSTLY_HOLDS:
                column = relation.project(f"#{at}").to_arrow_table()[0]
            if column is None or not (leaves <= _PARQUET_HOLDS or all(map(_fits, column.chunks))):
                column = relation.project(_as_text(f"#{at}", kind)).to_arrow_table()[0]
                as_text.append(printable(name))
            columns.append(column)
    if as_text:
        logger.warning(
            f"Warning: saved as text, as Parquet cannot hold every value: {', '.join(as_text)}."
        )
    return pa.table(columns, names=distinct(names))


def _for_python(column: str, kind: DuckDBPyType) -> str:
    if kind.id in _DATES:
        either = f"union(finite {kind}, infinite varchar)"
        return f"if(isfinite({column}), {column}::{either}, {column}::varchar::{either})"
    return column if kind.id in _PYTHON_HOLDS else _as_text(column, kind)


def _as_text(column: str, kind: DuckDBPyType) -> str:
    if kind.id == "union":
        column += "::variant"  # Its value alone, without the member's name.
    return f"to_json({column})::varchar" if kind.id in _AS_JSON else f"{column}::varchar"


def _parser(kind: DuckDBPyType) -> Callable[[str], Any] | None:
    if kind.id in _AS_JSON:
        fraction = Decimal if "decimal" in _leaves(kind) else float
        return json.JSONDecoder(parse_float=fraction, parse_constant=lambda _: None).decode
    return Decimal if kind.id == "bignum" else None


def _leaves(kind: DuckDBPyType) -> Iterator[str]:
    """The types inside: `varchar` and `date` for a map from text to lists of dates."""
    children = kind.children if kind.id in _CONTAINERS else []
    inner = [child for _, child in children if isinstance(child, DuckDBPyType)]
    if not inner:
        yield kind.id
    for child in inner:
        yield from _leaves(child)


def _fits(array: Any) -> bool:
    """False for an infinite date, the time 24:00 and a whole number of 39 digits."""
    import pyarrow as pa

    kind = array.type
    if pa.types.is_struct(kind):
        return all(map(_fits, array.flatten()))
    if pa.types.is_nested(kind):
        return _fits(array.values)
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        infinity = 2 ** (kind.bit_width - 1) - 1
        return {infinity, -infinity}.isdisjoint(array.view(f"int{kind.bit_width}").to_pylist())
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
