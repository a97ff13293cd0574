"""How a run went: counts only, so it is safe for a log or for Prefect."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pipelines.common.errors import PftError
from pipelines.common.wording import counted
from pipelines.store.history import SUMMARY_COLUMNS


@dataclass(frozen=True)
class Outcome:
    study: str
    run_id: str
    summary: dict[str, dict[str, int]]
    changes: dict[str, int] | None
    """None for a first run."""
    folder: Path
    new_errors: int = 0
    visits_with_loss: int = 0
    """They have lost a number since the last run, or their work failed."""
    closed_errors: int = 0
    report: Path | None = None

    def exit_code(self, strict: bool) -> int:
        rejected = any(counts["rejected"] for counts in self.summary.values())
        return int(strict and bool(rejected or self.visits_with_loss or self.report is None))

    def troubles(self) -> str:
        """What someone should be told of; empty after a quiet night."""
        told = (
            self.new_errors and counted(self.new_errors, "new error"),
            self.visits_with_loss and f"{counted(self.visits_with_loss, 'visit')} lost results",
            self.report is None and "no report",
        )
        return ", ".join(each for each in told if isinstance(each, str))

    @property
    def headline(self) -> str:
        published = f"{self.study}: published run {self.run_id}."
        if self.changes is None:
            return published
        if not any(self.changes.values()):
            return f"{published} No value changed."
        counts = ", ".join(f"{count:,} {kind}" for kind, count in self.changes.items())
        return f"{published} Values: {counts}."

    def table(self) -> tuple[list[str], Sequence[Sequence[object]]]:
        rows = [[name, *map(counts.get, SUMMARY_COLUMNS)] for name, counts in self.summary.items()]
        return ["centre", *SUMMARY_COLUMNS], rows


@dataclass(frozen=True)
class Failed:
    study: str
    error: PftError

    def exit_code(self, strict: bool) -> int:
        return self.error.exit_code

    @property
    def headline(self) -> str:
        return f"pft: {self.study}: {self.error}"
