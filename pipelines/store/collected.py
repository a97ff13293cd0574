"""The methods' rows for the whole study, gathered from each visit's cache entry.

Parsing ten thousand entries takes seconds, so the gathered tables are kept too, as Arrow files.
The next run takes from them the rows of every entry that is unchanged.
"""

import io
import zlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.json

from pipelines.common.serial import dumps
from pipelines.store.cache import Cache, Entry
from schemas.published import TABLES

_INDEX = "collected:index"
ENTRY = "entry"
_PARSE_AT_ONCE = 8_000_000
_FEW = 0.01


def collect(cache: Cache, versions: dict[str, str]) -> dict[str, pa.Table]:
    """By table, the rows of these slots in this order, each with its slot's position as `ENTRY`.
    A slot's version is the key of its result."""
    position = {f"{slot} {version}": at for at, (slot, version) in enumerate(versions.items())}
    kept_entries, kept = _load(cache)
    now_at = np.array([position.get(entry, -1) for entry in kept_entries], dtype=np.int64)
    pieces: dict[str, list[pa.Table]] = defaultdict(list)
    for name, table in kept.items():
        owners = now_at[table[ENTRY].to_numpy()]
        pieces[name].append(table.drop_columns(ENTRY).append_column(ENTRY, pa.array(owners)))
    covered = set(now_at.tolist())
    fresh = ((at, cache.result(x)) for at, x in enumerate(versions.values()) if at not in covered)
    for name, table in _parsed(fresh):
        pieces[name].append(table)
    kept.clear()

    # A few new entries are parsed sooner than all are saved. What has gone must leave no trace.
    is_few = len(position) - len(covered) <= _FEW * len(covered)
    is_saved = -1 in covered or not (covered and is_few)
    tables = {}
    for name in list(pieces):
        table = pa.concat_tables(pieces.pop(name))
        owners = table[ENTRY].to_numpy()
        order = np.argsort(owners, kind="stable")
        tables[name] = table.take(order[owners[order] >= 0]) if is_saved else _sliced(table, order)
    if is_saved:
        _save(cache, list(position), tables)
    return tables


def _sliced(table: pa.Table, order: np.ndarray) -> pa.Table:
    """As `take`, without a copy, for rows that lie in a few runs."""
    runs = np.split(order, np.flatnonzero(np.diff(order) != 1) + 1)
    return pa.concat_tables(table.slice(x[0], len(x)) for x in runs) if len(order) else table


def _parsed(entries: Iterator[tuple[int, bytes]]) -> Iterator[tuple[str, pa.Table]]:
    pending: dict[str, io.BytesIO] = defaultdict(io.BytesIO)
    owners: dict[str, list[int]] = defaultdict(list)

    def parse(name: str) -> tuple[str, pa.Table]:
        schema = TABLES[name].arrow_schema()
        table = pyarrow.json.read_json(
            pa.BufferReader(pending.pop(name).getvalue()),
            parse_options=pyarrow.json.ParseOptions(schema, unexpected_field_behavior="error"),
        )
        return name, table.append_column(ENTRY, pa.array(owners.pop(name), pa.int64()))

    for at, entry in entries:
        for name, lines in orjson.loads(entry).items():
            pending[name].write(lines.encode())
            owners[name] += [at] * lines.count("\n")
            if pending[name].tell() > _PARSE_AT_ONCE:
                yield parse(name)
    yield from map(parse, list(pending))


def _load(cache: Cache) -> tuple[list[str], dict[str, pa.Table]]:
    """Nothing, if any file is missing, damaged or of an older layout: the entries hold it all."""
    if not cache.states(_INDEX):
        return [], {}
    index = orjson.loads(cache.entry(_INDEX))
    tables = {}
    for name, checksum in index["checksums"].items():
        path = cache.folder / f"{name}.arrow"
        data = path.read_bytes() if name in TABLES and path.is_file() else None
        if data is None or zlib.crc32(data) != checksum:
            return [], {}
        tables[name] = pa.ipc.open_stream(data).read_all()
        if not tables[name].drop_columns(ENTRY).schema.equals(TABLES[name].arrow_schema()):
            return [], {}
    return index["entries"], tables


def _save(cache: Cache, entries: list[str], tables: dict[str, pa.Table]) -> None:
    checksums = {}
    for path in cache.folder.glob("*.arrow"):
        path.unlink()
    for name, table in tables.items():
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        data = memoryview(sink.getvalue())
        (cache.folder / f"{name}.arrow").write_bytes(data)
        checksums[name] = zlib.crc32(data)
    cache.store([Entry(_INDEX, "", "", dumps({"entries": entries, "checksums": checksums}))])
