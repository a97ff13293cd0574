"""A slice of the bank of faults, on the half of its lungs that is for tuning."""

import pytest

from benchmarks.faults import blows, loops, washouts
from benchmarks.faults.lungs import half_of_lungs
from benchmarks.faults.tally import Outcome, caught


@pytest.fixture(scope="module")
def lungs(real_data):
    return half_of_lungs(real_data, 0)


@pytest.mark.parametrize("fault", ["Extra breath", "Later cough", "Zero too high, no pause"])
def test_faults_that_move_a_value_of_a_blow_are_caught(lungs, fault):
    tally = blows.fault_tally(lungs, fault, sizes=1)
    assert tally.total() > 20
    assert caught(tally) >= 0.9


@pytest.mark.parametrize("quirk", ["Last sip of air", "Tapering breath in"])
def test_good_blows_are_kept(lungs, quirk):
    tally = blows.quirk_tally(lungs, quirk, sizes=1)
    assert tally[Outcome.EXCLUDED] <= 0.02 * tally.total()


def test_early_leak_into_a_washout_is_caught_and_a_slight_delay_is_not(real_data):
    tests = washouts.half_of_washouts(real_data, 0)[::2]
    assert caught(washouts.tally(tests, "Passing leak inwards", sizes=2)) == 1
    assert washouts.tally(tests, "Gas within 10 ms", sizes=1) == {Outcome.RIGHT: len(tests)}


def test_heartbeat_costs_no_loops(real_data):
    boxes = loops.half_of_boxes(real_data, 0)
    assert loops.tally(boxes, "Heartbeat, up to 5 mL", sizes=1) == {Outcome.RIGHT: len(boxes)}
