"""The row of `runs` that describes this run, and the summary by centre."""

from collections import Counter, defaultdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import pyarrow as pa
import pyarrow.json
import pyarrow.parquet as pq

from pipelines.common.findings import Row
from pipelines.common.serial import dumps
from pipelines.execution import fingerprints
from pipelines.execution.redo import Context
from pipelines.ingest.study_lists import ListFile
from pipelines.settings.sections import Settings
from pipelines.store import layout
from schemas.audit import RUNS

SUMMARY_COLUMNS = ("subjects", "visits", "files", "rejected", "ignored", "errors", "warnings")
NO_CENTRE = "(none)"


def settings_json(settings: Settings) -> str:
    return dumps(vars(settings.study) | {"centres": settings.centres}).decode()


def describe_run(
    context: Context, run_id: str, started: datetime, subjects: ListFile, overrides: ListFile
) -> Row:
    work = {name: causes.total() for name, causes in context.redone.items()}
    return {
        "run_id": run_id,
        "started": _instant(started),
        "study": context.settings.study.name or context.study.name,
        "pft_version": version("pft"),
        "format_version": layout.FORMAT_VERSION,
        "code_hash": fingerprints.whole_code(),
        "versions": dumps(fingerprints.versions()).decode(),
        "settings": settings_json(context.settings),
        "subjects_sha256": subjects.sha256,
        "overrides_sha256": overrides.sha256,
        "n_files_read": work.pop("files", 0),
        "n_steps_computed": sum(work.values()),
        "redone": dumps(
            {name: causes for name, causes in context.redone.items() if causes}
        ).decode(),
    }


def summary_by_centre(tables: dict[str, pa.Table]) -> dict[str, dict[str, int]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)

    def tally(name: str, *columns: str) -> list[Row]:
        grouped: list[Row] = (
            tables[name].group_by(columns).aggregate([([], "count_all")]).to_pylist()
        )
        return grouped

    for label, key in (("subjects", ["subject"]), ("visits", ["subject", "visit"])):
        distinct = tables["visits"].group_by(["centre", *key]).aggregate([])
        for centre, count in Counter(distinct["centre"].to_pylist()).items():
            counts[centre][label] = count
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
    study: Path, run: Row, summary: dict[str, dict[str, int]], changes: pa.Table
) -> pa.Table:
    """The history of earlier runs, from the newest copy that is readable, and then this run."""
    totals = {f"n_{name}": sum(x[name] for x in summary.values()) for name in SUMMARY_COLUMNS}
    kinds = Counter(changes["change"].to_pylist())
    totals |= {f"n_{kind}": kinds[kind] for kind in ("added", "changed", "removed")}
    finished = {"finished": _instant(datetime.now(UTC))}
    # Through JSON, because building Arrow data from Python objects would import pandas.
    options = pyarrow.json.ParseOptions(RUNS.arrow_schema(), unexpected_field_behavior="error")
    row = pyarrow.json.read_json(
        pa.BufferReader(dumps(run | totals | finished)), parse_options=options
    )
    for earlier in reversed(layout.kept_runs(study)):
        try:
            history = pq.ParquetFile(earlier / "runs.parquet").read()
        except (OSError, pa.ArrowException):
            continue
        return pa.concat_tables([history, row], promote_options="default").combine_chunks()
    return row


def _instant(utc: datetime) -> str:
    return utc.replace(tzinfo=None).isoformat(timespec="milliseconds")
