"""ROC analysis with DeLong's variance (DeLong, DeLong and Clarke-Pearson 1988).

All of it works on counts of cases and controls at each distinct value, so one sort is enough.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pft_core.common import Floats, UnmeasurableError
from pft_core.stats.distributions import Z_95
from pft_core.stats.groups import Difference
from pft_core.stats.ranks import Integers, levels, observations

Direction = Literal["auto", "higher", "lower"]
"""Which values point to a case. `auto` takes the side with an AUC of at least 0.5."""


@dataclass(frozen=True)
class _Ranked:
    values: Floats
    """Distinct and rising."""
    level: Integers
    is_case: NDArray[np.bool_]
    cases: Integers
    controls: Integers
    """How many people have each value."""
    asked: Direction


@dataclass(frozen=True)
class Roc:
    n_cases: int
    n_controls: int
    direction: Direction
    auc: float
    auc_se: float | None
    auc_low: float | None
    auc_high: float | None
    """None with a single case or control. With perfect separation the interval has no width."""
    cutoff: float | None
    """Youden's, midway between two observed values; of equal ones, the most sensitive.

    None if no cut-off does better than chance.
    """
    sensitivity: float | None
    specificity: float | None
    _ranked: _Ranked = field(repr=False)

    def curve(self) -> tuple[Floats, Floats]:
        """1 - specificity and sensitivity, from (0, 0) to (1, 1)."""
        step = -1 if self.direction == "higher" else 1
        controls, cases = self._ranked.controls[::step], self._ranked.cases[::step]
        return (
            np.r_[0, controls.cumsum()] / self.n_controls,
            np.r_[0, cases.cumsum()] / self.n_cases,
        )


@dataclass(frozen=True)
class HeldOut:
    """How a rule that was chosen without a fold's people does on them."""

    fold: int
    direction: Direction | None
    cutoff: float | None
    """None if the other folds give no rule. The two counts of correct calls are then 0."""
    n_cases: int
    n_controls: int
    cases_found: int
    controls_cleared: int
    auc: float | None


def roc(values: ArrayLike, is_case: ArrayLike, direction: Direction = "auto") -> Roc:
    """The AUC with its 95% interval, and the best cut-off. A tie counts as half."""
    ranked = _rank(values, is_case, direction)
    cases, controls = ranked.cases, ranked.controls
    m, n = int(cases.sum()), int(controls.sum())
    if not (m and n):
        raise UnmeasurableError(
            "one_class", f"it needs both classes, but has {m} cases and {n} controls"
        )
    side = _side(cases, controls, direction)
    of_cases, of_controls = _placements(cases, controls, side)
    auc = float(cases @ of_cases) / m
    se = low = high = None
    if min(m, n) > 1:
        variance = cases @ (of_cases - auc) ** 2 / (m * (m - 1))
        se = math.sqrt(variance + controls @ (of_controls - auc) ** 2 / (n * (n - 1)))
        low, high = max(auc - Z_95 * se, 0.0), min(auc + Z_95 * se, 1.0)
    cutoff = _youden(ranked.values, cases, controls, side)
    sensitivity = specificity = None
    if cutoff is not None:
        called = _called(ranked.values, cutoff, side)
        sensitivity, specificity = int(cases[called].sum()) / m, int(controls[~called].sum()) / n
    return Roc(m, n, side, auc, se, low, high, cutoff, sensitivity, specificity, ranked)


def compare_aucs(first: Roc, second: Roc) -> Difference:
    """DeLong's paired test of the first AUC minus the second. Both must hold the same people."""
    is_case = first._ranked.is_case
    if not np.array_equal(is_case, second._ranked.is_case):
        raise ValueError("both curves must come from the same people, in the same order")
    if min(first.n_cases, first.n_controls) < 2:
        raise UnmeasurableError("too_few", "it needs two cases and two controls")
    gap = _own_placements(first) - _own_placements(second)
    variance = sum(float(x.var(ddof=1)) / len(x) for x in (gap[is_case], gap[~is_case]))
    if variance < 1e-24:
        raise UnmeasurableError("no_spread", "the difference of the AUCs has no variance")
    return Difference.of(first.auc - second.auc, math.sqrt(variance))


def held_out(fitted: Roc, folds: ArrayLike) -> list[HeldOut]:
    """For each fold, choose the cut-off on all the others, and judge it on that fold.

    `folds` has a whole number from 0 for each person. A direction of `auto` is chosen anew too.
    """
    ranked, fold_of = fitted._ranked, np.asarray(folds)
    if fold_of.shape != ranked.level.shape:
        raise ValueError("folds must have an entry for each person")
    results = []
    for fold in np.flatnonzero(np.bincount(fold_of)).tolist():
        members = np.flatnonzero(fold_of == fold)
        level, is_case = ranked.level[members], ranked.is_case[members]
        own_cases, own_controls = np.sort(level[is_case]), np.sort(level[~is_case])
        cases, controls = ranked.cases.copy(), ranked.controls.copy()
        np.subtract.at(cases, own_cases, 1)
        np.subtract.at(controls, own_controls, 1)
        side = cutoff = auc = None
        found = cleared = 0
        if cases.any() and controls.any():
            side = _side(cases, controls, ranked.asked)
            cutoff = _youden(ranked.values, cases, controls, side)
            auc = _auc_of_sorted(own_cases, own_controls, side)
            if cutoff is not None:
                found = int(_called(ranked.values[own_cases], cutoff, side).sum())
                cleared = int((~_called(ranked.values[own_controls], cutoff, side)).sum())
        sizes = len(own_cases), len(own_controls)
        results.append(HeldOut(fold, side, cutoff, *sizes, found, cleared, auc))
    return results


def stratified_folds(is_case: ArrayLike, k: int = 10, seed: int = 0) -> Integers:
    """A random fold for each person, with cases and controls dealt out evenly."""
    flags = np.asarray(is_case, dtype=bool)
    shuffled = np.random.default_rng(seed).permutation(len(flags))
    cases_first = np.r_[shuffled[flags[shuffled]], shuffled[~flags[shuffled]]]
    folds = np.empty(len(flags), dtype=np.intp)
    folds[cases_first] = np.arange(len(flags)) % k
    return folds


def _rank(values: ArrayLike, is_case: ArrayLike, direction: Direction) -> _Ranked:
    marker, given = observations(values), np.asarray(is_case)
    if direction not in get_args(Direction):
        raise ValueError("direction must be auto, higher or lower")
    if given.shape != marker.shape or not ((given == 0) | (given == 1)).all():
        raise ValueError("is_case must be true or false for each value")
    flags = given.astype(bool)
    distinct, level = levels(marker)
    cases, controls = (np.bincount(level[x], minlength=len(distinct)) for x in (flags, ~flags))
    return _Ranked(distinct, level, flags, cases, controls, direction)


def _side(cases: Integers, controls: Integers, asked: Direction) -> Direction:
    if asked != "auto":
        return asked
    twice_above = 2 * int(cases @ controls.cumsum()) - int(cases @ controls)
    return "higher" if twice_above >= int(cases.sum()) * int(controls.sum()) else "lower"


def _placements(cases: Integers, controls: Integers, side: Direction) -> tuple[Floats, Floats]:
    """At each value, the share of the other class that a case, or a control, is told apart from."""
    controls_below, cases_below = ((x.cumsum() - x / 2) / x.sum() for x in (controls, cases))
    if side == "higher":
        return controls_below, 1 - cases_below
    return 1 - controls_below, cases_below


def _own_placements(fitted: Roc) -> Floats:
    ranked = fitted._ranked
    of_cases, of_controls = _placements(ranked.cases, ranked.controls, fitted.direction)
    return np.where(ranked.is_case, of_cases[ranked.level], of_controls[ranked.level])


def _youden(values: Floats, cases: Integers, controls: Integers, side: Direction) -> float | None:
    if side == "lower":
        values, cases, controls = values[::-1], cases[::-1], controls[::-1]
    # J times both class sizes: a whole number, so that equal optima are exactly equal.
    gain = (controls * cases.sum() - cases * controls.sum()).cumsum()
    last_negative = int(gain.argmax())
    if gain[last_negative] <= 0:
        return None
    # A value that only held-out people have must not place the cut-off.
    first_positive = last_negative + 1
    while not (cases[first_positive] or controls[first_positive]):
        first_positive += 1
    return float(values[last_negative] + values[first_positive]) / 2


def _called(values: Floats, cutoff: float, side: Direction) -> NDArray[np.bool_]:
    return values >= cutoff if side == "higher" else values <= cutoff


def _auc_of_sorted(cases: Integers, controls: Integers, side: Direction) -> float | None:
    if not (len(cases) and len(controls)):
        return None
    below = controls.searchsorted(cases, "left") + controls.searchsorted(cases, "right")
    auc = float(below.mean()) / 2 / len(controls)
    return auc if side == "higher" else 1 - auc
