import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pft_core import stats
from pft_core.common import UnmeasurableError

SEEDS = st.integers(0, 10_000)


def tied_markers(seed, n=60):
    is_case = np.arange(n) % 3 == 0
    return (np.random.default_rng(seed).normal(size=(2, n)) * 2 + 2 * is_case).round(), is_case


def wins(values, is_case):
    """DeLong's kernel, for every pair of a case and a control."""
    return (np.sign(values[is_case, None] - values[~is_case]) + 1) / 2


def variance(kernel):
    return sum(kernel.mean(axis).var(ddof=1) / kernel.shape[1 - axis] for axis in (0, 1))


@given(SEEDS)
def test_auc_and_its_variance_follow_from_all_pairs(seed):
    (a, b), is_case = tied_markers(seed)
    first, second = stats.roc(a, is_case, "higher"), stats.roc(-b, is_case, "lower")
    assert first.auc == approx(wins(a, is_case).mean())
    assert first.auc_se**2 == approx(variance(wins(a, is_case)))
    assert np.trapezoid(*second.curve()[::-1]) == approx(wins(b, is_case).mean())
    gap = wins(a, is_case) - wins(b, is_case)
    assert stats.compare_aucs(first, second).statistic == approx(gap.mean() / variance(gap) ** 0.5)


@given(SEEDS)
def test_no_cut_off_beats_youdens(seed):
    (values, _), is_case = tied_markers(seed)
    fitted = stats.roc(values, is_case, "higher")

    def rates(cutoff):
        return (values[is_case] > cutoff).mean(), (values[~is_case] < cutoff).mean()

    assert (fitted.sensitivity, fitted.specificity) == approx(rates(fitted.cutoff))
    assert sum(rates(fitted.cutoff)) == approx(max(sum(rates(x + 0.5)) for x in values))


@given(SEEDS, st.sampled_from(["auto", "higher"]))
def test_a_fold_is_judged_by_a_rule_that_never_saw_it(seed, direction):
    (values, _), is_case = tied_markers(seed)
    folds = stats.stratified_folds(is_case, 4, seed)
    for fold in stats.held_out(stats.roc(values, is_case, direction), folds):
        own = folds == fold.fold
        rule = stats.roc(values[~own], is_case[~own], direction)
        sign = 1 if rule.direction == "higher" else -1
        assert (fold.cutoff, fold.n_cases, fold.n_controls) == (rule.cutoff, 5, 10)
        called = sign * values[own] >= sign * rule.cutoff
        assert fold.cases_found == (called & is_case[own]).sum()
        assert fold.controls_cleared == (~called & ~is_case[own]).sum()
        assert fold.auc == approx(wins(sign * values[own], is_case[own]).mean())


def test_cross_validation_takes_back_what_a_cut_off_gains_on_noise():
    is_case, apparent, validated = np.arange(40) < 20, [], []
    for seed in range(100):
        fitted = stats.roc(np.random.default_rng(seed).normal(size=40), is_case)
        folds = stats.held_out(fitted, stats.stratified_folds(is_case))
        apparent.append((fitted.sensitivity + fitted.specificity) / 2)
        validated.append(sum(x.cases_found + x.controls_cleared for x in folds) / 40)
    assert np.mean(apparent) > 0.6
    assert np.mean(validated) == approx(0.5, abs=0.03)


def test_a_fixed_direction_is_kept_against_the_data():
    values, is_case = [1, 2, 3, 4], [1, 1, 0, 0]
    free, fixed = stats.roc(values, is_case), stats.roc(values, is_case, "higher")
    assert (free.direction, free.auc, free.cutoff) == ("lower", 1, 2.5)
    assert (fixed.auc, fixed.cutoff) == (0, None)


def test_equal_ratios_tie_despite_binary_rounding():
    assert 2.1 / 2.8 != 3 / 4
    assert stats.roc([2.1 / 2.8, 3 / 4], [1, 0]).auc == 0.5


def test_one_class_and_missing_values_are_refused():
    with pytest.raises(UnmeasurableError, match="both classes"):
        stats.roc([1, 2], [True, True])
    with pytest.raises(ValueError, match="true or false"):
        stats.roc([1, 2, 3], [1, 0, np.nan])
    with pytest.raises(ValueError, match="finite"):
        stats.roc([1, np.nan], [1, 0])
