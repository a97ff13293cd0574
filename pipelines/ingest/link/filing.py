"""Makes the catalogue from the raw files and what was read in them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.apply.trials import has_values
from pipelines.ingest.columns import Column, Columns
from pipelines.ingest.detect.measures import names_predictions
from pipelines.ingest.link.catalogue import Catalogue, File, FiledRecording, Owner
from pipelines.ingest.link.frames import frame_of
from pipelines.ingest.link.owners import Owners, shared_folders
from pipelines.ingest.link.paths import Hints, matches, names_rejection, path_hints
from pipelines.ingest.records import Format, Reading, ReadPart
from pipelines.ingest.scan import RawFile, file_id
from pipelines.ingest.vocabulary.privacy import masked
from pipelines.settings.sections import Settings

_NO_TABLE = Refusal("not_an_export", "a sheet with no known columns", "ignored")


def make_catalogue(
    files: Sequence[RawFile], parts: Mapping[str, Sequence[ReadPart]], settings: Settings
) -> Catalogue:
    clerk = _Clerk(files, parts, settings)
    for raw in files:
        clerk.file(raw, parts.get(raw.file_id, ()))
    rows = frame_of(clerk.rows)
    return Catalogue(clerk.files, clerk.recordings, rows, clerk.readings, clerk.findings)


def finding_of(refusal: Refusal) -> Finding:
    message, advice = (f"{x.rstrip('.')}." * bool(x) for x in (refusal.message, refusal.advice))
    advice = advice if advice[:1] != "(" else advice[:-1]
    return Finding(refusal.code, message, line=refusal.line, advice=advice, doubt=refusal.doubt)


class _Clerk:
    def __init__(
        self, files: Sequence[RawFile], parts: Mapping[str, Sequence[ReadPart]], settings: Settings
    ) -> None:
        self.settings, self.shared = settings, shared_folders(files, parts, settings)
        self.centres = {raw.centre.casefold() for raw in files if raw.centre}
        self.files: dict[str, File] = {}
        self.recordings: list[FiledRecording] = []
        self.rows: list[Columns] = []
        self.findings: list[Finding] = []
        self.readings: list[tuple[str, Reading]] = []
        self._known: dict[tuple[str, str], tuple[int, str]] = {}

    def file(self, raw: RawFile, parts: Sequence[ReadPart]) -> None:
        label = masked(raw.inner.rpartition("/")[2])
        file = File(raw.file_id, raw.path, label, raw.centre, raw.sha256, raw.size or None)
        if raw.refusal:
            if raw.centre and raw.refusal.code != "not_an_export":
                path = path_hints(raw.inner, "", self.settings.of(raw.centre).input)
                file = file._replace(subject=path.subject, visit=path.visit)
            return self._refuse(file, raw.refusal)
        if any("#" in x.member and not x.refusal for x in parts):
            parts = [ReadPart(x.member, _NO_TABLE) if _is_of_notes(x) else x for x in parts]
        wanted = [x for x in parts if not x.refusal or x.refusal.status != "ignored"] or parts[:1]
        if len(wanted) == 1:
            return self._part(raw, wanted[0], file)
        self.files[file.file_id], taken = file._replace(kind="archive"), set()
        for part in parts:
            inside = f"{raw.path}{'' if part.member.startswith('#') else '/'}{part.member}"
            while inside in taken:
                inside += "+"
            taken.add(inside)
            name = masked(part.member.rpartition("/")[2].lstrip("#"))
            own = File(file_id(inside), inside, f"{name} in {label}", raw.centre, raw.sha256)
            self._part(raw, part, own)
        return None

    def _part(self, raw: RawFile, part: ReadPart, file: File) -> None:
        assert raw.centre
        form, settings = part.format, self.settings.of(raw.centre).input
        path = path_hints(raw.inner, part.member, settings, form and form.reading.layout)
        try:
            if refusal := part.refusal or self._refusal_by_name(raw, part, file, path):
                file = file if refusal.status == "ignored" else self._read_as(file, form, *path[:2])
                self.findings += map(file.claim, part.findings if part.refusal else ())
                return self._refuse(file, refusal)
            is_shared = (raw.centre, path.subject, path.visit) in self.shared
            owners = Owners(part, raw.centre, path, self.centres, is_shared)
        except RejectedError as error:
            return self._refuse(self._read_as(file, form, *path[:2]), error.refusal)
        assert form and form.kind
        layout = self._layout(raw.centre, form.reading)[0]
        source = form.kind, raw.file_id, raw.sha256, layout
        filed = [
            FiledRecording(owner, file.file_id, number, *source, each)
            for number, each in enumerate(part.recordings, 1)
            if (owner := owners.of(each.identity))
        ]
        rows = owners.rows() if part.rows else {}
        has_rows = bool(rows) and bool(has_values(rows).any())
        if not (filed or has_rows):
            lost = owners.findings[-1]
            refusal = Refusal(lost.code, lost.message, advice=lost.advice, doubt=lost.doubt)
            return self._refuse(self._read_as(file, form, *path[:2]), refusal)
        failures = [x.content.failure for x in filed if x.content.failure]
        in_rows = (rows[key].used().levels for key in Owner._fields)
        keys = zip(*(x.owner for x in filed), strict=True) if filed else in_rows
        _, subjects, visits, stages = map(set, keys)
        stage = None if form.kind == "table" else _only(stages) or (None if any(stages) else "pre")
        sound = len(filed) - len(failures)
        file = self._read_as(file, form, _only(subjects), _only(visits), stage, sound)
        self.files[file.file_id] = file
        self.findings += map(file.claim, (*owners.findings, *part.findings))
        if failures and not file.n_recordings and not has_rows:
            self._refuse(file, failures[0])
        elif failures:
            self.findings += _failures(filed)
        self.recordings += (
            x.withheld(x.content.withheld) if x.content.withheld else x for x in filed
        )
        if rows:
            own = {"file_id": file.file_id, "layout": layout}
            self.rows.append(rows | {x: Column.constant(own[x], len(rows["line"])) for x in own})
        return None

    def _read_as(
        self,
        file: File,
        form: Format | None,
        subject: str | None,
        visit: str | None,
        stage: str | None = None,
        n_recordings: int | None = None,
    ) -> File:
        """It runs for every file in every run, and `_replace` takes several times as long."""
        if form is None:
            return File(*file[:6], subject, visit)
        columns = self._layout(file.centre or "", form.reading)[1]
        read = form.kind, form.name, form.reading.name, columns or None, form.software_version
        return File(*file[:6], subject, visit, stage, *read, n_recordings, form.tag)

    def _layout(self, centre: str, reading: Reading) -> tuple[int, str]:
        """Its place among the readings, and its columns in words."""
        if (centre, reading.key) not in self._known:
            self._known[centre, reading.key] = len(self.readings), reading.in_words()
            self.readings.append((centre, reading))
        return self._known[centre, reading.key]

    def _refuse(self, file: File, refusal: Refusal) -> None:
        self.files[file.file_id] = file.refused(refusal)
        if refusal.status == "rejected" or refusal.for_now:
            self.findings.append(file.claim(finding_of(refusal)))

    def _refusal_by_name(
        self, raw: RawFile, part: ReadPart, file: File, path: Hints
    ) -> Refusal | None:
        if part.rows and names_predictions(file.path):
            message = "by its name it holds predicted values. If they are measured, rename it"
            return Refusal("predicted_values", message)
        steps = {*raw.inner.split("/"), *part.member.split("/")} - {path.subject, path.visit}
        is_rejected = part.recordings and any(map(names_rejection, filter(None, steps)))
        stated = self.settings.of(raw.centre).input.files
        if is_rejected and not any(matches(raw.inner, x) for x in stated):
            advice = "If so, list it in input.ignore. If it counts, give its stage in input.files"
            return Refusal("named_rejected", "by its name or folder it was rejected", advice=advice)
        return None


def _is_of_notes(part: ReadPart) -> bool:
    return "#" in part.member and part.refusal is not None and part.refusal.code == "no_header"


def _only(keys: set[str]) -> str | None:
    return next(iter(keys)) or None if len(keys) == 1 else None


def _failures(recordings: Iterable[FiledRecording]) -> Iterable[Finding]:
    for each in (x for x in recordings if x.content.failure):
        assert each.content.failure
        found, (centre, subject, visit, stage) = finding_of(each.content.failure), each.owner
        where: Any = {"visit": visit or None, "stage": stage or "pre", "file_id": each.file_id}
        message = f"recording {each.number} cannot be measured: {found.message}"
        yield replace(found, message=message, centre=centre, subject=subject, **where)
