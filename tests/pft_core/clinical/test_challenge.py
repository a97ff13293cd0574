import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pft_core.clinical import ChallengeOptions, Stage, challenge, protocol_of, time_course

PRE = Stage("pre")


def methacholine(falls, column="concentration_mg_ml", agent="methacholine", /, **options):
    """`falls` are pairs of an amount and a fall in percent, from a baseline of 3 L."""
    steps = [Stage(f"s{at}", agent, **{column: x}) for at, (x, _) in enumerate(falls)]
    fev1 = {f"s{at}": 3 * (1 - x / 100) for at, (_, x) in enumerate(falls) if x is not None}
    options = ChallengeOptions(**options)
    return challenge(protocol_of([PRE, *steps], options), {"pre": 3.0} | fev1, options)


def test_the_fall_is_from_the_diluent_and_recovery_is_no_part_of_it():
    stages = [
        PRE,
        Stage("saline", "saline", 0),
        Stage("1", "methacholine", 1, 30),
        Stage("4", "methacholine", 4, 120),
        Stage("rescue", "salbutamol"),
    ]
    found = challenge(
        protocol_of(stages), {"pre": 4.2, "saline": 4, "1": 3.6, "4": 2.8, "rescue": 2}
    )
    # Falls of 10% and 30% put 20% halfway, at the geometric mean.
    assert (found.baseline_fev1_l, found.max_fall_pct) == approx((4, 30))
    assert (found.pc20_mg_ml, found.pd20_ug) == approx((2, 60))
    assert (found.censored, found.category, found.reason) == (None, "mild", None)


@pytest.mark.parametrize(
    ("falls", "pc20", "censored", "category"),
    [
        ([(1, 5), (16, 19.9)], 16, "above", "normal"),
        ([(1, 5), (8, 12)], 8, "above", None),
        ([(1, 5), (8, 12), (16, None)], 8, "above", None),
        ([(0.25, 20)], 0.25, "below", "marked"),
        ([(1, 35)], 1, "below", None),
        ([(1, None), (2, 10), (8, 30)], 4, None, "borderline"),
        ([(1, 10), (4, 30), (16, 15)], 2, None, "mild"),
        ([(1, 10), (4, 35), (4, 30)], 2, None, "mild"),
    ],
)
def test_censoring_and_gaps(falls, pc20, censored, category):
    found = methacholine(falls)
    assert (found.pc20_mg_ml, found.censored, found.category) == (approx(pc20), censored, category)
    assert bool(found.reason) == (category is None)


@pytest.mark.parametrize(
    ("column", "limits"),
    [("concentration_mg_ml", (0.25, 1, 4, 16)), ("dose_ug", (6, 25, 100, 400))],
)
def test_categories_on_both_sides_of_each_limit(column, limits):
    def category(amount):
        return methacholine([(0.01, 0), (amount, 20)], column).category

    rising = ["marked", "moderate", "mild", "borderline", "normal"]
    assert [category(x * 0.999) for x in limits] == rising[:4]
    assert [category(x * 1.001) for x in limits] == rising[1:]
    assert [category(x) for x in limits] == [*rising[1:4], "borderline"]


@pytest.mark.parametrize(
    ("falls", "reason"),
    [
        ([(4, 10), (1, 30)], "do not rise"),
        ([(1, 5), (2, None), (4, 30)], "step before"),
        ([(1, 5), (None, 25), (4, 30)], "not every step"),
        ([(1, None)], "no step"),
    ],
)
def test_what_cannot_be_interpolated_is_null_with_a_reason(falls, reason):
    found = methacholine(falls)
    assert (found.pc20_mg_ml, found.censored, found.category) == (None, None, None)
    assert reason in found.reason and found.problem


def test_a_first_row_that_names_the_agent_but_no_dose_is_the_baseline():
    stages = [Stage(str(x), "methacholine", x) for x in (None, 1, 4)]
    found = challenge(protocol_of(stages), {"None": 3, "1": 2.7, "4": 2.1})
    assert found.pc20_mg_ml == approx(2)


def test_pre_never_stands_in_for_a_diluent_without_a_value():
    protocol = protocol_of([PRE, Stage("d", "methacholine", 0), Stage("1", "methacholine", 1)])
    found = challenge(protocol, {"pre": 3, "1": 2})
    assert (found.max_fall_pct, found.problem) == (None, "no_baseline")


@pytest.mark.parametrize(
    ("agent", "options", "pd20", "category"),
    [
        ("histamine", {}, 20, None),
        ("mannitol", {}, None, None),
        ("hypertonic saline", {}, None, None),
        (None, {"agent": "methacholine"}, 20, "moderate"),
        ("x", {"agents": {"X": "methacholine"}}, 20, "moderate"),
    ],
)
def test_only_methacholine_has_categories(agent, options, pd20, category):
    found = methacholine([(10, 10), (40, 30)], "dose_ug", agent, **options)
    assert (found.max_fall_pct, found.pd20_ug, found.category) == (30, approx(pd20), category)


@given(st.floats(0.07, 15.9), st.floats(3, 14))
def test_a_log_linear_lung_gives_back_its_pc20(pc20, per_doubling):
    falls = [(x, 20 + per_doubling * math.log2(x / pc20)) for x in (0.0625, 0.25, 1, 4, 16)]
    assert methacholine([x for x in falls if x[1] < 60]).pc20_mg_ml == approx(pc20)


@pytest.mark.parametrize(
    ("later", "is_challenge", "compared", "dilated", "unknown"),
    [
        ([Stage("post")], False, "post", ("post",), 0),
        ([Stage("post", None, None, 400, 15)], False, "post", ("post",), 0),
        ([Stage("post", "salbutamol in saline")], False, "post", ("post",), 0),
        ([Stage("post", "placebo")], False, "post", (), 0),
        ([Stage("post", "drug x")], False, "post", (), 1),
        ([Stage("post", None, 4)], False, "post", (), 1),
        ([Stage("post", "exercise")], True, "post", (), 0),
        ([Stage("a", None, 1), Stage("b", None, 4), Stage("post")], True, "b", (), 0),
        ([Stage("a", None, None, 100), Stage("b", None, None, 200)], False, None, (), 2),
        ([Stage("a", "exercise", minutes=5), Stage("b", minutes=10)], True, "b", (), 0),
        ([Stage("a", "albuterol", minutes=5), Stage("b", minutes=30)], False, None, ("a", "b"), 0),
    ],
)
def test_the_parts_that_stages_play(later, is_challenge, compared, dilated, unknown):
    found = protocol_of([PRE, *later])
    assert (found.is_challenge, found.compared, found.dilated) == (is_challenge, compared, dilated)
    assert len(found.unknown) == unknown


def test_time_course_against_worked_arithmetic():
    # Changes of 0.2, 0.4 and 0.1 L: (15 * 0.1 + 45 * 0.3 + 60 * 0.25) / 120.
    found = time_course([60, 15, 120], [2.4, 2.2, 2.1], 2.0)
    assert (found.peak, found.peak_minutes, found.last, found.last_minutes) == (2.4, 60, 2.1, 120)
    assert (found.mean_change, found.reason) == (approx(0.25), None)
    assert time_course([60, 15, 120], [2.4, 2.2, 2.1], 2.0, "lower").peak_minutes == 120


def test_time_course_owns_up_to_what_it_lacks():
    short = time_course([15, 60, 120], [2.2, 2.4, math.nan], 2.0)
    assert (short.mean_change, short.last_minutes) == approx((0.25, 60))
    assert "2 of 3" in short.reason
    single = time_course([5, 9], [2, math.nan], 2)
    for found in (single, time_course([5, 9], [2, 3], None), time_course([5, 5], [2, 3], 2)):
        assert found.mean_change is None and found.reason
