import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.reference import LinearEquation, band, responds_2005, responds_2022


@pytest.mark.parametrize(("milder", "limit"), list(enumerate([1.645, 1.960, 2.170, 2.576])))
def test_each_band_on_both_sides_of_each_limit(milder, limit):
    z = np.array([limit - 1e-6, limit, limit + 1e-6])
    assert band(z, "high").tolist() == band(-z, "low").tolist() == [milder, milder, milder + 1]
    assert band(z, "low").tolist() == [0, 0, 0]


@given(pre_ml=st.integers(300, 7000), off=st.integers(-2, 2))
def test_2005_rule_agrees_with_integer_arithmetic_at_its_limits(pre_ml, off):
    gain_ml = max(200, pre_ml * 12 // 100) + off
    expected = gain_ml >= 200 and 100 * gain_ml >= 12 * pre_ml
    assert responds_2005(pre_ml / 1000, (pre_ml + gain_ml) / 1000) == expected


def test_2022_rule_needs_more_than_ten_percent_and_a_prediction():
    responses = responds_2022(2.9, [3.2, 3.201, 3.5], [3, 3, np.nan])
    np.testing.assert_array_equal(responses, [0, 1, np.nan])


def test_linear_equation_by_hand():
    equation = LinearEquation(0.01, 0.02, age=0.001, height_cm=0.0001, female=0.005, max_age=70)
    scores = equation.score([0.111, -0.01, 0.1], sex="female", age=[40, 40, 71], height_cm=160)
    np.testing.assert_allclose(scores.z, [2, -4.05, np.nan])
