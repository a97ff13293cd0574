import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.airway import Response
from pft_core.airway.curves import mean_limb, usable_blows
from pft_core.airway.unknowns import SCATTER, UNKNOWNS, Problem
from tests.pft_core.airway.synthetic import LUNG, blows


@pytest.fixture(scope="module")
def problem():
    smaller = [(0.93 * volume, flow) for volume, flow in blows(Response(0.3, 8, 4))]
    limbs = [mean_limb(usable_blows(curves, "pre")) for curves in (blows(), smaller)]
    return Problem(limbs, LUNG.rv_l, LUNG.vc_l).coarse(2, tolerance=1e-3)


@given(seed=st.integers(0, 1000), column=st.integers(0, SCATTER.start + 2))
def test_jacobian_matches_finite_differences(problem, seed, column):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal(UNKNOWNS) * np.where(
        np.arange(UNKNOWNS) < SCATTER.start, 0.6, 0.05
    )
    direction = np.zeros(UNKNOWNS)
    if column < SCATTER.start:
        direction[column] = 1
    else:
        direction[SCATTER].reshape(3, -1)[column - SCATTER.start] = rng.uniform(0.1, 0.3, 17)
    step = 0.005
    trials = problem.at(scores + step * np.outer([0, 1, -1], direction))
    here, ahead, behind = trials[0], trials[1], trials[2]
    numerical = (behind.residual - ahead.residual) / (2 * step)
    exact = here.jacobian @ direction
    # The median spares the few volumes at which the step moves the choke point.
    assert np.median(np.abs(exact - numerical)) <= 0.03 * np.abs(numerical).mean() + 2e-3
