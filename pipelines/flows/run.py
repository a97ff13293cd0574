"""One run of one study: the stages in order. Prefect, if used, only wraps each stage in a task."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow as pa

from pipelines.common.disk import is_passing, with_retries
from pipelines.common.errors import PassingFaultError, PftError, describe_bug
from pipelines.common.progress import log
from pipelines.common.serial import digest
from pipelines.execution import fingerprints
from pipelines.execution.batches import Workers
from pipelines.execution.local import InProcess, LocalWorkers, usable_cores
from pipelines.execution.reading import read_files
from pipelines.execution.redo import Context
from pipelines.flows.outcome import Failed, Outcome
from pipelines.ingest.scan import RawFile, scan
from pipelines.ingest.study_lists import ListFile
from pipelines.settings.load import load_settings
from pipelines.store import history as audit
from pipelines.store import layout, publish
from pipelines.store.cache import Cache, DamagedCacheError
from schemas.audit import CHANGES

StageRunner = Callable[[str, Callable[[], Any]], Any]


def run_directly(name: str, stage: Callable[[], Any]) -> Any:
    return stage()


def attempt_study(
    study: Path, workers: int | None, dask: str | None, runner: StageRunner = run_directly
) -> Outcome | Failed:
    """Run a study and print how it went. One that fails never stops the next."""
    result: Outcome | Failed
    try:
        result = run_study(study, workers, dask, runner)
    except PftError as error:
        result = Failed(study.name, error)
    result.show()
    return result


def run_study(
    study: Path,
    workers: int | None = None,
    dask: str | None = None,
    runner: StageRunner = run_directly,
) -> Outcome:
    """Raises only `PftError`, whose message holds no patient data."""
    with plain_failures(), open_context(study, workers, dask) as context:
        run = _Run(context, runner)
        try:
            return run.all_stages()
        except DamagedCacheError:
            log("  The cache is damaged, so it is being rebuilt.")
            context.cache.discard()
            return run.all_stages()


@contextlib.contextmanager
def open_context(study: Path, workers: int | None, dask: str | None = None) -> Iterator[Context]:
    study = layout.require_study(study)
    settings = load_settings(study)
    if not (study / "raw").is_dir():
        raise PftError(f"{study.name} has no folder raw/. Is it mounted? Nothing was changed.")
    with contextlib.ExitStack() as stack:
        stack.enter_context(publish.exclusive(study))
        cache = stack.enter_context(contextlib.closing(Cache(study)))
        pool = stack.enter_context(contextlib.closing(_workers(study, workers, dask)))
        yield Context(study, settings, cache, pool)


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
    except Exception as error:
        raise PftError(
            f"{describe_bug(error)}. Earlier results are intact. Please report it."
        ) from None


def _workers(study: Path, workers: int | None, dask: str | None) -> Workers:
    if dask:
        from pipelines.execution.cluster import DaskWorkers

        return DaskWorkers(dask, str(study))
    return InProcess() if workers == 0 else LocalWorkers(workers or usable_cores())


class _Run:
    """Stages that need pandas import it late, so that a run with nothing to do stays quick."""

    def __init__(self, context: Context, runner: StageRunner) -> None:
        self.context, self.runner = context, runner
        self.started = datetime.now(UTC)
        study = context.study
        self.previous = layout.current_run(study)
        self.manifest = publish.intact_manifest(self.previous)
        publish.drop_unpublished(study)
        self.run_id = publish.next_run_id(study, self.started)
        self.subjects, self.overrides = (ListFile.load(study, x) for x in ("subjects", "overrides"))

    def all_stages(self) -> Outcome:
        context = self.context
        log(f"{context.study.name}: run {self.run_id}")
        files = self._stage("scan", lambda: scan(context.study, context.settings, context.cache))
        self._refuse_to_publish_nothing(files)
        inputs = self._inputs_digest(files)
        tables = None
        if self.manifest and self.manifest.get("inputs") == inputs:
            log("  Nothing has changed since the last run.")
        else:
            tables = self._compute(files)
        outcome: Outcome = self._stage("publish", lambda: self._publish(tables, inputs))
        unchanged, tables = tables is None, None
        report = self._stage("report", lambda: self._report(unchanged))
        return replace(outcome, report=report)

    def _compute(self, files: list[RawFile]) -> dict[str, pa.Table]:
        context = self.context
        preload = partial(import_module, "pipelines.derive.tabulate")
        parts = self._stage("read", lambda: read_files(context, files, preload))
        self._refuse_to_publish_nothing(files)
        from pipelines.derive.tabulate import tabulate
        from pipelines.execution.combining import combine_visits
        from pipelines.ingest.intake import take_in

        lists = self.subjects, self.overrides
        intake = self._stage("validate", lambda: take_in(files, parts, *lists, context.settings))
        inputs = intake.catalogue, intake.people_with_vc(), intake.overrides
        computed = self._stage("combine", lambda: combine_visits(context, *inputs))
        context.workers.close()
        tables: dict[str, pa.Table] = self._stage(
            "score", lambda: tabulate(intake, computed, context.settings)
        )
        return tables

    def _publish(self, tables: dict[str, pa.Table] | None, inputs: str) -> Outcome:
        context, study = self.context, self.context.study
        run = audit.describe_run(context, self.run_id, self.started, self.subjects, self.overrides)
        draft = publish.Draft(study)
        try:
            if tables is None:
                assert self.previous is not None and self.manifest is not None
                summary, changes = (
                    self.manifest["summary"],
                    pa.Table.from_batches([], CHANGES.arrow_schema()),
                )
                for name in self.manifest["sha256"].keys() - {"runs", "changes"}:
                    draft.carry_over(name, self.previous, self.manifest)
            else:
                from pipelines.derive.changes import changes_since

                summary = audit.summary_by_centre(tables)
                changes = changes_since(self.previous if self.manifest else None, tables, run)
                draft.write_all(tables)
            runs = audit.runs_table(study, run, summary, changes)
            if tables is not None:
                from pipelines.common.validation import published

                runs = published(audit.RUNS, runs)
            draft.write("changes", changes)
            draft.write("runs", runs)
            manifest = {"inputs": None if context.incomplete else inputs, "summary": summary}
            folder = draft.publish(self.run_id, manifest, context.settings.study.run.keep_runs)
        finally:
            draft.discard()
        for centre, before in (self.manifest["summary"] if self.manifest else {}).items():
            if before["visits"] and not summary.get(centre, {}).get("visits"):
                log(f"  Warning: {centre} had results in the last run, and has none now.")
        counts = {kind: runs[f"n_{kind}"][-1].as_py() for kind in ("added", "changed", "removed")}
        return Outcome(
            run["study"], self.run_id, summary, counts if self.manifest else None, folder, None
        )

    def _report(self, unchanged: bool) -> Path | None:
        """The tables are published by now, so a failure here must not fail the run."""
        try:
            with plain_failures():
                from pipelines.report import write_nightly_report

                return write_nightly_report(self.context.study, unchanged=unchanged)
        except PftError as error:
            log(f"  The tables are published, but the report could not be written. {error}")
            return None

    def _stage(self, name: str, stage: Callable[[], Any]) -> Any:
        def guarded() -> Any:
            with plain_failures():
                return with_retries(stage) if name in ("scan", "publish") else stage()

        return self.runner(name, guarded)

    def _inputs_digest(self, files: list[RawFile]) -> str:
        raw = [(file.path, file.sha256, file.refusal) for file in files]
        lists = [(each.name, each.sha256) for each in (self.subjects, self.overrides)]
        return digest([raw, lists, self.context.settings, fingerprints.whole_code()])

    def _refuse_to_publish_nothing(self, files: list[RawFile]) -> None:
        if any(file.refusal is None for file in files):
            return
        summary = self.manifest["summary"].values() if self.manifest else None
        if self.previous and (summary is None or any(counts["visits"] for counts in summary)):
            raise PftError(
                "raw/ holds no readable file, where the last run had results. Is it mounted? "
                "Nothing was changed."
            )
        log("  raw/ holds no exports yet. Put them in raw/<centre>/<subject>/<visit>/.")
