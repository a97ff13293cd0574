"""Shows a run in Prefect's dashboard: its log, and its progress and counts for each centre."""

import contextlib
import html
import logging
import re
import time
from collections.abc import Iterator
from pathlib import Path
from uuid import UUID

from prefect import artifacts
from prefect.logging.handlers import APILogHandler

from pipelines.common.progress import logger
from pipelines.flows.outcome import Failed, Outcome
from pipelines.flows.server import without_retries

_UPDATE_EVERY_S = 5


@contextlib.contextmanager
def following() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for handler in (APILogHandler(logging.INFO), _ProgressArtifacts()):
            logger.addHandler(handler)
            stack.callback(logger.removeHandler, handler)
        yield


def show_outcome(study: Path, outcome: Outcome | Failed) -> None:
    lines = [f"# {_escaped(outcome.study)}", ""]
    if isinstance(outcome, Failed):
        lines.append(f"**Failed.** {_escaped(outcome.error)}")
    else:
        columns, rows = outcome.table()
        lines += [_escaped(outcome.headline), ""]
        lines += [
            f"| {' | '.join(map(_escaped, x))} |" for x in (columns, ["---"] * len(columns), *rows)
        ]
    artifacts.create_markdown_artifact("\n".join(lines), f"pft-{slug(study)}", "Summary by centre")


def slug(study: Path) -> str:
    return re.sub(r"[^a-z0-9]+", "-", study.name.lower()).strip("-") or "study"


class _ProgressArtifacts(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._shown: dict[str, tuple[UUID, float]] = {}
        self._due = time.monotonic() + _UPDATE_EVERY_S

    def emit(self, record: logging.LogRecord) -> None:
        progress = getattr(record, "progress", None)
        if progress is None or (time.monotonic() < self._due and progress.done != progress.total):
            return
        # A dashboard that cannot be reached is no reason to stop the work.
        with contextlib.suppress(Exception), without_retries():
            for centre, total in progress.total.items():
                self._show(
                    f"{progress.title}: {_escaped(centre)}", 100 * progress.done[centre] / total
                )
        self._due = time.monotonic() + _UPDATE_EVERY_S

    def _show(self, name: str, percent: float) -> None:
        if name not in self._shown:
            self._shown[name] = artifacts.create_progress_artifact(percent, None, name), percent
        elif self._shown[name][1] != percent:
            artifacts.update_progress_artifact(self._shown[name][0], percent, name)
            self._shown[name] = self._shown[name][0], percent


def _escaped(cell: object) -> str:
    return re.sub(r"([\\`*\[\]|])", r"\\\1", html.escape(str(cell), quote=False))
