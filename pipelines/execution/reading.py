"""Reads and measures each file that the cache does not already hold."""

import re
import shutil
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from pipelines.common.disk import StillChangingError
from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.progress import Progress
from pipelines.execution import fingerprints
from pipelines.execution.batches import run_jobs
from pipelines.execution.jobs import FileJob, FileResult, Outcomes, source_of
from pipelines.execution.redo import Context, log_work
from pipelines.ingest.formats.source import SMALL_BYTES
from pipelines.ingest.formats.unpack import member_names
from pipelines.ingest.records import ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.methods import MEASURED_BY
from pipelines.store.cache import Entry

PREFIX = "file:"
# The file itself, or a sheet that nobody has named.
_NO_NAME = re.compile(r"(#(Sheet|Tabelle|Feuil|Hoja) ?\d\d?)?")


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
    reader = _Reader(context, {file.file_id: file for file in files})
    stale, causes = reader.take_cached()
    log_work("files", "file", len(reader.parts) + len(stale), causes)
    try:
        reader.read(stale, meanwhile)
        reader.measure_the_rest()
    finally:
        shutil.rmtree(reader.shelf, ignore_errors=True)
    return Reading(list(reader.files.values()), reader.parts, causes)


@dataclass
class _Reader:
    context: Context
    files: dict[str, RawFile]
    parts: dict[str, Sequence[ReadPart]] = field(default_factory=dict)
    unfinished: dict[str, FileResult] = field(default_factory=dict)

    @property
    def shelf(self) -> Path:
        return self.context.cache.folder / "shelf"

    def take_cached(self) -> tuple[list[RawFile], Counter[str]]:
        """The files that must be read, and why."""
        cached = dict(self.context.cache.entries(PREFIX))
        decoder = msgspec.json.Decoder(list[ReadPart])
        stale, causes = [], Counter[str]()
        for file in [file for file in self.files.values() if file.refusal is None]:
            entry, inputs = cached.pop(file.file_id, None), {"content": file.sha256 or ""}
            cause = self.context.cause(file.centre, entry and entry[:2], inputs)
            if entry and not cause:
                try:
                    self.parts[file.file_id] = self._with_names(decoder.decode(entry[2]), file)
                except (OSError, StillChangingError, RejectedError, LookupError):
                    cause = "changed content"
            if cause:
                causes[cause] += 1
                stale.append(file)
        self.context.cache.forget(PREFIX + file_id for file_id in cached)
        return stale, causes

    def read(self, stale: list[RawFile], meanwhile: Callable[[], object] | None) -> None:
        # The largest first, so that no worker is left alone with one at the end.
        stale = sorted(stale, key=lambda file: -file.size * (file.size > SMALL_BYTES))
        costs = [0.003 + file.size * 2e-8 for file in stale]
        jobs = zip(map(self._job, stale), costs, strict=True)
        progress = Progress("Reading", (file.centre or "" for file in stale))
        for batch in run_jobs(self.context.workers, jobs, sum(costs), self._timeout_s, meanwhile):
            entries = []
            for job, result in batch:
                if isinstance(result, Refusal):
                    self._refuse(job.file_id, result)
                    continue
                measured = _results_among(result.outcomes)
                if result.rest:
                    # With no inputs the entry is stale, should the run end before it is whole.
                    entries.append(Entry(PREFIX + job.file_id, "", "{}", b"[]", measured))
                    failures = {k: x for k, x in result.outcomes.items() if k not in measured}
                    self.unfinished[job.file_id] = replace(result, outcomes=failures)
                else:
                    entries.append(self._finish(job.file_id, result)._replace(measured=measured))
            self.context.cache.store(entries)
            progress.advance(self.files[job.file_id].centre or "" for job, _ in batch)

    def measure_the_rest(self) -> None:
        jobs = [(job, 1.0) for result in self.unfinished.values() for job in result.rest]
        left = Counter(job.file_id for job, _ in jobs)
        progress = Progress("Measuring", (self.files[job.file_id].centre or "" for job, _ in jobs))
        for batch in run_jobs(self.context.workers, jobs, len(jobs), self._timeout_s):
            for job, outcomes in batch:
                if isinstance(outcomes, Refusal):
                    self._refuse(job.file_id, outcomes)
                    continue
                result, measured = self.unfinished[job.file_id], _results_among(outcomes)
                self.context.cache.add_measured(PREFIX + job.file_id, measured)
                result.outcomes.update((k, x) for k, x in outcomes.items() if k not in measured)
                left[job.file_id] -= 1
                if not left[job.file_id]:
                    self.context.cache.complete(self._finish(job.file_id, result))
            progress.advance(self.files[job.file_id].centre or "" for job, _ in batch)

    @property
    def _timeout_s(self) -> float:
        return self.context.settings.study.run.timeout_s

    def _job(self, file: RawFile) -> FileJob:
        settings = self.context.settings.of(file.centre)
        return FileJob(file, settings, self.context.layouts_of(file.centre), self.shelf)

    def _refuse(self, file_id: str, refusal: Refusal) -> None:
        self.files[file_id] = self.files[file_id]._replace(refusal=refusal)

    def _finish(self, file_id: str, result: FileResult) -> Entry:
        file = self.files[file_id]
        parts = self.parts[file_id] = [_with_failures(x, result.outcomes) for x in result.parts]
        nameless = [
            part
            if _NO_NAME.fullmatch(part.member)
            else part._replace(member=" ".join(map(str, place)))
            for part, place in zip(parts, result.places, strict=True)
        ]
        basis = self.context.basis(file.centre, _used_for(parts))
        return Entry(PREFIX + file_id, file.sha256 or "", basis, msgspec.json.encode(nameless))

    def _with_names(self, parts: list[ReadPart], file: RawFile) -> list[ReadPart]:
        """A member or sheet may be named for a person, so the cache holds only its place."""
        places = {
            part.member: tuple(map(int, part.member.split()))
            for part in parts
            if not _NO_NAME.fullmatch(part.member)
        }
        if not places:
            return parts
        names = member_names(source_of(file), places.values())
        return [
            x._replace(member=names[places[x.member]]) if x.member in places else x for x in parts
        ]


def _results_among(outcomes: Outcomes) -> dict[str, bytes]:
    return {item: each for item, each in outcomes.items() if isinstance(each, bytes)}


def _with_failures(part: ReadPart, outcomes: Outcomes) -> ReadPart:
    recordings = [
        each._replace(item=None, failure=failure)
        if isinstance(failure := outcomes.get(each.item or ""), Refusal)
        else each
        for each in part.recordings
    ]
    return part._replace(recordings=recordings)


def _used_for(parts: list[ReadPart]) -> set[str]:
    methods = [MEASURED_BY[x.format.kind or ""] for x in parts if x.format and x.recordings]
    return set(fingerprints.READING).union(*map(fingerprints.used_by, methods))
