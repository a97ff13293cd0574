import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

from pft_core.airway import Lung, Response
from pft_core.airway.solver import EFFORT_LIMITED, maximal_flows
from pft_core.airway.tree import PA_PER_CMH2O, Tree

RHO, MU = 1.14, 1.8e-5
NORMAL = Tree.scaled(1.0, np.ones(24))


def solve(tree, recoil_pa, drive_pa=24e3, guess_l_s=1.0):
    recoil = np.atleast_1d(np.asarray(recoil_pa, dtype=float))
    ones = np.ones(recoil.size)
    flow, limiting, _, _ = maximal_flows(
        tree.packed(), ones, recoil, drive_pa * ones, 1e-3 * guess_l_s * ones
    )
    return 1e3 * flow, limiting


def through_one_airway(row, generation, flow, head):
    """Outlet pressure and head of a single airway, or None if it cannot carry the flow."""
    widest, relaxed, p1, minus_p2, n1, n2, length = row
    alpha, q = relaxed / widest, flow / 2**generation

    def area(p):
        inflated = 1 - (1 - alpha) * (1 + max(p, 0) / minus_p2) ** -n2
        return widest / 2**generation * (alpha * (1 - p / p1) ** -n1 if p < 0 else inflated)

    def below_wave_speed(p):
        step = 1e-5 * (abs(p) + 10)
        return 1 - RHO * q**2 * (area(p + step) - area(p - step)) / (2 * step) / area(p) ** 3

    def total(p):
        return p + RHO * (q / area(p)) ** 2 / 2

    def metres_per_pascal(p):
        reynolds = 2 * RHO * q / (MU * np.sqrt(np.pi * area(p)))
        return below_wave_speed(p) * area(p) ** 2 / (8 * np.pi * MU * q * (1.5 + 0.0035 * reynolds))

    if below_wave_speed(head) <= 0:
        return None
    lowest = -4e4 if below_wave_speed(-4e4) > 0 else brentq(below_wave_speed, -4e4, head)
    if total(lowest) > head:
        return None
    inlet = brentq(lambda p: total(p) - head, lowest, head)

    def beyond_the_end(p):
        breaks = [b for b in (0, -p1, -10 * p1, -100 * p1) if p < b < inlet]
        return quad(metres_per_pascal, p, inlet, points=breaks or None, epsrel=1e-5)[0] - length

    if beyond_the_end(lowest) < 0:
        return None
    outlet = brentq(beyond_the_end, lowest, inlet, xtol=1e-3)
    return outlet, total(outlet)


def can_deliver(tree, flow_l_s, recoil_pa, drive_pa):
    """Lambert's equations as written: downstream from the alveoli, with library integration."""
    state = recoil_pa, recoil_pa
    for generation in reversed(range(24)):
        state = through_one_airway(
            tree.packed()[0, generation], generation, flow_l_s / 1e3, state[1]
        )
        if state is None:
            return False
    pleural = drive_pa - 28 * flow_l_s - recoil_pa
    return state[0] + pleural >= 109 * flow_l_s**1.68


def test_normal_tree_gives_the_flows_of_two_independent_solvers():
    flow, _ = solve(NORMAL, PA_PER_CMH2O * np.array([2, 5, 10, 20]))
    assert flow == pytest.approx([1.50, 3.37, 5.73, 8.63], rel=0.01)


@pytest.mark.parametrize(
    ("response", "recoil_pa", "drive_pa"),
    [
        (None, 2500, 22e3),
        (None, 1500, 1e3),
        (None, -30, 2e3),
        (Response(0.4, 3, 2), 900, 15e3),
        (Response(0.6, 14, 6), 300, 8e3),
    ],
)
def test_flow_is_the_largest_that_a_downstream_march_can_deliver(response, recoil_pa, drive_pa):
    scatter = np.random.default_rng(1).uniform(0.9, 1.1, (3, 24))
    tree = Lung(2.5, 4.5, 1.1, 0.08, 1.5, 3, 0, 0.5).tree(response, scatter)
    [flow], _ = solve(tree, recoil_pa, drive_pa)
    assert can_deliver(tree, 0.997 * flow, recoil_pa, drive_pa)
    assert not can_deliver(tree, 1.003 * flow, recoil_pa, drive_pa)


@pytest.mark.parametrize("guess_l_s", [0.5, 10.7, 20])
def test_a_trachea_near_its_widest_gives_one_flow_whatever_the_guess(guess_l_s):
    tree = Lung(2.5, 4.5, 1, 0, 0, 3, 0, 0.5).tree()
    [flow], _ = solve(tree, 2718, guess_l_s=guess_l_s)
    assert can_deliver(tree, 0.997 * flow, 2718, 24e3)
    assert not can_deliver(tree, 1.003 * flow, 2718, 24e3)


def test_choke_point_moves_outwards_as_recoil_falls():
    _, limiting = solve(NORMAL, np.geomspace(2000, 20, 30))
    assert (np.diff(limiting) >= 0).all()
    assert 0 <= limiting[0] < limiting[-1]


def test_effort_matters_only_until_flow_is_limited():
    (weak, by), (strong, _), (stronger, _) = (solve(NORMAL, 500, d) for d in (200, 10e3, 20e3))
    assert by == EFFORT_LIMITED
    assert weak < 0.7 * strong
    assert stronger == pytest.approx(strong, rel=1e-3)


@given(
    st.floats(0.5, 1.8),
    st.floats(-0.15, 0.35),
    st.floats(-0.5, 5),
    st.builds(Response, st.floats(0, 0.8), st.floats(0, 23), st.floats(1, 12)),
    st.floats(0.001, 30),
)
def test_flow_rises_with_recoil_whatever_the_first_guess(p_l, p_a1, p_a2, response, guess):
    tree = Lung(2.5, 4.5, p_l, p_a1, p_a2, 3, 0, 0.5).tree(response)
    recoil = np.linspace(-100, 3000, 12)
    flow, _ = solve(tree, recoil, guess_l_s=guess)
    assert (flow[1:] > 0.999 * flow[:-1]).all()  # flat where effort alone limits it
    assert flow[-1] > flow[0]
    assert flow == pytest.approx(solve(tree, recoil)[0], rel=5e-3)
