"""Reads and measures each file that the cache does not already hold."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import orjson

from pipelines.common.findings import Row
from pipelines.common.progress import progress_bar
from pipelines.common.serial import dumps
from pipelines.execution import fingerprints
from pipelines.execution.batches import Failure, run_jobs
from pipelines.execution.jobs import FileJob
from pipelines.execution.redo import Context
from pipelines.ingest.scan import RawFile
from pipelines.methods import MEASURED_BY

PREFIX = "file:"


def read_files(
    context: Context, files: list[RawFile], meanwhile: Callable[[], object] | None = None
) -> dict[str, list[Row]]:
    """The parts of each readable file, by file id."""
    cache = context.cache
    readable = {file.file_id: file for file in files if file.refusal is None}
    cached = dict(cache.entries(PREFIX))
    parts = {}
    causes = context.redone["files"] = Counter()
    stale = []
    for file in readable.values():
        entry = cached.pop(file.file_id, None)
        state = (entry[0], entry[1]) if entry else None
        if cause := context.cause(file.centre, state, {"content": file.sha256 or ""}):
            causes[cause] += 1
            stale.append(file)
        elif entry:
            parts[file.file_id] = entry[2]
    cache.forget(PREFIX + file_id for file_id in cached)
    context.log_work("files", "file", len(readable))

    jobs = (
        (
            FileJob(x.file_id, Path(x.location), x.signature, context.settings.of(x.centre)),
            _seconds(x),
        )
        for x in stale
    )
    total_s, timeout_s = sum(map(_seconds, stale)), context.settings.study.run.timeout_s
    with progress_bar("Reading", len(stale)) as advance:
        for batch in run_jobs(context.workers, jobs, total_s, timeout_s, meanwhile):
            entries = []
            for job, result in batch:
                file = readable[job.file_id]
                if isinstance(result, Failure):
                    file.postpone(result)
                    continue
                basis = context.basis(file.centre, _used_for(result.parts))
                data = parts[file.file_id] = dumps(result.parts)
                entries.append(
                    (PREFIX + file.file_id, file.sha256 or "", basis, data, result.measured)
                )
            cache.store(entries)
            advance(len(batch))
    context.incomplete |= any(file.for_now for file in files)
    return {file_id: orjson.loads(data) for file_id, data in parts.items()}


def _seconds(file: RawFile) -> float:
    return 0.003 + file.size * 2e-8


def _used_for(parts: list[Row]) -> set[str]:
    methods = [MEASURED_BY[part["kind"]] for part in parts if part.get("recordings")]
    return {
        *fingerprints.READING,
        *(name for method in methods for name in fingerprints.used_by(method)),
    }
