"""Reads and measures each file that the cache does not already hold."""

import re
import shutil
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from pipelines.common.disk import StillChangingError
from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.progress import Progress, log
from pipelines.common.serial import digest
from pipelines.common.wording import counted
from pipelines.execution import fingerprints, measuring
from pipelines.execution.batches import run_jobs
from pipelines.execution.jobs import FileJob, FileResult, Outcomes, source_of
from pipelines.execution.redo import Context, log_work
from pipelines.ingest.formats.source import SMALL_BYTES
from pipelines.ingest.formats.unpack import member_names
from pipelines.ingest.link.catalogue import FiledRecording
from pipelines.ingest.records import ReadPart
from pipelines.ingest.scan import RawFile
from pipelines.methods import MEASURED_BY
from pipelines.store.cache import Entry

PREFIX = "file:"
# In place of the inputs of a file whose entry is not kept.
_NOT_KEPT = "not kept"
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
    reader.forget_the_unused(stale)
    return Reading(list(reader.files.values()), reader.parts, causes)


def forget_withdrawn(
    context: Context, reading: Reading, file_ids: Collection[str], used: Iterable[FiledRecording]
) -> None:
    """Takes the files that hold withdrawn subjects out of the cache, so they are read again in
    each run. The results of the other recordings in them, which are `used`, stay."""
    if not (holding := [x for x in reading.parts if x in file_ids]):
        return
    others = (parts for file_id, parts in reading.parts.items() if file_id not in file_ids)
    theirs = set(_items(reading.parts[x] for x in holding)).difference(
        _items(others), (each.content.item for each in used)
    )
    context.cache.store(Entry(PREFIX + file_id, _NOT_KEPT, "{}", b"[]") for file_id in holding)
    context.cache.forget((), theirs)


@dataclass
class _Reader:
    context: Context
    files: dict[str, RawFile]
    parts: dict[str, Sequence[ReadPart]] = field(default_factory=dict)
    unfinished: dict[str, FileResult] = field(default_factory=dict)
    held: set[str] = field(default_factory=set)
    """The results that the cache held before."""
    n_recordings: int = 0
    n_reused: int = 0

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
            if entry and entry[0] == _NOT_KEPT:
                cause = "with a withdrawn subject"
            elif entry and not cause:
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
        self.held = self.context.cache.result_keys(measuring.PREFIX)
        # The largest first, so that no worker is left alone with one at the end.
        stale = sorted(stale, key=lambda file: -file.size * (file.size > SMALL_BYTES))
        costs = [0.003 + file.size * 2e-8 for file in stale]
        jobs = zip(self._jobs(stale), costs, strict=True)
        progress = Progress("Reading", (file.centre or "" for file in stale))
        for batch in run_jobs(self.context.workers, jobs, sum(costs), self._timeout_s, meanwhile):
            entries: list[Entry] = []
            results: dict[str, bytes] = {}
            for job, result in batch:
                if isinstance(result, Refusal):
                    self._refuse(job.file_id, result)
                    continue
                results |= _take_results(result.outcomes, result.keys)
                if result.rest:
                    self.unfinished[job.file_id] = result
                else:
                    entries += self._finish(job.file_id, result)
            self.context.cache.store(entries, results)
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
                result = self.unfinished[job.file_id]
                results = _take_results(outcomes, result.keys)
                result.outcomes.update(outcomes)
                left[job.file_id] -= 1
                entries = [] if left[job.file_id] else self._finish(job.file_id, result)
                self.context.cache.store(entries, results)
            progress.advance(self.files[job.file_id].centre or "" for job, _ in batch)
        if self.n_reused:
            reused = f"{self.n_reused:,} measured before"
            log(f"  in these files: {counted(self.n_recordings, 'recording')}, {reused}")

    def forget_the_unused(self, stale: list[RawFile]) -> None:
        """Only now, as a recording may have gone from one file to another."""
        failed = [PREFIX + x.file_id for x in stale if x.file_id not in self.parts]
        self.context.cache.forget(failed, self.held.difference(_items(self.parts.values())))

    @property
    def _timeout_s(self) -> float:
        return self.context.settings.study.run.timeout_s

    def _jobs(self, files: list[RawFile]) -> Iterator[FileJob]:
        context, listed = self.context, None
        if files and self.held:
            # Workers remember the list by its name, and a cluster's outlive the run.
            listed = self.shelf / f"measured-{uuid.uuid4().hex}"
            measuring.list_measured(listed, self.held)
        bases = {
            centre: {
                kind: digest(context.basis(centre, fingerprints.used_by(method)))
                for kind, method in MEASURED_BY.items()
            }
            for centre in {file.centre for file in files}
        }
        for file in files:
            settings, layouts = context.settings.of(file.centre), context.layouts_of(file.centre)
            yield FileJob(file, settings, layouts, self.shelf, bases[file.centre], listed)

    def _refuse(self, file_id: str, refusal: Refusal) -> None:
        self.files[file_id] = self.files[file_id]._replace(refusal=refusal)

    def _finish(self, file_id: str, result: FileResult) -> list[Entry]:
        """Its entry. There is none if a part of it failed for a cause that may pass."""
        file, parts = self.files[file_id], [_with_outcomes(x, result) for x in result.parts]
        if passing := next((x for x in _refusals(parts) if x.for_now), None):
            self._refuse(file_id, passing)
            return []
        self.parts[file_id] = parts
        self.n_recordings += len(result.keys)
        self.n_reused += sum(key in self.held for key in result.keys.values())
        nameless = [
            part
            if _NO_NAME.fullmatch(part.member)
            else part._replace(member=" ".join(map(str, place)))
            for part, place in zip(parts, result.places, strict=True)
        ]
        basis = self.context.basis(file.centre, _used_for(parts))
        return [Entry(PREFIX + file_id, file.sha256 or "", basis, msgspec.json.encode(nameless))]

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


def _take_results(outcomes: Outcomes, keys: dict[str, str]) -> dict[str, bytes]:
    """By their keys in the cache. The failures are left behind."""
    results = {item: each for item, each in outcomes.items() if isinstance(each, bytes)}
    for item in results:
        del outcomes[item]
    return {keys[item]: each for item, each in results.items()}


def _with_outcomes(part: ReadPart, result: FileResult) -> ReadPart:
    recordings = [
        each._replace(item=None, failure=failure)
        if isinstance(failure := result.outcomes.get(each.item or ""), Refusal)
        else each._replace(item=each.item and result.keys[each.item])
        for each in part.recordings
    ]
    return part._replace(recordings=recordings)


def _refusals(parts: list[ReadPart]) -> Iterator[Refusal]:
    for part in parts:
        yield from filter(None, (part.refusal, *(each.failure for each in part.recordings)))


def _items(files: Iterable[Sequence[ReadPart]]) -> Iterator[str]:
    return (x.item for parts in files for part in parts for x in part.recordings if x.item)


def _used_for(parts: list[ReadPart]) -> set[str]:
    methods = [MEASURED_BY[x.format.kind or ""] for x in parts if x.format and x.recordings]
    return set(fingerprints.READING).union(*map(fingerprints.used_by, methods))
