"""Holds a run against the last one: what must not be lost, what was, and which errors are new.

What is there but empty looks like a lost mount or a broken copy, and fails the run. What is gone
altogether was deleted on purpose, and is published with an error.
"""

import contextlib
import json
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.common.errors import PftError
from pipelines.common.findings import Finding
from pipelines.common.serial import dumps
from pipelines.ingest.checks.layouts import changed_layouts
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study import ListFile
from pipelines.settings.sections import Settings
from pipelines.store import layout
from schemas.keys import STAGE_KEY

if TYPE_CHECKING:
    from pipelines.ingest.intake import Intake

_UNCHANGED = "Nothing was changed."
# By these, a finding is known again in a run of a release that gave findings no id.
_WITHOUT_AN_ID = ("code", *STAGE_KEY, "file_id")


@dataclass(frozen=True)
class LastRun:
    folder: Path | None
    summary: dict[str, dict[str, int]] | None
    """None if its manifest is damaged."""

    @classmethod
    def at(cls, folder: Path | None) -> "LastRun":
        try:
            return cls(folder, layout.read_manifest(folder).summary if folder else {})
        except layout.DamagedRunError:
            return cls(folder, None)

    def require_exports(self, study: Path, files: Sequence[RawFile]) -> None:
        usable = {file.centre for file in files if file.refusal is None}
        if not usable and (self.summary is None or self._centres()):
            raise PftError(
                "raw/ holds no readable file, where the last run had results. Is it mounted? "
                f"{_UNCHANGED}"
            )
        for centre, had in (self.summary or {}).items():
            was_read = had["files"] > had["rejected"] + had["ignored"]
            if was_read and centre not in usable and centre in _centre_folders(study):
                raise PftError(
                    f"raw/{centre} holds no readable file, where the last run had results. Is it "
                    f"mounted? To remove the centre, delete its folder. {_UNCHANGED}"
                )

    def check_list(self, file: ListFile, subjects: pa.Table) -> Iterator[Finding]:
        if _lists_anyone(subjects) or not _lists_anyone(self._read("subjects", ["listed"])):
            return
        if file.data is not None:
            raise PftError(
                f"{file.name} is empty or cannot be read, where the last run had subjects from it. "
                f"pft check says why. To do without a list, delete the file. {_UNCHANGED}"
            )
        message = f"the subject list is gone, and with it what it gave. {self._still_in()}"
        yield Finding("subjects_lost", message)

    def check_centres(self, present: set[str]) -> Iterator[Finding]:
        for centre in sorted(self._centres() - present):
            message = f"this centre has lost all its results. {self._still_in()}"
            yield Finding("centre_lost", message, centre)

    def check_layouts(self, intake: "Intake", settings: Settings) -> Iterator[Finding]:
        """A reading that the study's own settings have changed is no surprise."""
        before, files = self._read("layouts", None), self._read("files", ["file_id", "layout"])
        runs = self._read("runs", ["settings"])
        if before is None or files is None or runs is None:
            return
        stored = json.loads(runs["settings"][-1].as_py())

        def is_as_before(centre: str | None) -> bool:
            now = json.loads(dumps(settings.of(centre).input))
            return bool(now == stored["centres"].get(centre, stored)["input"])

        was = dict(zip(files["file_id"].to_pylist(), files["layout"].to_pylist(), strict=True))
        earlier = defaultdict(set)
        for file in intake.catalogue.files.values():
            earlier[file.centre, file.layout or ""].add(was.get(file.file_id))
        unsettled = [row for row in intake.layouts if is_as_before(row["centre"])]
        yield from changed_layouts(unsettled, before.to_pylist(), earlier)

    def with_first_seen(self, findings: pa.Table, started: datetime) -> pa.Table:
        """A finding keeps the time that it had in the last run. The others are new."""
        from pipelines.common.matching import rows_of

        field = findings.field("first_seen")
        times = pa.repeat(_moment(started), len(findings))
        before, runs = self._read("findings", None), self._read("runs", ["started"])
        if before is not None and runs is not None and len(before):
            has_ids = "finding_id" in before.column_names
            key = ("finding_id",) if has_ids else _WITHOUT_AN_ID
            then = before["first_seen"] if has_ids else pa.repeat(runs["started"][-1], len(before))
            at = rows_of(findings, before, key)
            times = pc.coalesce(then.take(pa.array(at, mask=at < 0)).cast(field.type), times)
        return findings.set_column(findings.schema.get_field_index(field.name), field, times)

    def _centres(self) -> set[str]:
        return {centre for centre, had in (self.summary or {}).items() if had["visits"]}

    def _still_in(self) -> str:
        assert self.folder
        return f"Run {self.folder.name} had them. If that is not meant, put the files back."

    def _read(self, table: str, columns: list[str] | None) -> pa.Table | None:
        with contextlib.suppress(OSError, pa.ArrowException):
            if self.folder:
                return pq.ParquetFile(self.folder / f"{table}.parquet").read(columns)
        return None


def new_errors_in(findings: pa.Table, started: datetime) -> int:
    is_new = (pc.field("first_seen") == _moment(started)) & (pc.field("status") != "closed")
    return len(findings.filter(is_new & (pc.field("severity") == "error")))


def closed_errors_in(run: Path) -> int:
    findings = pq.ParquetFile(run / "findings.parquet").read(["severity", "status"])
    return Counter(_rows(findings, ("severity", "status")))["error", "closed"]


def visits_with_loss(
    changes: pa.Table, vacated: Collection[tuple[str | None, ...]] = ()
) -> set[tuple[str, ...]]:
    """Those left with fewer numbers in some column. A renamed file brings back what it took, and
    the `vacated` stages have been refiled."""
    place = [*STAGE_KEY, "table_name", "column_name"]
    counts = changes.group_by(place).aggregate([("old_number", "count"), ("new_number", "count")])
    fewer = counts["old_number_count"].to_numpy() > counts["new_number_count"].to_numpy()
    moved = {*vacated, *((*key[:3], None) for key in vacated)}
    return {key[:3] for key in _rows(counts.filter(fewer), STAGE_KEY) if key not in moved}


def _centre_folders(study: Path) -> set[str]:
    return {unicodedata.normalize("NFC", each.name) for each in (study / "raw").iterdir()}


def _lists_anyone(subjects: pa.Table | None) -> bool:
    return subjects is not None and any(subjects["listed"].to_pylist())


def _moment(utc: datetime) -> pa.Scalar:
    return pa.scalar(utc.replace(tzinfo=None), pa.timestamp("ms"))


def _rows(table: pa.Table, columns: Sequence[str]) -> Iterator[tuple[str, ...]]:
    return zip(*(table[name].to_pylist() for name in columns), strict=True)
