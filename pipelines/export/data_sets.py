"""A table as a file of SPSS, Stata or SAS.

Each column goes to pyreadstat as plain numbers or plain text. Left to itself, it guesses a type
from the values, and an empty column has none.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from pipelines.common.progress import logger
from pipelines.common.wording import counted, printable
from pipelines.export.names import unused_name
from pipelines.export.variables import DataSet, Variable

_DAY_MS = 86_400_000


@dataclass(frozen=True)
class _Program:
    day_zero: date
    unit_ms: dict[str, int]
    """The step in which it counts a date and a time."""
    shown_as: dict[str, str]
    label_bytes: int
    text_bytes: int = 32_767


_SPSS = _Program(
    date(1582, 10, 14),
    {"date": 1000, "time": 1000},
    {
        "date": "DATE11",
        "time": "DATETIME20",
        "boolean": "F1.0",
        "integer": "F8.0",
        "number": "F10.3",
    },
    label_bytes=255,
)
_STATA = _Program(
    date(1960, 1, 1), {"date": _DAY_MS, "time": 1}, {"date": "%td", "time": "%tc"}, 80
)
_SAS = _Program(
    date(1960, 1, 1), {"date": _DAY_MS, "time": 1000}, {"date": "DATE9", "time": "DATETIME20"}, 255
)
_SPSS_VALUE_LABEL_BYTES = 120


def write_sav(stream: IO[bytes], data: DataSet) -> None:
    values = {
        x.name: {value: _cut(words, _SPSS_VALUE_LABEL_BYTES) for value, words in x.values.items()}
        for x in data.variables
        if x.values
    }
    levels = {
        x.name: "nominal" if x.values or x.kind == "text" else "scale" for x in data.variables
    }
    options = {"variable_value_labels": values, "variable_measure": levels, "row_compress": True}
    _write(pyreadstat.write_sav, stream, data, _SPSS, **options)


def write_dta(stream: IO[bytes], data: DataSet) -> None:
    """Stata labels whole numbers only, so a text with labels is followed by its numbers."""
    variables, columns = zip(*_with_numbered_texts(data), strict=True)
    values = {
        x.name: {
            int(value): words for value, words in x.values.items() if _is_label_of_stata(value)
        }
        for x in variables
        if x.values and x.kind != "text"
    }
    data = replace(data, variables=variables, columns=columns)
    _write(pyreadstat.write_dta, stream, data, _STATA, variable_value_labels=values, version=14)


def write_xpt(stream: IO[bytes], data: DataSet) -> None:
    """Version 8: version 5 would cut each name to 8 letters."""
    _write(pyreadstat.write_xport, stream, data, _SAS, table_name=data.name, file_format_version=8)


WRITERS = {"sav": write_sav, "dta": write_dta, "xpt": write_xpt}


def sas_formats(data_sets: Sequence[DataSet]) -> DataSet:
    """A transport file holds no value labels. PROC FORMAT reads them from this table."""
    labelled = {(x.column, x.kind): x for own in data_sets for x in own.variables if x.values}
    taken: set[str] = set()
    rows = []
    for variable in labelled.values():
        # The name of a format may not end in a digit, and a `$` counts towards its 32 letters.
        name = unused_name(variable.name[:24], taken, "_f")
        for value, words in variable.values.items():
            is_text = isinstance(value, str)
            rows.append(
                (name, "C" if is_text else "N", value if is_text else f"{value:.15g}", words)
            )
    labels = {"fmtname": "Format", "type": "Text or number", "start": "Value", "label": "Label"}
    variables = [Variable(name, name, "text", label) for name, label in labels.items()]
    columns = [pa.chunked_array([[row[at] for row in rows]], pa.string()) for at in range(4)]
    return DataSet("formats", variables, columns, len(rows), run_id=data_sets[0].run_id)


def _is_label_of_stata(value: str | float) -> bool:
    return float(value).is_integer() and abs(float(value)) < 2e9


def _with_numbered_texts(data: DataSet) -> Iterator[tuple[Variable, pa.ChunkedArray]]:
    taken = {variable.name.lower() for variable in data.variables}
    for variable, cells in zip(data.variables, data.columns, strict=True):
        yield variable, cells
        if variable.kind == "text" and variable.values:
            numbers = pc.add(pc.index_in(cells, pa.array(list(variable.values), cells.type)), 1)
            values: Any = dict(enumerate(variable.values.values(), 1))
            name = unused_name(variable.name, taken, "_n")
            yield replace(variable, name=name, kind="integer", values=values), numbers


def _write(
    write: Callable[..., None], stream: IO[bytes], data: DataSet, program: _Program, **options: Any
) -> None:
    pairs = zip(data.variables, data.columns, strict=True)
    frame = pd.DataFrame(
        {x.name: _plain(data.name, x, cells, program) for x, cells in pairs}, copy=False
    )
    shown = {x.name: program.shown_as[x.kind] for x in data.variables if x.kind in program.shown_as}
    try:
        write(
            frame,
            stream.name,
            file_label=f"pft run {data.run_id}",
            column_labels=[_label(variable, program.label_bytes) for variable in data.variables],
            variable_format=shown,
            **options,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise OSError(str(error)) from None


def _plain(table: str, variable: Variable, cells: pa.ChunkedArray, program: _Program) -> Any:
    if variable.kind == "text":
        texts = cells.cast(pa.string()).fill_null("")
        too_long = pc.sum(pc.greater(pc.binary_length(texts), program.text_bytes)).as_py()
        if too_long:
            where = f"{table}.{variable.name}"
            logger.warning(f"Warning: {counted(too_long, 'text')} of {where} had to be cut.")
            texts = pa.chunked_array([[_cut(x, program.text_bytes) for x in texts.to_pylist()]])
        return pd.Series(texts, dtype="str")
    if variable.kind in program.unit_ms:
        since_1970 = cells.cast(pa.timestamp("ms"), safe=False).cast(pa.int64()).to_numpy()
        offset = (date(1970, 1, 1) - program.day_zero).days * _DAY_MS
        return (since_1970 + offset) / program.unit_ms[variable.kind]
    return cells.cast(pa.float64(), safe=False).to_numpy()


def _label(variable: Variable, most_bytes: int) -> str:
    """The unit is the last thing to lose."""
    unit = _cut(f", {variable.unit}" * bool(variable.unit), most_bytes // 2)
    return printable(_cut(variable.label, most_bytes - len(unit.encode())) + unit)


def _cut(text: str, most_bytes: int) -> str:
    if len(encoded := text.encode()) <= most_bytes:
        return text
    return encoded[: most_bytes - 3].decode(errors="ignore") + "..."
