"""Loads the subject list and the overrides, and finds the recording that each override means."""

import hashlib
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from pipelines.common.disk import with_retries
from pipelines.common.errors import PftError
from pipelines.common.findings import Row, finding
from pipelines.common.serial import digest
from pipelines.common.validation import failing_cells
from pipelines.ingest.catalogue import Catalogue
from pipelines.ingest.readers.lists import StudyList, find_list, read_overrides, read_subjects
from pipelines.ingest.readers.types import RejectedError
from pipelines.methods.method import Override
from pipelines.settings.sections import Settings
from schemas.inputs import OVERRIDES_INPUT

Overrides = dict[tuple[str, int], dict[int, Override]]
"""By file id and recording, then by breath."""
_NO_OVERRIDES = digest([])


@dataclass(frozen=True)
class ListFile:
    name: str
    data: bytes | None

    @classmethod
    def load(cls, study: Path, stem: str) -> "ListFile":
        path = find_list(study, stem)
        return cls(path.name, with_retries(path.read_bytes)) if path else cls(f"{stem}.csv", None)

    @property
    def sha256(self) -> str | None:
        return None if self.data is None else hashlib.sha256(self.data).hexdigest()

    @property
    def is_blank(self) -> bool:
        return not (self.data or b"").strip(b"\xef\xbb\xbf\r\n\t ")


def load_subjects(file: ListFile, settings: Settings, centres: set[str]) -> StudyList:
    listed = StudyList()
    try:
        if not file.is_blank:
            listed = read_subjects(file.data or b"", settings)
        if any("centre" not in row for row in listed.rows) and len(centres) > 1:
            raise RejectedError("missing_column", "it has no column centre")
    except RejectedError as error:
        message = f"the list cannot be used, as {error.message}."
        listed = StudyList(
            findings=[finding("error", "subjects_unreadable", message, line=error.line)]
        )
    for row in listed.rows:
        row.setdefault("centre", next(iter(centres), ""))
        row["source"] = file.name
    listed.rows = [row for row in listed.rows if row["centre"]]
    listed.findings = [found | {"source": file.name} for found in listed.findings]
    return listed


def match_overrides(file: ListFile, settings: Settings, catalogue: Catalogue) -> Overrides:
    if file.is_blank:
        return {}
    try:
        listed = read_overrides(file.data or b"", settings)
    except RejectedError as error:
        # Going on would publish numbers that an over-reader has rejected.
        raise PftError(
            f"{file.name} cannot be read, as {error.message}. Nothing was changed."
        ) from None
    findings = listed.findings
    invalid = {position: name for position, name, _ in failing_cells(OVERRIDES_INPUT, listed.rows)}
    by_subject = defaultdict(list)
    for recording in catalogue.recordings:
        by_subject[recording["centre"], recording["subject"]].append(recording)

    overrides: Overrides = defaultdict(dict)
    for position, row in enumerate(listed.rows):
        problem = None
        if position in invalid:
            problem = f"{invalid[position]} is missing or invalid"
        else:
            candidates = by_subject[row["centre"], row["subject"]]
            meant = [x for x in candidates if _means(row, x, catalogue.files[x["file_id"]]["path"])]
            if len(meant) == 1:
                target = overrides[meant[0]["file_id"], meant[0]["recording"]]
                problem = _add(target, row)
            else:
                problem = (
                    "it fits several recordings: add visit or recording"
                    if meant
                    else ("no recording has this centre, subject, visit and file")
                )
        if problem:
            where = {key: row.get(key) for key in ("centre", "subject", "line")}
            findings.append(
                finding(
                    "error",
                    "override_unmatched",
                    f"the override was not applied, as {problem}.",
                    **where,
                )
            )
    catalogue.findings += [found | {"source": file.name} for found in findings]
    return overrides


def overrides_digest(recordings: list[Row], overrides: Overrides) -> str:
    """A hash of the overrides that apply to these recordings."""
    if not overrides:
        return _NO_OVERRIDES
    keys = [(recording["file_id"], recording["recording"]) for recording in recordings]
    decisions = [
        (*key, breath, override.accept, override.reason)
        for key in keys
        for breath, override in overrides.get(key, {}).items()
    ]
    return digest(sorted(decisions))


def _means(row: Row, recording: Row, path: str) -> bool:
    named = row["file"].replace("\\", "/")
    return (
        (named == recording["file_id"] or f"/{path}".endswith(f"/{named}"))
        and row.get("visit") in (None, recording["visit"])
        and row.get("recording") in (None, recording["recording"])
    )


def _add(target: dict[int, Override], row: Row) -> str | None:
    override = Override(row["action"] == "accept", row["reason"], row["line"])
    earlier = target.setdefault(row.get("breath") or 0, override)
    if earlier.accept != override.accept:
        return f"it contradicts line {earlier.line}, which stands"
    return None
