"""Tells someone of a bad night, through Apprise.

A message leaves the machine, so it holds the study's name and counts, and nothing else. An address
holds a password, so it is never logged, stored, or given to Prefect or to a worker.
"""

import contextlib
import json
import logging
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.common.errors import UsageError
from pipelines.common.progress import log
from pipelines.common.wording import counted
from pipelines.flows.outcome import Failed, Outcome
from pipelines.settings.load import notify_urls

VARIABLE = "PFT_NOTIFY_URLS"
SEND_WITHIN_S = 20.0
_PLACEHOLDER = re.compile(r"\$\{([^}]*)\}")


@dataclass(frozen=True)
class Address:
    url: str = field(repr=False)
    unset: tuple[str, ...]
    """The variables that it needs and that have no value. With any, nothing is sent to it."""


def addresses(study: Path) -> list[Address]:
    own = [Address(os.path.expandvars(url), _unset_in(url)) for url in notify_urls(study)]
    # Only with braces: a bare `$` that a shell has left alone is part of a password.
    shared = [
        Address(_PLACEHOLDER.sub(lambda x: os.environ.get(x[1], x[0]), url), _unset_in(url))
        for url in os.environ.get(VARIABLE, "").split()
    ]
    return list(dict.fromkeys([*own, *shared]))


def _unset_in(url: str) -> tuple[str, ...]:
    """What is no plain name, as in `${NAME:-secret}`, may hold a password and is not quoted."""
    names = (x for x in _PLACEHOLDER.findall(url) if not os.environ.get(x))
    return tuple(dict.fromkeys(x if x.isidentifier() else "..." for x in names))


def check_addresses(recipients: Sequence[Address]) -> None:
    """On every run, as a mistyped address must not wait for the first bad night to show."""
    for at, address in enumerate(recipients, 1):
        warning = f"  Warning: address {at} of notify.urls and {VARIABLE}"
        if address.unset:
            names = " and ".join(f"${{{name}}}" for name in address.unset)
            log(f"{warning} gets no alerts, as the environment has no value for {names}.")
        elif not _is_known(address.url):
            log(f"{warning} is not one that Apprise knows.")


def _is_known(url: str) -> bool:
    with _unlogged():
        from apprise import Apprise

        return bool(Apprise().add(url))


def tell_of(outcome: Outcome | Failed, recipients: Sequence[Address]) -> None:
    if isinstance(outcome, Failed):
        cause = "Its settings or its path are wrong. " * isinstance(outcome.error, UsageError)
        body = f"{cause}Earlier results are intact. The log says more."
        send(recipients, f"{outcome.study}: the run failed", body)
    elif troubles := outcome.troubles():
        total = {
            name: sum(counts[name] for counts in outcome.summary.values())
            for name in ("visits", "rejected", "errors")
        }
        total["errors"] -= outcome.closed_errors
        body = (
            f"Run {outcome.run_id} was published, with {counted(total['visits'], 'visit')}, "
            f"{counted(total['rejected'], 'rejected file')} and "
            f"{counted(total['errors'], 'error')} in all."
        )
        send(recipients, f"{outcome.study}: {troubles}", body)


def tell_all(studies: Iterable[Path], title: str) -> None:
    """Of a fault that hits every study: one message for each address."""
    recipients = list(dict.fromkeys(each for study in studies for each in addresses(study)))
    # The fault may have come before any study's run could check them.
    check_addresses(recipients)
    send(recipients, title, "Published results are intact. The log says more.")


def send(recipients: Sequence[Address], title: str, body: str) -> None:
    """A message that cannot be sent never changes how the run went."""
    if not recipients:
        return
    sent, in_time = 0, True
    if urls := [address.url for address in recipients if not address.unset]:
        with contextlib.suppress(OSError):
            sent, in_time = _deliver(urls, f"pft: {title}", body)
    warning = "" if sent == len(recipients) else "Warning: "
    gave_up = "" if in_time else f" Gave up waiting for an answer after {SEND_WITHIN_S:g} s."
    log(f"  {warning}{sent} of {counted(len(recipients), 'notification')} sent.{gave_up}")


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
