import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.common import UnmeasurableError
from pft_core.spirometry import measure_blow, simulate_blow, spoil_blow


def measure(time, volume):
    return measure_blow(time, volume_l=volume)


@given(
    fvc=st.floats(0.8, 7),
    tau=st.floats(0.35, 1.2),
    rate=st.sampled_from([50, 100, 200, 1000]),
)
def test_exponential_blow_matches_its_closed_form(fvc, tau, rate):
    blow = measure(*simulate_blow(fvc, tau, rate_hz=rate, duration_s=14))
    assert blow.fvc_l == pytest.approx(fvc, abs=1e-3)
    assert blow.fev1_l == pytest.approx(fvc * (1 - np.exp(-1 / tau)), rel=0.003)
    assert blow.fef25_75_l_s == pytest.approx(fvc / 2 / (tau * np.log(3)), rel=0.003)
    assert blow.fef50_l_s == pytest.approx(fvc / 2 / tau, rel=0.01)
    assert blow.plateau
    assert not blow.cough
    assert blow.glottic_closure_s is None


def test_flow_alone_gives_what_volume_gives():
    time, volume = simulate_blow(4, 0.6, rate_hz=200)
    blow = measure_blow(time, flow_l_s=np.gradient(volume, time))
    assert (blow.fvc_l, blow.fev1_l) == pytest.approx((4, 4 * (1 - np.exp(-1 / 0.6))), abs=0.005)


def whole_manoeuvre(inspired_after):
    tidal = 0.3 * np.cos(np.linspace(0, 6 * np.pi, 1200))
    ramp = (1 - np.cos(np.linspace(0, np.pi, 150))) / 2
    blow = simulate_blow(4, 0.6)[1] - 2.2
    volume = np.concatenate([tidal, 0.3 - 2.5 * ramp, blow, 1.8 - inspired_after * ramp])
    return np.arange(len(volume)) / 100, volume


def test_tidal_breaths_and_inspirations_around_the_blow_are_left_out():
    blow = measure(*whole_manoeuvre(4.3))
    assert (blow.fvc_l, blow.fivc_l) == pytest.approx((4, 4.3), abs=0.002)
    assert blow.fev1_l == pytest.approx(4 * (1 - np.exp(-1 / 0.6)), abs=0.005)


def test_fvc_is_the_largest_volume_not_the_last():
    time, volume = simulate_blow(4, 0.4)
    blow = measure(time, volume - 0.03 * np.clip(time - 7, 0, None))
    assert blow.fvc_l == pytest.approx(4, abs=0.001)
    assert blow.fivc_l is None


def test_blow_cut_before_one_second_has_no_fev1():
    blow = measure(*spoil_blow(*simulate_blow(), "early_end", 0.6))
    assert (blow.fev1_l, blow.fev6_l, blow.plateau) == (None, None, False)


@given(seed=st.integers(0, 999), slow_share=st.floats(0, 0.8))
def test_sensor_noise_is_no_artefact(seed, slow_share):
    time, volume = simulate_blow(4, 0.5, slow_share=slow_share, duration_s=16)
    flow = np.gradient(volume, time) + np.random.default_rng(seed).normal(0, 0.04, len(time))
    blow = measure_blow(time, flow_l_s=flow)
    assert (blow.cough, blow.glottic_closure_s) == (False, None)


def gap(time, volume):
    kept = (time < 0.6) | (time > 0.9)
    return time[kept], volume[kept]


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda t, v: (t, -v), "reversed_flow"),
        (lambda t, v: (whole_manoeuvre(4)[0], -whole_manoeuvre(4)[1]), "reversed_flow"),
        (lambda t, v: (t, 0 * v), "no_blow"),
        (lambda t, v: (t, 1000 * v), "implausible_size"),
        (lambda t, v: (1000 * t, v), "slow_sampling"),
        (lambda t, v: (t[::-1], v), "time_backwards"),
        (lambda t, v: (t, np.where(t == 1, np.inf, v)), "not_finite"),
        (gap, "time_gap"),
        (lambda t, v: (t, 0.5 * np.sin(2 * t)), "several_expirations"),
    ],
)
def test_unbelievable_recordings_name_their_cause(spoil, code):
    with pytest.raises(UnmeasurableError) as raised:
        measure(*spoil(*simulate_blow()))
    assert raised.value.code == code
