"""The rows of an analysis over time: every matching visit of each person, at one stage."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats
from pipelines.analysis.ageing import indicators
from pipelines.analysis.cohort import Cohort, Groups, Mask
from pipelines.analysis.tables import Row, Table
from pipelines.common.errors import UsageError
from pipelines.common.wording import suggestion

Positions = NDArray[np.intp]
_CONTROLS = ("placebo", "control")


class FollowUp(Cohort):
    """`n` counts rows here, and `person` says whose each is."""

    def _choose(self, labels: set[str]) -> Positions:
        return self._numbered(f"select _pft_row from {self._source}")

    @cached_property
    def person(self) -> Positions:
        numbers: dict[tuple[str, str], int] = {}
        return np.array([numbers.setdefault(key[:2], len(numbers)) for key in self.keys])

    @cached_property
    def n_people(self) -> int:
        return int(self.person.max()) + 1

    @cached_property
    def visits(self) -> Groups:
        """In the study's order."""
        place = {label: at for at, label in enumerate(self.schedule.order)}
        return Groups(self.schedule.order, np.array([place[key[2]] for key in self.keys]))

    @cached_property
    def note(self) -> str:
        text = f"The {self.stage} stage of {self.n:,} visits of {self.n_people:,} people"
        text += f" where {self.where}." if self.where else "."
        ((visits,),) = self._rows(
            f"select count(distinct (centre, subject, visit)) from visits where {self.matching}"
        )
        if visits > self.n:
            text += f" Visits left out for having no {self.stage} stage: {visits - self.n:,}."
        return text

    def rows_at(self, visit: int) -> Positions:
        """For each row, that person's row at one visit; -1 if there is none."""
        of_person = np.full(self.n_people, -1)
        rows = np.flatnonzero(self.visits.codes == visit)
        of_person[self.person[rows]] = rows
        return of_person[self.person]

    def reference(self, by: str | None, asked: str | None) -> int:
        """The position of the group that the others are held against."""
        names = self.groups(by).names
        if not names:
            raise UsageError(f"Nobody has a value of '{by}'.")
        if asked is not None and asked not in names:
            raise UsageError(f"There is no group '{asked}'.{suggestion(asked, names)}")
        planned = self.group_order or self.schedule.settings.get("report", {}).get(
            "group_order", ()
        )
        controls = [name for name in names if name.casefold() in _CONTROLS]
        chosen = next((name for name in (asked, *controls, *planned) if name in names), None)
        return 0 if chosen is None else names.index(chosen)

    def terms(self, covariates: Sequence[str], rows: Positions, without: str | None) -> Floats:
        """Columns of a model for the centre and the covariates. One with one level has none.

        They are 0 at the mean of a number, and at the average of the levels of anything else.
        """
        columns = [np.empty((len(rows), 0))]
        for name in dict.fromkeys(("centre", *covariates)):
            if without and name.casefold() == without.casefold():
                continue
            if not self.is_numeric(name):
                levels, is_level = indicators(self.groups(name).codes[rows])
                columns.append(is_level[:, 1:] - 1 / len(levels))
            elif np.ptp(values := self.numbers(name)[rows]):
                columns.append(values[:, None] - values.mean())
        return np.hstack(columns)

    def lacks(self, name: str) -> Mask:
        if self.is_numeric(name):
            return np.isnan(self.numbers(name))
        return self.groups(name).codes < 0


class LeftOut:
    """Rows that an analysis could not use, each with the first reason that applies."""

    def __init__(self, cohort: FollowUp) -> None:
        self._cohort = cohort
        self._rows: list[Row] = []

    def keep(self, measure: str, among: Mask, faults: dict[str, Mask]) -> Mask:
        for reason, fault in faults.items():
            for at in np.flatnonzero(among & fault):
                self.add(measure, self._cohort.keys[at], reason)
            among = among & ~fault
        return among

    def add(self, measure: str, key: tuple[str, str, str], reason: str) -> None:
        who = dict(zip(("centre", "subject", "visit"), key, strict=True))
        self._rows.append(who | {"measure": measure, "reason": reason})

    def table(self) -> Table:
        return Table("Left out", ("measure", "centre", "subject", "visit", "reason"), self._rows)

    def notes(self) -> list[str]:
        reasons: dict[str, Counter[str]] = {}
        for row in self._rows:
            reasons.setdefault(row["measure"], Counter())[row["reason"]] += 1
        return [
            f"Visits left out of {measure}: "
            + "; ".join(f"{n:,} with {reason}" for reason, n in counts.items())
            + "."
            for measure, counts in reasons.items()
        ]
