"""A table with what a statistics program needs to know of each column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.common.ordering import natural
from pipelines.export.names import valid_names
from pipelines.settings.labels import Labels
from pipelines.store.results import Results, fetch, fetch_arrow, identifier

# An export is passed on, and a path may hold a name. The settings are too long for a cell.
_LEFT_OUT = {"files": ("path",), "runs": ("settings",)}
_WITH_COVARIATES = ("visits", "subjects")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@dataclass(frozen=True)
class Variable:
    name: str
    column: str
    """Its name in the run."""
    kind: str
    """`text`, `number`, `integer`, `boolean`, `date` or `time`."""
    label: str
    unit: str = ""
    meaning: str = ""
    values: dict[str | float, str] = field(default_factory=dict)
    """The words for its values."""
    n_missing: int = 0


@dataclass(frozen=True)
class DataSet:
    name: str
    variables: Sequence[Variable]
    columns: Sequence[pa.ChunkedArray]
    n_rows: int
    row: str = ""
    """What one row is."""
    run_id: str = ""

    def without_rows(self) -> "DataSet":
        return replace(self, columns=())


class Describer:
    """Units and meanings are those that the run stored, whichever release made it."""

    def __init__(self, results: Results, labels: Labels) -> None:
        self._results, self._labels = results, labels
        self._columns = {x: fetch(results, f"from {x} limit 0")[0] for x in _WITH_COVARIATES}
        of_subjects = self._columns["subjects"]
        self._covariates = of_subjects[of_subjects.index("listed") + 1 :]
        self._in_study: dict[str, list[str]] = {}

    def data_set(self, name: str) -> DataSet:
        stored = pq.read_schema(self._results.folder / f"{name}.parquet")
        table = fetch_arrow(self._results, f"from {identifier(name)}")
        table = table.drop_columns([x for x in _LEFT_OUT.get(name, ()) if x in table.column_names])
        has_covariates = name in _WITH_COVARIATES
        # A covariate must get the same name in both of its tables.
        names = valid_names(
            chain(*self._columns.values()) if has_covariates else table.column_names
        )
        variables = []
        for column, cells in zip(table.column_names, table.columns, strict=True):
            is_covariate = has_covariates and column in self._covariates
            words = self._words(column, None if is_covariate else stored)
            kind, values = _kind(cells.type), self._values(column, cells)
            variables.append(
                Variable(names[column], column, kind, *words, values, cells.null_count)
            )
        return DataSet(
            name, variables, table.columns, len(table), _note(stored, b"row"), self._results.run_id
        )

    def _words(self, column: str, stored: pa.Schema | None) -> tuple[str, str, str]:
        """Label, unit and meaning. `stored` declares the column, unless it is a covariate."""
        given = self._labels.given(column)
        if stored is None:
            return given or column, self._labels.given_unit(column), ""
        declared = stored.field(column if column in stored.names else column.removeprefix("pft_"))
        meaning = _note(declared, b"meaning")
        ours = self._labels.built_in(declared.name.removeprefix("pft_")) or _first_sentence(meaning)
        return given or ours or column, _note(declared, b"unit"), meaning

    def _values(self, column: str, cells: pa.ChunkedArray) -> dict[str | float, str]:
        kind, words = _kind(cells.type), self._labels.values(column)
        if kind == "boolean":
            return {0: words.get("false", "no"), 1: words.get("true", "yes")}
        if kind in ("number", "integer"):
            return {float(x): text for x, text in words.items() if _NUMBER.fullmatch(x)}
        if kind != "text" or not words:
            return {}
        # The whole study's come first, so that Stata's numbers agree between tables.
        own = sorted(filter(None, cells.unique().to_pylist()), key=natural)
        return {x: words.get(x, x) for x in (*words, *self._values_in_study(column), *own)}

    def _values_in_study(self, column: str) -> list[str]:
        if column not in self._in_study:
            found: set[str] = set()
            for table in (name for name, columns in self._columns.items() if column in columns):
                sql = f"select distinct {identifier(column)}::text from {table}"
                found.update(value for (value,) in fetch(self._results, sql)[1] if value)
            self._in_study[column] = sorted(found, key=natural)
        return self._in_study[column]


def _note(stored: pa.Schema | pa.Field, key: bytes) -> str:
    return str((stored.metadata or {}).get(key, b"").decode().replace("`", ""))


def _first_sentence(text: str) -> str:
    return re.split(r"\.(?: (?=[A-Z])|$)", text, maxsplit=1)[0]


def _kind(kind: pa.DataType) -> str:
    tests = {
        "number": pa.types.is_floating,
        "integer": pa.types.is_integer,
        "boolean": pa.types.is_boolean,
        "date": pa.types.is_date,
        "time": pa.types.is_timestamp,
    }
    return next((name for name, test in tests.items() if test(kind)), "text")
