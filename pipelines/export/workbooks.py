"""A table as an Excel workbook, followed by its part of the codebook."""

from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from pipelines.export.codebook import codebook
from pipelines.export.variables import DataSet
from pipelines.store import saving

_SHOWN_AS = {"date": "yyyy-mm-dd", "time": "yyyy-mm-dd hh:mm:ss"}
_ROWS_AT_ONCE = 10_000
# Excel takes 1900 for a leap year, and has no date before it.
_FIRST_SOUND_YEAR = 1901


def write_xlsx(stream: IO[bytes], data: DataSet) -> None:
    """Rows that one sheet has no room for go on in the next."""
    workbook = xlsxwriter.Workbook(stream, {"constant_memory": True, "use_zip64": True})
    bold, cut = workbook.add_format({"bold": True}), 0
    styles = {kind: workbook.add_format({"num_format": x}) for kind, x in _SHOWN_AS.items()}
    filled = [at for at, x in enumerate(data.variables) if x.n_missing < data.n_rows]
    for part, start in enumerate(range(0, max(data.n_rows, 1), saving.SHEET_ROWS), 1):
        sheet = workbook.add_worksheet(data.name + f" {part}" * (part > 1))
        sheet.freeze_panes(1, 0)
        for at, variable in enumerate(data.variables):
            sheet.set_column(
                at, at, 2 + max(len(variable.name), len(_SHOWN_AS.get(variable.kind, "")), 8)
            )
            saving.write_cell(sheet, 0, at, variable.name, bold)
        columns = [data.columns[at].slice(start, saving.SHEET_ROWS) for at in filled]
        dated = [styles.get(data.variables[at].kind) for at in filled]
        for line, row in enumerate(_rows(columns), 1):
            for at, style, value in zip(filled, dated, row, strict=True):
                if style and value is not None and value.year >= _FIRST_SOUND_YEAR:
                    sheet.write_datetime(line, at, value, style)
                else:
                    cut += saving.write_cell(sheet, line, at, value)
    for name in ("codebook", "values"):
        cut += saving.add_sheet(workbook, name, *codebook([data])[name])
    try:
        workbook.close()
    except FileCreateError as error:
        raise error.args[0] from None
    saving.warn_of_cuts(cut)


def _rows(columns: list[pa.ChunkedArray]) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(columns[0]) if columns else 0, _ROWS_AT_ONCE):
        yield from zip(*(x.slice(start, _ROWS_AT_ONCE).to_pylist() for x in columns), strict=True)
