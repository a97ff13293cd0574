"""Remembers the recording of each verdict that names only a file.

Such a row cannot say which samples were seen. The first run that finds its recording publishes the
`signal_id` in `decisions`, and later runs read it back from there.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.decisions.rows import Decision
from pipelines.store.layout import kept_runs

_OF_RECORDINGS = ("blows", "washout_tests", "plethysmography_tests")


def attached(rows: Sequence[Decision], study: Path) -> list[Decision]:
    """The verdicts, with the `signal_id` that earlier runs have for them."""
    wanted = {x.decision_id: x for x in rows if not (x.signal_id or x.fault)}
    known: dict[str, str] = {}
    for run in reversed(kept_runs(study)) if wanted else ():
        for row in _read(run, "decisions", ("decision_id", "signal_id"), "decision_id", wanted):
            if row["signal_id"]:
                known.setdefault(row["decision_id"], row["signal_id"])
        known |= _by_hash(run, [x for key, x in wanted.items() if x.sha256 and key not in known])
        if not (wanted := {key: x for key, x in wanted.items() if key not in known}):
            break
    return [replace(x, signal_id=x.signal_id or known.get(x.decision_id)) for x in rows]


def _by_hash(run: Path, rows: Sequence[Decision]) -> dict[str, str]:
    """A reader may hand in a decision after the file has grown. A kept run still knows it."""
    hashes = {x.sha256 for x in rows if x.recording}
    files = _read(run, "files", ("file_id", "sha256"), "sha256", hashes)
    hash_of = {x["file_id"]: x["sha256"] for x in files}
    columns = ("file_id", "recording", "signal_id")
    seen = {
        (x["file_id"], hash_of[x["file_id"]], x["recording"]): x["signal_id"]
        for table in _OF_RECORDINGS
        for x in _read(run, table, columns, "file_id", hash_of)
    }
    found = {x.decision_id: seen.get((x.file, x.sha256, x.recording)) for x in rows}
    return {key: signal_id for key, signal_id in found.items() if signal_id}


def _read(run: Path, table: str, columns: Sequence[str], key: str, among: Any) -> list[Any]:
    """Nothing from a run that is damaged, or of a release that lacks these columns."""
    with contextlib.suppress(OSError, pa.ArrowException):
        rows = pq.ParquetFile(run / f"{table}.parquet").read(columns) if among else None
        if rows is not None and rows.num_columns == len(columns):
            return list(rows.filter(pc.is_in(rows[key], pa.array(list(among)))).to_pylist())
    return []
