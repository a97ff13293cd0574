"""An Exhalyzer D nitrogen washout against the results that its own software gave."""

import numpy as np
import pytest

from pft_core.common import UnmeasurableError
from pft_core.washout import WashoutOptions, combine_washouts, correct_crosstalk, measure_washout

CONSENSUS = WashoutOptions(protocol="consensus")
DEAD_SPACES = {"dead_space_pre_l": 0.024, "dead_space_post_l": 0.022}


def test_consensus_gives_the_devices_results_for_the_test_and_the_visit(signals, device):
    test = measure_washout(*signals, **DEAD_SPACES, options=CONSENSUS)
    visit = combine_washouts([test], CONSENSUS)
    assert len(test.breaths) == device["# Washout Breaths"]
    assert test.c0_pct == pytest.approx(device["N2 Cet-Start [%]"], abs=0.01)
    assert visit.n_tests == 1
    for result in (test, visit):
        assert result.frc_l == pytest.approx(device["FRC [l]"], abs=0.005)
        assert result.lci == pytest.approx(device["LCI-2.5"], abs=0.01)
        assert result.lci_5 == pytest.approx(device["LCI-5"], abs=0.01)
        assert result.m1_m0 == pytest.approx(device["M1/M0"], abs=0.002)
        assert result.m2_m0 == pytest.approx(device["M2/M0"], abs=0.01)
    for slopes in (visit.tests[0].heterogeneity, visit.heterogeneity):
        assert slopes.scond_per_l == pytest.approx(device["Scond"], abs=0.0005)
        assert slopes.sacin_per_l == pytest.approx(device["Sacin"], abs=0.002)
        assert slopes.scond_vt == pytest.approx(device["Scond*VT [l]"], abs=0.0005)
        assert slopes.sacin_vt == pytest.approx(device["Sacin*VT [l]"], abs=0.002)


def test_no_fault_is_found(signals):
    assert measure_washout(*signals, **DEAD_SPACES).findings == ()


def test_verbanck_excludes_free_breathing_and_names_the_other_protocol(signals, device):
    test = measure_washout(*signals, **DEAD_SPACES)
    visit = combine_washouts([test])
    (verdict,) = visit.tests
    assert not verdict.included
    assert "19 of 27" in verdict.reason
    assert sum(not breath.included for breath in verdict.breaths) == 19
    assert "consensus" in verdict.findings[0].message
    assert (visit.n_tests, visit.lci, visit.heterogeneity.scond_per_l) == (0, None, None)
    assert test.lci == pytest.approx(device["LCI-2.5"], abs=0.01)


def test_every_window_starts_on_the_plateau_despite_heartbeat_ripple(signals):
    for breath in measure_washout(*signals, **DEAD_SPACES).breaths:
        landmarks = [breath.phase1_end_l, breath.break_point_l, breath.window_start_l]
        shares = breath.curve_tracer_pct / breath.end_tidal_pct
        foot, knee, start = np.interp(landmarks, breath.curve_volume_l, shares)
        assert foot < 0.2
        assert 0.6 < knee < start
        assert start > 0.7
        assert breath.window_start_l < 0.5 * breath.expired_l
        assert breath.window_end_l == breath.expired_l


@pytest.mark.parametrize("samples", [-10, 10])
def test_gas_moved_by_50_ms_is_found_and_a_stated_delay_undoes_it(signals, device, samples):
    time, flow, n2 = signals
    moved = np.interp(time - samples * 0.005, time, n2)
    aligned = measure_washout(*signals, **DEAD_SPACES)
    test = measure_washout(time, flow, moved, **DEAD_SPACES)
    assert [finding.code for finding in test.findings] == ["gas_out_of_step"]
    assert test.gas_offset_s - aligned.gas_offset_s == pytest.approx(samples * 0.005, abs=0.003)
    mended = measure_washout(time, flow, moved, gas_delay_s=samples * 0.005, **DEAD_SPACES)
    assert mended.frc_l == pytest.approx(device["FRC [l]"], abs=0.005)


def test_the_devices_own_sign_of_flow_is_refused(signals):
    time, flow, n2 = signals
    with pytest.raises(UnmeasurableError, match="reversed"):
        measure_washout(time, -flow, n2)


@pytest.mark.parametrize("offset_pct", [-2, -0.5, -0.2, 0.2, 0.5])
@pytest.mark.parametrize("drifting", [False, True])
def test_nitrogen_that_is_off_zero_either_way_excludes_the_test(signals, offset_pct, drifting):
    time, flow, n2 = signals
    error = offset_pct * (np.minimum(time / 80, 1) if drifting else 1)
    test = measure_washout(time, flow, n2 + error, **DEAD_SPACES, options=CONSENSUS)
    visit = combine_washouts([test], CONSENSUS)
    assert test.gas_zero_pct == pytest.approx(offset_pct, abs=0.04)
    assert "gas zero" in visit.tests[0].reason
    assert (visit.lci, visit.heterogeneity.scond_per_l) == (None, None)


@pytest.mark.parametrize(("offset_pct", "found"), [(-0.12, [False]), (-0.04, []), (0.04, [])])
def test_a_slight_zero_error_is_flagged_at_most(signals, offset_pct, found):
    time, flow, n2 = signals
    test = measure_washout(time, flow, n2 + offset_pct, **DEAD_SPACES)
    assert [each.excludes for each in test.findings if each.code == "gas_zero"] == found


def test_the_crosstalk_correction_lowers_frc_by_7_and_lci_by_11_percent(b_file, signals):
    n2, co2 = correct_crosstalk(b_file[2], b_file[3])
    test = measure_washout(*signals[:2], n2, co2_pct=co2, **DEAD_SPACES, options=CONSENSUS)
    assert (test.frc_l, test.lci) == pytest.approx((3.478, 6.18), abs=0.002)


def test_the_crosstalk_correction_leaves_air_and_pure_oxygen_as_they_are():
    n2, co2 = correct_crosstalk([20.94, 100], [0.04, 0])
    assert (*n2, *co2) == pytest.approx((78.08, 0, 0.04, 0), abs=0.01)
