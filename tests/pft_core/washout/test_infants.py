"""Nothing in the analysis may take the size of an adult's breath for granted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pft_core.washout import WashoutOptions, combine_washouts, measure_washout
from tests.pft_core.washout.helpers import codes
from tests.pft_core.washout.independent import parcel_washout

CONSENSUS = WashoutOptions(protocol="consensus")


@pytest.mark.parametrize("vt_l", [0.006, 0.015, 0.024, 0.027, 0.06])
def test_an_infant_keeps_every_breath_with_no_setting(vt_l):
    truth = parcel_washout(3.2 * vt_l, vt_l, 1.3, scatter=0.15, noise_l_s=0.002)
    test = measure_washout(*truth.signals, options=CONSENSUS)
    visit = combine_washouts([test], CONSENSUS)
    assert len(test.breaths) == len(truth.breath_ends)
    assert (visit.frc_l, visit.lci) == pytest.approx((3.2 * vt_l, truth.lci), rel=0.02)
    assert codes(test) == []


@settings(max_examples=15)
@given(scale=st.floats(0.008, 1))
def test_the_real_washout_shrunk_to_any_size_keeps_the_devices_lci(signals, device, scale):
    time, flow, n2 = signals
    test = measure_washout(
        time,
        flow * scale,
        n2,
        dead_space_pre_l=0.024 * scale,
        dead_space_post_l=0.022 * scale,
        options=CONSENSUS,
    )
    assert test.lci == pytest.approx(device["LCI-2.5"], abs=0.01)
    assert test.frc_l == pytest.approx(device["FRC [l]"] * scale, rel=0.002)
    assert codes(test) == []


def test_an_infants_lci_is_adjusted_only_to_a_dead_space_that_suits_its_breath():
    signals = parcel_washout(0.07, 0.021, 1.3).signals
    assert measure_washout(*signals).lci_adjusted is None
    test = measure_washout(*signals, options=WashoutOptions(common_dead_space_l=0.001))
    assert test.lci_adjusted == pytest.approx(test.lci, rel=0.05)


def test_a_lag_that_an_adult_could_bear_excludes_an_infants_test():
    time, flow, n2 = parcel_washout(0.08, 0.025, 1.2).signals
    late = np.interp(time - 0.09, time, n2)
    test = measure_washout(time, flow, late, dead_space_post_l=0.0002, options=CONSENSUS)
    assert test.frc_l != pytest.approx(0.08, rel=0.1)
    assert "out of step" in combine_washouts([test], CONSENSUS).tests[0].reason
