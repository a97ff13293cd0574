"""Holds a run against the last one: what must not be lost, what was, and which errors are new.

What is there but empty looks like a lost mount or a broken copy, and fails the run. What is gone
altogether was deleted on purpose, and is published with an error.
"""

import contextlib
import json
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.common.errors import PftError
from pipelines.common.findings import Finding
from pipelines.common.serial import dumps
from pipelines.ingest.checks.layouts import changed_layouts
from pipelines.ingest.scan import RawFile
from pipelines.ingest.study import ListFile
from pipelines.settings.sections import Settings
from pipelines.store import layout
from schemas.keys import STAGE_KEY, VISIT_KEY

if TYPE_CHECKING:
    from pipelines.ingest.intake import Intake

_UNCHANGED = "Nothing was changed."
# Not the line or the wording: an error that moves or is reworded is not new.
_AN_ERROR = ("code", *STAGE_KEY, "file_id")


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

    def new_errors(self, findings: pa.Table) -> int:
        return (
            _errors(findings) - _errors(self._read("findings", ["severity", *_AN_ERROR]))
        ).total()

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


def visits_with_loss(changes: pa.Table) -> set[tuple[str, ...]]:
    """Those left with fewer numbers in some column. A renamed file brings back what it took."""
    place = [*STAGE_KEY, "table_name", "column_name"]
    counts = changes.group_by(place).aggregate([("old_number", "count"), ("new_number", "count")])
    fewer = counts["old_number_count"].to_numpy() > counts["new_number_count"].to_numpy()
    return set(_rows(counts.filter(fewer), VISIT_KEY))


def _centre_folders(study: Path) -> set[str]:
    return {unicodedata.normalize("NFC", each.name) for each in (study / "raw").iterdir()}


def _lists_anyone(subjects: pa.Table | None) -> bool:
    return subjects is not None and any(subjects["listed"].to_pylist())


def _errors(findings: pa.Table | None) -> Counter[tuple[str, ...]]:
    rows = () if findings is None else _rows(findings, ("severity", *_AN_ERROR))
    return Counter(row for row in rows if row[0] == "error")


def _rows(table: pa.Table, columns: Sequence[str]) -> Iterator[tuple[str, ...]]:
    return zip(*(table[name].to_pylist() for name in columns), strict=True)
