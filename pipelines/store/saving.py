"""Saves rows as CSV, Parquet or a workbook. Users' text stays text in every form."""

import csv
import math
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

from pipelines.common.errors import UsageError

Rows = Sequence[Sequence[Any]]
SAVED_AS = (".csv", ".parquet", ".xlsx")
_SHEET_ROWS = 1_048_575
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


def require_saveable(path: Path) -> None:
    if path.suffix.lower() not in SAVED_AS:
        raise UsageError(f"--out takes a file that ends in {', '.join(SAVED_AS)}.")
    if not path.parent.is_dir():
        raise UsageError(f"The folder {path.parent} does not exist.")
    if (path.resolve().parent / "manifest.json").exists() and path.resolve().parents[1].name in (
        "runs",
        "frozen",
    ):
        raise UsageError("--out must not write into a published run.")


def save_rows(path: Path, columns: Sequence[str], rows: Rows) -> None:
    require_saveable(path)
    if path.suffix.lower() == ".xlsx":
        save_workbook(path, {"result": (columns, rows)})
    elif path.suffix.lower() == ".csv":
        with path.open("w", encoding="utf-8", newline="") as stream:
            guarded = [[_not_a_formula(value) for value in row] for row in (columns, *rows)]
            write_csv(stream, guarded[0], guarded[1:])
    else:
        import pyarrow as pa
        import pyarrow.parquet as pq

        data = [pa.array([plain(row[at]) for row in rows]) for at in range(len(columns))]
        pq.write_table(pa.table(data, names=distinct(columns)), path)


def save_workbook(target: Path | IO[bytes], sheets: dict[str, tuple[Sequence[str], Rows]]) -> None:
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    if any(len(rows) > _SHEET_ROWS for _, rows in sheets.values()):
        raise UsageError(f"A sheet holds {_SHEET_ROWS:,} rows at most. Save it as Parquet.")
    workbook = xlsxwriter.Workbook(target, {"in_memory": True})
    bold = workbook.add_format({"bold": True})
    for name, (columns, rows) in sheets.items():
        sheet = workbook.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        for at, column in enumerate(columns):
            sheet.write_string(0, at, column, bold)
        for line, row in enumerate(rows, 1):
            for at, value in enumerate(map(plain, row)):
                if isinstance(value, bool):
                    sheet.write_boolean(line, at, value)
                elif is_number(value):
                    sheet.write_number(line, at, value)
                elif value is not None:
                    sheet.write_string(line, at, str(value))
        sheet.autofit(400)
    try:
        workbook.close()
    except FileCreateError as error:
        raise error.args[0] from None


def write_csv(stream: IO[str], columns: Sequence[str], rows: Rows) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(
        [str(x).lower() if isinstance(x, bool) else plain(x) for x in row] for row in rows
    )


def _not_a_formula(value: Any) -> Any:
    """A spreadsheet runs a CSV cell that starts like a formula, unless an apostrophe leads it."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_START) else value


def plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def distinct(columns: Sequence[str]) -> list[str]:
    names: list[str] = []
    for name in columns:
        while name in names:
            name += "_"
        names.append(name)
    return names
