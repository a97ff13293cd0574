"""Prints a table."""

import sys
from collections.abc import Sequence
from typing import Any

from pipelines.common.wording import printable
from pipelines.store.saving import NESTED, Rows, as_json, distinct, is_number, plain, write_csv


def print_rows(columns: Sequence[str], rows: Rows, form: str = "table") -> None:
    if form == "csv":
        write_csv(sys.stdout, columns, rows)
    elif form == "json":
        names = distinct(columns)
        values = ((x if isinstance(x, NESTED) else plain(x) for x in row) for row in rows)
        objects = [as_json(dict(zip(names, row, strict=True))) for row in values]
        print("[" + ",\n ".join(objects) + "]")
    else:
        print(as_text(columns, rows))


def as_text(columns: Sequence[str], rows: Rows) -> str:
    """Aligned columns that are never cut or wrapped, so that no digit is lost.

    rich's tables take 0.17 ms a cell: two seconds for the demo's `visits`.
    """
    cells = [[_shown(value) for value in row] for row in rows]
    columns = [printable(name) for name in columns]
    widths = [max(map(len, column)) for column in zip(columns, *cells, strict=True)]
    numeric = [any(is_number(row[at]) for row in rows) for at in range(len(columns))]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in (columns, ["-" * width for width in widths], *cells)
    )


def _shown(value: Any) -> str:
    value = plain(value)
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e6 else f"{value:.0f}"
    if isinstance(value, bool):
        return str(value).lower()
    return "null" if value is None else printable(str(value))
