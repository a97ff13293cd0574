"""Relaxed VCs, doubtful stages, and the values that a stage takes from several blows."""

from dataclasses import replace

import numpy as np
import pytest

from pft_core.spirometry import grade_session, measure_blow


def blow(litres, tau_s=0.6, *, seconds=12.0, most_l_s=np.inf):
    """A lung that empties exponentially, but no faster than `most_l_s`."""
    volume = [0.0] * 20
    for _ in range(round(seconds * 100)):
        volume.append(volume[-1] + min((litres - volume[-1]) / tau_s, most_l_s) / 100)
    return measure_blow(np.arange(len(volume)) / 100, volume_l=volume)


FORCED = [blow(3.6), blow(3.55), blow(3.5)]
SLOW = blow(4.1, most_l_s=0.9)


def test_relaxed_expiration_gives_vc_and_nothing_else():
    session = grade_session([SLOW, *FORCED])
    assert (session.vc_l, session.fvc_l) == pytest.approx((4.1, 3.6), abs=0.002)
    assert (session.relaxed, session.fvc_grade, session.best_blow) == ((0,), "A", 1)
    assert "relaxed" in session.verdicts[0].reason


def test_relaxed_vc_is_found_among_quiet_breaths_that_are_faster():
    tidal = 0.3 * (1 - np.cos(np.linspace(0, 8 * np.pi, 800)))
    ramp = (1 - np.cos(np.linspace(0, np.pi, 800))) / 2
    volume = np.concatenate([tidal, -2.5 * ramp[::3], 4.1 * ramp - 2.5, np.full(150, 1.6)])
    slow = measure_blow(np.arange(len(volume)) / 100, volume_l=volume)
    assert grade_session([*FORCED, slow]).vc_l == pytest.approx(4.1, abs=0.002)


def test_slow_forced_blows_of_an_obstructed_lung_stay_forced(real_blows):
    for blows in ([real_blows["ats 3"]] * 3, [blow(3, tau_s, seconds=16) for tau_s in (2.2, 3)]):
        session = grade_session(blows)
        assert (session.relaxed, session.vc_l, session.weak_effort) == ((), None, False)


def test_cough_does_not_make_the_other_blows_look_relaxed():
    slow = blow(3, 2.5, seconds=16)
    coughed = replace(slow, cough=True, pef_l_s=4.0, fev1_l=1.3)
    assert grade_session([slow, coughed]).relaxed == ()


@pytest.mark.parametrize("spoilt", [blow(2.5, most_l_s=0.9), replace(SLOW, zero_offset_l_s=0.05)])
def test_partial_or_drifting_relaxed_expiration_gives_no_vc(spoilt):
    session = grade_session([*FORCED, spoilt])
    assert (session.relaxed, session.vc_l) == ((3,), None)


def test_known_relaxed_vc_needs_no_forced_blow_but_a_plateau():
    session = grade_session([SLOW], relaxed=[0])
    assert (session.vc_l, session.fvc_l) == (pytest.approx(4.1, abs=0.002), None)
    assert grade_session([blow(4.1, seconds=3, most_l_s=0.9)], relaxed=[0]).vc_l is None


def test_over_reader_can_reject_a_relaxed_vc_or_call_a_recognised_one_forced():
    blows = [*FORCED, SLOW]
    assert grade_session(blows, overrides={3: False}).vc_l is None
    accepted = grade_session(blows, overrides={3: True})
    assert (accepted.fvc_l, accepted.vc_l) == (SLOW.fvc_l, None)
    assert not accepted.automatic[3].fvc_usable
    known = grade_session(blows, overrides={3: True}, relaxed=[3])
    assert (known.fvc_l, known.vc_l) == (FORCED[0].fvc_l, SLOW.fvc_l)


def test_pef_is_the_largest_of_the_blows_whose_fev1_counts():
    blows = [replace(each, pef_l_s=pef) for each, pef in zip(FORCED, (7.9, 9.8, 9.4), strict=True)]
    session = grade_session([*blows, replace(FORCED[0], pef_l_s=12, cough=True)])
    assert (session.pef_l_s, session.best_blow) == (9.8, 0)
    assert grade_session(blows, overrides={1: False}).pef_l_s == 9.4


def test_fev075_is_for_young_children_and_needs_only_that_long():
    short = [blow(1.0, 0.4, seconds=0.9), blow(0.95, 0.4, seconds=0.9)]
    session = grade_session(short, age=6.9)
    assert session.fev075_l == pytest.approx(1 - np.exp(-0.75 / 0.4), abs=0.01)
    assert (session.fev1_l, session.pef_l_s) == (None, short[0].pef_l_s)
    assert grade_session(short, age=7).fev075_l is grade_session(short).fev075_l is None
    for closure_s, giving in ((0.7, 1), (0.8, 0)):
        closed = [replace(short[0], glottic_closure_s=closure_s), short[1]]
        assert grade_session(closed, age=4).fev075_l == short[giving].fev075_l


def test_blows_that_agree_only_because_all_were_cut_short_are_pointed_out():
    short = [blow(litres, 0.9, seconds=2.5) for litres in (4.0, 3.95, 3.9)]
    session = grade_session(short)
    assert (session.fvc_grade, session.cut_short) == ("A", True)
    assert not grade_session([*short, blow(3.8)]).cut_short
    assert not grade_session([blow(4, 6, seconds=15.5)] * 3).cut_short


def test_weak_effort_is_pointed_out_unless_one_blow_has_a_blast():
    weak = [blow(litres, most_l_s=3) for litres in (4.0, 3.95, 3.9)]
    session = grade_session(weak)
    assert (session.fev1_grade, session.weak_effort) == ("A", True)
    assert not grade_session([*weak, blow(4, 0.9)]).weak_effort
    assert grade_session([replace(FORCED[0], rise_time_s=0.3)]).weak_effort
