"""Zero flow, glottic closure and expiratory time, on real blows and on closed forms."""

from dataclasses import astuple
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.spirometry_accuracy import measure, with_closure, with_offset
from pft_core.spirometry import SpirometryOptions, grade_session, measure_blow


def from_flow(shape, *, pause_s=0.0, seconds=12, rate=100, error=(0, 0), seed=0, **arguments):
    """`shape` gives flow from time; `error` is the sensor's offset and noise."""
    time = np.arange(round((pause_s + seconds) * rate)) / rate
    since = np.clip(time - pause_s, 0, None)
    flow = np.clip(since / 0.05, 0, 1) * shape(since)
    noise = np.random.default_rng(seed).normal(*error, len(time))
    return measure_blow(time, flow_l_s=flow + noise, **arguments)


def lung(tau_s, slow_tau_s=None):
    slow_tau_s = slow_tau_s or tau_s
    return lambda t: 2 / tau_s * np.exp(-t / tau_s) + 2 / slow_tau_s * np.exp(-t / slow_tau_s)


def test_no_real_blow_has_a_faulty_zero_or_a_weak_effort(real_blows):
    assert len(real_blows) == 75
    assert [name for name, blow in real_blows.items() if blow.zero_offset_l_s] == []
    assert [name for name, blow in real_blows.items() if grade_session([blow]).weak_effort] == []


@pytest.mark.parametrize(("offset", "pause_s"), [(-0.03, 0), (-0.03, 1), (0.03, 0.5), (0.1, 0)])
def test_offset_on_ats_19_sets_the_blow_aside(real_blow_signals, offset, pause_s):
    blow = measure(with_offset(real_blow_signals["ats 19"]["volume_l"], offset, pause_s, 0))
    session = grade_session([blow] * 3)
    assert np.sign(blow.zero_offset_l_s) == np.sign(offset)
    assert astuple(session.verdicts[0])[:4] == (False,) * 4
    assert "faulty zero flow" in session.verdicts[0].reason
    assert (session.fvc_l, session.fvc_grade, session.pef_l_s) == (None, "F", None)


@pytest.mark.parametrize("offset", [-0.05, 0.05])
def test_pause_shows_an_offset_in_nearly_every_real_blow(real_blow_signals, offset):
    volumes = [with_offset(x["volume_l"], offset, 0.5, 0.01) for x in real_blow_signals.values()]
    found = [
        measure(volume).zero_offset_l_s == pytest.approx(offset, abs=0.01) for volume in volumes
    ]
    assert np.mean(found) > 0.9


@given(
    offset=st.sampled_from([-0.2, -0.05, -0.03, 0.03, 0.05, 0.2]),
    pause_s=st.sampled_from([0, 1]),
    tau_s=st.floats(0.3, 0.9),
    rate=st.sampled_from([50, 100, 500]),
    seed=st.integers(0, 999),
)
def test_offset_is_measured_with_or_without_a_pause(offset, pause_s, tau_s, rate, seed):
    blow = from_flow(lung(tau_s), pause_s=pause_s, rate=rate, error=(offset, 0.005), seed=seed)
    assert blow.zero_offset_l_s == pytest.approx(offset, rel=0.3)


@given(
    slow_tau_s=st.floats(1, 14),
    seconds=st.floats(4, 20),
    pause_s=st.sampled_from([0, 1]),
    seed=st.integers(0, 999),
)
def test_long_obstructed_tail_is_no_offset(slow_tau_s, seconds, pause_s, seed):
    shape = lung(0.5, slow_tau_s)
    blow = from_flow(shape, pause_s=pause_s, seconds=seconds, error=(0, 0.01), seed=seed)
    assert blow.zero_offset_l_s is None


def test_steady_leak_while_hesitating_is_no_offset_if_the_tail_comes_to_rest():
    time = np.arange(900) / 100
    flow = np.where(time < 1, 0.06, lung(0.5)(time - 1))
    assert measure_blow(time, flow_l_s=flow).zero_offset_l_s is None


def test_limit_of_the_zero_is_a_setting():
    options = SpirometryOptions(zero_flow_l_s=0.06)
    assert from_flow(lung(0.5), pause_s=1, error=(0.05, 0), options=options).zero_offset_l_s is None


def test_closure_is_found_in_ats_15_and_16_alone(real_blows):
    closed = {name: x.glottic_closure_s for name, x in real_blows.items() if x.glottic_closure_s}
    assert closed == pytest.approx({"ats 15": 1.3, "ats 16": 2.6}, abs=0.1)


@pytest.mark.parametrize(("after_peak_s", "fall_s"), [(0.15, 0.02), (0.6, 0.1)])
def test_closure_cut_into_any_real_blow_is_found(real_blow_signals, after_peak_s, fall_s):
    for name, signals in real_blow_signals.items():
        blow = measure(with_closure(signals["volume_l"], after_peak_s, fall_s))
        assert blow.glottic_closure_s is not None, name


@given(
    pef=st.floats(1.2, 9),
    lasts_s=st.floats(0.8, 1.5),
    limb=st.sampled_from(
        [lambda x: 1 - x, lambda x: (1 - x) ** 2, lambda x: np.cos(x * np.pi / 2)]
    ),
    rate=st.sampled_from([50, 100, 200]),
    seed=st.integers(0, 999),
)
def test_quick_smooth_blow_is_no_closure(pef, lasts_s, limb, rate, seed):
    def shape(time):
        return pef * limb(np.minimum(time / lasts_s, 1))

    blow = from_flow(shape, pause_s=0.3, seconds=3, rate=rate, error=(0, 0.01), seed=seed)
    assert blow.glottic_closure_s is None


@pytest.mark.parametrize("tau_s", [0.2, 0.6, 1.2])
def test_expiratory_time_does_not_follow_noise_in_the_plateau(tau_s):
    times = [from_flow(lung(tau_s), error=(0, 0.01), seed=seed).fet_s for seed in range(20)]
    assert np.ptp(times) < 0.4
    left_l = 4 * np.exp(-np.array(times) / tau_s)
    assert 0.002 < left_l.min() <= left_l.max() < 0.03


def test_fev075_and_expiratory_time_match_the_ndd_device(real_blows, real_data):
    trials = ElementTree.parse(real_data / "spirometry/ndd_export.xml").iter("Trial")
    for number, trial in enumerate(trials, 1):
        fev075, fet = (
            float(trial.findtext(f".//ResultParameter[@ID='{name}']/DataValue"))
            for name in ("FEV_75", "FET")
        )
        assert real_blows[f"ndd {number}"].fev075_l == pytest.approx(fev075, abs=0.005)
        assert real_blows[f"ndd {number}"].fet_s == pytest.approx(fet, abs=0.15)
