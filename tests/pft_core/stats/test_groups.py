import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats as scipy_stats

from pft_core import stats
from pft_core.common import UnmeasurableError

SEEDS, SIZES = st.integers(0, 10_000), st.integers(5, 70)


def samples(seed, *sizes, tied=False):
    rng = np.random.default_rng(seed)
    drawn = [rng.normal(0.4 * at, 2 + at, size) for at, size in enumerate(sizes)]
    return [np.r_[x[:-2].round(), 1, 2] for x in drawn] if tied else drawn


@given(SEEDS, SIZES, SIZES)
def test_welch_agrees_with_scipy(seed, m, n):
    a, b = samples(seed, m, n)
    ours, theirs = stats.welch_t(a, b), scipy_stats.ttest_ind(a, b, equal_var=False)
    assert (ours.statistic, ours.df, ours.p) == approx((theirs.statistic, theirs.df, theirs.pvalue))
    assert (ours.low, ours.high) == approx(theirs.confidence_interval())


@given(SEEDS, SIZES, SIZES, st.booleans())
def test_mann_whitney_is_exact_for_small_groups_without_ties(seed, m, n, tied):
    a, b = samples(seed, m, n, tied=tied)
    method = "exact" if max(m, n) < 50 and not tied else "asymptotic"
    ours = stats.mann_whitney(a, b)
    assert (ours.statistic, ours.p) == approx(tuple(scipy_stats.mannwhitneyu(a, b, method=method)))


@given(SEEDS, st.lists(SIZES, min_size=2, max_size=5), st.booleans())
def test_tests_of_several_groups_agree_with_scipy(seed, sizes, tied):
    groups = samples(seed, *sizes, tied=tied)
    for ours, theirs in (
        (stats.anova(groups), scipy_stats.f_oneway(*groups)),
        (stats.welch_anova(groups), scipy_stats.f_oneway(*groups, equal_var=False)),
        (stats.kruskal_wallis(groups), scipy_stats.kruskal(*groups)),
    ):
        assert (ours.statistic, ours.p) == approx(tuple(theirs), abs=1e-7)


@given(SEEDS, SIZES, st.booleans())
def test_paired_tests_agree_with_scipy(seed, n, tied):
    before, after = samples(seed, n, n, tied=tied)
    ours, theirs = stats.paired_t(before, after), scipy_stats.ttest_rel(after, before)
    assert (ours.statistic, ours.p) == approx((theirs.statistic, theirs.pvalue))
    assert (ours.low, ours.high) == approx(theirs.confidence_interval())
    method = "exact" if n < 50 and not tied else "asymptotic"
    ranked = scipy_stats.wilcoxon(after, before, method=method, correction=True)
    assert stats.signed_rank(before, after).p == approx(ranked.pvalue)


@given(SEEDS, SIZES, st.booleans())
def test_correlations_agree_with_scipy(seed, n, tied):
    x, y = samples(seed, n + 5, n + 5, tied=tied)
    ours, theirs = stats.pearson(x, y), scipy_stats.pearsonr(x, y)
    assert (ours.r, ours.p, ours.low, ours.high) == approx((*theirs, *theirs.confidence_interval()))
    ranked = stats.spearman(x, y)
    theirs = scipy_stats.spearmanr(x, y)
    assert ranked.r == approx(theirs.statistic)
    assert len(x) <= 12 or ranked.p == approx(theirs.pvalue)


@given(SEEDS, st.integers(4, 7), st.booleans())
def test_spearman_counts_every_pairing_of_a_small_sample(seed, n, tied):
    x, y = map(scipy_stats.rankdata, samples(seed, n, n, tied=tied))
    products = np.abs(np.array(list(permutations(y - y.mean()))) @ x)
    assert stats.spearman(x, y).p == approx(np.mean(products >= products[0] - 1e-9))


@pytest.mark.parametrize("n", [4, 12, 13, 30])
def test_ranks_in_order_are_two_of_all_pairings_and_have_no_interval(n):
    found = stats.spearman(range(n), np.exp(np.arange(n)))
    assert found.p == approx(2 / math.factorial(n), rel=1e-9, abs=0)
    assert np.isnan([found.low, found.high]).all()


def test_equal_changes_tie_in_litres_as_they_do_in_millilitres():
    before, after = np.array([[1200, 3000, 2100, 900, 4100], [1400, 3200, 1900, 1200, 4200]])
    assert stats.signed_rank(before / 1000, after / 1000) == stats.signed_rank(before, after)


def test_holm_steps_down_and_ignores_tests_that_were_not_made():
    adjusted = stats.holm([0.01, np.nan, 0.04, 0.03, 0.005])
    assert adjusted == approx([0.03, np.nan, 0.06, 0.06, 0.02], nan_ok=True)


@pytest.mark.parametrize(
    ("test", "arguments", "code"),
    [
        (stats.welch_t, ([1], [2, 3]), "too_few"),
        (stats.welch_t, ([0.1] * 3, [0.3] * 3), "no_spread"),
        (stats.mann_whitney, ([1, 1], [1]), "no_spread"),
        (stats.anova, ([[1, 2]],), "one_group"),
        (stats.kruskal_wallis, ([[1, 2], []],), "too_few"),
        (stats.paired_t, ([1.0, 3.0], [1.2, 3.2]), "no_spread"),
        (stats.signed_rank, ([1, 2], [1, 2]), "no_spread"),
        (stats.pearson, ([1, 2, 3, 4], [5, 5, 5, 5]), "no_spread"),
        (stats.least_squares, (np.ones((4, 2)), [1, 2, 4, 3]), "confounded"),
        (stats.least_squares, (np.eye(2), [1, 2]), "too_few"),
    ],
)
def test_data_that_cannot_support_a_test_are_refused(test, arguments, code):
    with pytest.raises(UnmeasurableError) as refusal:
        test(*arguments)
    assert refusal.value.code == code


@given(SEEDS, SIZES)
def test_a_line_agrees_with_scipy(seed, n):
    x, y = samples(seed, n, n)
    design = np.column_stack([np.ones(n), x + 50])
    fit, theirs = stats.least_squares(design, y), scipy_stats.linregress(x + 50, y)
    slope = fit.term(1)
    assert (slope.estimate, slope.se, slope.p) == approx(
        (theirs.slope, theirs.stderr, theirs.pvalue)
    )
    assert fit.r2 == approx(theirs.rvalue**2)
    assert fit.p_against(stats.least_squares(design[:, :1], y)) == approx(theirs.pvalue)
