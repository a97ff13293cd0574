"""What a run does, as plain functions that take and return values.

Those that need pandas import it late: a night with nothing new never loads it.
"""

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pyarrow as pa

from pipelines.common.disk import is_passing, with_retries
from pipelines.common.errors import PassingFaultError, PftError, describe_bug
from pipelines.common.findings import Finding
from pipelines.common.progress import log
from pipelines.common.serial import digest, dumps
from pipelines.common.wording import counted
from pipelines.execution import fingerprints
from pipelines.execution.batches import Workers
from pipelines.execution.cluster import DaskWorkers
from pipelines.execution.local import InProcess, LocalWorkers, usable_cores
from pipelines.execution.reading import Reading, forget_withdrawn, read_files
from pipelines.execution.redo import Context
from pipelines.flows import blinding
from pipelines.flows.loss import LastRun, closed_errors_in, new_errors_in, visits_with_loss
from pipelines.flows.outcome import Outcome
from pipelines.ingest.scan import RawFile, scan_raw
from pipelines.ingest.study import StudyFiles, checked_settings
from pipelines.store import history, layout
from pipelines.store.cache import Cache, DamagedCacheError
from pipelines.store.deliveries import deliveries
from pipelines.store.publish import Draft, drop_unpublished, exclusive, intact_manifest, next_run_id
from schemas.audit import CHANGES, RUNS

if TYPE_CHECKING:
    from pipelines.decisions.applying import Decided
    from pipelines.execution.combining import Combined

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """A run in progress. It holds the study's lock, its cache and its workers until `close`."""

    context: Context
    run_id: str
    started: datetime
    last: LastRun
    manifest: layout.Manifest | None
    """Of the last run, if that is intact."""
    files: StudyFiles
    close: Callable[[], None]

    def inputs(self, files: Sequence[RawFile]) -> str:
        raw = [(file.path, file.sha256, file.refusal) for file in files]
        lists = [(each.name, each.sha256) for each in (self.files.subjects, self.files.overrides)]
        layouts = repr(self.files.layouts)
        settings = self.context.settings
        unblinded = blinding.still_held(self.context.study, settings)
        # A visit becomes overdue while no file changes.
        is_scheduled = bool(self.context.settings.study.visits.days)
        today = [self.started.astimezone().date().isoformat()] * is_scheduled
        return digest([raw, lists, layouts, settings, unblinded, fingerprints.whole_code(), *today])

    def is_unchanged(self, files: Sequence[RawFile]) -> bool:
        return self.manifest is not None and self.manifest.inputs == self.inputs(files)


@dataclass(frozen=True)
class Computed:
    tables: dict[str, pa.Table]
    redone: Mapping[str, Counter[str]]
    inputs: str | None
    """None if something failed in a way that may pass, so that the next run must try again."""
    failures: Sequence[Finding]
    refiled: Collection[tuple[str, ...]]
    vacated: Collection[tuple[str | None, ...]]
    withdrawn: Collection[tuple[str | None, ...]]


def start(study: Path, workers: int | None, dask: str | None) -> Run:
    study = layout.require_study(study)
    settings = checked_settings(study)
    if not (study / "raw").is_dir():
        raise PftError(f"{study.name} has no folder raw/. Is it mounted? Nothing was changed.")
    with contextlib.ExitStack() as stack:
        stack.enter_context(exclusive(study))
        cache = stack.enter_context(contextlib.closing(Cache(study)))
        pool = stack.enter_context(contextlib.closing(_workers(study, workers, dask)))
        started, previous = datetime.now(UTC), layout.current_run(study)
        manifest = intact_manifest(previous)
        drop_unpublished(study)
        files = StudyFiles.load(study, settings)
        blinding.require_blindable(settings, files.layouts)
        context = Context(study, settings, cache, pool, files.layouts)
        run_id = next_run_id(study, started)
        last, close = LastRun.at(previous), stack.pop_all().close
        return Run(context, run_id, started, last, manifest, files, close)


def scan(run: Run) -> list[RawFile]:
    log(f"{run.context.study.name}: run {run.run_id}")
    files = scan_raw(run.context.study, run.context.settings, run.context.cache)
    run.last.require_exports(run.context.study, files)
    if all(file.refusal for file in files):
        log("  raw/ holds no exports yet. Put them in raw/<centre>/<subject>/<visit>/.")
    return files


def read(run: Run, files: list[RawFile]) -> Reading:
    reading = read_files(run.context, files, partial(import_module, "pipelines.derive.tabulate"))
    run.last.require_exports(run.context.study, reading.files)
    return reading


def validate(run: Run, reading: Reading) -> "Decided":
    from pipelines.decisions.applying import take_in_decided

    study, settings = run.context.study, run.context.settings
    intake = take_in_decided(study, reading.files, reading.parts, run.files, settings)
    if intake.withdrawn:
        log(f"  Left out: {counted(len(intake.withdrawn), 'withdrawn subject')}.")
        theirs = set[str]().union(*intake.withdrawn.values())
        forget_withdrawn(run.context, reading, theirs, intake.catalogue.recordings)
    return intake


def compare(run: Run, intake: "Decided") -> "Decided":
    """With an error for what the last run had and this one lacks, unless that fails the run."""
    lost = [
        *(
            ()
            if intake.lists_withdrawn
            else run.last.check_list(run.files.subjects, intake.subjects)
        ),
        *run.last.check_centres(intake.centres_that_sent()),
        *run.last.check_layouts(intake, run.context.settings),
        *blinding.findings(run.context.study, run.context.settings, intake.layouts),
    ]
    return replace(intake, findings=[*intake.findings, *lost])


def combine(run: Run, intake: "Decided") -> "Combined":
    from pipelines.execution.combining import combine_visits

    combined = combine_visits(run.context, intake)
    run.context.workers.close()
    return combined


def score(run: Run, reading: Reading, intake: "Decided", combined: "Combined") -> Computed:
    from pipelines.derive.tabulate import tabulate

    tables = tabulate(intake, combined.tables, combined.failures, run.context.settings)
    tables["findings"] = run.last.with_first_seen(tables["findings"], run.started)
    again = combined.failures or any(x.refusal and x.refusal.for_now for x in reading.files)
    redone = {"files": reading.redone, **combined.redone}
    inputs = None if again else run.inputs(reading.files)
    decided = intake.refiled_visits(), intake.vacated_stages(), intake.withdrawn_keys()
    return Computed(tables, redone, inputs, combined.failures, *decided)


def publish(run: Run, computed: Computed | None) -> Outcome:
    """With nothing computed, the tables of the previous run are published again."""
    outcome = with_retries(partial(_publish, run, computed))
    if outcome.visits_with_loss:
        lost = counted(outcome.visits_with_loss, "visit")
        log(f"  Warning: {lost} lost results. The tables changes and findings say which.")
    return outcome


def report(run: Run, unchanged: bool) -> Path | None:
    """The tables are published by now, so a failure here must not fail the run."""
    try:
        with plain_failures():
            from pipelines.report import write_nightly_report

            return write_nightly_report(run.context.study, unchanged=unchanged)
    except PftError as error:
        log(f"  The tables are published, but the report could not be written. {error}")
        return None


def mending_cache(run: Run, work: Callable[[], Result]) -> Result:
    try:
        return work()
    except DamagedCacheError:
        log("  The cache is damaged, so it is being rebuilt.")
        with plain_failures():
            run.context.cache.discard()
        return work()


@contextlib.contextmanager
def plain_failures() -> Iterator[None]:
    """The text of other exceptions can quote cells and paths, and Prefect would store it."""
    try:
        yield
    except (PftError, DamagedCacheError):
        raise
    except OSError as error:
        cause = error.strerror if error.errno else "an input or output fault"
        kind = PassingFaultError if is_passing(error) else PftError
        raise kind(
            f"A file could not be read or written: {cause}. Earlier results are intact."
        ) from None
    except MemoryError:
        raise PftError(
            "The machine ran out of memory. Earlier results are intact. Try fewer --workers."
        ) from None
    except Exception as error:
        raise PftError(
            f"{describe_bug(error)}. Earlier results are intact. Please report it."
        ) from None


def _workers(study: Path, workers: int | None, dask: str | None) -> Workers:
    if dask:
        return DaskWorkers(dask, str(study))
    return InProcess() if workers == 0 else LocalWorkers(workers or usable_cores())


def _publish(run: Run, computed: Computed | None) -> Outcome:
    study, before = run.context.study, run.manifest
    record = _record(run, computed.redone if computed else {})
    if computed:
        delivered = deliveries(computed.tables["files"], run.last.folder if before else None)
        record = replace(record, deliveries=delivered)
    blind = run.context.settings.study.privacy.blind
    blinding.remove_unblinded_pages(study, run.last.folder, blind)
    with contextlib.closing(Draft(study)) as draft:
        if computed:
            from pipelines.common.validation import published
            from pipelines.derive.changes import changes_since

            summary, inputs = history.summary_by_centre(computed.tables), computed.inputs
            with ThreadPoolExecutor(1) as pool:
                written = pool.submit(draft.write_all, computed.tables)
                previous = run.last.folder if before else None
                changes = changes_since(
                    previous, computed.tables, record, computed.refiled, computed.withdrawn
                )
                changes = blinding.blinded_changes(changes, blind)
                written.result()
            new_errors = new_errors_in(computed.tables["findings"], run.started)
            failed = {(x.centre, x.subject, x.visit) for x in computed.failures if x.visit}
            lost = len(visits_with_loss(changes, computed.vacated) | failed)
        else:
            assert run.last.folder and before
            summary, inputs, new_errors, lost = before.summary, before.inputs, 0, 0
            changes = pa.Table.from_batches([], CHANGES.arrow_schema())
            for name in before.sha256.keys() - {"runs", "changes"}:
                draft.carry_over(name, run.last.folder, before)
        runs = history.runs_table(study, record, summary, changes)
        runs = published(RUNS, blinding.blinded_history(runs, blind)) if computed else runs
        draft.write("changes", changes)
        draft.write("runs", runs)
        folder = draft.publish(
            run.run_id, inputs, summary, run.context.settings.study.run.keep_runs
        )
    counts = {kind: runs[f"n_{kind}"][-1].as_py() for kind in ("added", "changed", "removed")}
    changed = counts if before else None
    closed = closed_errors_in(folder)
    return Outcome(record.study, run.run_id, summary, changed, folder, new_errors, lost, closed)


def _record(run: Run, redone: Mapping[str, Counter[str]]) -> history.RunRecord:
    settings, work = run.context.settings, {name: x.total() for name, x in redone.items()}
    stored = {name: section for name, section in vars(settings.study).items() if name != "notify"}
    as_json = dumps(stored | {"centres": settings.centres}).decode()
    return history.RunRecord(
        run.run_id,
        run.started,
        study=settings.study.name or run.context.study.name,
        code_hash=fingerprints.whole_code(),
        versions=dumps(fingerprints.versions()).decode(),
        settings=blinding.blinded_json(as_json, settings.study.privacy.blind),
        subjects_sha256=run.files.subjects.sha256,
        overrides_sha256=run.files.overrides.sha256,
        n_files_read=work.pop("files", 0),
        n_steps_computed=sum(work.values()),
        redone=dumps({name: causes for name, causes in redone.items() if causes}).decode(),
    )
