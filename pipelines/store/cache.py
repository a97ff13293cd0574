"""Finished work, in one SQLite file that survives a kill at any moment."""

import contextlib
import shutil
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pipelines.common.disk import flush
from pipelines.common.errors import PftError

_FILE = "work.sqlite"
_SCHEMA = """
create table if not exists hashes_1 (file_id text primary key, signature text, sha256 text);
create table if not exists entries_2 (slot text primary key, inputs, basis, data, crc);
create table if not exists results_2 (key text primary key, data, crc);
"""
_EARLIER_LAYOUT = "select 1 from sqlite_master where name = 'entries_1'"
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")


class DamagedCacheError(Exception):
    """The cache must be thrown away and the run started over."""


class Entry(NamedTuple):
    """The outcome for one slot: a file, or a method at a visit."""

    slot: str
    inputs: str
    basis: str
    """Hashes of its inputs, and of the settings and code behind it."""
    data: bytes


class Cache:
    """Entries are known by their slot, and results by a hash of all that they were made from."""

    def __init__(self, study: Path) -> None:
        self.folder = study / "results" / "cache"
        self._connection: sqlite3.Connection | None = None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def discard(self) -> None:
        self.close()
        shutil.rmtree(self.folder)

    def hashes(self) -> dict[str, tuple[str, str]]:
        with self._open() as db:
            return {row[0]: row[1:] for row in db.execute("select * from hashes_1")}

    def update_hashes(self, known: list[tuple[str, str, str]], gone: Iterable[str]) -> None:
        with self._open() as db:
            db.executemany("replace into hashes_1 values (?, ?, ?)", known)
            db.executemany("delete from hashes_1 where file_id = ?", ((x,) for x in gone))

    def states(self, prefix: str) -> dict[str, tuple[str, str]]:
        """Inputs and basis of every slot that starts with the prefix."""
        query = "select slot, inputs, basis from entries_2 where slot >= ? and slot < ?"
        with self._open() as db:
            return {row[0]: row[1:] for row in db.execute(query, (prefix, prefix + "\U0010ffff"))}

    def entry(self, slot: str) -> bytes:
        return self._checked("select data, crc from entries_2 where slot = ?", slot)

    def entries(self, prefix: str) -> Iterator[tuple[str, tuple[str, str, bytes]]]:
        """Inputs, basis and data of every slot that starts with the prefix, by the rest of it."""
        # The plus sign turns the index off: reading in storage order is several times faster.
        query = "select * from entries_2 where +slot >= ? and +slot < ?"
        with self._open() as db:
            for row in db.execute(query, (prefix, prefix + "\U0010ffff")):
                yield row[0].removeprefix(prefix), (row[1], row[2], _verified(row[3:]))

    def result_keys(self, prefix: str) -> set[str]:
        query = "select key from results_2 where key >= ? and key < ?"
        with self._open() as db:
            return {key for (key,) in db.execute(query, (prefix, prefix + "\U0010ffff"))}

    def result(self, key: str) -> bytes:
        return self._checked("select data, crc from results_2 where key = ?", key)

    def store(self, entries: Iterable[Entry], results: Mapping[str, bytes] | None = None) -> None:
        """All of them or none."""
        with self._open() as db:
            rows = ((*entry, zlib.crc32(entry.data)) for entry in entries)
            db.executemany("replace into entries_2 values (?, ?, ?, ?, ?)", rows)
            blobs = ((key, data, zlib.crc32(data)) for key, data in (results or {}).items())
            db.executemany("replace into results_2 values (?, ?, ?)", blobs)

    def forget(self, slots: Iterable[str], results: Iterable[str] = ()) -> None:
        with self._open() as db:
            db.executemany("delete from entries_2 where slot = ?", ((x,) for x in slots))
            db.executemany("delete from results_2 where key = ?", ((x,) for x in results))

    def rewrite(self) -> None:
        """Copies what it holds to a new file, so that no unused corner keeps what was deleted."""
        copy = self.folder / "work.draft"
        copy.unlink(missing_ok=True)
        with self._open() as db:
            db.execute("vacuum into ?", (str(copy),))
        self.close()
        flush(copy)
        copy.replace(self.folder / _FILE)

    def _checked(self, query: str, *parameters: str) -> bytes:
        with self._open() as db:
            return _verified(db.execute(query, parameters).fetchone())

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._connection is None and self._connect().execute(_EARLIER_LAYOUT).fetchone():
                # Nothing would ever remove a withdrawn subject from those tables.
                self.discard()
                self._connect()
            assert self._connection
            with self._connection:
                yield self._connection
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", _DAMAGE[0]).startswith(_DAMAGE):
                raise DamagedCacheError from None
            raise PftError(f"The cache cannot be written ({error}). Is the disk full?") from None

    def _connect(self) -> sqlite3.Connection:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._connection = sqlite3.connect(self.folder / _FILE, check_same_thread=False)
        # With an exclusive lock the write-ahead log needs no shared memory, which network file
        # systems lack. The study's lock keeps other runs away in any case. What is deleted is
        # wiped, so that a withdrawn subject leaves no trace.
        self._connection.executescript(
            "pragma locking_mode = exclusive; pragma journal_mode = wal; "
            "pragma cache_size = -64000; pragma wal_autocheckpoint = 16000; "
            f"pragma synchronous = normal; pragma secure_delete = on; {_SCHEMA}"
        )
        return self._connection


def _verified(row: Any) -> bytes:
    if not row or not isinstance(row[0], bytes) or zlib.crc32(row[0]) != row[1]:
        raise DamagedCacheError
    return row[0]
