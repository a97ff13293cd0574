"""Tests between groups, within pairs and of correlation. All are two-sided, with 95% intervals.

A test that the data cannot support raises `UnmeasurableError`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.stats import distributions
from pft_core.stats.ranks import ROUNDING_ERROR, midranks, observations

# As in R: rank tests are exact below this size, unless there are ties.
_EXACT_BELOW = 50
# The work doubles with each further pair.
_MOST_EXACT_PAIRS = 12


@dataclass(frozen=True)
class Significance:
    statistic: float
    p: float
    df: float | None = None
    df_within: float | None = None


@dataclass(frozen=True)
class Difference:
    estimate: float
    se: float
    low: float
    high: float
    statistic: float
    df: float | None
    p: float

    @classmethod
    def of(cls, estimate: float, se: float, df: float | None = None) -> Self:
        """By Student's t, or by the normal distribution if there is no `df`."""
        statistic = estimate / se
        if df is None:
            margin, p = distributions.Z_95 * se, distributions.normal_p(statistic)
        else:
            margin, p = distributions.t_95(df) * se, distributions.t_p(statistic, df)
        return cls(estimate, se, estimate - margin, estimate + margin, statistic, df, p)


@dataclass(frozen=True)
class Correlation:
    r: float
    low: float
    high: float
    p: float


def welch_t(first: ArrayLike, second: ArrayLike) -> Difference:
    """The first mean minus the second, without assuming equal variances."""
    a, b = _groups([first, second], least=2)
    _require_spread(_varies(a) or _varies(b))
    share_a, share_b = float(a.var(ddof=1)) / len(a), float(b.var(ddof=1)) / len(b)
    df = (share_a + share_b) ** 2 / (share_a**2 / (len(a) - 1) + share_b**2 / (len(b) - 1))
    return Difference.of(float(a.mean() - b.mean()), math.sqrt(share_a + share_b), df)


def mann_whitney(first: ArrayLike, second: ArrayLike) -> Significance:
    """The statistic is U: the pairs in which the first group's value is higher, ties as half."""
    a, b = _groups([first, second], least=1)
    m, n = len(a), len(b)
    ranks, ties = midranks(np.concatenate([a, b]))
    _require_spread(_varies(ranks))
    u = float(ranks[:m].sum()) - m * (m + 1) / 2
    if not ties and max(m, n) < _EXACT_BELOW:
        return Significance(u, distributions.rank_sum_p(u, m, n))
    variance = m * n / 12 * (m + n + 1 - ties / ((m + n) * (m + n - 1)))
    return Significance(u, _continuity_corrected_p(u - m * n / 2, variance))


def anova(groups: Sequence[ArrayLike]) -> Significance:
    """One-way, with one variance for all groups."""
    samples = _groups(groups, least=1)
    _require_spread(any(map(_varies, samples)))
    everyone = np.concatenate(samples)
    between = sum(len(x) * (x.mean() - everyone.mean()) ** 2 for x in samples)
    within = sum(len(x) * x.var() for x in samples)
    df, df_within = len(samples) - 1, len(everyone) - len(samples)
    f = float(between / df / (within / df_within))
    return Significance(f, distributions.f_p(f, df, df_within), df, df_within)


def welch_anova(groups: Sequence[ArrayLike]) -> Significance:
    """One-way, with a variance for each group (Welch 1951)."""
    samples = _groups(groups, least=2)
    _require_spread(all(map(_varies, samples)))
    n, means, variances = np.array([(len(x), x.mean(), x.var(ddof=1)) for x in samples]).T
    k, weights = len(samples), n / variances
    between = weights @ (means - np.average(means, weights=weights)) ** 2 / (k - 1)
    unevenness = float(((1 - weights / weights.sum()) ** 2 / (n - 1)).sum()) / (k**2 - 1)
    f, df_within = float(between / (1 + 2 * (k - 2) * unevenness)), 1 / (3 * unevenness)
    return Significance(f, distributions.f_p(f, k - 1, df_within), k - 1, df_within)


def kruskal_wallis(groups: Sequence[ArrayLike]) -> Significance:
    """The statistic is H, corrected for ties."""
    samples = _groups(groups, least=1)
    ranks, _ = midranks(np.concatenate(samples))
    _require_spread(_varies(ranks))
    ranked = np.split(ranks, np.cumsum([len(x) for x in samples])[:-1])
    h = float(sum(len(x) * (x.mean() - ranks.mean()) ** 2 for x in ranked) / ranks.var(ddof=1))
    return Significance(h, distributions.chi_squared_p(h, len(samples) - 1), len(samples) - 1)


def paired_t(before: ArrayLike, after: ArrayLike) -> Difference:
    """The mean of after minus before."""
    change = _changes(before, after)
    _require_spread(_varies(change))
    se = float(change.std(ddof=1)) / math.sqrt(len(change))
    return Difference.of(float(change.mean()), se, len(change) - 1)


def signed_rank(before: ArrayLike, after: ArrayLike) -> Significance:
    """Wilcoxon's test. The statistic is the rank sum of the rises. Unchanged pairs are dropped."""
    change = _changes(before, after)
    moved = change[change != 0]
    _require_spread(len(moved) > 0)
    n, (ranks, ties) = len(moved), midranks(np.abs(moved))
    v = float(ranks[moved > 0].sum())
    if not ties and n == len(change) and n < _EXACT_BELOW:
        return Significance(v, distributions.signed_rank_p(v, n))
    variance = n * (n + 1) * (2 * n + 1) / 24 - ties / 48
    return Significance(v, _continuity_corrected_p(v - n * (n + 1) / 4, variance))


def pearson(x: ArrayLike, y: ArrayLike) -> Correlation:
    """With Fisher's interval."""
    return _correlation(*_pairs(x, y, least=4), ranked=False)


def spearman(x: ArrayLike, y: ArrayLike) -> Correlation:
    """With the interval of Bonett and Wright (2000), which is NaN for ranks in perfect order.

    P is exact up to 12 pairs, with or without ties, and then from the t approximation.
    """
    a, b = (midranks(values)[0] for values in _pairs(x, y, least=4))
    found = _correlation(a, b, ranked=True)
    if abs(found.r) > 1 - ROUNDING_ERROR:
        found = Correlation(math.copysign(1, found.r), math.nan, math.nan, 0.0)
    if len(a) <= _MOST_EXACT_PAIRS:
        return replace(found, p=distributions.rank_correlation_p(a, b))
    # No p can be below the chance of the one arrangement that was seen, and of its mirror image.
    least = max(_chance_of_arrangement(a), _chance_of_arrangement(b))
    has_mirror = len(a) in (len(set(a)), len(set(b)))
    return replace(found, p=max(found.p, least * (1 + has_mirror)))


def holm(p: ArrayLike) -> Floats:
    """P-values adjusted for the whole family. A NaN stays, and does not count as a test."""
    raw = np.asarray(p, dtype=float)
    order = np.argsort(raw)[: np.count_nonzero(~np.isnan(raw))]
    adjusted = np.full(len(raw), np.nan)
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def _correlation(x: Floats, y: Floats, ranked: bool) -> Correlation:
    _require_spread(_varies(x) and _varies(y))
    r, n = float(np.corrcoef(x, y)[0, 1]), len(x)
    if abs(r) >= 1:
        return Correlation(r, r, r, 0.0)
    margin = distributions.Z_95 * math.sqrt((1 + r**2 / 2 * ranked) / (n - 3))
    low, high = (math.tanh(math.atanh(r) + side * margin) for side in (-1, 1))
    return Correlation(r, low, high, distributions.t_p(r * math.sqrt((n - 2) / (1 - r**2)), n - 2))


def _chance_of_arrangement(ranks: Floats) -> float:
    tied = np.unique(ranks, return_counts=True)[1]
    return math.exp(sum(map(math.lgamma, tied[tied > 1] + 1)) - math.lgamma(len(ranks) + 1))


def _continuity_corrected_p(excess: float, variance: float) -> float:
    return distributions.normal_p(max(abs(excess) - 0.5, 0) / math.sqrt(variance))


def _groups(groups: Sequence[ArrayLike], least: int) -> list[Floats]:
    samples = [observations(group) for group in groups]
    if len(samples) < 2:
        raise UnmeasurableError("one_group", "there are fewer than two groups")
    if min(map(len, samples)) < least:
        raise UnmeasurableError("too_few", f"a group has fewer than {least} values")
    return samples


def _pairs(x: ArrayLike, y: ArrayLike, least: int) -> tuple[Floats, Floats]:
    a, b = observations(x), observations(y)
    if len(a) != len(b):
        raise ValueError("paired arrays must have the same length")
    if len(a) < least:
        raise UnmeasurableError("too_few", f"there are fewer than {least} pairs")
    return a, b


def _changes(before: ArrayLike, after: ArrayLike) -> Floats:
    """Rounded, so that 3.2 - 3.0 ties with 1.2 - 1.0."""
    a, b = _pairs(before, after, least=2)
    largest = max(np.abs(a).max(), np.abs(b).max(), 1e-200)
    return np.round(b - a, -math.ceil(math.log10(largest * ROUNDING_ERROR)))


def _varies(values: Floats) -> bool:
    return bool(np.ptp(values) > ROUNDING_ERROR * np.abs(values).max())


def _require_spread(varies: bool) -> None:
    if not varies:
        raise UnmeasurableError("no_spread", "the values do not vary")
