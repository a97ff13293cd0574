"""How a run went: counts only, so it is safe for a log or a Prefect artifact."""

import html
import re
from dataclasses import dataclass
from pathlib import Path

from pipelines.cli.output import as_text
from pipelines.common.errors import PftError
from pipelines.common.progress import log
from pipelines.store.history import SUMMARY_COLUMNS


@dataclass(frozen=True)
class Outcome:
    study: str
    run_id: str
    summary: dict[str, dict[str, int]]
    changes: dict[str, int] | None
    """None for a first run."""
    folder: Path
    report: Path | None

    def exit_code(self, strict: bool) -> int:
        rejected = any(counts["rejected"] for counts in self.summary.values())
        return int(strict and (rejected or self.report is None))

    def show(self) -> None:
        latest = self.folder.parents[1] / "latest"
        print(f"{self.study}: published run {self.run_id}. {self._changed()}".rstrip())
        print(as_text(["centre", *SUMMARY_COLUMNS], self._rows()))
        print(f"Tables: {latest if latest.resolve() == self.folder else self.folder}", flush=True)
        if self.report:
            print(f"Report: {self.report}", flush=True)

    def markdown(self) -> str:
        lines = [["centre", *SUMMARY_COLUMNS], ["---"] * (1 + len(SUMMARY_COLUMNS))]
        lines += [[_escaped(str(cell)) for cell in row] for row in self._rows()]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return f"# {_escaped(self.study)}\n\nRun {self.run_id}. {self._changed()}\n\n{table}\n"

    def _rows(self) -> list[list[object]]:
        return [
            [centre, *(counts[x] for x in SUMMARY_COLUMNS)]
            for centre, counts in self.summary.items()
        ]

    def _changed(self) -> str:
        if self.changes is None:
            return ""
        if not any(self.changes.values()):
            return "No value changed."
        return f"Values: {', '.join(f'{count:,} {kind}' for kind, count in self.changes.items())}."


@dataclass(frozen=True)
class Failed:
    study: str
    error: PftError

    def exit_code(self, strict: bool) -> int:
        return self.error.exit_code

    def show(self) -> None:
        log(f"pft: {self.study}: {self.error}")

    def markdown(self) -> str:
        return f"# {_escaped(self.study)}\n\n**Failed.** {_escaped(str(self.error))}\n"


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*\[\]|])", r"\\\1", html.escape(text, quote=False))
