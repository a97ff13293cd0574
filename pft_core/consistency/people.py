"""Finds values that lie far from the same person's others."""

import numpy as np

from pft_core.consistency.series import Mask, Series

_LIMIT_IN_SD = 5
# In multiples of the measure's usual variation. An exacerbation stays under the first, however
# quiet the study is otherwise. A change beyond the second says nothing of the study's variation.
_LEAST_LIMIT, _GROSS = 6, 12
_BEYOND_THE_TAIL = 1.4
_ENOUGH_FOR_AN_SD, _ENOUGH_FOR_A_TAIL = 20, 100


def far_values(series: Series) -> Mask:
    """Whether each value lies far from two other visits of its person, on the same side of both.

    Those are the two visits before, so a lasting change is flagged once, where it starts. The
    first two visits are held against each other and the third. Of only two, the later is flagged.
    """
    rows = np.arange(len(series.value))
    place = rows - np.maximum.accumulate(np.where(series.follows, 0, rows))
    count = np.bincount(series.person)[series.person]
    near = np.where(place > 0, rows - 1, np.where(count > 2, rows + 1, rows))
    other = np.where(place > 1, rows - 2, np.where(count > 2, rows - place + 2, near))
    level, leeway = np.cumsum(series.own_change), np.cumsum(series.leeway)
    least, sides = change_limit(series), []
    for witness in (near, other):
        change = level - level[witness]
        noise = series.variation.amount / np.maximum(series.value, series.value[witness])
        limit = np.hypot(least, _LIMIT_IN_SD * noise) + 2 * np.abs(leeway - leeway[witness])
        sides.append(np.sign(change) * (np.abs(change) > limit))
    return sides[0] * sides[1] > 0


def change_limit(series: Series) -> float:
    """The logarithm of the largest factor between two visits that passes in this study."""
    usual, sizes = series.variation.usual, np.abs(series.own_change[series.follows])
    sizes, limits = sizes[sizes < _GROSS * usual], [_LEAST_LIMIT * usual]
    if len(sizes) >= _ENOUGH_FOR_AN_SD:
        limits.append(_LIMIT_IN_SD * np.quantile(sizes, 0.8) / 1.282)
    if len(sizes) >= _ENOUGH_FOR_A_TAIL:
        # Where exacerbations or large responses are common, they make the tail.
        limits.append(_BEYOND_THE_TAIL * np.quantile(sizes, 0.97))
    return float(max(limits))
