"""The Prefect flows.

Prefect stores the parameters of flows, log lines, artifacts and the text of exceptions, so these
hold only study paths and counts. What tasks take and return stays in memory.
"""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, states, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from pipelines.common.errors import PassingFaultError, PftError
from pipelines.common.progress import log, logger
from pipelines.execution.local import exit_with_parent
from pipelines.flows import alerts, dashboard, server
from pipelines.flows.outcome import Failed, Outcome
from pipelines.flows.run import Direct, P, Result, run_study
from pipelines.flows.tasks import plain_failures

RETRY_DELAYS_S: list[float] = [20, 120]
_NOT_RUN = "Prefect could not run it."


@flow(name="pft", persist_result=False)
def run_studies(
    studies: list[str], workers: int | None = None, dask: str | None = None, strict: bool = False
) -> states.State:
    """Turn each study's raw exports into tables and a report."""
    if scheduled := not logger.handlers:
        logger.addHandler(handler := logging.StreamHandler())
        handler.setLevel(logging.INFO)
        exit_with_parent()
    outcomes: list[Outcome | Failed] = []
    for study in map(Path, studies):
        named = run_one_study.with_options(flow_run_name=dashboard.slug(study))
        with server.quietly():
            state = named(str(study), workers, dask, scheduled, return_state=True)
        result = state.result(raise_on_failure=False)
        ended_itself = isinstance(result, Outcome | Failed)
        outcome = result if ended_itself else Failed(study.name, PftError(_NOT_RUN))
        dashboard.show_outcome(study, outcome)
        if not ended_itself:
            alerts.tell_of(outcome, alerts.addresses(study))
        outcomes.append(outcome)
    published = sum(isinstance(outcome, Outcome) for outcome in outcomes)
    ending = states.Failed if any(x.exit_code(strict) for x in outcomes) else states.Completed
    return ending(message=f"Published {published} of {len(studies)} studies.", data=outcomes)


@flow(name="pft-study", persist_result=False)
def run_one_study(study: str, workers: int | None, dask: str | None, scheduled: bool) -> Any:
    with dashboard.following():
        outcome = run_study(Path(study), workers, dask, AsTask())
    if scheduled:
        log(outcome.headline)
        # Tasks need no server, but the end of a flow does.
        server.wait_for_answer()
    if isinstance(outcome, Failed):
        return states.Failed(message=str(outcome.error), data=outcome)
    return outcome


class AsTask(Direct):
    """Calls a task as a Prefect task, which is retried after a fault that may pass."""

    def __call__(self, work: Callable[P, Result], /, *args: P.args, **kwargs: P.kwargs) -> Result:
        as_task = task(
            plain_failures()(work),
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_DELAYS_S),
            retry_delay_seconds=RETRY_DELAYS_S,
            retry_condition_fn=_may_pass,
        )
        # Unless they are quoted, Prefect searches arguments for futures, record by record.
        result: Result = as_task(*map(quote, args), **kwargs)
        return result


def _may_pass(_task: Any, _run: Any, state: states.State) -> bool:
    return isinstance(state.data, PassingFaultError)
