"""The records of a study's inputs: what became of each file, and whose data it holds."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.common.serial import digest
from pipelines.ingest.records import MeasuredRecording, Reading

if TYPE_CHECKING:
    from pandas import DataFrame

VisitKey = tuple[str, str, str]


class Owner(NamedTuple):
    centre: str
    subject: str
    visit: str
    """Empty until `with_visits` has given one to those that lack it."""
    stage: str
    """As the export or its name words it, perhaps empty, until `with_stages` has named it."""


class File(NamedTuple):
    """A row of `files`."""

    file_id: str
    path: str
    label: str
    centre: str | None
    sha256: str | None
    size_bytes: int | None = None
    subject: str | None = None
    visit: str | None = None
    stage: str | None = None
    kind: str | None = None
    format: str | None = None
    layout: str | None = None
    columns: str | None = None
    software_version: str | None = None
    n_recordings: int | None = None
    tag: int = 0
    """As in `Format`. It is not published."""
    status: str = "ok"
    reason: str | None = None
    code: str | None = None

    def refused(self, refusal: Refusal) -> "File":
        line = f"line {refusal.line}: " if refusal.line else ""
        reason = line + refusal.text.rstrip(".")
        return self._replace(status=refusal.status, code=refusal.code, reason=reason)

    def claim(self, found: Finding) -> Finding:
        """The finding placed in this file, and with its owner unless it names another."""
        is_shared = self.kind == "table" or (self.n_recordings or 0) > 1
        return replace(
            found,
            own_keys=(found.subject, found.visit, found.stage) if is_shared else None,
            centre=found.centre or self.centre,
            subject=found.subject or self.subject,
            visit=found.visit or self.visit,
            stage=found.stage or self.stage,
            file_id=self.file_id,
        )


class FiledRecording(NamedTuple):
    owner: Owner
    file_id: str
    number: int
    kind: str
    raw_file_id: str
    """Of the archive, if the file is a member of one. The cache knows it by this."""
    sha256: str | None
    layout: int
    content: MeasuredRecording
    described_as: str | None = None
    """Its stage spelled out, if that has an agent, dose or time."""

    def withheld(self, refusal: Refusal) -> "FiledRecording":
        failure = self.content.failure or refusal
        return self._replace(content=self.content._replace(item=None, failure=failure))


@dataclass(frozen=True)
class Catalogue:
    files: Mapping[str, File]
    recordings: Sequence[FiledRecording]
    rows: "DataFrame"
    """A row for each trial, or for what a file says of a person."""
    readings: Sequence[tuple[str, Reading]]
    """Each centre's layouts. A row's or a recording's `layout` is a place among them."""
    findings: Sequence[Finding] = ()

    @property
    def centres(self) -> set[str]:
        """Those with any data."""
        return {*self.rows.centre.unique(), *(each.owner.centre for each in self.recordings)}

    def recordings_by_visit(self) -> dict[VisitKey, list[FiledRecording]]:
        by_visit = defaultdict(list)
        for recording in self.recordings:
            by_visit[recording.owner[:3]].append(recording)
        return by_visit


class Override(NamedTuple):
    accept: bool
    """For a blow whose FEV1 and FVC were judged apart: whether neither is rejected."""
    reason: str
    line: int
    apart: tuple[bool | None, bool | None] | None = None
    """The verdicts on FEV1 and FVC, if they differ. None leaves one to the rules."""


Overrides = dict[tuple[str, int], dict[int, Override]]
"""By file id and recording, then by breath; breath 0 stands for the whole recording."""


def overrides_digest(recordings: Iterable[FiledRecording], overrides: Overrides) -> str:
    """A hash of the overrides that apply to these recordings."""
    decisions = [
        (
            each.file_id,
            each.number,
            breath,
            override.accept,
            override.reason,
            *(override.apart or ()),
        )
        for each in (recordings if overrides else ())
        for breath, override in overrides.get((each.file_id, each.number), {}).items()
    ]
    return digest(sorted(decisions))
