"""Volume history, and FRCpleth from the shutter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pft_core.plethysmography import LoopOptions, combine_loops, measure_loops
from pft_core.plethysmography.simulate import simulate_loops
from tests.pft_core.plethysmography.independent import AMBIENT_KPA, Session, three_shutters
from tests.pft_core.washout.helpers import assert_plain, codes

CLEAN = three_shutters().signals()


def measured(signals, **setup):
    return measure_loops(**signals, ambient_kpa=AMBIENT_KPA, **setup)


def result_of(signals, **setup):
    return combine_loops([measured(signals, **setup)], setup.get("options"))


def opened_by(manoeuvre, before=7):
    """Resistance falls from 2.0 to 1.4 with the manoeuvre, and most breaths come after it."""
    session = manoeuvre(Session().breathe(before))
    session.sreff = 1.4
    return session.breathe(14).signals()


MANOEUVRES = {
    "sigh": lambda session: session.breathe(1, size=2.2),
    "many deep breaths": lambda session: session.breathe(30, size=2.2),
    "quick gasp": lambda session: session.move(2, 0.5).move(0, 0.6),
    "vital capacity": lambda session: session.move(0.7, 1.3).move(-1.2, 4).move(2.8, 3).move(0, 3),
    "shutter": lambda session: session.shutter(),
    "shutter after inspiration": lambda session: session.shutter(above_l=0.6),
}


@pytest.mark.parametrize("with_pressure", [False, True])
@pytest.mark.parametrize("manoeuvre", MANOEUVRES)
def test_only_loops_before_the_first_deep_breath_or_shutter_count(manoeuvre, with_pressure):
    signals = opened_by(MANOEUVRES[manoeuvre])
    if not with_pressure:
        del signals["mouth_pressure_kpa"]
    result = result_of(signals)
    assert result.sreff_kpa_s == pytest.approx(2.0, rel=0.01)
    assert result.n_loops in (6, 7)
    assert result.trials[0].breaths[-2].reason.startswith("after")


@pytest.mark.parametrize("before", [0, 1, 3])
@pytest.mark.parametrize("manoeuvre", ["sigh", "shutter"])
def test_an_early_manoeuvre_gives_null_and_names_the_setting(manoeuvre, before):
    signals = opened_by(MANOEUVRES[manoeuvre], before)
    result = result_of(signals)
    assert result.sreff_kpa_s is None
    assert "only_opening_loops" in result.findings[-1].advice
    lenient = result_of(signals, options=LoopOptions(only_opening_loops=False))
    assert lenient.sreff_kpa_s == pytest.approx(1.4, rel=0.01)


def test_a_recording_that_opens_at_full_inspiration_has_no_resting_loops():
    session = Session()
    session.above_l = 2.5
    assert result_of(session.move(0, 3).breathe(10).signals()).n_loops == 0


def test_pauses_and_a_swallow_do_not_end_the_resting_loops():
    session = Session().breathe(2).pause(1.5).breathe(2).shutter(efforts=1, glottis_open=0)
    result = result_of(three_shutters(session).signals())
    assert result.n_loops >= 9
    assert (result.n_frc, codes(result)) == (3, [])


def test_the_heartbeat_in_a_pause_is_no_shutter():
    signals = Session().breathe(2).pause(2).breathe(8).signals()
    signals["shift_volume_l"] += 0.003 * np.sin(2 * np.pi * 1.2 * signals["time_s"])
    del signals["mouth_pressure_kpa"]
    assert result_of(signals).n_loops >= 8


def test_real_free_breathing_holds_no_deep_breath_and_no_shutter(real_data):
    path = next((real_data / "washout").glob("B-*.txt"))
    time_ms, inspired = np.loadtxt(path, skiprows=1, usecols=(0, 1)).T
    loops = measure_loops(time_ms / 1000, -inspired, -inspired / 45, ambient_kpa=AMBIENT_KPA)
    assert {loop.reason.split(":")[0] for loop in loops.breaths if loop.reason} == {
        "loop does not close"
    }


@settings(max_examples=40)
@given(
    frc_l=st.floats(1, 7),
    above=st.sampled_from([0, 0.3, 1]),
    kpa=st.floats(0.4, 1.5),
    hz=st.floats(0.5, 2),
    efforts=st.sampled_from([2, 2.5, 4]),
    drift_l_s=st.floats(-0.01, 0.01),
    flow_offset_l_s=st.floats(-0.01, 0.01),
    rate_hz=st.sampled_from([50, 200, 500]),
    sign=st.sampled_from([-1, 1]),
)
def test_frc_is_within_1_percent_despite_drift_dead_space_and_a_late_closure(
    frc_l, above, kpa, hz, efforts, drift_l_s, flow_offset_l_s, rate_hz, sign
):
    session = Session(frc_l, vt_l=0.3 + frc_l / 10, dead_space_l=0.12, rate_hz=rate_hz)
    three_shutters(session, above_l=above * session.vt_l, kpa=kpa, hz=hz, efforts=efforts)
    signals = session.signals(drift_l_s, flow_offset_l_s)
    signals["mouth_pressure_kpa"] *= sign
    result = result_of(signals, dead_space_l=0.12)
    assert (result.n_frc, codes(result)) == (3, [])
    assert result.frc_pleth_l == pytest.approx(frc_l, rel=0.01)
    assert result.reff_kpa_s_l == pytest.approx(2 / frc_l, rel=0.03)


@pytest.mark.parametrize(
    ("manoeuvre", "gain", "rule"),
    [
        ({"leak": 0.15}, 1, "leak"),
        ({"glottis_open": 0}, 1, "weak efforts"),
        ({"kpa": 0.07}, 1, "weak efforts"),
        ({}, 0, "weak efforts"),
        ({}, 10, "impossible pressure"),
        ({}, 1000, "impossible pressure"),
        ({"kpa": 0.3}, 10, "impossible FRC"),
    ],
)
def test_a_poor_manoeuvre_gives_no_frc_and_costs_no_resistance(manoeuvre, gain, rule):
    signals = three_shutters(**manoeuvre).signals()
    signals["mouth_pressure_kpa"] *= gain
    result = result_of(signals)
    assert (result.frc_pleth_l, codes(result)) == (None, ["too_few_shutters"])
    assert f"3 × {rule}" in result.findings[0].message
    assert result.sreff_kpa_s == pytest.approx(2.0, rel=0.01)
    assert_plain(result)


def test_a_glottis_that_closes_half_way_leaves_the_first_efforts():
    signals = three_shutters(glottis_open=0.5).signals()
    assert result_of(signals).frc_pleth_l == pytest.approx(3.2, rel=0.01)


def test_pressure_that_is_out_of_step_with_the_box_gives_no_frc():
    late = CLEAN | {"mouth_pressure_kpa": np.roll(CLEAN["mouth_pressure_kpa"], 16)}
    assert "3 × open loop" in result_of(late).findings[0].message


def test_the_simulators_shutters_give_its_frc():
    truth = simulate_loops(frc_pleth_l=4.1, drift_l_s=0.003)
    signals = {name: getattr(truth, name) for name in CLEAN}
    result = combine_loops([measure_loops(**signals, ambient_kpa=truth.ambient_kpa)])
    assert (result.frc_pleth_l, result.sreff_kpa_s) == pytest.approx((4.1, 0.7), rel=0.01)


def test_shutters_of_several_recordings_are_pooled_and_a_wide_spread_is_flagged():
    trials = [
        measured(Session(frc_l).breathe(6).shutter().breathe(1).signals())
        for frc_l in (3.0, 3.1, 3.4)
    ]
    result = combine_loops(trials)
    assert (result.frc_pleth_l, result.frc_spread) == pytest.approx((3.1, 0.4 / 3.1), abs=0.01)
    assert codes(result) == ["frc_spread"]
    rejected = {(2, trials[2].shutters[0].breath): False}
    assert combine_loops(trials, breath_overrides=rejected).frc_pleth_l is None
    two = combine_loops(trials, LoopOptions(min_shutters=2), breath_overrides=rejected)
    assert two.frc_pleth_l == pytest.approx(3.05, abs=0.01)


def test_a_shutter_needs_a_quiet_breath_before_it_and_a_sound_sign_of_flow():
    (first,) = measured(Session().shutter().breathe(6).signals()).shutters
    assert first.reason.startswith("no resting level")
    assert result_of(CLEAN | {"flow_l_s": -CLEAN["flow_l_s"]}).n_frc == 0


@given(
    name=st.sampled_from(["flow_l_s", "shift_volume_l", "mouth_pressure_kpa"]),
    at=st.integers(4000, 14000),
    length=st.integers(1, 1500),
    gain=st.sampled_from([0.0, -1.0, 0.1, 3.0]),
)
def test_damaged_signals_give_plain_explained_shutters(name, at, length, gain):
    hit = np.isin(np.arange(CLEAN[name].size), np.arange(at, at + length))
    loops = measured(CLEAN | {name: CLEAN[name] * np.where(hit, gain, 1)})
    assert_plain(loops)
    assert all(bool(each.reason) == (each.frc_pleth_l is None) for each in loops.shutters)
    assert_plain(combine_loops([loops]))
