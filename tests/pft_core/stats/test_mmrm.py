import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import ttest_ind

from pft_core.common import UnmeasurableError
from pft_core.stats.mmrm import mmrm


def trial(seed, people, visits):
    """A term for each of two groups at each visit."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(people, visits)).cumsum(axis=1) * rng.uniform(0.2, 5, visits)
    person, visit = np.divmod(np.arange(values.size), visits)
    design = 1.0 * ((2 * visit + person % 2)[:, None] == np.arange(2 * visits))
    return design, values.ravel(), visit, person


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(12, 60), st.integers(1, 5), st.sampled_from([1e-4, 1, 1e5]))
def test_complete_data_give_students_t_and_the_pooled_covariance(seed, people, visits, unit):
    design, values, visit, person = trial(seed, people, visits)
    fit = mmrm(design, unit * values, visit, person)
    even, odd = (unit * values.reshape(people, visits)[start::2] for start in (0, 1))
    centred = np.vstack([even - even.mean(axis=0), odd - odd.mean(axis=0)])
    assert fit.between_visits == approx(
        centred.T @ centred / (people - 2), rel=1e-3, abs=1e-4 * unit**2
    )
    found, expected = fit.contrast([0] * (2 * visits - 2) + [-1, 1]), ttest_ind(odd, even)
    assert (found.statistic, found.df) == approx((expected.statistic[-1], people - 2), rel=1e-3)


def test_fewer_people_than_visits_cannot_converge():
    with pytest.raises(UnmeasurableError) as raised:
        mmrm(*trial(0, 6, 6))
    assert raised.value.code == "not_converged"
