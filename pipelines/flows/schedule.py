"""Serves a deployment for months.

Prefect's own loop gives up after three failed polls, so we poll, and call on its runner only when
a run is due.
"""

import asyncio
import contextlib
import contextvars
import itertools
import multiprocessing
import os
import re
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from pipelines.common.errors import PftError, UsageError
from pipelines.common.progress import log
from pipelines.common.serial import digest
from pipelines.flows import alerts, pruning, server
from pipelines.flows.nightly import run_studies
from pipelines.ingest.study import checked_settings
from pipelines.store.layout import require_study

TELL_OF_OUTAGE_AFTER_S = 900.0
PRUNE_EVERY_S = 3600.0
_STOP_WITHIN_S = 10


@dataclass(frozen=True)
class Plan:
    studies: list[Path]
    cron: str
    timezone: str
    name: str
    workers: int | None
    dask: str | None
    strict: bool


def serve_schedule(plan: Plan, port: int) -> None:
    """Until Ctrl-C."""
    studies = [require_study(study) for study in plan.studies]
    for study in studies:
        checked_settings(study)
        alerts.check_addresses(alerts.addresses(study))
    schedule = _checked_schedule(plan)
    parameters = {
        "studies": list(map(str, studies)),
        "workers": plan.workers,
        "dask": plan.dask,
        "strict": plan.strict,
    }
    # Prefect puts the working folder on the import path of each run, so it gets an empty one.
    with (
        server.connected(lambda: None, port, with_scheduler=True) as local,
        tempfile.TemporaryDirectory() as empty,
        contextlib.chdir(empty),
        contextlib.ExitStack() as stack,
    ):
        try:
            name = stack.enter_context(_own_name(plan.name, schedule, parameters, bool(local)))
            deployment = _Deployment(name, schedule, parameters)
        except Exception as error:
            raise PftError(f"Prefect refused the deployment ({type(error).__name__}).") from None
        stack.callback(deployment.stop)
        log(f"Serving pft/{name} at '{plan.cron}' ({plan.timezone}). Stop with Ctrl-C.")
        _show_dashboard(local)
        _serve(deployment, studies, local)


def _checked_schedule(plan: Plan) -> CronSchedule:
    try:
        ZoneInfo(plan.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        message = f"'{plan.timezone}' is no time zone. Give one such as Europe/Zurich."
        raise UsageError(message) from None
    if not plan.name or set(plan.name) & set("/%&><"):
        raise UsageError("--name must not be empty or hold any of / % & > <")
    try:
        return CronSchedule(cron=plan.cron, timezone=plan.timezone)
    except ValueError:
        message = f"'{plan.cron}' is no cron expression. Give one such as '0 2 * * *'."
        raise UsageError(message) from None


def _show_dashboard(local: server.LocalServer | None) -> None:
    settings = get_current_settings()
    address = settings.api.url.removesuffix("/api") if local else settings.ui_url
    log(f"Dashboard: {re.sub('//[^/]*@', '//', address or settings.api.url)}")
    if local:
        own = "PREFECT_SERVER_API_AUTH_STRING"
        log(f"Its password is in {own if os.environ.get(own) else local.secret_file}")


def _origin() -> str:
    """Those of one origin see each other's locks."""
    return f"pft-{digest([socket.gethostname(), str(get_current_settings().home)])}"


@contextlib.contextmanager
def _own_name(
    wanted: str, schedule: CronSchedule, parameters: dict[str, Any], is_local: bool
) -> Iterator[str]:
    """`nightly`, or else `nightly-2` and so on: the first that no other schedule may be serving."""
    settings = get_current_settings()
    settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in itertools.chain([wanted], (f"{wanted}-{n}" for n in itertools.count(2))):
        key = digest([name, None if is_local else settings.api.url])
        lock = FileLock(settings.home / f"pft-schedule-{key}.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            continue
        with contextlib.ExitStack() as stack:
            stack.callback(lock.release)
            if not _served_elsewhere(name, schedule, parameters):
                if name != wanted:
                    log(f"Another schedule is called {wanted}, so this one is {name}.")
                yield name
                return


def _served_elsewhere(name: str, schedule: CronSchedule, parameters: dict[str, Any]) -> bool:
    try:
        with get_client(sync_client=True) as client:
            found = client.read_deployment_by_name(f"pft/{name}")
    except ObjectNotFound:
        return False
    same = found.parameters.get("studies") == parameters["studies"] and [schedule] == [
        each.schedule for each in found.schedules
    ]
    return not (found.paused or same or _origin() in found.tags)


class _Deployment:
    def __init__(self, name: str, schedule: CronSchedule, parameters: dict[str, Any]) -> None:
        self._name, self._schedule, self._parameters = name, schedule, parameters
        self._started: list[Any] = []
        self._prune_at = time.monotonic()
        self._register()

    def is_due(self) -> bool:
        with server.without_retries(), get_client(sync_client=True) as client:
            try:
                client.read_deployment(self._id)
            except ObjectNotFound:
                log(f"The server has lost pft/{self._name}, so it is made again.")
                self._register()
            due = client.get_scheduled_flow_runs_for_deployments([self._id], datetime.now(UTC))
        self._started += [each.id for each in due]
        return bool(due)

    def run(self) -> None:
        """In a thread, so that Prefect leaves the signals to us."""
        context = contextvars.copy_context()
        thread = threading.Thread(target=context.run, args=(self._run_one,), daemon=True)
        thread.start()
        thread.join()

    def has_crashed(self) -> bool:
        """Whether a run ended with no word of its own since this was last asked."""
        if not self._started:
            return False
        states = []
        with server.without_retries(), get_client(sync_client=True) as client:
            for run in self._started:
                with contextlib.suppress(ObjectNotFound):
                    states.append(client.read_flow_run(run).state)
        self._started.clear()
        return any(x.is_crashed() or x.is_pending() or x.is_running() for x in states)

    def prune_if_due(self) -> None:
        """A failure is no outage, and must not hold up the runs."""
        if time.monotonic() < self._prune_at:
            return
        try:
            if not pruning.prune(self._id):
                return
        except Exception as error:
            log(f"Warning: old flow runs could not be deleted for now ({type(error).__name__}).")
        self._prune_at = time.monotonic() + PRUNE_EVERY_S

    def stop(self) -> None:
        for run in multiprocessing.active_children():
            run.terminate()
            run.join(_STOP_WITHIN_S)
            run.kill()
        with (
            contextlib.suppress(Exception),
            server.without_retries(),
            get_client(sync_client=True) as client,
        ):
            client.pause_deployment(self._id)

    def _register(self) -> None:
        self._runner = Runner(self._name, limit=1, pause_on_shutdown=False)
        self._id = self._runner.add_flow(
            run_studies,
            name=self._name,
            schedules=[self._schedule],
            paused=False,
            parameters=self._parameters,
            tags=[_origin()],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    def _run_one(self) -> None:
        """If this fails, the run is either still due or counts as crashed."""
        with contextlib.suppress(Exception):
            asyncio.run(self._runner.start(run_once=True))


def _serve(deployment: _Deployment, studies: list[Path], local: server.LocalServer | None) -> None:
    silent_since, told = None, False
    while True:
        try:
            if local:
                local.revive()
            is_due = deployment.is_due()
            if silent_since is not None:
                log("The Prefect server answers again.")
            silent_since, told = None, False
            if is_due:
                deployment.run()
            if deployment.has_crashed():
                log("A scheduled run ended before it was done. Published results are intact.")
                alerts.tell_all(studies, "a scheduled run ended before it was done")
            # What a server of the user's keeps is for them to decide.
            if local:
                deployment.prune_if_due()
        except Exception as error:
            if silent_since is None:
                log(f"The Prefect server does not answer ({type(error).__name__}). Runs wait.")
                silent_since = time.monotonic()
            if not told and time.monotonic() - silent_since >= TELL_OF_OUTAGE_AFTER_S:
                alerts.tell_all(studies, "runs are waiting, as the Prefect server does not answer")
                told = True
        time.sleep(get_current_settings().runner.poll_frequency)
