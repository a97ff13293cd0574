import numpy as np
import pytest

from pft_core.washout import WashoutOptions, combine_washouts, measure_washout
from pft_core.washout.simulate import simulate_washout
from tests.pft_core.washout.helpers import HEALTHY, SEVERE, assert_plain, codes, measured


@pytest.mark.parametrize("lung", [HEALTHY, SEVERE])
@pytest.mark.parametrize("seed", range(5))
def test_clean_tests_raise_nothing_despite_ripple_and_irregular_breaths(lung, seed):
    _, test = measured(lung, seed=seed, irregularity=0.15, ripple=0.02, dead_space_post_l=0.05)
    assert codes(test) == []


@pytest.mark.parametrize("lung", [HEALTHY, SEVERE])
@pytest.mark.parametrize(
    ("tracer", "fault", "code"),
    [
        ("n2", "leak", "leak"),
        *(
            (gas, fault, "leak")
            for gas in ("n2", "sf6")
            for fault in ("supply_leak", "expiratory_leak")
        ),
        *((gas, fault, fault) for gas in ("n2", "sf6") for fault in ("sigh", "unsteady_start")),
        ("n2", "early_stop", "end_point_not_reached"),
    ],
)
def test_each_fault_is_found_and_no_other(lung, tracer, fault, code):
    _, test = measured(lung, tracer=tracer, fault=fault)
    assert codes(test) == [code]
    assert_plain(test)


@pytest.mark.parametrize(
    ("fault", "included"),
    [("leak", False), ("supply_leak", False), ("sigh", True), ("unsteady_start", True)],
)
def test_a_leak_excludes_a_test_but_breathing_faults_only_flag_it(fault, included):
    _, test = measured(fault=fault)
    assert combine_washouts([test]).tests[0].included is included
    assert test.frc_l is not None


@pytest.mark.parametrize("protocol", ["verbanck", "consensus"])
def test_a_test_that_stops_before_turnover_6_gives_nulls_with_a_reason(protocol):
    options = WashoutOptions(protocol=protocol)
    _, test = measured(fault="early_stop", options=options)
    reasons = {gap.measure: gap.reason for gap in test.missing}
    assert (test.frc_l, test.lci) == (None, None)
    assert reasons["lci"] == reasons["frc_l"] == "end point not reached"
    visit = combine_washouts([test], options)
    assert visit.n_tests == 0
    assert visit.tests[0].heterogeneity.scond_per_l is None


@pytest.mark.parametrize("post_l", [0.0, 0.015, 0.05])
@pytest.mark.parametrize(
    ("delay_s", "found"),
    [(-0.05, True), (-0.025, True), (-0.015, False), (0.03, False), (0.04, True)],
)
def test_the_gas_offset_is_estimated_and_judged(post_l, delay_s, found):
    _, test = measured(gas_delay_s=delay_s, dead_space_post_l=post_l)
    assert test.gas_offset_s == pytest.approx(delay_s, abs=0.004)
    assert codes(test) == ["gas_out_of_step"] * found
    assert_plain(test)
    assert combine_washouts([test]).n_tests == 1


@pytest.mark.parametrize("post_l", [0.0, 0.03])
@pytest.mark.parametrize("delay_s", [-0.3, 0.35])
def test_a_gross_gas_offset_excludes_the_test(post_l, delay_s):
    _, test = measured(gas_delay_s=delay_s, dead_space_post_l=post_l)
    assert "out of step" in combine_washouts([test]).tests[0].reason


def test_a_dead_space_that_was_not_stated_is_reported_but_costs_no_test():
    truth = simulate_washout(dead_space_post_l=0.05)
    test = measure_washout(truth.time_s, truth.flow_l_s, truth.tracer_pct)
    assert "dead_space_post_l" in test.findings[0].advice
    assert combine_washouts([test]).frc_l == pytest.approx(truth.frc_l, rel=0.01)


def test_a_passing_leak_of_expirate_is_seen_in_the_volume_trace():
    truth, clean = measured(SEVERE)
    since_s = truth.time_s - clean.start_s
    leaking = (since_s > 20) & (since_s < 38) & (truth.flow_l_s > 0)
    test = measure_washout(truth.time_s, truth.flow_l_s * (1 - 0.35 * leaking), truth.tracer_pct)
    assert codes(test) == ["leak"]


def test_a_leak_after_the_last_breath_that_counts_does_not_spoil_a_test():
    truth, clean = measured(SEVERE)
    gas = truth.tracer_pct + 5 * (truth.time_s > clean.breaths[-1].start_s + 0.3)
    assert codes(measure_washout(truth.time_s, truth.flow_l_s, gas)) == []


def test_an_unfinished_wash_in_is_an_unsteady_start():
    truth, clean = measured(tracer="sf6")
    rising = np.interp(truth.time_s, [clean.start_s - 20, clean.start_s], [0.9, 1])
    test = measure_washout(truth.time_s, truth.flow_l_s, truth.tracer_pct * rising, tracer="sf6")
    assert codes(test) == ["unsteady_start"]


def test_an_end_point_that_rests_on_a_stub_of_a_breath_is_flagged():
    truth, clean = measured()
    kept = truth.time_s < clean.breaths[clean.end_point_breath + 1].start_s + 2.7
    test = measure_washout(truth.time_s[kept], truth.flow_l_s[kept], truth.tracer_pct[kept])
    assert codes(test) == ["shallow_end_point"]


@pytest.mark.parametrize("delay_s", [0.0, 0.06])
def test_a_pause_after_each_expiration_is_not_taken_for_a_gas_offset(delay_s):
    truth = simulate_washout(noise=0)
    last_out = np.append((truth.flow_l_s[:-1] > 0) & (truth.flow_l_s[1:] <= 0), False)
    repeats = np.where(last_out, 100, 1)
    flow, gas = np.repeat(truth.flow_l_s * ~last_out, repeats), np.repeat(truth.tracer_pct, repeats)
    time = np.arange(flow.size) / 100
    flow += 0.003 * np.random.default_rng(0).standard_normal(flow.size)
    test = measure_washout(time, flow, np.interp(time - delay_s, time, gas))
    assert (test.gas_offset_s or 0) == pytest.approx(delay_s, abs=0.015)
    assert codes(test) == ["gas_out_of_step"] * (delay_s > 0)


@pytest.mark.parametrize("offset_pct", [-0.025, 0.012])
def test_the_gas_zero_is_judged_against_the_tracers_own_level(offset_pct):
    truth = simulate_washout(tracer="sf6")
    test = measure_washout(
        truth.time_s, truth.flow_l_s, truth.tracer_pct + offset_pct, tracer="sf6"
    )
    assert "gas zero" in combine_washouts([test]).tests[0].reason
