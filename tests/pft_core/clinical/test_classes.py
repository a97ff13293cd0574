from math import nan

import pytest

from pft_core.clinical import ers_pattern, ers_severity, gold_grade

LOW, NOT_LOW = -1.646, -1.645


@pytest.mark.parametrize(
    ("ratio", "fvc", "patterns"),
    [
        (LOW, NOT_LOW, ["mixed", "obstruction", "obstruction"]),
        (LOW, LOW, ["mixed", "obstruction", "possible_mixed"]),
        (NOT_LOW, LOW, ["restriction", "nonspecific", "possible_restriction"]),
        (NOT_LOW, NOT_LOW, ["restriction", "normal", "normal"]),
        (nan, LOW, [None] * 3),
        (LOW, nan, [None] * 3),
    ],
)
def test_every_pattern_on_both_sides_of_its_limits(ratio, fvc, patterns):
    assert list(ers_pattern(ratio, fvc, [LOW, NOT_LOW, nan])) == patterns


def test_severity_on_both_sides_of_its_limits():
    found = ers_severity([NOT_LOW, LOW, -2.5, -2.501, -4, -4.001, nan])
    assert list(found) == ["normal", "mild", "mild", "moderate", "moderate", "severe", None]


def test_gold_on_both_sides_of_its_limits():
    fev1 = [80, 79.99, 50, 49.99, 30, 29.99, nan]
    assert list(gold_grade(0.6999, fev1)) == ["1", "2", "2", "3", "3", "4", None]
    assert list(gold_grade(0.7, fev1)) == ["none", *["prism"] * 5, None]
    assert list(gold_grade(nan, 50)) == [None]
