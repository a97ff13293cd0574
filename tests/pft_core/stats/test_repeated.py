import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from pft_core.common import UnmeasurableError
from pft_core.stats import repeated
from pft_core.stats.repeated import random_slopes, repeatability


def test_icc_is_that_of_shrout_and_fleiss():
    """Their six targets and four judges give ICC(1,1) = 0.17, from mean squares 11.24 and 6.26."""
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    found = repeatability(np.ravel(ratings), np.repeat(np.arange(6), 4))
    assert (found.icc, found.icc_low, found.icc_high) == approx((0.166, -0.133, 0.723), abs=1e-3)
    assert found.within_sd**2 == approx(6.264, abs=1e-3)
    assert found.least_real_change == approx(2.772 * 6.264**0.5, rel=1e-3)


def test_repeatability_intervals_cover_the_truth_with_unequal_visits():
    rng = np.random.default_rng(1)
    person = np.repeat(np.arange(30), [2, 3, 4] * 10)
    found = [
        repeatability(rng.normal(0, 2, 30)[person] + rng.normal(0, 1, 90), person)
        for _ in range(1000)
    ]
    assert np.mean([x.icc_low < 0.8 < x.icc_high for x in found]) == approx(0.95, abs=0.02)
    assert np.mean([x.within_sd_low < 1 < x.within_sd_high for x in found]) == approx(
        0.95, abs=0.02
    )


def cohort(seed, slope_sd, people=25, visits=4):
    rng = np.random.default_rng(seed)
    person, years = np.repeat(np.arange(people), visits), np.tile(np.arange(visits) * 1.0, people)
    slopes = rng.normal(-0.05, slope_sd, people)[person]
    value = rng.normal(3, 0.5, people)[person] + slopes * years + rng.normal(0, 0.1, len(years))
    return np.column_stack([years, np.ones(len(years))]), value, years, person


@pytest.mark.parametrize("visits", [2, 4])
def test_with_the_same_times_for_all_the_slope_is_the_mean_of_peoples_own(visits):
    design, value, years, person = cohort(1, 0.15, visits=visits)
    own = np.polyfit(np.arange(visits), value.reshape(-1, visits).T, 1)[0]
    found = random_slopes(design, value, years, person).contrast([1, 0], 24)
    assert (found.estimate, found.se) == approx((own.mean(), own.std(ddof=1) / 5), rel=1e-3)


@pytest.mark.parametrize(("seed", "slope_sd"), [(1, 0.1), (2, 0), (3, 0)])
def test_the_fit_is_textbook_reml_also_where_a_variance_ends_at_zero(seed, slope_sd):
    x, y, years, person = (part[np.arange(100) % 7 > 0] for part in cohort(seed, slope_sd))

    def textbook(guess):
        z = x @ [[guess[0], 0], [guess[1], guess[2]]]
        v = z @ z.T * (person[:, None] == person) + guess[3] ** 2 * np.eye(len(y))
        information = x.T @ np.linalg.solve(v, x)
        beta = np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
        misfit = (y - x @ beta) @ np.linalg.solve(v, y - x @ beta)
        sizes = np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]
        return misfit + sizes, beta, np.linalg.inv(information)

    _, beta, covariance = textbook(minimize(lambda g: textbook(g)[0], [0.05, 0, 0.5, 0.1]).x)
    ours = random_slopes(x, y, years, person)
    assert ours.coefficients == approx(beta, abs=1e-5)
    assert np.diag(ours.covariance) == approx(np.diag(covariance), rel=1e-3)


def test_a_search_that_does_not_end_gives_no_estimate(monkeypatch):
    monkeypatch.setattr(repeated, "_MOST_STEPS", 5)
    with pytest.raises(UnmeasurableError, match="did not converge"):
        random_slopes(*cohort(1, 0.1))


def test_values_that_never_change_give_no_estimate():
    design, _, years, person = cohort(1, 0.1)
    with pytest.raises(UnmeasurableError):
        random_slopes(design, 2 + person / 10, years, person)
