"""The simulator's own physics, and the analysis against its truth."""

import numpy as np
import pytest

from pft_core.washout import combine_washouts
from pft_core.washout.simulate import Lung, simulate_washout
from tests.pft_core.washout.helpers import HEALTHY, MILD, MODERATE, SEVERE, codes, measured

EQUIPMENT = {"dead_space_pre_l": 0.02, "dead_space_post_l": 0.03}


@pytest.mark.parametrize("lung", [HEALTHY, SEVERE])
@pytest.mark.parametrize(("tracer", "air_fraction"), [("n2", 0.781), ("sf6", 0.0)])
@pytest.mark.parametrize("fault", [None, "sigh", "supply_leak"])
def test_tracer_is_conserved(lung, tracer, air_fraction, fault):
    test = simulate_washout(lung, tracer=tracer, noise=0, rate_hz=400, fault=fault, **EQUIPMENT)
    passed_out_l = np.sum(test.flow_l_s * test.tracer_pct) / 400 / 100
    at_start_l = air_fraction * (lung.frc_l + 0.02)
    full_l = lung.frc_l * test.tracer_pct.max() / 100
    assert passed_out_l + test.tracer_left_l == pytest.approx(at_start_l, abs=2e-4 * full_l)


def test_a_uniform_lung_dilutes_as_the_mass_balance_says():
    lung = Lung(3.0, 0, 0, slow_ventilation=1, airway_dead_space_l=0.25)
    truth, test = measured(lung, vt_l=1.0, irregularity=0, noise=0, dead_space_post_l=0.05)
    # The first inspiration and every later one bring back 300 mL of the gas before.
    expected = 78.1 * (3.05 / 3.75) ** np.arange(1, len(test.breaths) + 1)
    assert [breath.end_tidal_pct for breath in test.breaths] == pytest.approx(expected, rel=1e-4)
    assert truth.frc_l == pytest.approx(3.0)
    assert truth.lci == pytest.approx(18 * 0.95 / 3.0)
    assert test.airway_dead_space_l == pytest.approx(0.25, abs=0.002)


@pytest.mark.parametrize("lung", [HEALTHY, MILD, MODERATE, SEVERE])
@pytest.mark.parametrize(
    ("tracer", "rate_hz"), [("n2", 50), ("n2", 200), ("sf6", 100), ("n2", 1000)]
)
def test_visits_from_healthy_to_severe_are_recovered(lung, tracer, rate_hz):
    truths, tests = zip(
        *(measured(lung, seed=n, tracer=tracer, rate_hz=rate_hz, **EQUIPMENT) for n in range(3)),
        strict=True,
    )
    visit = combine_washouts(tests)

    def true(name):
        return np.mean([getattr(truth, name) for truth in truths])

    assert visit.n_tests == 3
    assert visit.frc_l == pytest.approx(true("frc_l"), rel=0.01)
    assert visit.lci == pytest.approx(true("lci"), rel=0.03)
    assert visit.heterogeneity.scond_per_l == pytest.approx(true("scond_per_l"), rel=0.05)
    assert visit.heterogeneity.sacin_per_l == pytest.approx(true("sacin_per_l"), rel=0.05)
    assert [code for result in (visit, *tests, *visit.tests) for code in codes(result)] == []


@pytest.mark.parametrize("lung", [HEALTHY, MILD, Lung(4.2, 0.10, 0.45)])
def test_frc_is_the_lungs_volume_when_little_tracer_lags_behind(lung):
    assert measured(lung, **EQUIPMENT)[1].frc_l == pytest.approx(lung.frc_l, rel=0.01)


def test_a_slow_compartment_raises_lci_and_hides_volume():
    tests = [measured(lung)[1] for lung in (HEALTHY, MODERATE, SEVERE)]
    assert tests[0].lci < tests[1].lci < tests[2].lci
    assert tests[2].frc_l < 0.95 * SEVERE.frc_l


def test_a_seed_fixes_the_signals():
    first, again, other = (simulate_washout(seed=seed).flow_l_s for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
