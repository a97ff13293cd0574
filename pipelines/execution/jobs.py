"""What a worker does: read and measure one file, or apply one method to one visit."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import orjson

from pft_core.common import UnmeasurableError
from pipelines.common.disk import read_unchanged
from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.serial import dumps, revive
from pipelines.ingest.catalogue import VisitKey
from pipelines.ingest.identifiers import with_stand_ins
from pipelines.ingest.readers.dispatch import Part, read_parts
from pipelines.ingest.readers.labels import Vocabulary
from pipelines.ingest.readers.types import MeasuredRecording, ReadPart, Recording
from pipelines.methods import MEASURED_BY, METHODS
from pipelines.methods.method import Measured, Subject, Visit
from pipelines.settings.sections import CentreSettings
from schemas.keys import VISIT_KEY


@dataclass(frozen=True)
class FileResult:
    parts: list[ReadPart]
    measured: dict[str, bytes]
    """By the `item` of each recording. Loaded again only when its visit is computed."""


@dataclass(frozen=True)
class FileJob:
    file_id: str
    path: Path
    signature: str
    settings: CentreSettings

    def __call__(self) -> FileResult:
        data = read_unchanged(self.path, self.signature)
        parts = read_parts(data, Vocabulary(self.settings.input), self.settings.limits)
        measured: dict[str, bytes] = {}
        read = [self._measure(part, measured) for part in parts]
        if self.settings.privacy.check_identifiers:
            read = list(map(with_stand_ins, read))
        return FileResult(read, measured)

    def _measure(self, part: Part, measured: dict[str, bytes]) -> ReadPart:
        export = part.result
        if isinstance(export, RejectedError):
            return ReadPart(part.member, export.refusal)
        recordings = []
        for recording in export.recordings:
            measure, item = MEASURED_BY[recording.kind].measure, str(len(measured))
            assert measure is not None
            about = recording.identity, _signal_digest(recording)
            try:
                measured[item] = dumps(measure(recording, self.settings))
                recordings.append(MeasuredRecording(*about, item))
            except UnmeasurableError as error:
                recordings.append(
                    MeasuredRecording(*about, None, Refusal(error.code, error.message))
                )
        return ReadPart(part.member, None, export.format, recordings, export.rows, export.findings)


def _signal_digest(recording: Recording) -> str:
    """The same for one recording however it was saved: other units, clock or file format."""
    summary = hashlib.blake2b(digest_size=12)
    for name in sorted(recording.signals):
        samples = recording.signals[name]
        samples = samples[-1:] - samples[0] if name == "time_s" else samples
        # The odd offset keeps decimal values off the rounding boundary.
        summary.update(np.floor(samples * 1e5 + 0.318).astype(np.int64).tobytes())
    return summary.hexdigest()


@dataclass(frozen=True)
class VisitJob:
    slot: str
    method: str
    key: VisitKey
    person: Subject
    recordings: list[Measured]
    """With their results still as JSON."""
    settings: CentreSettings

    def __call__(self) -> bytes:
        """JSON: for each table, its rows as lines of JSON, which Arrow reads in bulk."""
        method = METHODS[self.method]
        kind = MEASURED_BY[method.kind].result_type
        recordings = [
            replace(each, result=each.result and revive(kind, orjson.loads(each.result)))
            for each in self.recordings
        ]
        visit = Visit(self.person, recordings)
        method.combine(visit, self.settings)
        keys = dict(zip(VISIT_KEY, self.key, strict=True))
        return dumps(
            {
                name: b"".join(dumps(keys | row) + b"\n" for row in rows).decode()
                for name, rows in visit.tables.items()
            }
        )
