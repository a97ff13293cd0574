"""Published results, for analysts. Needs neither the raw files nor the settings."""

import contextlib
import glob
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import duckdb

from pipelines.common.errors import PftError, UsageError
from pipelines.common.wording import suggestion
from pipelines.store import layout

if TYPE_CHECKING:
    from pandas import DataFrame

Parameters = Sequence[Any] | Mapping[str, Any] | None
_KEEPS_TO_ITSELF: dict[str, Any] = {
    "allow_persistent_secrets": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
_WRITES_OR_LOADS = {"COPY", "COPY_DATABASE", "EXPORT", "LOAD", "ATTACH", "EXTENSION", "SET"}
_MAY_START_ONE = re.compile(rb"(copy|export|attach|install|load)\b", re.IGNORECASE)
_STARTS_A_LOG_FILE = re.compile(r"\benable_(logging|profile|profiling)\b", re.IGNORECASE)


class Results:
    """The tables of one run. A run that is published meanwhile does not change them."""

    def __init__(self, study: str | os.PathLike[str], run: str | None = None) -> None:
        self.folder = layout.find_run(Path(study), run)
        manifest = layout.read_manifest(self.folder)
        self.run_id: str = manifest.run_id
        self.tables: tuple[str, ...] = tuple(sorted(manifest.sha256))
        self._connection = duckdb.connect(config=_KEEPS_TO_ITSELF)
        self._connection.execute("set enable_progress_bar = false; set lock_configuration = true")
        self._views: dict[str, str] = {}

    def table(self, name: str) -> "DataFrame":
        """A whole table."""
        if name not in self.tables:
            raise UsageError(f"There is no table '{name}'.{self._table_hint(name)}")
        return self.query(f"select * from {identifier(name)}")

    def query(self, sql: str, parameters: Parameters = None) -> "DataFrame":
        """The result of DuckDB SQL. `parameters` fill `?` or `$name`."""
        with self._cursor(sql, parameters) as cursor:
            return cursor.df()

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<pft.Results of run {self.run_id}: {', '.join(self.tables)}>"

    @contextlib.contextmanager
    def _cursor(self, sql: str, parameters: Parameters) -> Iterator[duckdb.DuckDBPyConnection]:
        with self._checked(sql):
            yield self._connection.execute(sql, parameters)

    @contextlib.contextmanager
    def _checked(self, sql: str) -> Iterator[list[duckdb.Statement]]:
        """A context, because DuckDB can also fail while the rows are fetched."""
        try:
            statements = self._connection.extract_statements(sql)
            if not statements:
                raise UsageError("The query is empty.")
            if any(map(self._writes, statements)):
                raise UsageError("Queries only read. To save a result, use --out or pandas.")
            self._create_views(sql)
            yield statements
        except duckdb.Error as error:
            raise self._explained(error) from None

    def _writes(self, statement: duckdb.Statement) -> bool:
        """EXPLAIN ANALYZE, PREPARE and WITH also run the statements inside them."""
        inner = [statement]
        for text in _possible_statements(statement.query):
            with contextlib.suppress(duckdb.Error):
                inner += self._connection.extract_statements(text)
        try:
            kinds = {each.type.name for each in inner}
        except ValueError:  # A kind that DuckDB's own Python module does not know.
            return True
        return bool(kinds & _WRITES_OR_LOADS or _STARTS_A_LOG_FILE.search(statement.query))

    def _create_views(self, sql: str) -> None:
        """Only of the tables that the query names, if it names any: each costs a file's footer."""
        words = set(re.findall(r"\w+", sql.lower()))
        catalogue = any(word.startswith(("duckdb_", "information_")) for word in words)
        named = set() if catalogue else words.intersection(self.tables)
        for name in sorted((named or set(self.tables)) - self._views.keys()):
            path = literal(glob.escape(str(self.folder / f"{name}.parquet")))
            version = self._connection.execute(
                f"select max(try_cast(decode(value) as int)) from parquet_kv_metadata({path}) "
                "where key = 'pft_format_version'"
            ).fetchall()[0][0]
            layout.require_known_format(version or 0)
            self._define(name, f"from read_parquet({path}, hive_partitioning = false)")

    def _define(self, name: str, sql: str) -> None:
        self._connection.execute(f"create or replace view {identifier(name)} as {sql}")
        self._views[name] = sql

    def _explained(self, error: duckdb.Error) -> PftError:
        text = str(error).strip()
        if not self.folder.exists():
            return PftError(f"The run {self.run_id} is no longer kept. Open the results again.")
        if str(self.folder) in text:
            if "permission denied" in text.lower():
                return layout.no_access(self.folder)
            return PftError(f"The run {self.run_id} is damaged. A new pft run replaces it.")
        if missing := re.search(r'Table with name "?(\w+)"? does not exist', text):
            return UsageError(f"There is no table '{missing[1]}'.{self._table_hint(missing[1])}")
        return UsageError(text.partition("\n\nLINE ")[0])

    def _table_hint(self, name: str) -> str:
        return suggestion(name, self.tables) or f" There are: {', '.join(self.tables)}."


def _possible_statements(sql: str) -> Iterator[str]:
    """From each word that may start a writing statement, to the bracket that closes around it."""
    text = sql.encode()
    starts = [start for start, _ in duckdb.tokenize(sql)] if _MAY_START_ONE.search(text) else []
    for at, start in enumerate(starts):
        if _MAY_START_ONE.match(text, start):
            depths = accumulate({b"(": 1, b")": -1}.get(text[x : x + 1], 0) for x in starts[at:])
            ends = (x for x, depth in zip(starts[at:], depths, strict=True) if depth < 0)
            yield text[start : next(ends, None)].decode()


def open_results(study: str | os.PathLike[str], run: str | None = None) -> Results:
    """Open a study's current results, or those of a kept or frozen run."""
    return Results(study, run)


def fetch(results: Results, sql: str, parameters: Parameters = None) -> tuple[list[str], list[Any]]:
    """Column names and rows, without the cost of importing pandas."""
    with results._cursor(sql, parameters) as cursor:
        return [column[0] for column in cursor.description or ()], cursor.fetchall()


def fetch_arrow(results: Results, sql: str, parameters: Parameters = None) -> Any:
    # DuckDB warns of a copy that its other interface would save, but that one takes no script.
    with (
        results._cursor(sql, parameters) as cursor,
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        return cursor.to_arrow_table()


@contextlib.contextmanager
def computed(results: Results, sql: str) -> Iterator[tuple[list[str], duckdb.DuckDBPyRelation]]:
    """Column names, and the result as a relation that can be read again and again.

    The relation of a plain SELECT would run it anew each time, and find a pipe empty or draw
    another sample. That of a CALL holds its rows.
    """
    connection = results._connection
    with results._checked(sql) as (*earlier, last):
        for statement in earlier:
            connection.execute(statement)
        is_select = last.type == duckdb.StatementType.SELECT
        relation = connection.sql(f"call query({literal(last.query)})" if is_select else last)
        names = relation.columns
        # query() turns a second `age` into `age_1`.
        stems = {found[1].lower() for x in names if (found := re.fullmatch(r"(.+)_\d+", x))}
        if is_select and not stems.isdisjoint(map(str.lower, names)):
            with contextlib.suppress(duckdb.Error):
                if len(written := connection.sql(last).columns) == len(names):
                    names = written
        yield names, relation


def reshape(
    results: Results, table: str, columns: Sequence[str], where: str = "true", added: Any = None
) -> None:
    """Change what these open results show as a table. Nothing that is stored changes.

    `columns` is a select list. `added` is an Arrow table of more columns, row for row.
    """
    with results._checked(f"from {identifier(table)}"):
        source = f"(select {', '.join(columns)} from ({results._views[table]}) where {where})"
        if added is not None:
            name = f"_pft_added_{os.urandom(6).hex()}"
            results._connection.from_arrow(added).to_table(name)
            # Any other join could reorder the rows, and analyses match them by their number.
            source += f" positional join {name}"
        results._define(table, f"from {source}")


def no_such_subject(results: Results, who: str) -> UsageError:
    """`who` is CENTRE/SUBJECT."""
    known = fetch(results, "select distinct centre || '/' || subject from subjects order by 1")[1]
    hint = suggestion(who, (row[0] for row in known))
    form = "" if "/" in who else " Write it as CENTRE/SUBJECT."
    return UsageError(f"There is no subject '{who}'.{hint or form}")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
