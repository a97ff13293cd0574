from dataclasses import astuple, replace

import pytest

from pft_core.spirometry import grade_session, measure_blow, simulate_blow, spoil_blow

TIME, VOLUME = simulate_blow(4, 0.7)
CLEAN = replace(measure_blow(TIME, volume_l=VOLUME), fvc_l=4.0)


def flags(blow):
    """FEV1 acceptable, FVC acceptable, FEV1 usable, FVC usable."""
    return astuple(grade_session([blow]).verdicts[0])[:4]


@pytest.mark.parametrize(
    ("fault", "at_s", "expected", "named"),
    [
        ("slow_start", 0, (False, False, False, False), "BEV"),
        ("cough", 0.4, (False, True, False, True), "cough"),
        ("glottic_closure", 0.6, (False, False, False, False), "closure in the first"),
        ("glottic_closure", 1.5, (True, False, True, True), "closure after the first"),
        ("early_end", 2.0, (True, False, True, True), "plateau"),
    ],
)
def test_each_fault_costs_what_the_standard_says(fault, at_s, expected, named):
    time, volume = spoil_blow(TIME, VOLUME, fault, at_s)
    blow = measure_blow(time, volume_l=volume)
    assert flags(blow) == expected
    assert named in grade_session([blow]).verdicts[0].reason


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"bev_l": 0.200}, (True,) * 4),
        ({"bev_l": 0.201}, (False,) * 4),
        ({"bev_l": 0.100, "fvc_l": 1.0}, (True,) * 4),
        ({"bev_l": 0.101, "fvc_l": 1.0}, (False,) * 4),
        ({"fivc_l": 4.200}, (True,) * 4),
        ({"fivc_l": 4.201}, (False, False, True, True)),
        ({"plateau": False, "fet_s": 15.0}, (True,) * 4),
        ({"plateau": False, "fet_s": 14.9}, (True, False, True, True)),
    ],
)
def test_limits_on_both_sides(change, expected):
    assert flags(replace(CLEAN, **change)) == expected


def test_repeated_fvc_stands_in_for_a_plateau():
    blows = [replace(CLEAN, plateau=False, fvc_l=fvc) for fvc in (4.0, 3.85, 3.84, 4.1)]
    assert [v.fvc_acceptable for v in grade_session(blows).verdicts] == [True, True, False, True]


@pytest.mark.parametrize(
    ("values", "age", "grade"),
    [
        ((3.15, 3.0, 2.0), 40, "A"),
        ((3.15, 3.0), 40, "B"),
        ((3.151, 3.0, 3.0), 40, "C"),
        ((3.2, 3.0), 40, "C"),
        ((3.25, 3.0), 40, "D"),
        ((3.251, 3.0), 40, "E"),
        ((3.0,), 40, "E"),
        ((0.9, 0.8), 6.9, "B"),
        ((0.91, 0.8), 6.9, "C"),
        ((0.91, 0.8), 7, "B"),
        ((1.3, 1.17), 5, "B"),
        ((1.01, 0.8), 5, "E"),
    ],
)
def test_grades(values, age, grade):
    session = grade_session([replace(CLEAN, fev1_l=value) for value in values], age=age)
    assert (session.fev1_grade, session.fev1_l) == (grade, values[0])


def test_usable_blows_give_grade_u_and_unusable_ones_nothing():
    usable = grade_session([replace(CLEAN, fivc_l=5.0)])
    assert (usable.fvc_grade, usable.fvc_l) == ("U", 4.0)
    failed = grade_session([replace(CLEAN, bev_l=1.0)])
    assert (failed.fvc_grade, failed.fvc_l, failed.best_blow) == ("F", None, None)


def test_best_values_and_best_blow_may_differ():
    pairs = [(3.2, 3.9), (3.0, 4.2), (3.15, 4.15)]
    session = grade_session([replace(CLEAN, fev1_l=a, fvc_l=b) for a, b in pairs])
    assert (session.fev1_l, session.fvc_l, session.best_blow) == (3.2, 4.2, 2)


def test_overrides_change_the_result_but_not_the_automatic_verdict():
    blows = [replace(CLEAN, fev1_l=3.5), replace(CLEAN, fev1_l=3.1, cough=True)]
    session = grade_session(blows, overrides={0: False, 1: True})
    assert session.fev1_l == 3.1
    assert [verdict.fev1_acceptable for verdict in session.automatic] == [True, False]
