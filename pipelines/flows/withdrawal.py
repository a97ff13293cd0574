"""Withdraws a person, and erases them from what earlier runs have left in `results/`.

Every step leaves the study whole, and does nothing if it is done already. So after a kill, the
same command finishes the work.
"""

import contextlib
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
from filelock import FileLock

from pipelines.common.errors import PftError, UsageError
from pipelines.common.progress import log
from pipelines.common.wording import suggestion
from pipelines.decisions.adding import add_decisions, user_name
from pipelines.decisions.applying import Decided
from pipelines.decisions.withdrawal import is_withdrawn
from pipelines.execution.reading import Reading, read_files
from pipelines.flows import tasks
from pipelines.flows.remains import Remains, remains_of
from pipelines.ingest.scan import scan_raw
from pipelines.ingest.study import checked_settings
from pipelines.store import layout
from pipelines.store.erasure import Erasure
from pipelines.store.person import Person, Place, distinct, subjects_in
from pipelines.store.publish import intact_manifest, remove_run
from pipelines.store.swapping import remove_folder
from schemas.keys import STAGE_KEY


@dataclass
class Erased:
    """What `erase` did, and what it left."""

    person: Person
    remains: Remains
    rows: dict[Path, dict[str, int]] = field(default_factory=dict)
    """By run and table, how many rows were removed."""
    deleted_runs: list[Path] = field(default_factory=list)
    """Kept runs that were damaged, so that the person could not be found in them."""
    deleted_pages: list[Path] = field(default_factory=list)
    frozen_holding: list[Path] = field(default_factory=list)
    """Frozen runs that hold the person, and that were not to be touched."""
    failed: dict[Path, str] = field(default_factory=dict)
    """Why these could not be erased."""
    report: Path | None = None


def withdraw(
    study: Path, who: str, reason: str, reviewer: str | None, workers: int | None
) -> tuple[Person, Path | None]:
    """With the file of the new decision, unless they have withdrawn already."""
    centre, _, subject = who.partition("/")
    if not (centre and subject):
        raise UsageError(f"Write the subject as CENTRE/SUBJECT, such as bern/001, not '{who}'.")
    person = Person(centre, subject)
    if is_withdrawn(study, checked_settings(study), centre, subject):
        return person, None
    _require_known(study, person, workers)
    row = {"action": "withdraw", "centre": centre, "subject": subject}
    return person, add_decisions(study, [row], reason, reviewer)


def erase(
    study: Path, person: Person, frozen: bool, reason: str, by: str | None, workers: int | None
) -> Erased:
    """The study must have been run since the person withdrew."""
    log("Erasing from the cache, the stored runs and the pages")
    when = datetime.now(UTC).isoformat(timespec="seconds")
    record = {"erased_at": when, "by": by or user_name(), "reason": reason}
    with tasks.plain_failures(), contextlib.closing(tasks.start(study, workers, None)) as run:
        reading, intake = _take_in(run)
        person = Person(*person.key, _former_places(person, intake))
        erased = Erased(person, remains_of(person, run, reading, intake))
        run.context.cache.rewrite()
        _delete_drafts(study)
        for stored in reversed(layout.kept_runs(study)):
            _erase_from(stored, person, record, erased)
        for stored in layout.frozen_runs(study):
            _erase_from(stored, person, record if frozen else None, erased)
        _delete_pages(study, erased)
        erased.report = tasks.report(run, unchanged=False)
    return erased


def _require_known(study: Path, person: Person, workers: int | None) -> None:
    """A slip in the identifier must not pass for a withdrawal."""
    known: set[tuple[str, str]] = set()
    for run in (*reversed(layout.kept_runs(study)), *layout.frozen_runs(study)):
        with contextlib.suppress(OSError, pa.ArrowException):
            known |= subjects_in(run)
        if person.key in known:
            return
    # They may have come since the last run.
    with tasks.plain_failures(), contextlib.closing(tasks.start(study, workers, None)) as started:
        intake = _take_in(started)[1]
    known.update(distinct(intake.subjects.select(["centre", "subject"])))
    known.update((x.centre, x.subject) for x in intake.findings if x.centre and x.subject)
    if person.key not in known:
        hint = suggestion(str(person), map("/".join, sorted(known)))
        raise UsageError(f"There is no subject '{person}', so nobody was withdrawn.{hint}")


def _take_in(run: tasks.Run) -> tuple[Reading, Decided]:
    """This also takes everyone who has withdrawn out of the cache."""

    def take_in() -> tuple[Reading, Decided]:
        context = run.context
        reading = read_files(context, scan_raw(context.study, context.settings, context.cache))
        return reading, tasks.validate(run, reading)

    return tasks.mending_cache(run, take_in)


def _former_places(person: Person, intake: Decided) -> dict[Place, set[str]]:
    places = defaultdict[Place, set[str]](set)
    for each in intake.corrected:
        if each.now[:2] == person.key != each.source[:2]:
            places[each.source].update(x for name, x in each.edited_by.items() if name in STAGE_KEY)
    return dict(places)


def _erase_from(
    run: Path, person: Person, record: dict[str, str | None] | None, erased: Erased
) -> None:
    """Without a record it only looks. A run that fails does not stop the others."""
    try:
        if intact_manifest(run) is not None:
            erasure = Erasure(run, person)
            if erasure.rows and record:
                erasure.carry_out(record)
                erased.rows[run] = erasure.rows
            elif erasure.rows:
                erased.frozen_holding.append(run)
        elif run.parent.name == "runs":
            remove_run(run)
            erased.deleted_runs.append(run)
        else:
            # New checksums would hide the damage.
            erased.failed[run] = "it is damaged, so it was neither searched nor changed"
    except OSError as error:
        erased.failed[run] = error.strerror or "it cannot be written"
    except PftError as error:
        erased.failed[run] = str(error).rstrip(".")


def _delete_drafts(study: Path) -> None:
    """What a killed run or freeze has left. The study's lock says that none is at work."""
    results = study / "results"
    for pattern in ("runs/.draft", "runs/.removed", "frozen/.*.draft", ".removed"):
        for folder in results.glob(pattern):
            remove_folder(folder)


def _delete_pages(study: Path, erased: Erased) -> None:
    """All of them, as even a cohort's plot shows each person as a point."""
    results = study / "results"
    with FileLock(results / ".report.lock"):
        for path in (*(results / name for name in layout.PAGES), *results.glob(".*.draft")):
            try:
                if path.is_symlink() and path.exists():
                    erased.failed[path] = "it is a link, so what it leads to was left alone"
                elif path.exists():
                    remove_folder(path) if path.is_dir() else path.unlink()
                    erased.deleted_pages.append(path)
            except OSError as error:
                erased.failed[path] = error.strerror or "it cannot be deleted"
