"""Stored runs from before a column was blinded."""

import contextlib
import shutil
from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.store import layout
from pipelines.store.results import Results, fetch, identifier, literal, reshape

# For each table that names columns in its rows, where it does.
NAMED_IN = {"changes": "column_name", "decisions": "field"}
_PAGES = ("reports", "subjects", "report.html", "review*.html")


def held_by(run: Path, blind: Collection[str]) -> list[str]:
    """Those of the columns that a run has values of. `changes` has them for one run more."""
    names: set[str | None] = set()
    with contextlib.suppress(OSError, pa.ArrowException):
        columns = pq.read_schema(run / "subjects.parquet").names
        names.update(columns[columns.index("listed") + 1 :])
    for table, column in NAMED_IN.items():
        with contextlib.suppress(OSError, KeyError, pa.ArrowException):
            stored = pq.ParquetFile(run / f"{table}.parquet")
            names.update(stored.read([column])[column].unique().to_pylist())
    held = {name.casefold() for name in names if name}
    return [name for name in blind if name.casefold() in held]


def runs_that_hold(study: Path, blind: Collection[str], keep: int) -> dict[str, list[str]]:
    """For each column, the folders of the runs that will hold it once one more is published."""
    frozen = sorted((study / "results/frozen").glob("[!.]*"))
    found: dict[str, list[str]] = {}
    for run in (*layout.kept_runs(study)[1 - keep :], *frozen) if blind else ():
        for name in held_by(run, blind):
            found.setdefault(name, []).append(run.relative_to(study).as_posix())
    return found


def hide(results: Results, blind: Collection[str]) -> list[str]:
    """Make open results show none of these columns, for a page or an export that is written from
    them. Returns those that the run holds."""
    if not blind or not (held := held_by(results.folder, blind)):
        return []
    names = [name.casefold() for name in held]
    for table in {"subjects", "visits", *NAMED_IN}.intersection(results.tables):
        columns = fetch(results, f"from {table} limit 0")[0]
        if table not in NAMED_IN:
            reshape(results, table, [identifier(x) for x in columns if x.casefold() not in names])
        elif (column := NAMED_IN[table]) in columns:
            listed = ", ".join(literal(name.lower()) for name in held)
            reshape(results, table, ["*"], f"coalesce(lower({column}) not in ({listed}), true)")
    return held


def remove_pages(study: Path) -> None:
    """Any of them can be made again from the tables."""
    for path in [path for pattern in _PAGES for path in (study / "results").glob(pattern)]:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
