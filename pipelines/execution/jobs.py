"""What a worker does: read and measure one file, or apply one method to one visit."""

import hashlib
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import orjson

from pipelines.common.disk import StillChangingError, read_unchanged, signature
from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.serial import dumps, revive
from pipelines.execution import shelf
from pipelines.execution.measuring import already_measured, measure, result_key
from pipelines.ingest.centre import Centre
from pipelines.ingest.formats.source import SMALL_BYTES, Source
from pipelines.ingest.formats.unpack import Part, Place, read_parts
from pipelines.ingest.layout.toml_form import Layouts
from pipelines.ingest.link.blinded import blinded_among
from pipelines.ingest.link.catalogue import VisitKey
from pipelines.ingest.link.identifiers import with_stand_ins
from pipelines.ingest.read import FileReader
from pipelines.ingest.records import Export, Identity, MeasuredRecording, ReadPart, Recording
from pipelines.ingest.scan import RawFile
from pipelines.ingest.signal_id import signal_id
from pipelines.methods import MEASURED_BY, METHODS
from pipelines.methods.method import Measured, Subject, Visit
from pipelines.settings.sections import CentreSettings

# About a second of measuring, whether the recordings are long or short.
_BATCH_SAMPLES, _BATCH_RECORDINGS = 1_000_000, 500
# Recordings of this size may wait in memory while the rest of their batch is read.
_WAITING_SAMPLES = 50_000
Outcomes = dict[str, bytes | Refusal]
"""By the recording's count in its file. A result is loaded again when its visit is computed."""


@dataclass(frozen=True)
class MeasureJob:
    """A batch of recordings that a `FileJob` has left on the shelf."""

    file_id: str
    path: Path
    settings: CentreSettings

    def __call__(self) -> Outcomes:
        return _measure_all(shelf.take(self.path), self.settings)


@dataclass(frozen=True)
class FileResult:
    parts: list[ReadPart]
    """As yet without the failures among the outcomes. A recording's item is its count."""
    places: list[Place]
    keys: dict[str, str]
    """By that count, where the cache holds the recording's result, or will."""
    outcomes: Outcomes
    """Only of the recordings whose result the cache lacks."""
    rest: list[MeasureJob]


@dataclass(frozen=True)
class FileJob:
    """Reads a file. It measures a few recordings itself, and leaves many to all the workers."""

    file: RawFile
    settings: CentreSettings
    layouts: Layouts
    shelf: Path
    bases: Mapping[str, str]
    """By kind of recording, a hash of the code and settings that measure it."""
    measured: Path | None
    """The list of the results that the cache holds."""

    @property
    def file_id(self) -> str:
        return self.file.file_id

    def __call__(self) -> Generator[None, None, FileResult]:
        result, batches, file = FileResult([], [], {}, {}, []), _Batches(self), self.file
        reader = FileReader(Centre.of(self.settings.input, self.layouts), file.inner, file.file_id)
        for part in read_parts(source_of(file), reader, self.settings.limits):
            result.parts.append(without_samples(part, batches.add, self.settings))
            result.places.append(part.place)
        if file.size > SMALL_BYTES and signature(Path(file.location).stat()) != file.signature:
            raise StillChangingError
        if batches.samples < _WAITING_SAMPLES:
            yield
        outcomes = batches.outcomes | _measure_all(batches.current, self.settings)
        return replace(result, keys=batches.keys, outcomes=outcomes, rest=batches.shelved)


def source_of(file: RawFile) -> Source:
    if file.size > SMALL_BYTES:
        return Source.at(Path(file.location), file.size)
    return Source.of(read_unchanged(Path(file.location), file.signature))


class _Batches:
    def __init__(self, job: FileJob) -> None:
        self.job, self.samples = job, 0
        self.keys: dict[str, str] = {}
        self.current: shelf.Batch = {}
        self.shelved: list[MeasureJob] = []
        self.outcomes: Outcomes = {}

    def add(self, recording: Recording) -> str:
        item = str(len(self.keys))
        self.keys[item] = result_key(recording, self.job.bases[recording.kind])
        if self.keys[item] in already_measured(self.job.measured):
            return item
        if self.samples >= _BATCH_SAMPLES or len(self.current) >= _BATCH_RECORDINGS:
            self._shelve()
        # An identifier has yet to be checked for names, so none goes on the shelf.
        self.current[item] = replace(recording, identity=Identity())
        self.samples += len(recording.signals.get("time_s", ()))
        return item

    def _shelve(self) -> None:
        job = self.job
        path = job.shelf / f"{job.file_id}-{len(self.keys)}"
        try:
            shelf.put(path, self.current)
            self.shelved.append(MeasureJob(job.file_id, path, job.settings))
        except OSError:
            # A cluster's workers need only read the study.
            self.outcomes |= _measure_all(self.current, job.settings)
        self.current, self.samples = {}, 0


def without_samples(
    part: Part, keep: Callable[[Recording], str | None], settings: CentreSettings
) -> ReadPart:
    """`keep` takes each recording that is to be measured, and gives its item."""
    export = part.result
    if not isinstance(export, Export):
        return ReadPart(part.member, export.refusal)
    try:
        recordings = [
            MeasuredRecording(
                x.identity,
                _signal_digest(x),
                None if x.withheld or x.damage else keep(x),
                x.damage,
                x.withheld,
                signal_id(x),
            )
            for x in export.recordings
        ]
    except RejectedError as error:
        return ReadPart(part.member, error.refusal, export.format)
    blinded = blinded_among(export.rows, settings.privacy.blind)
    rows = {name: x.packed() for name, x in export.rows.items() if len(x) and name not in blinded}
    read = ReadPart(part.member, export.refusal, export.format, recordings, rows, export.findings)
    return with_stand_ins(read) if settings.privacy.check_identifiers else read


def _measure_all(batch: shelf.Batch, settings: CentreSettings) -> Outcomes:
    return {item: measure(each, settings) for item, each in batch.items()}


def _signal_digest(recording: Recording) -> str:
    """The same for one recording however it was saved: other units, clock or file format."""
    summary = hashlib.sha256()
    for name in sorted(recording.signals):
        samples = recording.signals[name]
        samples = samples[-1:] - samples[0] if name == "time_s" else samples
        # The odd offset keeps decimal values off the rounding boundary.
        summary.update(np.floor(samples * 1e5 + 0.318).astype(np.int64).tobytes())
    return summary.hexdigest()[:24]


@dataclass(frozen=True)
class VisitJob:
    slot: str
    method: str
    key: VisitKey
    person: Subject
    recordings: list[Measured]
    """With their results still as JSON."""
    settings: CentreSettings

    def __call__(self) -> Generator[None, None, bytes]:
        """JSON: for each table, its rows as lines of JSON, which Arrow reads in bulk."""
        method = METHODS[self.method]
        kind = MEASURED_BY[method.kind].result_type
        recordings = [
            replace(each, result=each.result and revive(kind, orjson.loads(each.result)))
            for each in self.recordings
        ]
        visit = Visit(self.person, recordings)
        yield
        method.combine(visit, self.settings)
        yield
        return dumps(
            {
                name: b"".join(dumps(row) + b"\n" for row in rows).decode()
                for name, rows in visit.tables.items()
            }
        )
