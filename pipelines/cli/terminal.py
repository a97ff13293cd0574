"""Shows a run: its log and progress on standard error, and how it went on standard output."""

import contextlib
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console

from pipelines.cli.output import as_text
from pipelines.common.progress import log, logger

if TYPE_CHECKING:
    from pipelines.flows.outcome import Failed, Outcome


class _Terminal(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        columns = bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn()
        self.bar = bars.Progress(
            "{task.description}", *columns, console=self.console, transient=True
        )

    def emit(self, record: logging.LogRecord) -> None:
        if (progress := getattr(record, "progress", None)) is None:
            self.console.print(record.getMessage())
        elif self.console.is_terminal:
            task = (self.bar.task_ids or [self.bar.add_task(progress.title)])[0]
            self.bar.update(task, total=progress.total.total(), completed=progress.done.total())
            self.bar.start()
            if progress.done == progress.total:
                self.bar.stop()
                self.bar.remove_task(task)


@contextlib.contextmanager
def following() -> Iterator[None]:
    logger.addHandler(terminal := _Terminal())
    try:
        yield
    finally:
        logger.removeHandler(terminal)
        if terminal.bar.task_ids:
            terminal.bar.stop()


def show_outcome(outcome: "Outcome | Failed") -> None:
    from pipelines.flows.outcome import Failed

    if isinstance(outcome, Failed):
        log(outcome.headline)
        return
    latest = outcome.folder.parents[1] / "latest"
    print(outcome.headline, as_text(*outcome.table()), sep="\n")
    print(f"Tables: {latest if latest.resolve() == outcome.folder else outcome.folder}", flush=True)
    if outcome.report:
        print(f"Status: {outcome.report.with_name('status.html')}")
        print(f"Report: {outcome.report}", flush=True)
