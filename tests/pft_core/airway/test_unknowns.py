import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.airway import Response
from pft_core.airway.curves import mean_limb, usable_blows
from pft_core.airway.unknowns import UNKNOWNS, Problem
from tests.pft_core.airway.synthetic import LUNG, blows


@pytest.fixture(scope="module")
def problem():
    limbs = [mean_limb(usable_blows(blows(state), "pre")) for state in (None, Response(0.3, 8, 4))]
    return Problem(limbs, LUNG.rv_l, LUNG.vc_l).coarse(2)


@given(seed=st.integers(0, 1000), column=st.integers(0, 12))
def test_jacobian_matches_finite_differences(problem, seed, column):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal(UNKNOWNS) * np.where(np.arange(UNKNOWNS) < 10, 0.6, 0.05)
    direction = np.zeros(UNKNOWNS)
    if column < 10:
        direction[column] = 1
    else:
        direction[10 + 24 * (column - 10) :][:24] = rng.uniform(0.1, 0.3, 24)
    step = 0.005
    here, ahead, behind = problem.at_each(scores + step * np.outer([0, 1, -1], direction))
    numerical = (behind.residual - ahead.residual) / (2 * step)
    exact = here.jacobian @ direction
    # The median spares the few volumes at which the step moves the choke point.
    assert np.median(np.abs(exact - numerical)) <= 0.03 * np.abs(numerical).mean() + 2e-3
