import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.common import UnmeasurableError
from pft_core.washout import WashoutOptions, combine_washouts, measure_washout
from pft_core.washout.simulate import Lung, simulate_washout
from tests.pft_core.washout.helpers import assert_plain, codes, measured

CLEAN = simulate_washout()
TIME, FLOW, N2 = CLEAN.time_s, CLEAN.flow_l_s, CLEAN.tracer_pct
SF6 = simulate_washout(tracer="sf6")
NOISE = np.random.default_rng(0).standard_normal(TIME.size)


def drawn(levels, expired_l=1.2, foot_l=0.1, knee_l=0.24, tilt=0.2):
    """Square flow with expirograms of three straight lines, after three breaths of air."""
    volume = (np.arange(400) + 0.5) / 400 * expired_l
    corners = [0, foot_l, knee_l, expired_l], [0, 0, 1, 1 + tilt * (expired_l - knee_l)]
    shape = np.interp(volume, *corners)
    gas = np.concatenate([np.full(2400, 78.0), *(np.r_[0 * shape, c * shape] for c in levels)])
    flow = np.resize(np.repeat([-expired_l / 2, expired_l / 2], 400), gas.size)
    return np.arange(gas.size) / 200, flow, gas


@given(
    expired_l=st.floats(0.7, 1.6),
    foot_l=st.floats(0.04, 0.2),
    width_l=st.floats(0.06, 0.2),
    tilt=st.floats(0, 0.8),
)
def test_break_point_window_and_sn_of_a_drawn_expirogram(expired_l, foot_l, width_l, tilt):
    knee_l = foot_l + width_l
    breath = measure_washout(*drawn([40, 30], expired_l, foot_l, knee_l, tilt)).breaths[0]
    litre = min(expired_l, 1.0)
    mean = (width_l / 2 + litre - knee_l + tilt * (litre - knee_l) ** 2 / 2) / litre
    assert breath.phase1_end_l == pytest.approx(foot_l, abs=0.008)
    assert breath.break_point_l == pytest.approx(knee_l, abs=0.008)
    assert breath.window_start_l == pytest.approx(knee_l + width_l / 2, abs=0.015)
    assert breath.sn_per_l == pytest.approx(tilt / mean, abs=1e-3)
    assert breath.intercept_pct == pytest.approx(40 * (1 - tilt * knee_l), abs=0.02)
    end_tidal = 40 * (1 + tilt * (0.925 * expired_l - knee_l))
    assert breath.end_tidal_pct == pytest.approx(end_tidal, abs=0.01)


def test_the_consensus_slope_is_normalised_by_its_own_window():
    options = WashoutOptions(protocol="consensus")
    breath = measure_washout(*drawn([40, 30]), options=options).breaths[0]
    assert (breath.window_start_l, breath.window_end_l) == pytest.approx((0.6, 1.14))
    assert breath.sn_per_l == pytest.approx(0.2 / (1 + 0.2 * (0.87 - 0.24)))


def test_the_end_point_is_the_first_of_three_breaths_under_a_fortieth():
    levels = [40, 20, 10, 4, 3.8, 1.94, 1.94, 1.96, 1.94, 1.9, 1.8]
    test = measure_washout(*drawn(levels, tilt=0))
    share = 1 - 0.17 / 1.2
    frc_l = sum(levels[:9]) * share * 1.2 / (78 - 1.94)
    assert test.end_point_breath == 9
    assert test.frc_l == pytest.approx(frc_l, rel=1e-4)
    assert test.lci == pytest.approx(9 * 1.2 / frc_l, rel=1e-4)
    assert test.lci_5 == pytest.approx(5 * 1.2 / frc_l, rel=1e-4)
    crossing = 5 + np.log(3.8 * share / 1.95) / np.log(3.8 / 1.94)
    assert test.lci_mean_expired == pytest.approx(crossing * 1.2 / frc_l, rel=1e-4)
    assert measure_washout(*drawn(levels[:-1], tilt=0)).lci is None


@pytest.mark.parametrize(("swing_l", "extra_breaths"), [(0.024, 0), (0.026, 1)])
def test_a_reversal_splits_a_breath_only_from_25_ml(swing_l, extra_breaths):
    time, flow, gas = drawn([40, 30, 20])
    flow[3000:3010] = -swing_l * 20
    assert len(measure_washout(time, flow, gas).breaths) == 3 + extra_breaths


@pytest.mark.parametrize(
    ("signals", "setup", "code"),
    [
        ((TIME, FLOW, 78 + 0.02 * NOISE), {}, "no_washout"),
        ((TIME, FLOW, 0 * N2), {}, "no_washout"),
        ((TIME, FLOW, 0.01 * NOISE), {"tracer": "sf6"}, "no_washout"),
        ((TIME, FLOW, np.where(TIME < 24, 78.0, 0.0) * (N2 > 70)), {}, "no_washout"),
        ((TIME, 0.005 * NOISE, N2), {}, "no_breaths"),
        ((TIME, np.abs(FLOW), N2), {}, "no_breaths"),
        (([], [], []), {}, "no_breaths"),
        ((TIME, -FLOW, N2), {}, "reversed_flow"),
        ((SF6.time_s, -SF6.flow_l_s, SF6.tracer_pct), {"tracer": "sf6"}, "reversed_flow"),
        ((TIME + 0.5 * (TIME > 40), FLOW, N2), {}, "time_gap"),
        ((TIME - 0.5 * (TIME > 40), FLOW, N2), {}, "time_not_increasing"),
        ((TIME * 1000, FLOW, N2), {}, "sample_rate"),
        ((TIME, FLOW * 60, N2), {}, "flow_unit"),
        ((TIME, FLOW, N2 / 100), {}, "tracer_range"),
        ((TIME, FLOW, np.where(TIME == 40, np.nan, N2)), {}, "missing_samples"),
        (tuple(signal[np.argmax(N2 < 1) :] for signal in (TIME, FLOW, N2)), {}, "no_baseline"),
        ((TIME, FLOW, N2), {"dead_space_pre_l": 24}, "dead_space"),
        ((TIME, FLOW, N2), {"gas_delay_s": 600}, "gas_delay"),
    ],
)
def test_signals_without_a_washout_get_a_cause_and_no_number(signals, setup, code):
    with pytest.raises(UnmeasurableError) as refusal:
        measure_washout(*signals, **setup)
    assert refusal.value.code == code


@pytest.mark.parametrize("tracer", ["n2", "sf6"])
@pytest.mark.parametrize("missed_s", [0.5, 1.5, 2.5, 3.5, 4.5])
def test_a_file_that_starts_during_the_washout_is_refused(tracer, missed_s):
    truth, whole = measured(tracer=tracer)
    late = truth.time_s > whole.start_s + missed_s
    with pytest.raises(UnmeasurableError):
        measure_washout(
            truth.time_s[late], truth.flow_l_s[late], truth.tracer_pct[late], tracer=tracer
        )


def test_breathing_air_after_the_test_changes_nothing():
    flow, gas = np.r_[FLOW, FLOW[:1500]], np.r_[N2, N2[:1500]]
    longer = measure_washout(np.arange(flow.size) / 100, flow, gas)
    assert longer.lci == pytest.approx(CLEAN.lci, rel=0.002)
    assert codes(longer) == []


def test_an_infant_is_measured_by_consensus():
    options = WashoutOptions(protocol="consensus", min_half_breath_l=0.01)
    lung = Lung(frc_l=0.2, airway_dead_space_l=0.015)
    truth, test = measured(lung, vt_l=0.07, breath_s=1.8, rate_hz=200, noise=0.2, options=options)
    assert (test.frc_l, test.lci) == pytest.approx((truth.frc_l, truth.lci), rel=0.01)


def test_a_stated_gas_delay_is_taken_out_of_every_gas():
    late = simulate_washout(gas_delay_s=0.615)
    test = measure_washout(
        late.time_s, late.flow_l_s, late.tracer_pct, co2_pct=late.co2_pct, gas_delay_s=0.615
    )
    assert (test.frc_l, test.lci) == pytest.approx((late.frc_l, late.lci), rel=0.005)
    assert test.breaths[0].end_tidal_co2_pct == pytest.approx(5, abs=0.01)
    assert codes(test) == []


@given(
    protocol=st.sampled_from(["verbanck", "consensus"]),
    signal=st.sampled_from([0, 1]),
    at=st.integers(0, TIME.size - 1),
    length=st.integers(1, 3000),
    gain=st.sampled_from([0.0, -1.0, 0.1, 3.0]),
    stop=st.integers(2000, TIME.size + 8000),
)
def test_damaged_signals_give_plain_explained_results(protocol, signal, at, length, gain, stop):
    options, signals = WashoutOptions(protocol=protocol), [FLOW.copy(), N2.copy()]
    signals[signal][at : at + length] *= gain
    try:
        test = measure_washout(TIME[:stop], *(s[:stop] for s in signals), options=options)
    except UnmeasurableError:
        return
    assert_plain(test)
    assert all(breath.reason for breath in test.breaths if breath.sn_per_l is None)
    assert_plain(combine_washouts([test], options))
    assert_plain(combine_washouts([test], options, test_overrides={0: True}))


@pytest.mark.parametrize(
    "wrong",
    [
        {"protocol": "ers"},
        {"min_expired_l": 1.5},
        {"outlier_interval": 95},
        {"min_tests": 0},
        {"max_gas_lag_s": float("nan")},
        {"common_dead_space_l": 15},
    ],
)
def test_a_wrong_option_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        WashoutOptions(**wrong)
