"""The Prefect server that a command talks to: the user's, or one of our own on loopback."""

import contextlib
import logging
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock

from pipelines.common.errors import PftError
from pipelines.common.progress import log

WITHOUT_PREFECT = "To run without Prefect, add --no-prefect."
ASK_EVERY_S = 2.0
_ANSWER_WITHIN_S = 10


class LocalServer:
    """It imports itself from the moment that it is made, but touches nothing before `want`."""

    def __init__(self, port: int, with_scheduler: bool) -> None:
        self._port, self._kind = port, "scheduler" if with_scheduler else "api"
        self._process = self._spawn()

    def want(self, home: Path) -> None:
        self.secret_file = home / "pft-server.secret"
        self.secret = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or _secret(self.secret_file)
        self._tell_secret()

    def url(self) -> str:
        """Waits until it is up."""
        assert self._process.stdout
        for line in self._process.stdout:
            if line.startswith(b"http://127.0.0.1:"):
                self._port = int(line.split(b":")[2].partition(b"/")[0])
                return line.decode().strip()
        raise PftError(
            "The local Prefect server did not start. Is its port free, and PREFECT_HOME writable? "
            f"{WITHOUT_PREFECT}"
        )

    def revive(self) -> None:
        """On the same port, if it has died."""
        if self._process.poll() is not None:
            self.close()
            self._process = self._spawn()
            self._tell_secret()
            self.url()

    def close(self) -> None:
        """It ends when its input closes."""
        self._process.__exit__(None, None, None)

    def _tell_secret(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(f"{self.secret}\n".encode())

    def _spawn(self) -> "subprocess.Popen[bytes]":
        script = Path(__file__).with_name("local_server.py")
        # In a session of its own, so that Ctrl-C reaches us first and we can still report to it.
        return subprocess.Popen(
            [sys.executable, "-P", str(script), str(self._port), self._kind],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            bufsize=0,
        )


@contextlib.contextmanager
def connected(
    meanwhile: Callable[[], object], port: int = 0, with_scheduler: bool = False
) -> Iterator[LocalServer | None]:
    """Gives the local server, if one is needed. `meanwhile` is called while that is starting."""
    _keep_loopback_from_proxies()
    with quietly(), contextlib.ExitStack() as stack:
        server = None
        if not os.environ.get("PREFECT_API_URL"):
            server = stack.enter_context(contextlib.closing(LocalServer(port, with_scheduler)))
        from prefect import settings

        if server and settings.get_current_settings().api.url is None:
            log("Starting a local Prefect server.")
            server.want(settings.get_current_settings().home)
            meanwhile()
            ours = {
                settings.PREFECT_API_URL: server.url(),
                settings.PREFECT_API_AUTH_STRING: server.secret,
            }
            stack.enter_context(settings.temporary_settings(ours))
        else:
            stack.close()
            server = None
            meanwhile()
            if not answers():
                raise PftError(
                    f"The Prefect server in PREFECT_API_URL does not answer. {WITHOUT_PREFECT}"
                )
        stack.callback(_send_what_is_queued)
        yield server


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """In an outage Prefect prints tracebacks, and a complaint for each log line that it loses."""
    before, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        with Path(os.devnull).open("w") as nowhere, contextlib.redirect_stdout(nowhere):
            yield
    finally:
        logging.raiseExceptions = before


@contextlib.contextmanager
def without_retries() -> Iterator[None]:
    """Prefect's own would hold a call for minutes."""
    from prefect import settings

    brief = {
        settings.PREFECT_CLIENT_MAX_RETRIES: 0,
        settings.PREFECT_API_REQUEST_TIMEOUT: _ANSWER_WITHIN_S,
    }
    with settings.temporary_settings(brief):
        yield


def answers() -> bool:
    from prefect import get_client

    with without_retries():
        return get_client(sync_client=True).api_healthcheck() is None


def wait_for_answer() -> None:
    while not answers():
        time.sleep(ASK_EVERY_S)


def _secret(path: Path) -> str:
    """One for all our servers on this database. It is replaced if others could have read it."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".secret-lock")):
        with contextlib.suppress(FileNotFoundError):
            status = path.lstat()
            private = os.name == "nt" or (
                status.st_uid == os.geteuid() and not status.st_mode & 0o077
            )
            if private and (kept := path.read_text(encoding="utf-8").strip()):
                return kept
            path.unlink()
        secret = f"pft:{secrets.token_urlsafe(24)}"
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as stream:  # noqa: PTH123
            print(secret, file=stream)
        return secret


def _keep_loopback_from_proxies() -> None:
    """A proxy cannot reach this machine's loopback, and must not see the secret."""
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if direct != "*":
        hosts = dict.fromkeys(filter(None, [*direct.split(","), "127.0.0.1", "localhost"]))
        os.environ.update(dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(hosts)))


def _send_what_is_queued() -> None:
    """Prefect would do this at exit, when a local server is already gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=10)
