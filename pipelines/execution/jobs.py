"""What a worker does: read and measure one file, or apply one method to one visit."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from pft_core.common import UnmeasurableError
from pipelines.common.disk import read_unchanged
from pipelines.common.findings import Row
from pipelines.common.serial import dumps, revive
from pipelines.ingest.readers.dispatch import Part, read_parts
from pipelines.ingest.readers.labels import Vocabulary
from pipelines.ingest.readers.types import IgnoredError, Recording, RejectedError
from pipelines.methods import MEASURED_BY, METHODS
from pipelines.methods.method import Measured, Visit
from pipelines.settings.sections import CentreSettings


@dataclass
class FileResult:
    parts: list[Row] = field(default_factory=list)
    """What each part of the file is. Small, and loaded on every run."""
    measured: dict[str, bytes] = field(default_factory=dict)
    """By recording. Loaded only when its visit is computed."""


@dataclass(frozen=True)
class FileJob:
    file_id: str
    path: Path
    signature: str
    settings: CentreSettings

    def __call__(self) -> FileResult:
        data = read_unchanged(self.path, self.signature)
        result = FileResult()
        for part in read_parts(data, Vocabulary(self.settings.input), self.settings.limits):
            result.parts.append(self._describe(part, result.measured))
        return result

    def _describe(self, part: Part, measured: dict[str, bytes]) -> Row:
        export = part.result
        if isinstance(export, RejectedError):
            status = "ignored" if isinstance(export, IgnoredError) else "rejected"
            refusal = {"code": export.code, "reason": export.message, "line": export.line}
            return {"member": part.member, "status": status, **refusal}
        recordings = []
        for recording in export.recordings:
            about: Row = {"digest": _signal_digest(recording), **recording.identity}
            measure = MEASURED_BY[recording.kind].measure
            assert measure is not None
            try:
                result = dumps(measure(recording, self.settings))
                about["item"] = str(len(measured))
                measured[about["item"]] = result
            except UnmeasurableError as error:
                about["failure"] = [error.code, error.message]
            recordings.append(about)
        return {"member": part.member, "status": "ok", **vars(export), "recordings": recordings}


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
    keys: Row
    person: Row
    recordings: list[Measured]
    """With their results still as JSON."""
    settings: CentreSettings

    def __call__(self) -> bytes:
        """JSON: for each table, its rows as lines of JSON, which Arrow reads in bulk."""
        method = METHODS[self.method]
        kind = MEASURED_BY[method.kind].result_type
        recordings = [
            Measured(
                **vars(each) | {"result": each.result and revive(kind, orjson.loads(each.result))}
            )
            for each in self.recordings
        ]
        visit = Visit(self.person, recordings)
        method.combine(visit, self.settings)
        tables: dict[str, Any] = {
            name: b"".join(dumps(self.keys | row) + b"\n" for row in rows).decode()
            for name, rows in visit.tables.items()
        }
        return dumps(tables)
