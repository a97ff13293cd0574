"""The records of a study's inputs: what became of each file, and whose data it holds."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding
from pipelines.common.serial import digest
from pipelines.ingest.records import Format, MeasuredRecording, Person, Row

VisitKey = tuple[str, str, str]


class Owner(NamedTuple):
    centre: str
    subject: str
    visit: str
    """Empty until `dating` has given one to those that lack it."""
    stage: str
    """As the export or its name words it, perhaps empty, until `staging` has named it."""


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
    status: str = "ok"
    reason: str | None = None
    code: str | None = None
    kind: str | None = None
    format: str | None = None
    columns: str | None = None
    software_version: str | None = None
    n_recordings: int | None = None
    marks: tuple[tuple[str, int], ...] = ()
    tag: int = 0
    """These two as in `Format`. They are not published."""

    def read_as(
        self,
        form: Format,
        subject: str | None,
        visit: str | None,
        stage: str | None = None,
        n_recordings: int | None = None,
    ) -> "File":
        """It runs for every file in every run, and `_replace` takes several times as long."""
        return File(
            *(self.file_id, self.path, self.label, self.centre, self.sha256, self.size_bytes),
            subject=subject,
            visit=visit,
            stage=stage,
            kind=form.kind,
            format=form.name,
            columns=form.columns,
            software_version=form.software_version,
            n_recordings=n_recordings,
            marks=form.marks,
            tag=form.tag,
        )

    def refused(self, refusal: Refusal) -> "File":
        line = f"line {refusal.line}: " if refusal.line else ""
        reason = line + refusal.text.rstrip(".")
        columns = refusal.columns or self.columns
        return self._replace(
            status=refusal.status, code=refusal.code, reason=reason, columns=columns
        )

    def claim(self, found: Finding) -> Finding:
        """The finding placed in this file, and with its owner unless it names another."""
        who = found.centre or self.centre, found.subject or self.subject, found.visit or self.visit
        what = found.code, found.message
        return Finding(
            *what,
            *who,
            found.stage or self.stage,
            self.file_id,
            found.line,
            None,
            found.fixes,
            severity=found.severity,
            advice=found.advice,
        )


class FiledRecording(NamedTuple):
    owner: Owner
    file_id: str
    number: int
    kind: str
    raw_file_id: str
    """Of the archive, if the file is a member of one. The cache knows it by this."""
    sha256: str | None
    content: MeasuredRecording

    def withheld(self, code: str, why: str) -> "FiledRecording":
        failure = self.content.failure or Refusal(code, why)
        return self._replace(content=self.content._replace(item=None, failure=failure))


class FiledRow(NamedTuple):
    owner: Owner
    file_id: str
    content: Row

    def withheld(self, code: str, why: str) -> "FiledRow":
        values = [x._replace(left_out=x.left_out or why) for x in self.content.values]
        return self._replace(content=self.content._replace(values=values))


@dataclass(frozen=True)
class Catalogue:
    files: Mapping[str, File]
    recordings: Sequence[FiledRecording] = ()
    rows: Sequence[FiledRow] = ()
    findings: Sequence[Finding] = ()

    @property
    def entries(self) -> list[FiledRecording | FiledRow]:
        return [*self.recordings, *self.rows]

    def recordings_by_visit(self) -> dict[VisitKey, list[FiledRecording]]:
        by_visit = defaultdict(list)
        for recording in self.recordings:
            by_visit[recording.owner[:3]].append(recording)
        return by_visit


class Attendance(NamedTuple):
    """A subject at a visit, from all sources."""

    person: Person
    visit_date: str | None
    listed: bool


class Override(NamedTuple):
    accept: bool
    reason: str
    line: int


Overrides = dict[tuple[str, int], dict[int, Override]]
"""By file id and recording, then by breath; breath 0 stands for the whole recording."""


def overrides_digest(recordings: Iterable[FiledRecording], overrides: Overrides) -> str:
    """A hash of the overrides that apply to these recordings."""
    decisions = [
        (each.file_id, each.number, breath, override.accept, override.reason)
        for each in (recordings if overrides else ())
        for breath, override in overrides.get((each.file_id, each.number), {}).items()
    ]
    return digest(sorted(decisions))
