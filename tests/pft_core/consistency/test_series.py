import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pft_core.consistency.averages import medians
from pft_core.consistency.centres import centre_steps, reversed_responses
from pft_core.consistency.people import far_values
from pft_core.consistency.series import Series, Variation

FEV1 = Variation(0.07, 0.09)


def series(values, centres=None, days=None, first_age=50.0):
    """`values` and `days` have a row for each person."""
    values = np.atleast_2d(np.asarray(values, float))
    person, visit = np.divmod(np.arange(values.size), values.shape[1])
    day = 90.0 * visit if days is None else np.ravel(days).astype(float)
    years = (day - day[visit == 0][person]) / 365.25
    centre = 0 * person if centres is None else np.asarray(centres)[person]
    return Series(
        FEV1, values.ravel(), person, centre, visit, day, years, first_age + years, 0 * day
    )


def trial(sizes, noise=0.04, seed=0):
    """Six visits, two months apart, with a year of enrolment. Treatment adds 10% for all."""
    rng, people = np.random.default_rng(seed), sum(sizes)
    values = rng.uniform(2, 4, (people, 1)) * rng.lognormal(0, noise, (people, 6))
    values[:, 1:] *= 1.1
    days = rng.integers(365, size=(people, 1)) + 60 * np.arange(6)
    return values, np.repeat(np.arange(len(sizes)), sizes), days


@pytest.mark.parametrize(
    ("values", "flagged"),
    [
        ([3.1, 0.31, 3.0], [1]),
        ([0.31, 3.1, 3.0], [0]),
        ([3.1, 3.0, 6.1], [2]),
        ([3.1, 1.3], [1]),
        ([3.1, 3.0, 1.4, 1.4, 1.4], [2]),
        ([3.1, 2.2, 3.0], []),
        ([0.5, 0.8, 0.5], []),
    ],
)
def test_the_value_that_is_far_from_the_others_is_the_one_flagged(values, flagged):
    assert list(np.flatnonzero(far_values(series(values)))) == flagged


def test_a_child_may_double_in_years_but_an_adult_may_not():
    values, days = [1.2, 2.6], [0, 6 * 365]
    assert not far_values(series(values, days=days, first_age=6)).any()
    assert far_values(series(values, days=days, first_age=46)).any()


@pytest.mark.parametrize(("noise", "is_far"), [(0.03, True), (0.15, False)])
def test_the_studys_own_variation_sets_the_limit(noise, is_far):
    values, centres, days = trial([60], noise)
    values[0] = [3, 3.3, 3.3, 1.8, 3.3, 3.3]
    assert far_values(series(values, centres, days))[3] == is_far


@pytest.mark.parametrize("sizes", [[30], [30, 30], [8, 30, 30], [20] * 10])
def test_a_step_at_a_visit_is_found_at_its_centre_alone(sizes):
    values, centres, days = trial(sizes)
    assert centre_steps(series(values, centres, days)) == []
    values[centres == 0, 3:] *= 0.75
    (step,) = centre_steps(series(values, centres, days))
    assert (step.centre, step.axis, step.start, step.is_gradual) == (0, "visit", 3, False)
    assert np.exp(step.shift) == approx(0.75, abs=0.04)


@pytest.mark.parametrize("sizes", [[60], [40, 40, 40]])
def test_a_step_on_a_day_is_dated(sizes):
    values, centres, days = trial(sizes)
    values[(centres == 0)[:, None] & (days >= 300)] *= 0.85
    (step,) = centre_steps(series(values, centres, days))
    assert (step.centre, step.axis, step.start) == (0, "day", approx(300, abs=14))


def test_a_drift_is_told_from_a_step():
    values, centres, days = trial([40, 40, 40])
    values[centres == 2] *= [1, 1, 0.95, 0.9, 0.85, 0.8]
    (step,) = centre_steps(series(values, centres, days))
    assert (step.centre, step.axis, step.start, step.is_gradual) == (2, "visit", 2, True)


def test_what_happens_at_all_centres_is_no_step_unless_no_lung_does_it():
    values, centres, days = trial([20, 20, 20])
    values[:, 3:] *= 0.7
    assert centre_steps(series(values, centres, days)) == []
    values[:, 3:] *= 5
    assert len(centre_steps(series(values, centres, days))) == 3


def test_a_response_is_reversed_only_beyond_chance():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1, 2, 3], [30, 30, 30, 1])
    post = rng.lognormal(np.array([0.08, 0, -0.08, -0.5])[groups], 0.05)
    assert list(reversed_responses(1 + 0 * post, post, groups, FEV1, 3)[0]) == [0, 0, 1, 0]


@given(st.lists(st.tuples(st.integers(0, 4), st.floats(-9, 9))))
def test_the_medians_of_groups_are_those_of_numpy(rows):
    groups, values = np.array(rows).reshape(-1, 2).T
    expected = [np.median(values[groups == x]) if x in groups else 0 for x in range(5)]
    assert list(medians(values, groups.astype(int), 5)) == approx(expected)
