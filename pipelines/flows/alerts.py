"""Tells someone of a bad night, through Apprise.

A message leaves the machine, so it holds the study's name and counts, and nothing else. An address
holds a password, so it is never logged, stored, or given to Prefect or to a worker.
"""

import contextlib
import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pipelines.common.errors import UsageError
from pipelines.common.progress import log
from pipelines.common.wording import counted
from pipelines.flows.outcome import Failed, Outcome
from pipelines.settings.load import notify_urls

VARIABLE = "PFT_NOTIFY_URLS"
SEND_WITHIN_S = 20.0


def addresses(study: Path) -> list[str]:
    own = map(os.path.expandvars, notify_urls(study))
    return list(dict.fromkeys([*own, *os.environ.get(VARIABLE, "").split()]))


def check_addresses(urls: Sequence[str]) -> None:
    """On every run, as a mistyped address must not wait for the first bad night to show."""
    if not urls:
        return
    with _unlogged():
        from apprise import Apprise

        wrong = [at for at, url in enumerate(urls, 1) if not Apprise().add(url)]
    for at in wrong:
        log(f"  Warning: address {at} of notify.urls and {VARIABLE} is not one that Apprise knows.")


def tell_of(outcome: Outcome | Failed, urls: Sequence[str]) -> None:
    if isinstance(outcome, Failed):
        cause = "Its settings or its path are wrong. " * isinstance(outcome.error, UsageError)
        body = f"{cause}Earlier results are intact. The log says more."
        send(urls, f"{outcome.study}: the run failed", body)
    elif troubles := outcome.troubles():
        total = {
            name: sum(counts[name] for counts in outcome.summary.values())
            for name in ("visits", "rejected", "errors")
        }
        body = (
            f"Run {outcome.run_id} was published, with {counted(total['visits'], 'visit')}, "
            f"{counted(total['rejected'], 'rejected file')} and "
            f"{counted(total['errors'], 'error')} in all."
        )
        send(urls, f"{outcome.study}: {troubles}", body)


def tell_all(studies: Iterable[Path], title: str) -> None:
    """Of a fault that hits every study: one message for each address."""
    urls = dict.fromkeys(url for study in studies for url in addresses(study))
    send(list(urls), title, "Published results are intact. The log says more.")


def send(urls: Sequence[str], title: str, body: str) -> None:
    """A message that cannot be sent never changes how the run went."""
    if not urls:
        return
    sent, in_time = 0, True
    with contextlib.suppress(OSError):
        sent, in_time = _deliver(urls, f"pft: {title}", body)
    warning = "" if sent == len(urls) else "Warning: "
    gave_up = "" if in_time else f" Gave up waiting for an answer after {SEND_WITHIN_S:g} s."
    log(f"  {warning}{sent} of {counted(len(urls), 'notification')} sent.{gave_up}")


def _deliver(urls: Sequence[str], title: str, body: str) -> tuple[int, bool]:
    """How many addresses took the message, and whether all were done in time."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("alert_sender.py"))]
    message = json.dumps({"urls": list(urls), "title": title, "body": body})
    pipe, in_time = subprocess.PIPE, True
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, bufsize=0
    ) as sender:
        assert sender.stdin and sender.stdout
        try:
            sender.stdin.write(f"{message}\n".encode())
            sender.wait(SEND_WITHIN_S)
        except subprocess.TimeoutExpired:
            in_time = False
        finally:
            sender.kill()
        return sender.stdout.read().splitlines().count(b"sent"), in_time


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """Apprise and the libraries below it quote addresses in their own logs."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
