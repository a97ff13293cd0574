"""Adds a correction, after holding it against the exports as they are now."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from pipelines.common.errors import UsageError
from pipelines.common.findings import Finding, located
from pipelines.decisions.adding import add_decisions
from pipelines.decisions.applying import Amended
from pipelines.decisions.drafting import draft
from pipelines.decisions.entries import Entries, Place
from pipelines.decisions.findings import identified
from pipelines.decisions.refiling import destination
from pipelines.decisions.rows import Decision, read_all
from pipelines.execution.reading import Reading, read_files
from pipelines.flows import tasks
from pipelines.ingest.intake import gather
from pipelines.ingest.scan import scan_raw
from pipelines.ingest.study import OverrideFiles
from schemas.measures import MEASURES

_WRITTEN = (*Place._fields, "action", "field", "old", "new")


@dataclass(frozen=True)
class Request:
    place: Place
    field: str
    new: str
    old: str | None
    reason: str
    reviewer: str | None


@dataclass(frozen=True)
class Added:
    row: Decision
    path: Path
    has_recordings: bool
    """Whether a reported measure was corrected in a stage that has recordings too."""
    errors: list[Finding]
    """Those that the corrected data have, as far as they show before anything is computed."""


def add_correction(study: Path, request: Request, workers: int | None) -> Added:
    with tasks.plain_failures(), closing(tasks.start(study, workers, None)) as run:
        context = run.context
        reading = tasks.mending_cache(
            run,
            lambda: read_files(context, scan_raw(context.study, context.settings, context.cache)),
        )
        try:
            entries = _entries(run, reading, request)
            row = draft(entries, request.place, request.field, request.new, request.old)
            cells = {x: getattr(row, x) for x in (*_WRITTEN, *["seen"] * bool(row.seen))}
            path = add_decisions(context.study, [cells], request.reason, request.reviewer)
        finally:
            # Even after a refusal, as it takes withdrawn subjects' files out of the cache again.
            lists = replace(run.files, overrides=OverrideFiles.load(context.study))
            intake = tasks.validate(replace(run, files=lists), reading)
    place = destination(row, entries)
    own = [
        x
        for x in intake.findings
        if x.severity == "error"
        and (x.centre, x.subject) == place[:2]
        and place.visit in (None, x.visit or place.visit)
    ]
    unclosed = (x for x in identified(own, intake, intake.decisions) if x.status != "closed")
    labels = {key: file.label for key, file in intake.catalogue.files.items()}
    recorded = row.field in MEASURES and any(x.kind == "recording" for x in entries.at(place))
    return Added(row, path, recorded, located(unclosed, labels))


def _entries(run: tasks.Run, reading: Reading, request: Request) -> Entries:
    """With the earlier corrections applied, so the request names data as the results do."""
    settings, (centre, subject) = run.context.settings, request.place[:2]
    amended = Amended(read_all(run.files.overrides, settings)[0], settings)
    if any(x.person == (centre, subject) for x in amended.rows["withdraw"]):
        raise UsageError(f"{centre}/{subject} has withdrawn.")
    catalogue, listed = gather(reading.files, reading.parts, run.files, settings)
    return amended.correct(catalogue, listed, (centre, subject))[0]
