"""Tail probabilities. SciPy loads on first use, since a ROC analysis needs none of it."""

import math

import numpy as np

from pft_core.common import Floats

Z_95 = 1.959963984540054


def normal_p(z: float) -> float:
    """Two-sided."""
    return math.erfc(abs(z) / math.sqrt(2))


def t_p(t: float, df: float) -> float:
    """Two-sided."""
    from scipy.special import stdtr

    return float(2 * stdtr(df, -abs(t)))


def t_95(df: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df, 0.975))


def f_p(f: float, df_between: float, df_within: float) -> float:
    from scipy.special import fdtrc

    return float(fdtrc(df_between, df_within, f))


def chi_squared_p(statistic: float, df: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic))


def f_95(df_between: float, df_within: float) -> tuple[float, float]:
    from scipy.special import fdtri

    return float(fdtri(df_between, df_within, 0.025)), float(fdtri(df_between, df_within, 0.975))


def chi_squared_95(df: float) -> tuple[float, float]:
    from scipy.special import chdtri

    return float(chdtri(df, 0.975)), float(chdtri(df, 0.025))


def rank_correlation_p(x: Floats, y: Floats) -> float:
    """Exact and two-sided, over every pairing of these midranks."""
    first, second = (np.rint(2 * (ranks - ranks.min())).astype(int) for ranks in (x, y))
    first, second = (steps // np.gcd.reduce(steps) for steps in (first, second))
    values, counts = np.unique(second, return_counts=True)
    # By how many of each value are left: the ways to reach each sum of products.
    ways = {tuple(counts.tolist()): np.eye(1, np.sort(first) @ np.sort(second) + 1)[0]}
    for rank in first:
        before, ways = ways, {}
        for left, sums in before.items():
            for at in np.flatnonzero(left):
                rest, step = (*left[:at], left[at] - 1, *left[at + 1 :]), rank * values[at]
                ways.setdefault(rest, np.zeros(len(sums)))[step:] += sums[: len(sums) - step]
    (sums,) = ways.values()
    excess = np.abs(len(x) * np.arange(len(sums)) - first.sum() * second.sum())
    return float(sums[excess >= excess[first @ second]].sum() / sums.sum())


def rank_sum_p(u: float, m: int, n: int) -> float:
    """Exact and two-sided, for Mann-Whitney's U without ties."""
    # ways[k, s]: in how many ways k of the ranks so far, counted from 0, add up to s.
    least = m * (m - 1) // 2
    ways = np.zeros((m + 1, least + m * n + 1))
    ways[0, 0] = 1
    for rank in range(m + n):
        ways[1:, rank:] += ways[:-1, : ways.shape[1] - rank].copy()
    return _both_tails(ways[m, least:], u)


def signed_rank_p(v: float, n: int) -> float:
    """Exact and two-sided, for the sum of the positive ranks without ties."""
    ways = np.zeros(n * (n + 1) // 2 + 1)
    ways[0] = 1
    for rank in range(1, n + 1):
        ways[rank:] += ways[:-rank].copy()
    return _both_tails(ways, v)


def _both_tails(ways: Floats, statistic: float) -> float:
    nearer_end = round(min(statistic, len(ways) - 1 - statistic))
    return min(1.0, float(2 * ways[: nearer_end + 1].sum() / ways.sum()))
