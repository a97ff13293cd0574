import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid, solve_ivp

from pft_core.airway import Response, plausible_lung, simulate_blow
from pft_core.airway.model import drive_kpa, lung_flows
from pft_core.common import Sex
from tests.pft_core.airway.synthetic import LUNG, MAN


def start_and_ratio(blow):
    """Back-extrapolated volume and FEV1/FVC."""
    peak = blow.flow_l_s.argmax()
    zero = blow.time_s[peak] - blow.volume_l[peak] / blow.flow_l_s[peak]
    bev, fev1 = np.interp([zero, zero + 1], blow.time_s, blow.volume_l)
    return bev, fev1 / blow.volume_l[-1]


def test_blow_solves_the_differential_equation_in_time():
    def flow(time, expired):
        drive = drive_kpa(1 - expired / LUNG.vc_l, np.array([time]))
        return lung_flows(LUNG, LUNG.tree(), expired, drive, np.ones(1)).flow_l_s[0]

    blow = simulate_blow(LUNG)
    times = blow.time_s[1:400]
    exact = solve_ivp(flow, (1e-6, times[-1]), [0.0], t_eval=times, rtol=1e-5, atol=1e-6).y[0]
    assert blow.volume_l[1:400] == pytest.approx(exact, abs=0.003)


@given(
    sex=st.sampled_from(Sex),
    age=st.floats(18, 90),
    vc_l=st.floats(1.5, 7),
    severity=st.floats(0, 1),
    response=st.none() | st.builds(Response, st.floats(0, 0.5), st.floats(0, 23), st.floats(1, 9)),
    seed=st.integers(0, 1000),
)
def test_blows_meet_the_2019_criteria(sex, age, vc_l, severity, response, seed):
    lung = plausible_lung(sex, age, 170, vc_l, severity)
    blow = simulate_blow(lung, response, variation=1.0, seed=seed)
    fvc = blow.volume_l[-1]
    assert start_and_ratio(blow)[0] <= max(0.05 * fvc, 0.1)
    assert fvc - blow.volume_l[-101] <= 0.025 or blow.time_s[-1] >= 15.2
    assert fvc <= vc_l
    integral = cumulative_trapezoid(blow.flow_l_s, blow.time_s, initial=0)
    assert integral == pytest.approx(blow.volume_l, abs=0.015)


@pytest.mark.parametrize(
    ("sex", "age", "height", "vc"),
    [(Sex.MALE, 25, 182, 5.7), (Sex.MALE, 70, 172, 3.8), (Sex.FEMALE, 40, 165, 3.6)],
)
def test_healthy_blows_are_near_the_ecsc_predictions(sex, age, height, vc):
    male = sex == Sex.MALE
    pef = 0.0614 * height - 0.043 * age + 0.15 if male else 0.055 * height - 0.03 * age - 1.11
    ratio = 0.8721 - 0.0018 * age if male else 0.891 - 0.0019 * age
    blow = simulate_blow(plausible_lung(sex, age, height, vc))
    assert blow.flow_l_s.max() == pytest.approx(pef, rel=0.15)
    assert start_and_ratio(blow)[1] == pytest.approx(ratio, abs=0.05)


def test_severity_runs_from_normal_to_severe_obstruction():
    lungs = (plausible_lung(**MAN, vc_l=4.5, severity=s) for s in np.linspace(0, 1, 6))
    ratios = [start_and_ratio(simulate_blow(lung))[1] for lung in lungs]
    assert ratios == sorted(ratios, reverse=True)
    assert ratios[-1] < 0.4


def test_the_seed_alone_decides_the_variation():
    first, again, other = (simulate_blow(LUNG, variation=1.0, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.volume_l, again.volume_l)
    assert first.volume_l[100] != other.volume_l[100]


@pytest.mark.parametrize("wrong", [{"vc_l": 0}, {"vc_l": 4, "severity": 1.5}])
def test_an_impossible_lung_is_refused(wrong):
    with pytest.raises(ValueError, match="must be"):
        plausible_lung(**MAN, **wrong)
