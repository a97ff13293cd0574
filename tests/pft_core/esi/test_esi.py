import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from pft_core.common import UnmeasurableError
from pft_core.esi import esi_five_point, esi_from_curve

X = np.linspace(0, 1, 100)


def model(a1, a3):
    return (1 - a1 * X**2) / (1 + a3 * X**2)


@given(power=st.floats(0.8, 6), seed=st.integers(0, 999))
def test_fit_is_the_least_squares_one_through_the_peak(power, seed):
    flow = (1 - X) ** power * (1 - 0.05 * np.random.default_rng(seed).random(100) * (X > 0))
    expected = least_squares(lambda a: model(*a) - flow, (1, 3), xtol=1e-12, ftol=1e-12).x
    fit = esi_from_curve(X, flow)
    assert (fit.a1, fit.a3) == pytest.approx(expected, rel=1e-3)
    assert fit.a2 == 1


@pytest.mark.parametrize("a3", [1.5, 4, 40])
def test_five_points_on_the_model_give_the_index_of_its_slope(a3):
    volume = np.linspace(0, 1, 200_001)
    flow = (1 - volume**2) / (1 + a3 * volume**2)
    angle = np.degrees(np.arctan(-np.gradient(flow, volume).min() / 3))
    assert esi_five_point(*8 * flow[:-1:50_000])[0] == pytest.approx((angle - 20) / 6, abs=1e-3)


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


@pytest.mark.parametrize(
    "limb",
    [
        lambda x, bend: (1 - x) ** bend,
        lambda x, bend: 1 - x ** (1 / bend),
        lambda x, bend: (1 - x) / (1 + (bend**2 - 1) * x),
    ],
)
def test_index_rises_steadily_from_a_bulge_through_a_straight_limb_to_a_spike(limb):
    bends = np.geomspace(1 / 5, 5, 81)
    curves = [esi_from_curve(X, limb(X, bend)).esi for bend in bends]
    five_points = esi_five_point(*(limb(x, bends) for x in (0, 0.25, 0.5, 0.75)))
    for esi in (curves, five_points):
        bulge, straight, spike = esi[0], esi[40], esi[-1]
        assert (bulge, straight) == pytest.approx((0, 0.8), abs=0.05)
        assert spike > 5
        assert -0.005 < np.diff(esi).min() <= np.diff(esi).max() < 0.4


@pytest.mark.parametrize(("a3", "esi"), [(-0.5, 0), (0, 0), (0.5, 0.285), (1, 0.569)])
def test_bulge_fades_to_zero(a3, esi):
    fit = esi_from_curve(X, model(1, a3))
    assert fit.esi == pytest.approx(esi, abs=0.002)
    assert fit.has_inflection == (a3 > 1 / 3)


@pytest.mark.parametrize("left_after_spike", [0.5, 0.4, 0.3])
def test_narrow_spike_scores_high_though_the_model_follows_it_loosely(left_after_spike):
    flow = (1 - X) * (left_after_spike + (1 - left_after_spike) * np.exp(-X / 0.03))
    fit = esi_from_curve(X, flow)
    assert fit.r2 < 0.81
    assert fit.esi > 7


def test_curve_that_the_model_cannot_follow_gets_no_index():
    with pytest.raises(UnmeasurableError, match="poorly"):
        esi_from_curve(X, np.cos(20 * X) ** 2)


def test_five_points_out_of_order_or_missing_give_nan():
    esi = esi_five_point([8, 8, 8, np.nan], [7, 1.3, 7, 7], 4, [1.3, 7, 0, 1])
    assert np.isnan(esi).tolist() == [False, True, True, True]


def test_real_spikes_score_high_and_real_bulges_low(real_blows):
    """Expected values are those of an independent prototype of the same method."""
    curve, five_points, ratio = {}, {}, {}
    for name, blow in real_blows.items():
        curve[name] = esi_from_curve(*blow.descending_limb()).esi
        flows = blow.pef_l_s, blow.fef25_l_s, blow.fef50_l_s, blow.fef75_l_s
        five_points[name], ratio[name] = esi_five_point(*flows)[0], blow.fev1_l / blow.fvc_l
    assert [curve[f"ats {n}"] for n in (17, 23, 19)] == pytest.approx([5.1, 5.7, 2.6], abs=0.1)
    named = [five_points[name] for name in ("ats 17", "loop 186", "loop 202")]
    assert named == pytest.approx([3.5, 0, 0], abs=0.1)
    spearman = pd.DataFrame({"curve": curve, "five": five_points, "ratio": ratio}).corr("spearman")
    assert max(spearman.ratio.curve, spearman.ratio.five) < -0.5
    assert spearman.curve.five > 0.8


def test_unobstructed_rebuilt_nhanes_flows_score_about_one(real_data):
    people = pd.read_csv(real_data / "cohort/nhanes_rebuilt_flows.csv")
    people = people[(people.fev1_l / people.fvc_l).between(0.76, 0.83)]
    esi = esi_five_point(people.pef_l_s, people.fef25_l_s, people.fef50_l_s, people.fef75_l_s)
    assert (np.nanmean(esi), np.nanstd(esi)) == pytest.approx((0.99, 0.27), abs=0.02)
