"""The order of a run. `nightly` gives this the same functions as Prefect tasks."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import ParamSpec, TypeVar

from pipelines.common.errors import PftError
from pipelines.common.progress import log
from pipelines.flows import alerts, tasks
from pipelines.flows.outcome import Failed, Outcome
from pipelines.flows.tasks import Run
from pipelines.ingest.scan import RawFile

P = ParamSpec("P")
Result = TypeVar("Result")


class Direct:
    """Calls a task as the plain function that it is."""

    def __call__(self, task: Callable[P, Result], /, *args: P.args, **kwargs: P.kwargs) -> Result:
        with tasks.plain_failures():
            return task(*args, **kwargs)


def run_study(study: Path, workers: int | None, dask: str | None, call: Direct) -> Outcome | Failed:
    """A failure is returned, so that one study never stops the next."""
    # Read first: if the share goes away in mid-run, the settings go with it.
    urls = alerts.addresses(study)
    alerts.check_addresses(urls)
    outcome: Outcome | Failed
    try:
        with closing(call(tasks.start, study, workers, dask)) as run:
            outcome = tasks.mending_cache(run, lambda: _in_order(run, call))
    except PftError as error:
        outcome = Failed(study.resolve().name, error)
    alerts.tell_of(outcome, urls)
    return outcome


def _in_order(run: Run, call: Direct) -> Outcome:
    files = call(tasks.scan, run)
    if run.is_unchanged(files):
        log("  Nothing has changed since the last run.")
        outcome, unchanged = call(tasks.publish, run, None), True
    else:
        outcome, unchanged = call(tasks.publish, run, _compute(run, files, call)), False
    return replace(outcome, report=call(tasks.report, run, unchanged))


def _compute(run: Run, files: list[RawFile], call: Direct) -> tasks.Computed:
    reading = call(tasks.read, run, files)
    intake = call(tasks.compare, run, call(tasks.validate, run, reading))
    combined = call(tasks.combine, run, intake)
    return call(tasks.score, run, reading, intake, combined)
