"""What the sections share."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from pipelines.analysis.cohort import Cohort, Groups
from pipelines.analysis.follow_up import FollowUp
from pipelines.common.errors import UsageError
from pipelines.report import captions
from pipelines.report.blocks import Block, Headline, Text
from pipelines.report.run import Run
from pipelines.report.words import Words
from pipelines.settings.labels import Labels
from pipelines.settings.report import ReportSettings
from pipelines.store.older_runs import up_to_date
from pipelines.store.results import Results, fetch

AT_A_CHALLENGE = "(centre, subject, visit) in (select (centre, subject, visit) from challenge)"
_MOST_GROUPS = 12
# More labels than this are dates or serial numbers, not the visits of a schedule.
_MOST_VISITS = 30


class Context:
    def __init__(self, results: Results, run: Run, plan: ReportSettings, labels: Labels) -> None:
        self.results, self.run, self.plan = results, run, plan
        self.problems: list[Text] = []
        """Mistakes in the plan, and sections that failed."""
        self.alerts: list[Text] = []
        """Outlying centres, for the status page."""
        self.doubted_centres: set[str] = set()
        self.headlines: list[Headline] = []
        self._cohorts: dict[tuple[str | None, bool], Cohort] = {}
        self._followed: dict[str | None, FollowUp] = {}
        columns, listed = (fetch(results, f"from {x} limit 0")[0] for x in ("visits", "subjects"))
        self.words = Words(labels, columns, listed[listed.index("listed") + 1 :])
        self.has_results = self.has("visits")
        self.group = self._usable_group() if self.has_results else None

    @cached_property
    def findings(self) -> str:
        """The table as it may follow `from`, whichever release stored it."""
        return up_to_date(self.results, "findings")

    @cached_property
    def is_followed(self) -> bool:
        """Whether anyone was measured at two visits."""
        return self.run.n_visits > self.run.n_subjects

    @cached_property
    def has_schedule(self) -> bool:
        """Whether people are followed over visits that they have in common."""
        labels = "select count(distinct visit) from visits"
        return self.is_followed and self.rows(labels)[0][0] <= _MOST_VISITS

    def cohort(self, where: str | None = None, paired: bool = False) -> Cohort:
        if (where, paired) not in self._cohorts:
            self._cohorts[where, paired] = Cohort(
                self.results, where, paired=paired, group_order=self.plan.group_order
            )
        return self._cohorts[where, paired]

    def follow_up(self, where: str | None = None) -> FollowUp:
        if where not in self._followed:
            self._followed[where] = FollowUp(self.results, where, group_order=self.plan.group_order)
        return self._followed[where]

    def groups(self, cohort: Cohort, by: str | None = None) -> Groups:
        """By the study's own `group` unless another column is named, under their labels."""
        by = by or self.group
        return self.words.groups(by, cohort.groups(by))

    def titled(self, title: str, by: str | None = None) -> str:
        """For something that is split into those groups."""
        by = by or self.group
        return f"{title}, by {self.words.in_sentence(by)}" if by else title

    def who(self, cohort: Cohort, selection: str | None = None) -> str:
        return captions.who(self.words, cohort, selection)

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
        """A setting that does not fit the data becomes a note, here and on the status page."""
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
