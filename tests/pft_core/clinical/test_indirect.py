from itertools import accumulate, combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pft_core.clinical import ChallengeOptions, Stage, challenge, protocol_of
from pft_core.clinical.gas_transfer import adjusted_for_haemoglobin, agreeing_trials

CAPSULES = (5, 10, 20, 40, 80, 160, 160, 160)


def provoked(agent, doses_mg, falls, column="dose_ug", diluent_l=None, **options):
    """Falls are in percent, from 4 L."""
    steps = [Stage(f"s{at}", agent, **{column: x and 1000 * x}) for at, x in enumerate(doses_mg)]
    fev1 = {f"s{at}": 4 * (1 - x / 100) for at, x in enumerate(falls) if x is not None}
    first = [Stage("pre"), Stage("saline", "saline")] if diluent_l else [Stage("pre")]
    before = {"pre": diluent_l or 4, "saline": 4}
    options = ChallengeOptions(**options)
    return challenge(protocol_of([*first, *steps], options), before | fev1, options)


@pytest.mark.parametrize(
    ("falls", "positive", "pd15_mg", "censored"),
    [
        ([1, 2, 3, 4, 5, 6, 7, 14.9], False, 635, "above"),
        ([1, 2, 3, 4, 5, 6, 7, 15], True, 635, None),
        ([1, 2, 12], True, 35, "above"),
        ([1, 2, 11], None, 35, "above"),
        ([16], True, 5, "below"),
        ([5, None, 20], True, None, None),
    ],
)
def test_the_verdict_on_mannitol(falls, positive, pd15_mg, censored):
    found = provoked("mannitol", CAPSULES[: len(falls)], falls)
    assert (found.positive, found.pd15_mg, found.censored) == (positive, approx(pd15_mg), censored)


def test_a_fall_beyond_the_full_dose_of_mannitol_is_negative():
    falls = [1, 2, 3, 4, 5, 6, 7, 12, 18]
    found = provoked("mannitol", [*CAPSULES, 160], falls, cumulative_doses=False)
    assert (found.positive, found.pd15_mg) == (False, approx((635 * 795) ** 0.5))


@pytest.mark.parametrize(("cumulative", "pd15_mg"), [(None, None), (True, 20), (False, 500**0.5)])
def test_unusual_doses_of_mannitol_are_not_guessed_at(cumulative, pd15_mg):
    found = provoked("mannitol", [10, 40], [9, 21], cumulative_doses=cumulative)
    assert (found.positive, found.pd15_mg) == (True, approx(pd15_mg))


@given(st.floats(5.5, 630), st.floats(1, 4))
def test_a_log_linear_lung_gives_back_its_pd15_from_either_form_of_dose(pd15_mg, per_doubling):
    totals = list(accumulate(CAPSULES))
    falls = [15 + per_doubling * np.log2(x / pd15_mg) for x in totals]
    for doses, column in (
        (CAPSULES, "dose_ug"),
        (totals, "dose_ug"),
        (totals, "cumulative_dose_ug"),
    ):
        assert provoked("mannitol", doses, falls, column).pd15_mg == approx(pd15_mg)


def test_doubling_cumulative_doses_begin_with_two_equal_steps():
    found = provoked("methacholine", [0.05, 0.1], [10, 30], "cumulative_dose_ug")
    assert (found.pd20_ug, found.category) == (approx(50), "mild")


def test_of_two_readings_after_one_dose_the_higher_counts_and_the_dose_once():
    stages = [Stage(f"{x} {t}", "mannitol", None, 1000 * x, t) for x in (5, 10) for t in (1, 2)]
    fev1 = {"pre": 4, "5 1": 3.5, "5 2": 3.6, "10 1": 3.2, "10 2": 3}
    assert challenge(protocol_of([Stage("pre"), *stages]), fev1).pd15_mg == approx(75**0.5)


@pytest.mark.parametrize(
    ("agent", "fall", "positive", "category"),
    [
        ("exercise", 9.9, False, "normal"),
        ("exercise", 10, True, "mild"),
        ("eucapnic hyperpnoea", 25, True, "moderate"),
        ("exercise", 50, True, "severe"),
        ("hypertonic saline", 14.9, False, None),
        ("NaCl 4.5%", 15, True, None),
    ],
)
def test_verdicts_on_both_sides_of_their_limits(agent, fall, positive, category):
    found = provoked(agent, [None, None], [fall, 2])
    assert (found.positive, found.category) == (positive, category)


@pytest.mark.parametrize(("pre_l", "pd20_ug"), [(4.99, 200), (5, None)])
def test_a_fall_of_a_fifth_after_the_diluent_leaves_no_result(pre_l, pd20_ug):
    found = provoked("methacholine", [0.1, 0.4], [10, 30], diluent_l=pre_l)
    assert found.pd20_ug == approx(pd20_ug)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(50, 80)), max_size=14))
def test_the_agreeing_trials_are_the_largest_set_that_a_search_of_all_sets_finds(trials):
    sessions, tenths = np.array(trials, int).reshape(-1, 2).T
    chosen = agreeing_trials(tenths / 10, sessions, 0.6)
    for session in set(sessions):
        own = sorted(tenths[sessions == session])
        sets = [
            x for n in range(2, len(own) + 1) for x in combinations(own, n) if x[-1] - x[0] <= 6
        ]
        best = max(sets, key=lambda x: (len(x), x[0] - x[-1], x[0]), default=())
        assert sorted(tenths[chosen & (sessions == session)]) == list(best)


def test_the_standard_haemoglobin_depends_on_sex_and_age():
    sexes, ages = ["male", "male", "female", None, "male"], [15, 14, np.nan, 10, np.nan]
    adjusted = adjusted_for_haemoglobin(8, [146, 134, 134, 134, 146], sexes, ages)
    assert list(adjusted) == approx([8, 8, 8, 8, np.nan], nan_ok=True)
