"""Tests that cover the Scond range but never reach 1/40, as in the sickest people."""

from dataclasses import replace

import pytest

from pft_core.washout import WashoutOptions, combine_washouts, measure_washout
from tests.pft_core.washout.helpers import assert_plain, codes
from tests.pft_core.washout.independent import parcel_washout, stopped

CONSENSUS = WashoutOptions(protocol="consensus")
SICK = parcel_washout(3.5, 1.15, 4, slow=0.3, scatter=0.04)


@pytest.mark.parametrize("into_breath_24_s", [0.2, 2.5, 3.7])
def test_the_real_washout_cut_short_stays_near_the_devices_results(
    signals, device, into_breath_24_s
):
    whole = measure_washout(*signals, options=CONSENSUS)
    stop_s = whole.breaths[23].start_s + into_breath_24_s
    cut = [signal[signals[0] < stop_s] for signal in signals]
    test = measure_washout(*cut, dead_space_pre_l=0.024, dead_space_post_l=0.022, options=CONSENSUS)
    visit = combine_washouts([test], CONSENSUS)
    assert (visit.lci, visit.frc_l, visit.frc_basis) == (None, None, "last_breath")
    assert visit.frc_used_l == pytest.approx(device["FRC [l]"], rel=0.02)
    assert visit.lci_5 == pytest.approx(device["LCI-5"], abs=0.01)
    # The lost breaths were deep, so the mean tidal volume now admits other breaths to the fit.
    slopes = visit.heterogeneity
    assert slopes.scond_per_l == pytest.approx(device["Scond"], abs=slopes.scond_se_per_l)


@pytest.mark.parametrize("protocol", ["verbanck", "consensus"])
@pytest.mark.parametrize("extra_samples", [0, 190])
def test_a_sick_lung_keeps_the_slopes_of_its_whole_washout(protocol, extra_samples):
    options = WashoutOptions(protocol=protocol)
    whole = combine_washouts([measure_washout(*SICK.signals, options=options)], options)
    test = measure_washout(*stopped(SICK, 6.2, extra_samples), options=options)
    visit = combine_washouts([test], options)
    assert (whole.frc_basis, whole.frc_used_l) == ("end_point", whole.frc_l)
    assert (visit.n_tests, visit.n_lci_tests, visit.lci, visit.m1_m0) == (1, 0, None, None)
    for name in ("scond_per_l", "sacin_per_l"):
        expected = getattr(whole.heterogeneity, name)
        assert getattr(visit.heterogeneity, name) == pytest.approx(expected, rel=0.08, abs=0.001)
    assert codes(test) == ["end_point_not_reached"]
    assert f"FRC of {test.frc_used_l:.2f} L" in test.findings[0].message
    assert_plain(test)
    assert_plain(visit)


def test_lci_rests_on_the_tests_that_finished_and_min_tests_counts_only_those():
    whole, cut = measure_washout(*SICK.signals), measure_washout(*stopped(SICK, 6.2))
    visit = combine_washouts([cut, whole, cut])
    assert (visit.n_tests, visit.n_lci_tests, visit.lci) == (3, 1, whole.lci)
    assert "few_tests" in codes(visit)
    strict = combine_washouts([cut, whole, cut], WashoutOptions(min_tests=2))
    assert strict.lci is None
    assert strict.heterogeneity == visit.heterogeneity
    assert_plain(strict)


def test_the_frc_rule_holds_for_a_test_that_stopped_early():
    whole = measure_washout(*SICK.signals)
    larger = parcel_washout(5.5, 1.15, 4, slow=0.3, scatter=0.04)
    visit = combine_washouts([whole, whole, measure_washout(*stopped(larger, 6.2))])
    assert codes(visit.tests[2]) == ["frc_outlier"]


def test_tests_that_stopped_early_cannot_outvote_a_finished_one():
    cut = replace(measure_washout(*stopped(SICK, 6.2)), frc_used_l=2.4)
    visit = combine_washouts([cut, cut, measure_washout(*SICK.signals)])
    assert (visit.n_tests, visit.n_lci_tests, codes(visit)) == (3, 1, ["few_tests"])
