"""Averages of many groups at once, which a few wild values do not move."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats

Codes = NDArray[np.intp]
"""For each row, the number of its group, from 0."""

_SD_PER_MEDIAN_DEVIATION, _SD_PER_80TH_CENTILE = 1.483, 0.78
_WEIGHT_OF_THE_USUAL = 8


class Means(NamedTuple):
    """Each has a value for each group. An empty group has a mean of 0."""

    mean: Floats
    variance: Floats
    """The square of the mean's standard error."""
    n: Floats


def medians(values: Floats, groups: Codes, count: int) -> Floats:
    sizes = np.bincount(groups, minlength=count)
    ordered, starts = np.append(values[np.lexsort((values, groups))], 0), np.cumsum(sizes) - sizes
    middle = (ordered[starts + np.maximum(sizes - 1, 0) // 2] + ordered[starts + sizes // 2]) / 2
    return np.where(sizes > 0, middle, 0)


def winsorised_means(values: Floats, groups: Codes, count: int, usual_sd: float) -> Means:
    """Values count as if they lay within two standard deviations of their group's median.

    A group's deviation is its own or that within all groups, whichever is larger. While there are
    few values, the latter leans on `usual_sd`.
    """
    n, middle = np.bincount(groups, minlength=count).astype(float), medians(values, groups, count)
    off = values - middle[groups]
    # One value of each group lies at its median, or two equally near it.
    telling = np.abs(off * np.sqrt(n / np.maximum(n - 1, 1))[groups])[n[groups] > 2]
    seen = _SD_PER_80TH_CENTILE * np.quantile(telling, 0.8) if len(telling) else 0.0
    pooled = np.average([seen**2, usual_sd**2], weights=[len(telling), _WEIGHT_OF_THE_USUAL]) ** 0.5
    sd = np.maximum(pooled, _SD_PER_MEDIAN_DEVIATION * medians(np.abs(off), groups, count))
    clipped, some = np.clip(off, -2 * sd[groups], 2 * sd[groups]), np.maximum(n, 1)
    return Means(middle + np.bincount(groups, clipped, count) / some, sd**2 / some, n)
