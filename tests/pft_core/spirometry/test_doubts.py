"""The end of a blow, its blast, and the doubts that keep a value but ask for a look."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.spirometry import grade_session, measure_blow

TIME = np.arange(1600) / 100


def decay(fvc_l, tau_s):
    return np.minimum(TIME / 0.04, 1) * fvc_l / tau_s * np.exp(-TIME / tau_s)


def measured(*flows):
    flow = np.concatenate(flows)
    return measure_blow(np.arange(len(flow)) / 100, flow_l_s=flow)


def breath_in(litres):
    return np.full(100, -litres)


def doubts(*blows, **arguments):
    return [(each.code, each.measure) for each in grade_session(blows, **arguments).doubts]


@given(tau_s=st.floats(1.0, 2.0), lasts=st.floats(1.8, 2.4))
def test_air_still_to_come_is_that_of_the_closed_form(tau_s, lasts):
    blow = measured(decay(4, tau_s)[: round(100 * lasts * tau_s)], np.zeros(150))
    assert blow.unexhaled_l == pytest.approx(4 * np.exp(-lasts), rel=0.1)
    assert not blow.plateau
    assert blow.glottic_closure_s == pytest.approx(lasts * tau_s, abs=0.2)


def test_pause_is_no_extra_breath_but_faster_flow_after_it_is():
    flow = decay(4, 1.0)
    paused = measured(flow[:250], np.zeros(60), flow[250:])
    assert paused.extra_breath_s is None
    refilled = flow[:400], np.zeros(60), flow[200:]
    verdicts = [
        grade_session([measured(*refilled, *after)]).verdicts[0]
        for after in ([breath_in(3.9)], [], [breath_in(4.4)])
    ]
    # FIVC proves it, there is no FIVC, and FIVC shows that the air was the lung's own.
    assert [(x.fvc_acceptable, x.fvc_usable) for x in verdicts] == [
        (False, False),
        (False, True),
        (True, True),
    ]


@given(at_s=st.floats(1.3, 5), peak=st.floats(1.1, 2))
def test_late_cough_moves_neither_pef_nor_time_zero(at_s, peak):
    flow, at = decay(0.4, 0.2) + decay(2.5, 4), round(100 * at_s)
    clean = measured(flow)
    coughed = measured(flow[:at], np.zeros(10), np.full(4, peak * clean.pef_l_s), flow[at:])
    assert (coughed.pef_l_s, coughed.fev1_l) == pytest.approx((clean.pef_l_s, clean.fev1_l))
    assert coughed.late_cough_s == pytest.approx(at_s + 0.1, abs=0.06)
    assert coughed.descending_limb()[1][1:].max() < clean.pef_l_s


def test_end_of_a_late_cough_is_no_closure():
    flow = decay(4, 0.8)
    blow = measured(flow[:150], np.zeros(12), np.full(6, 7.0), flow[244:])
    assert blow.late_cough_s == pytest.approx(1.63, abs=0.05)
    assert grade_session([blow]).verdicts[0].rules == ()


@given(tau_s=st.floats(1.5, 4), step_l=st.sampled_from([0.005, 0.01]))
def test_steps_in_the_volume_do_not_raise_a_slow_flow(tau_s, step_l):
    time = np.arange(3000) / 100
    volume = (2 * (1 - np.exp(-time / tau_s)) / step_l).round() * step_l
    assert measure_blow(time, volume_l=volume).fef75_l_s == pytest.approx(0.5 / tau_s, rel=0.1)


def test_best_blow_far_above_two_that_agree_is_suspect_until_it_is_accepted():
    usual = measured(decay(4, 0.6))
    large = replace(usual, fvc_l=usual.fvc_l + 0.3)
    assert doubts(usual, large, usual) == [("suspect_best_blow", "fvc_l")]
    assert doubts(usual, large, replace(usual, fvc_l=3.6)) == []
    assert doubts(usual, large, usual, overrides={1: True}) == []
    assert doubts(usual, large, usual, fev1_overrides={1: True}) != []


def test_flat_top_is_pointed_out_in_an_obstructed_lung_too():
    flow = np.concatenate([np.linspace(0, 1.2, 5), np.full(50, 1.2), decay(2.4, 4)[4:]])
    assert doubts(measured(flow)) == [("weak_effort", "pef_l_s")]


def test_partial_breath_in_is_no_faulty_zero():
    flow = decay(2, 0.5) + decay(2, 4)
    assert doubts(measured(flow, breath_in(2.8))) == []
    assert doubts(measured(flow + 0.02, breath_in(flow.sum() / 100 - 0.02))) == [
        ("suspect_zero_flow", "fvc_l")
    ]
