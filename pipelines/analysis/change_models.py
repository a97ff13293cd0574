"""The two models of change from baseline. Each fills in the rows that `change` has laid out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pft_core import stats
from pft_core.common import Floats, UnmeasurableError
from pft_core.stats.mmrm import MmrmFit, mmrm
from pipelines.analysis.follow_up import FollowUp, Positions
from pipelines.analysis.tables import Row, add_reason, attempt, renamed

_DIFFERENCE = {"difference": "estimate", **{x: x for x in ("low", "high", "p", "se", "df")}}
_ADJUSTED = {
    "change": "estimate",
    "change_low": "low",
    "change_high": "high",
    "se": "se",
    "df": "df",
}
# The covariances grow with the square of the visits. More than this are dates, not a schedule.
_MOST_VISITS = 30


@dataclass(frozen=True)
class Visit:
    """One measure at one visit after the baseline."""

    name: str
    rows: Positions
    """Those that a model can use."""
    differences: dict[int, Row]
    """By group, for all but the reference."""
    means: dict[int, Row]


@dataclass(frozen=True)
class Model:
    cohort: FollowUp
    measure: str
    by: str | None
    covariates: Sequence[str]
    start: Positions
    """For each row, that of the person's baseline."""
    group: Positions
    against: int

    def ancova(self, visits: Sequence[Visit]) -> None:
        """For each visit, `value ~ baseline + group + centre` by least squares."""
        for visit in visits:
            group = self.group[visit.rows]
            others = [code for code in np.unique(group).tolist() if code != self.against]
            if not others or self.against not in group:
                continue
            adjusted_for = [self.measure, *self.covariates]
            terms = self.cohort.terms(adjusted_for, self.start[visit.rows], without=self.by)
            design = np.column_stack([group[:, None] == others, np.ones(len(group)), terms])
            failure: Row = {}
            value = self.cohort.numbers(self.measure)[visit.rows]
            fit = attempt(failure, stats.least_squares, design, value)
            for at, code in enumerate(others):
                visit.differences[code] |= failure | renamed(fit and fit.term(at), **_DIFFERENCE)

    def mmrm(self, visits: Sequence[Visit]) -> int:
        """`change ~ visit × (baseline + group) + centre`. Returns how many people are in it."""
        fitted = []
        for visit in visits:
            for row in visit.means.values():
                row |= dict.fromkeys(_ADJUSTED)
            # With no more values than terms of its own, a visit tells nothing about the others.
            if len(visit.rows) > len(np.unique(self.group[visit.rows])) + 1:
                fitted.append(visit)
            else:
                _explain(visit, "too few people have both a baseline and this visit")
        if not fitted:
            return 0
        rows = np.concatenate([visit.rows for visit in fitted])
        at = np.repeat(np.arange(len(fitted)), [len(visit.rows) for visit in fitted])
        baselines, person = np.unique(self.start[rows], return_inverse=True)
        cells, cell = np.unique(
            np.column_stack([at, self.group[rows]]), axis=0, return_inverse=True
        )
        value = self.cohort.numbers(self.measure)
        try:
            _require_one_schedule(fitted, at, person)
            design = self._design(baselines, person, at, cell)
            fit = mmrm(design, value[rows] - value[self.start[rows]], at, person)
        except UnmeasurableError as error:
            reason = error.message
            if error.code == "not_converged":
                least = min(fitted, key=lambda visit: len(visit.rows))
                reason += f" (the smallest visit, '{least.name}', has {len(least.rows):,} people)"
            for visit in fitted:
                _explain(visit, reason)
            return 0
        for position, visit in enumerate(fitted):
            terms = np.flatnonzero(cells[:, 0] == position)
            self._fill(visit, fit, dict(zip(cells[terms, 1].tolist(), terms, strict=True)))
        return len(baselines)

    def _design(
        self, baselines: Positions, person: Positions, visit: Positions, cell: Positions
    ) -> Floats:
        """A term for each group at each visit comes first. All others are 0 for the average
        person at the average centre, so those first terms are the adjusted means."""
        columns = [cell[:, None] == np.unique(cell)]
        before = self.cohort.numbers(self.measure)[baselines]
        if np.ptp(before):
            columns.append(
                (visit[:, None] == np.unique(visit)) * (before - before.mean())[person, None]
            )
        covariates = [x for x in self.covariates if x.casefold() != self.measure.casefold()]
        return np.hstack([*columns, self.cohort.terms(covariates, baselines, self.by)[person]])

    def _fill(self, visit: Visit, fit: MmrmFit, term_of_group: dict[int, int]) -> None:
        terms = np.arange(len(fit.coefficients))
        weights = {code: 1.0 * (terms == term) for code, term in term_of_group.items()}
        for code, row in visit.means.items():
            if code not in weights:
                add_reason(row, "nobody in this group has both a baseline and this visit")
                continue
            row |= renamed(fit.contrast(weights[code]), **_ADJUSTED)
            if code != self.against and self.against in weights:
                found = fit.contrast(weights[code] - weights[self.against])
                visit.differences[code] |= renamed(found, **_DIFFERENCE)


def _require_one_schedule(visits: Sequence[Visit], at: Positions, person: Positions) -> None:
    """The covariance of two visits needs people who came to both."""
    if len(visits) > _MOST_VISITS:
        problem = f"the model takes {_MOST_VISITS} visits at most, so pick them with where"
        raise UnmeasurableError("too_few", problem)
    seen = np.zeros((person.max() + 1, len(visits)), dtype=bool)
    seen[person, at] = True
    if len(apart := np.argwhere(~(seen.T @ seen))):
        names = " and ".join(f"'{visits[position].name}'" for position in apart[0])
        problem = f"nobody has both of the visits {names}, so leave one out with where"
        raise UnmeasurableError("too_few", problem)


def _explain(visit: Visit, reason: str) -> None:
    for row in (*visit.differences.values(), *visit.means.values()):
        row.setdefault("reason", reason)
