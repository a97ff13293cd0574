import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pft_core.common import UnmeasurableError
from pft_core.esi import esi_five_point, esi_from_curve

X = np.linspace(0, 1, 100)


def model(a1, a3):
    return (1 - a1 * X**2) / (1 + a3 * X**2)


@pytest.mark.parametrize(
    ("flows", "slope"), [((8, 7, 4, 1.3), 1.44), ((3.6, 1.05, 0.48, 0.18), 3.93)]
)
def test_five_point_check_slopes(flows, slope):
    angle = esi_five_point(*flows)[0] * 6 + 20
    assert 3 * np.tan(np.radians(angle)) == pytest.approx(slope, abs=0.02)


@given(a1=st.floats(0.5, 1), a3=st.floats(0.5, 300))
def test_exact_model_curve_gives_back_its_coefficients(a1, a3):
    fit = esi_from_curve(0.5 + 3 * X, 7 * model(a1, a3))
    assert (fit.a1, fit.a2, fit.a3) == pytest.approx((a1, 1, a3), rel=1e-3)
    assert fit.vf_l == pytest.approx(0.5 + 3 * np.sqrt(1 / (3 * a3)), rel=1e-4)
    fine = np.linspace(0, 1, 200_001)
    steepest = -np.gradient((1 - a1 * fine**2) / (1 + a3 * fine**2), fine).min()
    assert fit.slope == pytest.approx(steepest, rel=1e-4)


@given(power=st.floats(1, 5), litres=st.floats(0.3, 8), flow=st.floats(0.3, 15))
def test_scaling_flow_or_volume_changes_nothing(power, litres, flow):
    shape = (1 - X) ** power
    assert esi_from_curve(litres * X, flow * shape).esi == pytest.approx(
        esi_from_curve(X, shape).esi, abs=1e-4
    )


@given(power=st.floats(1, 12), more=st.floats(0.01, 3))
def test_more_scooping_never_lowers_the_index(power, more):
    less, scooped = (esi_from_curve(X, (1 - X) ** p).esi for p in (power, power + more))
    assert scooped >= less


def test_bulging_limb_is_flagged_and_measured_at_its_end():
    fit = esi_from_curve(X, 1 - X**2)
    assert not fit.has_inflection
    assert (fit.slope, fit.vf_l) == pytest.approx((2, 1), abs=1e-3)


def test_curve_that_the_model_cannot_follow_gets_no_index():
    with pytest.raises(UnmeasurableError, match="poorly"):
        esi_from_curve(X, np.cos(20 * X) ** 2)


def test_five_points_out_of_order_or_missing_give_nan():
    esi = esi_five_point([8, 8, 8, np.nan], [7, 1.3, 7, 7], 4, [1.3, 7, 0, 1])
    assert np.isnan(esi).tolist() == [False, True, True, True]
