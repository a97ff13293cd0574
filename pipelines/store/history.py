"""The row of `runs` that describes this run, and the summary by centre."""

import struct
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.json
import pyarrow.parquet as pq

from pipelines.common.serial import dumps
from pipelines.store import layout
from schemas.audit import RUNS

SUMMARY_COLUMNS = ("subjects", "visits", "files", "rejected", "ignored", "errors", "warnings")
NO_CENTRE = "(none)"


@dataclass(frozen=True)
class RunRecord:
    """The columns of `runs` that are known before the tables are written."""

    run_id: str
    started: datetime
    study: str
    code_hash: str
    versions: str
    settings: str
    subjects_sha256: str | None
    overrides_sha256: str | None
    n_files_read: int
    n_steps_computed: int
    redone: str
    deliveries: str = "{}"


def summary_by_centre(tables: dict[str, pa.Table]) -> dict[str, dict[str, int]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)

    def tally(name: str, *columns: str) -> Any:
        return tables[name].group_by(columns).aggregate([([], "count_all")]).to_pylist()

    for label, key in (("subjects", ["subject"]), ("visits", ["subject", "visit"])):
        distinct = tables["visits"].group_by(["centre", *key]).aggregate([])
        for row in distinct["centre"].value_counts().to_pylist():
            counts[row["values"]][label] = row["counts"]
    for row in tally("files", "centre", "status"):
        counts[row["centre"] or NO_CENTRE].update(
            dict.fromkeys(("files", row["status"]), row["count_all"])
        )
    for row in tally("findings", "centre", "severity"):
        if row["severity"] != "info":
            counts[row["centre"] or NO_CENTRE][f"{row['severity']}s"] += row["count_all"]
    return {
        centre: {name: counts[centre][name] for name in SUMMARY_COLUMNS}
        for centre in sorted(counts)
    }


def runs_table(
    study: Path, run: RunRecord, summary: dict[str, dict[str, int]], changes: pa.Table
) -> pa.Table:
    """The history of earlier runs, from the newest copy that is readable, and then this run."""
    totals = {f"n_{name}": sum(x[name] for x in summary.values()) for name in SUMMARY_COLUMNS}
    kinds = {x["values"]: x["counts"] for x in changes["change"].value_counts().to_pylist()}
    totals |= {f"n_{kind}": kinds.get(kind, 0) for kind in ("added", "changed", "removed")}
    times = {"started": _instant(run.started), "finished": _instant(datetime.now(UTC))}
    ours = {"pft_version": version("pft"), "format_version": layout.FORMAT_VERSION}
    row = _row(vars(run) | totals | times | ours)
    for earlier in reversed(layout.kept_runs(study)):
        try:
            history = pq.ParquetFile(earlier / "runs.parquet").read()
        except (OSError, pa.ArrowException):
            continue
        return pa.concat_tables([history, row], promote_options="default").combine_chunks()
    return row


def _row(values: dict[str, Any]) -> pa.Table:
    """Through JSON, because building Arrow data from Python objects would import pandas. Its
    parser may refuse a row of over a megabyte, so text goes in as it is."""
    schema = RUNS.arrow_schema()
    texts = {k: x for k, x in values.items() if x is not None and RUNS[k].kind == "text"}
    options = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="error")
    short = pa.BufferReader(dumps(values | dict.fromkeys(texts)))
    row = pyarrow.json.read_json(short, parse_options=options)
    for name, text in texts.items():
        data = text.encode()
        buffers = [None, pa.py_buffer(struct.pack("=2i", 0, len(data))), pa.py_buffer(data)]
        column = pa.Array.from_buffers(pa.string(), 1, buffers)
        row = row.set_column(schema.get_field_index(name), schema.field(name), column)
    return row


def _instant(utc: datetime) -> str:
    return utc.replace(tzinfo=None).isoformat(timespec="milliseconds")
