"""The flows. Prefect stores parameters, messages and results, so it is given no data at all."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, states, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from pipelines.common.errors import PassingFaultError, PftError
from pipelines.flows.outcome import Failed, Outcome
from pipelines.flows.run import attempt_study
from pipelines.store.cache import DamagedCacheError

RETRY_DELAYS_S = (20, 120)
outcomes: dict[str, Outcome | Failed] = {}
"""By study, for the command that started the flow in this process."""


@flow(name="pft", persist_result=False)
def run_studies(
    studies: list[str], workers: int | None = None, dask: str | None = None
) -> states.State:
    """Turn each study's raw exports into tables and a report."""
    for study in studies:
        for delay_s in (*RETRY_DELAYS_S, None):
            run_one_study.with_options(flow_run_name=_slug(study))(
                study, workers, dask, return_state=True
            )
            outcome = outcomes.setdefault(
                study, Failed(Path(study).name, PftError("Prefect could not run it."))
            )
            if not (
                delay_s
                and isinstance(outcome, Failed)
                and isinstance(outcome.error, PassingFaultError)
            ):
                break
            time.sleep(delay_s)
    if failed := [study for study in studies if isinstance(outcomes[study], Failed)]:
        return states.Failed(message=f"{len(failed)} of {len(studies)} studies failed.")
    return states.Completed(message=f"Published {len(studies)} of {len(studies)} studies.")


@flow(name="pft-study", persist_result=False)
def run_one_study(study: str, workers: int | None, dask: str | None) -> states.State:
    outcome = outcomes[study] = attempt_study(Path(study), workers, dask, _as_task)
    create_markdown_artifact(
        outcome.markdown(), key=f"pft-{_slug(study)}", description="Summary by centre"
    )
    if isinstance(outcome, Failed):
        return states.Failed(message=str(outcome.error))
    return states.Completed(message=f"Published run {outcome.run_id}.")


def _as_task(name: str, stage: Callable[[], Any]) -> Any:
    """The stage's result and its errors go around Prefect, not through it."""
    results: list[Any] = []
    errors: list[Exception] = []

    @task(name=name, cache_policy=NO_CACHE, persist_result=False)
    def run_stage() -> states.State:
        try:
            results.append(stage())
        except (PftError, DamagedCacheError) as error:
            errors.append(error)
            return states.Failed(message=str(error) or "The cache is damaged.")
        return states.Completed()

    run_stage(return_state=True)
    if not results:
        raise errors[0] if errors else PftError(f"Prefect did not run the stage {name}.")
    return results.pop()


def _slug(study: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", Path(study).name.lower()).strip("-") or "study"
