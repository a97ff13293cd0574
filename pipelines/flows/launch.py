"""Starts the flows against the user's Prefect server, or against a local one."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pipelines.common.errors import PftError, UsageError
from pipelines.common.progress import log
from pipelines.store.layout import require_study

if TYPE_CHECKING:
    from pipelines.flows.outcome import Failed, Outcome

# Imported while the server starts, on time that would be spent waiting.
_NEEDED_SOON = ("pipelines.flows.nightly", "fastapi", "pipelines.derive.tabulate")
_WITHOUT_PREFECT = "To run without Prefect, add --no-prefect."


def run_with_prefect(
    studies: list[Path], workers: int | None, dask: str | None
) -> list["Outcome | Failed"]:
    if len(studies) == 1:
        require_study(studies[0])
    paths = list(dict.fromkeys(str(study.absolute()) for study in studies))
    with _prefect_api(port=0, with_scheduler=False, check=studies if len(studies) == 1 else []):
        from pipelines.flows.nightly import run_studies

        try:
            outcomes = run_studies(paths, workers, dask, return_state=True).result(
                raise_on_failure=False
            )
        except Exception as error:
            outcomes = error
    if not isinstance(outcomes, list):
        raise PftError(f"Prefect failed ({type(outcomes).__name__}). {_WITHOUT_PREFECT}")
    return outcomes


def serve_schedule(
    studies: list[Path],
    *,
    cron: str,
    timezone: str,
    name: str,
    port: int,
    workers: int | None,
    dask: str | None,
) -> None:
    """Blocks until it is stopped."""
    paths = [str(require_study(study)) for study in studies]
    try:
        ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f"'{timezone}' is no time zone. Give one such as Europe/Zurich.") from None
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.types.entrypoint import EntrypointType

    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise UsageError(f"'{cron}' is no cron expression. Give one such as '0 2 * * *'.") from None
    if not name or set(name) & set("/%&><"):
        raise UsageError("--name must not be empty or hold any of / % & > <")
    # Prefect puts the working folder on the import path of each run, so it gets an empty one.
    with (
        _prefect_api(port, with_scheduler=True, check=studies) as url,
        tempfile.TemporaryDirectory() as empty,
        contextlib.chdir(empty),
    ):
        from pipelines.flows.nightly import run_studies

        log(f"Serving pft/{name} at '{cron}' ({timezone}) through {url}. Stop with Ctrl-C.")
        run_studies.serve(
            name=name,
            schedules=[schedule],
            parameters={"studies": paths, "workers": workers, "dask": dask},
            entrypoint_type=EntrypointType.MODULE_PATH,
            limit=1,
            print_starting_message=False,
        )


@contextlib.contextmanager
def _prefect_api(port: int, with_scheduler: bool, check: list[Path]) -> Iterator[str]:
    """The settings of the studies in `check` are validated while the server is starting."""
    with contextlib.ExitStack() as stack:
        server = None
        if not os.environ.get("PREFECT_API_URL"):
            server = stack.enter_context(_server_process(port, with_scheduler))
        from pipelines.ingest.study import checked_settings

        for study in check:
            checked_settings(study)
        from prefect import get_client, settings

        url = settings.get_current_settings().api.url
        if url is None:
            assert server is not None
            log("Starting a local Prefect server.")
            url = _wait_for(server)
            stack.enter_context(settings.temporary_settings({settings.PREFECT_API_URL: url}))
        else:
            stack.close()
            if get_client(sync_client=True).api_healthcheck():
                raise PftError(
                    f"The Prefect server in PREFECT_API_URL does not answer. {_WITHOUT_PREFECT}"
                )
        stack.callback(_send_what_is_queued)
        yield url


@contextlib.contextmanager
def _server_process(port: int, with_scheduler: bool) -> Iterator["subprocess.Popen[bytes]"]:
    script = Path(__file__).with_name("local_server.py")
    command = [
        sys.executable,
        "-P",
        str(script),
        str(port),
        "scheduler" if with_scheduler else "api",
    ]
    # In a session of its own, so that Ctrl-C reaches us first and we can still report to it.
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        bufsize=0,
    ) as server:
        yield server


def _wait_for(server: "subprocess.Popen[bytes]") -> str:
    assert server.stdin is not None and server.stdout is not None
    with contextlib.suppress(BrokenPipeError):
        server.stdin.write(b"\n")
    for module in _NEEDED_SOON:
        import_module(module)
    for line in server.stdout:
        if line.startswith(b"http://127.0.0.1:"):
            return line.decode().strip()
    raise PftError(
        "The local Prefect server did not start. Is its port free, and PREFECT_HOME writable? "
        f"{_WITHOUT_PREFECT}"
    )


def _send_what_is_queued() -> None:
    """Prefect would do this at exit, when a local server is already gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=10)
