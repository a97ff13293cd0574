"""What the sections share."""

import contextlib
from collections.abc import Iterator
from typing import Any

from pipelines.analysis.cohort import Cohort
from pipelines.analysis.follow_up import FollowUp
from pipelines.common.errors import UsageError
from pipelines.report.blocks import Block, Text
from pipelines.report.run import Run
from pipelines.settings.report import ReportSettings
from pipelines.store.results import Results, fetch

_MOST_GROUPS = 12


class Context:
    def __init__(self, results: Results, run: Run, plan: ReportSettings) -> None:
        self.results, self.run, self.plan = results, run, plan
        self.problems: list[Text] = []
        """For the opening of the report."""
        self.alerts: list[Text] = []
        self._cohorts: dict[tuple[str | None, bool], Cohort] = {}
        self.has_results = self.has("visits")
        self.group = self._usable_group() if self.has_results else None

    def cohort(self, where: str | None = None, paired: bool = False) -> Cohort:
        if (where, paired) not in self._cohorts:
            self._cohorts[where, paired] = Cohort(
                self.results, where, paired=paired, group_order=self.plan.group_order
            )
        return self._cohorts[where, paired]

    def follow_up(self, where: str | None = None) -> FollowUp:
        return FollowUp(self.results, where, group_order=self.plan.group_order)

    def titled(self, title: str) -> str:
        """For something that is split by the study's groups."""
        return f"{title}, by {self.group}" if self.group else title

    def rows(self, sql: str) -> list[Any]:
        return fetch(self.results, sql)[1]

    def has(self, source: str) -> bool:
        """Whether a table, with any condition after it, has a row."""
        return bool(self.rows(f"select 1 from {source} limit 1"))

    def has_pairs(self, source: str) -> bool:
        """Whether it has a row at a visit with both a pre and a post stage."""
        return self.has(
            f"(from {source}) semi join (select centre, subject, visit from visits where stage in "
            "('pre', 'post') group by all having count(*) = 2) using (centre, subject, visit)"
        )

    @contextlib.contextmanager
    def setting(self, name: str, blocks: list[Block]) -> Iterator[None]:
        """A setting that does not fit the data becomes a note, here and in the opening."""
        try:
            yield
        except UsageError as error:
            problem = Text(f"Check {name} under [report] in study.toml. {error}", "problem")
            blocks.append(problem)
            self.problems.append(problem)

    def _usable_group(self) -> str | None:
        if self.plan.group is None:
            return None
        with self.setting("group", []):
            found = len(self.cohort().groups(self.plan.group).names)
            if not 0 < found <= _MOST_GROUPS:
                raise UsageError(f"It must give 1 to {_MOST_GROUPS} groups, but gives {found}.")
            return self.plan.group
        return None
