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
