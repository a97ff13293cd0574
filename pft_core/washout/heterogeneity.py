"""Scond and Sacin from normalised phase III slopes (Verbanck 2012)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pft_core.common import Floats
from pft_core.findings import Missing
from pft_core.tidal import Indices, Mask
from pft_core.washout.options import WashoutOptions
from pft_core.washout.results import Heterogeneity, Washout

MIN_POINTS = 3
MIN_COVERAGE = 1 / 3  # of the turnover range; a slope through a narrow cluster is mostly noise


@dataclass(frozen=True, eq=False)
class Points:
    """Every breath of a visit, in order. Sn or turnover is NaN where a breath has none."""

    test: Indices
    first: Mask
    turnover: Floats
    sn_per_l: Floats
    expired_l: Floats

    @classmethod
    def of(cls, tests: Sequence[Washout]) -> Self:
        rows = [
            (index, breath.number, breath.turnover, breath.sn_per_l, breath.expired_l)
            for index, test in enumerate(tests)
            for breath in test.breaths
        ]
        test, number, *values = np.array(rows, dtype=np.float64).reshape(-1, 5).T
        return cls(test.astype(np.intp), number == 1, *values)

    def in_scond_range(self, options: WashoutOptions) -> Mask:
        low, high = options.scond_turnover_from, options.scond_turnover_to
        return (self.turnover >= low) & (self.turnover <= high)


@dataclass(frozen=True)
class Line:
    """A least-squares line with what its standard errors need."""

    slope: float
    intercept: float
    residual_sd: float
    x_spread: float

    @classmethod
    def through(cls, x: Floats, y: Floats) -> Self:
        x_mean, y_mean = x.sum() / x.size, y.sum() / y.size
        dx, dy = x - x_mean, y - y_mean
        spread = float(dx @ dx)
        slope = float(dx @ dy) / spread
        residual = dy - slope * dx
        sd = math.sqrt(residual @ residual / (x.size - 2))
        return cls(slope, float(y_mean - slope * x_mean), sd, spread)

    @property
    def slope_se(self) -> float:
        return self.residual_sd / math.sqrt(self.x_spread)


def outliers(points: Points, chosen: Mask, options: WashoutOptions) -> Mask:
    """Chosen points of the Scond range that lie outside the prediction band of their own line."""
    outside = np.zeros(chosen.size, dtype=bool)
    fitted = chosen & points.in_scond_range(options)
    x, y = points.turnover[fitted], points.sn_per_l[fitted]
    if options.protocol != "verbanck" or x.size <= MIN_POINTS or np.ptp(x) == 0:
        return outside
    from scipy.special import stdtrit

    line = Line.through(x, y)
    t = stdtrit(x.size - 2, (1 + options.outlier_interval) / 2)
    band = t * line.residual_sd * np.sqrt(1 + 1 / x.size + (x - x.mean()) ** 2 / line.x_spread)
    # The floor keeps rounding error from making outliers of points on an exact line.
    outside[fitted] = np.abs(y - line.intercept - line.slope * x) > np.maximum(band, 1e-9)
    return outside


def heterogeneity(
    points: Points, chosen: Mask, options: WashoutOptions, why_none: str | None = None
) -> Heterogeneity:
    """Scond, Sacin and their variants from the chosen points. Outliers must be out already."""
    first = chosen & points.first
    main = chosen & points.in_scond_range(options)
    star = chosen & ~points.first & (points.turnover <= options.star_turnover_to)
    no_first = None if first.any() else "no first breath is usable"
    no_main = why_none or _too_few(
        points.turnover[main], options.scond_turnover_from, options.scond_turnover_to
    )
    no_star = why_none or _too_few(points.turnover[star], 0.0, options.star_turnover_to)

    values: dict[str, float | None] = {}
    missing: list[Missing] = []

    def withheld(reason: str | None, *names: str) -> bool:
        if reason:
            values.update(dict.fromkeys(names))
            missing.extend(Missing(name, reason) for name in names)
        return bool(reason)

    variants = (
        ("scond_per_l", "sacin_per_l", points.sn_per_l, main, no_main),
        ("scond_vt", "sacin_vt", points.sn_per_l * points.expired_l, main, no_main),
        ("scond_star_per_l", "sacin_star_per_l", points.sn_per_l, star, no_star),
    )
    lines, acinar = {}, {}
    for scond, sacin, sn, fitted, problem in variants:
        if not withheld(problem, scond):
            lines[scond] = Line.through(points.turnover[fitted], sn[fitted])
            values[scond] = lines[scond].slope
        if not withheld(problem or no_first, sacin):
            acinar[sacin] = sn[first] - lines[scond].slope * points.turnover[first]
            values[sacin] = float(acinar[sacin].mean())

    if not withheld(no_main, "scond_se_per_l", "intercept_per_l"):
        values["scond_se_per_l"] = lines["scond_per_l"].slope_se
        values["intercept_per_l"] = lines["scond_per_l"].intercept
    if not withheld(no_main or no_first, "sacin_se_per_l"):
        values["sacin_se_per_l"] = _sacin_se(
            acinar["sacin_per_l"], float(points.turnover[first].mean()), lines["scond_per_l"]
        )
    return Heterogeneity(n_points=int(main.sum()), missing=tuple(missing), **values)


def _too_few(turnover: Floats, low: float, high: float) -> str | None:
    where = f"between turnovers {low:g} and {high:g}"
    if turnover.size < MIN_POINTS:
        return f"{turnover.size} usable breaths {where}, and {MIN_POINTS} are needed"
    if np.ptp(turnover) < MIN_COVERAGE * (high - low):
        return f"the usable breaths span less than a third of the range {where}"
    return None


def _sacin_se(each_test: Floats, first_turnover: float, line: Line) -> float:
    """Scatter of the first breaths, plus the error of the Scond share taken off them.

    A single first breath is taken to scatter as much as the points about the line.
    """
    variance = each_test.var(ddof=1) if each_test.size > 1 else line.residual_sd**2
    return math.sqrt(variance / each_test.size + (first_turnover * line.slope_se) ** 2)
