"""Shows a run: its log and progress on standard error, and how it went on standard output."""

import contextlib
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console

from pipelines.cli.output import as_text
from pipelines.common.progress import log, logger
from pipelines.common.wording import counted, printable

if TYPE_CHECKING:
    from pipelines.flows.check import Check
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
        print(f"Report: {outcome.report}", flush=True)


def show_check(check: "Check") -> None:
    files = check.intake.catalogue.files.values()
    lines = [
        "subject list:",
        *_columns((check.intake.subjects_read_as or "none").replace(": ", "; ", 1)),
    ]
    layouts = defaultdict(list)
    for file in files:
        layouts[file.centre, file.kind, file.format, file.columns].append(file)
    for (centre, kind, form, columns), own in layouts.items():
        about = f"{kind}: {form}" if form else "not read"
        lines += [
            "",
            f"{centre or 'raw'}, {counted(len(own), 'file')}, {about}",
            *_columns(columns),
        ]
        for file in own:
            keys = {"subject": file.subject, "visit": file.visit, "stage": file.stage}
            who = ", ".join(f"{name} {key}" for name, key in keys.items() if key)
            lines.append(f"  {file.status:<8} {file.path}" + f"  ({who})" * bool(who and form))
            lines += [f"           {file.reason}"] * bool(file.reason)
    lines += ["", *(f"{found.severity}: {found.text}" for found in check.findings), ""]
    counts = Counter(file.status for file in files)
    lines.append(
        f"{counted(len(files), 'file')}: {counts['ok']} ok, {counts['rejected']} rejected, "
        f"{counts['ignored']} ignored. {counted(len(check.findings), 'finding')}."
    )
    lines += [f"Questions for {centre}: {path}" for centre, path in check.questions.items()]
    if check.settings_to_paste:
        lines += ["", "# For study.toml. Check each line against what the centre meant."]
        lines += check.settings_to_paste
    print(*map(printable, lines), sep="\n")


def _columns(described: str | None) -> list[str]:
    pairs = [item.partition(" → ") for item in (described or "").split("; ") if item]
    width = max((len(label) for label, arrow, _ in pairs if arrow), default=0)
    return [f"    {label:<{width}}{arrow}{meaning}".rstrip() for label, arrow, meaning in pairs]
