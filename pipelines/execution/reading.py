"""Reads and measures each file that the cache does not already hold."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from pipelines.common.errors import Refusal
from pipelines.common.progress import Progress
from pipelines.execution import fingerprints
from pipelines.execution.batches import run_jobs
from pipelines.execution.jobs import FileJob
from pipelines.execution.redo import Context, log_work
from pipelines.ingest.readers.types import ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.methods import MEASURED_BY
from pipelines.store.cache import Entry

PREFIX = "file:"


@dataclass(frozen=True)
class Reading:
    files: Sequence[RawFile]
    parts: Mapping[str, Sequence[ReadPart]]
    """Of each file without a refusal, by its id."""
    redone: Counter[str]
    """How many files were read, by cause."""


def read_files(
    context: Context, files: Sequence[RawFile], meanwhile: Callable[[], object] | None = None
) -> Reading:
    by_id, cached = {file.file_id: file for file in files}, dict(context.cache.entries(PREFIX))
    decoder = msgspec.json.Decoder(list[ReadPart])
    parts, stale, causes = {}, [], Counter[str]()
    for file in (file for file in files if file.refusal is None):
        entry = cached.pop(file.file_id, None)
        if cause := context.cause(file.centre, entry and entry[:2], {"content": file.sha256 or ""}):
            causes[cause] += 1
            stale.append(file)
        elif entry:
            parts[file.file_id] = decoder.decode(entry[2])
    context.cache.forget(PREFIX + file_id for file_id in cached)
    log_work("files", "file", len(parts) + len(stale), causes)

    costs = [0.003 + file.size * 2e-8 for file in stale]
    jobs = (
        (FileJob(x.file_id, Path(x.location), x.signature, context.settings.of(x.centre)), cost)
        for x, cost in zip(stale, costs, strict=True)
    )
    progress = Progress("Reading", (file.centre or "" for file in stale))
    timeout_s = context.settings.study.run.timeout_s
    for batch in run_jobs(context.workers, jobs, sum(costs), timeout_s, meanwhile):
        entries = []
        for job, result in batch:
            file = by_id[job.file_id]
            if isinstance(result, Refusal):
                by_id[file.file_id] = file._replace(refusal=result)
                continue
            parts[file.file_id], data = result.parts, msgspec.json.encode(result.parts)
            basis = context.basis(file.centre, _used_for(result.parts))
            entries.append(
                Entry(PREFIX + file.file_id, file.sha256 or "", basis, data, result.measured)
            )
        context.cache.store(entries)
        progress.advance(by_id[job.file_id].centre or "" for job, _ in batch)
    return Reading(list(by_id.values()), parts, causes)


def _used_for(parts: list[ReadPart]) -> set[str]:
    methods = [MEASURED_BY[part.format.kind] for part in parts if part.format and part.recordings]
    return set(fingerprints.READING).union(*map(fingerprints.used_by, methods))
