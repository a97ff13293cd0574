"""Deletes a deployment's old flow runs from Prefect's database.

Prefect's own vacuum takes the runs of every deployment, and the user's flows may share the
database. Deleting a flow run takes its task runs and logs along, but not its subflows or artifacts.
"""

import contextlib
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter
from prefect.exceptions import ObjectNotFound

from pipelines.flows.server import without_retries

KEEP_DAYS = 30
_RUNS_AT_ONCE = 20


def prune(deployment: UUID) -> bool:
    """Whether all are gone. It takes a few at a time, so that a backlog delays no run.

    Call it between runs: one that still counts as running was cut off, and goes too.
    """
    old = FlowRunFilter(
        deployment_id={"any_": [deployment]},
        start_time={"before_": datetime.now(UTC) - timedelta(days=KEEP_DAYS)},
        state={"type": {"not_any_": ["SCHEDULED"]}},
    )
    with without_retries(), get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=old, limit=_RUNS_AT_ONCE)
        for run in runs:
            _delete(client, run.id)
    return len(runs) < _RUNS_AT_ONCE


def _delete(client: Any, run: UUID) -> None:
    """The run itself goes last, so that what a stop leaves behind is found again."""
    # The server answers with a page at a time.
    children = FlowRunFilter(parent_flow_run_id={"any_": [run]})
    while subflows := client.read_flow_runs(flow_run_filter=children):
        for subflow in subflows:
            _delete(client, subflow.id)
    own = ArtifactFilter(flow_run_id={"any_": [run]})
    while artifacts := client.read_artifacts(artifact_filter=own):
        for artifact in artifacts:
            client.delete_artifact(artifact.id)
    with contextlib.suppress(ObjectNotFound):
        client.delete_flow_run(run)
