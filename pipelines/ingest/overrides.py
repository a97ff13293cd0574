"""Reads `overrides.csv`, and finds the recording that each of its rows means."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pipelines.common.errors import PftError, RejectedError
from pipelines.common.findings import Finding
from pipelines.common.validation import failing_cells
from pipelines.ingest.catalogue import Catalogue, FiledRecording, Override, Overrides
from pipelines.ingest.readers.cells import Unreadable
from pipelines.ingest.readers.labels import Vocabulary
from pipelines.ingest.readers.records import Records
from pipelines.ingest.study import ListFile
from pipelines.settings.sections import Settings
from schemas.inputs import OVERRIDES_INPUT


def match_overrides(
    file: ListFile, settings: Settings, catalogue: Catalogue
) -> tuple[Overrides, list[Finding]]:
    if file.is_blank:
        return {}, []
    try:
        rows, findings = _read(file, settings)
    except RejectedError as error:
        # Going on would publish numbers that an over-reader has rejected.
        raise PftError(
            f"{file.name} cannot be read, as {error.message}. Nothing was changed."
        ) from None
    invalid = {at: name for at, name, _ in failing_cells(OVERRIDES_INPUT, list(rows.values()))}
    by_subject: dict[object, list[FiledRecording]] = defaultdict(list)
    for recording in catalogue.recordings:
        by_subject[recording.owner[:2]].append(recording)

    overrides: Overrides = defaultdict(dict)
    for position, (line, row) in enumerate(rows.items()):
        who = row.get("centre"), row.get("subject")
        candidates = [] if position in invalid else by_subject[who]
        meant = [x for x in candidates if _means(row, x, catalogue.files[x.file_id].path)]
        if position in invalid:
            problem = f"{invalid[position]} is missing or invalid"
        elif not meant:
            problem = "no recording has this centre, subject, visit and file"
        elif len(meant) > 1:
            problem = "it fits several recordings: add visit or recording"
        else:
            override = Override(row["action"] == "accept", row["reason"], line)
            target = overrides[meant[0].file_id, meant[0].number]
            earlier = target.setdefault(row.get("breath") or 0, override)
            if earlier.accept == override.accept:
                continue
            problem = f"it contradicts line {earlier.line}, which stands"
        message = f"the override was not applied, as {problem}."
        findings.append(Finding("error", "override_unmatched", message, *who, line=line))
    return dict(overrides), [replace(found, source=file.name) for found in findings]


def _read(file: ListFile, settings: Settings) -> tuple[dict[int, dict[str, Any]], list[Finding]]:
    """The cells of each line, by the columns of `OVERRIDES_INPUT`."""
    sheet = file.sheet(settings, tuple(x.name for x in OVERRIDES_INPUT.columns if x.required))
    records = Records(sheet, OVERRIDES_INPUT.names, Vocabulary(settings.study.input))
    rows = {}
    for line, values in zip(records.lines, records, strict=False):
        row = {label.quantity: value for label, value in values}
        for name in ("recording", "breath"):
            if text := (row.get(name) or "").removesuffix(".0"):
                whole = text.isascii() and text.isdigit() and len(text) < 10
                row[name] = int(text) if whole else Unreadable(f"{name} is not a whole number")
        if wrong := [value for value in row.values() if isinstance(value, Unreadable)]:
            records.complain("bad_row", f"{wrong[0]}. The override was not applied.", line)
        else:
            rows[line] = row
    return rows, records.findings()


def _means(row: Mapping[str, Any], recording: FiledRecording, path: str) -> bool:
    named = row["file"].replace("\\", "/")
    return (
        (named == recording.file_id or f"/{path}".endswith(f"/{named}"))
        and row.get("visit") in (None, recording.owner.visit)
        and row.get("recording") in (None, recording.number)
    )
