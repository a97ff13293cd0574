"""Finished work, in one SQLite file that survives a kill at any moment."""

import contextlib
import shutil
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pipelines.common.errors import PftError

_SCHEMA = """
create table if not exists hashes_1 (file_id text primary key, signature text, sha256 text);
create table if not exists entries_1 (slot text primary key, inputs, basis, data, crc);
create table if not exists measured_1 (slot text, item text, data, crc, primary key (slot, item));
"""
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
    measured: Mapping[str, bytes] = {}


class Cache:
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
        query = "select slot, inputs, basis from entries_1 where slot >= ? and slot < ?"
        with self._open() as db:
            return {row[0]: row[1:] for row in db.execute(query, (prefix, prefix + "\U0010ffff"))}

    def entry(self, slot: str) -> bytes:
        return self._checked("select data, crc from entries_1 where slot = ?", slot)

    def entries(self, prefix: str) -> Iterator[tuple[str, tuple[str, str, bytes]]]:
        """Inputs, basis and data of every slot that starts with the prefix, by the rest of it."""
        # The plus sign turns the index off: reading in storage order is several times faster.
        query = "select * from entries_1 where +slot >= ? and +slot < ?"
        with self._open() as db:
            for row in db.execute(query, (prefix, prefix + "\U0010ffff")):
                yield row[0].removeprefix(prefix), (row[1], row[2], _verified(row[3:]))

    def measured(self, slot: str, item: str) -> bytes:
        return self._checked(
            "select data, crc from measured_1 where slot = ? and item = ?", slot, item
        )

    def store(self, entries: Iterable[Entry]) -> None:
        """All of them or none."""
        with self._open() as db:
            for entry in entries:
                _replace_entry(db, entry)
                db.execute("delete from measured_1 where slot = ?", (entry.slot,))
                _insert_measured(db, entry.slot, entry.measured)

    def add_measured(self, slot: str, measured: Mapping[str, bytes]) -> None:
        with self._open() as db:
            _insert_measured(db, slot, measured)

    def complete(self, entry: Entry) -> None:
        """Replace an entry, but keep the results that were added to it."""
        with self._open() as db:
            _replace_entry(db, entry)

    def forget(self, slots: Iterable[str]) -> None:
        rows = [(slot,) for slot in slots]
        with self._open() as db:
            db.executemany("delete from entries_1 where slot = ?", rows)
            db.executemany("delete from measured_1 where slot = ?", rows)

    def _checked(self, query: str, *parameters: str) -> bytes:
        with self._open() as db:
            return _verified(db.execute(query, parameters).fetchone())

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._connection is None:
                self.folder.mkdir(parents=True, exist_ok=True)
                self._connection = sqlite3.connect(
                    self.folder / "work.sqlite", check_same_thread=False
                )
                # With an exclusive lock the write-ahead log needs no shared memory, which network
                # file systems lack. The study's lock keeps other runs away in any case. What is
                # deleted is wiped, so that a withdrawn subject leaves no trace.
                self._connection.executescript(
                    "pragma locking_mode = exclusive; pragma journal_mode = wal; "
                    "pragma cache_size = -64000; pragma wal_autocheckpoint = 16000; "
                    f"pragma synchronous = normal; pragma secure_delete = on; {_SCHEMA}"
                )
            with self._connection:
                yield self._connection
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", _DAMAGE[0]).startswith(_DAMAGE):
                raise DamagedCacheError from None
            raise PftError(f"The cache cannot be written ({error}). Is the disk full?") from None


def _replace_entry(db: sqlite3.Connection, entry: Entry) -> None:
    db.execute(
        "replace into entries_1 values (?, ?, ?, ?, ?)", (*entry[:4], zlib.crc32(entry.data))
    )


def _insert_measured(db: sqlite3.Connection, slot: str, measured: Mapping[str, bytes]) -> None:
    items = [(slot, item, blob, zlib.crc32(blob)) for item, blob in measured.items()]
    db.executemany("insert into measured_1 values (?, ?, ?, ?)", items)


def _verified(row: Any) -> bytes:
    if not row or not isinstance(row[0], bytes) or zlib.crc32(row[0]) != row[1]:
        raise DamagedCacheError
    return row[0]
