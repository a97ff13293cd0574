from dataclasses import astuple, replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import savgol_filter
from scipy.stats import spearmanr

from benchmarks.airway_real import nhanes_pairs
from pft_core.airway import (
    AirwayOptions,
    Direction,
    Estimate,
    Response,
    Status,
    airway_response,
    plausible_lung,
)
from pft_core.airway.response import measure
from pft_core.airway.tree import percent_change
from pft_core.airway.verdict import judge
from tests.pft_core.airway.synthetic import LUNG, MAN, blows

TRUE = Response(0.25, 8.0, 4.0)


@pytest.fixture(scope="module")
def stages():
    return blows(TRUE, seed=1), blows(seed=2)


@pytest.fixture(scope="module")
def dilation(stages):
    return airway_response(*stages, **MAN)


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def assert_withheld(result, status):
    assert result.status == status
    assert result.reason.endswith(".")
    assert (result.ps, result.pg, result.pw) == (None,) * 3
    assert result.direction is None or status == Status.SITE_UNDETERMINED
    assert result.generations == ()


@pytest.mark.parametrize(
    ("severity", "truth"),
    [(0.0, Response(0.3, 5, 3)), (0.3, Response(0.2, 9, 5)), (0.6, Response(0.35, 12, 4))],
)
def test_steady_raw_blows_give_back_their_response(severity, truth):
    lung = plausible_lung(**MAN, vc_l=4.7, severity=severity)
    pre, post = blows(truth, lung=lung, variation=0), blows(lung=lung, variation=0, seed=1)
    result = airway_response(pre, post, **MAN, vc_l=4.7)
    assert result.status == Status.OK
    assert result.ps.value == pytest.approx(truth.ps, rel=0.1)
    assert result.pg.value == pytest.approx(truth.pg, abs=1.1)
    assert result.pw.value == pytest.approx(truth.pw, rel=0.2)
    assert max(result.pre.fit_error, result.post.fit_error) < 0.01


def test_intervals_of_varying_blows_hold_the_truth_and_still_say_something(dilation):
    assert dilation.direction == Direction.DILATION
    assert all(map(holds, (dilation.ps, dilation.pg, dilation.pw), astuple(TRUE)))
    assert dilation.ps.high - dilation.ps.low < 0.15
    assert dilation.pg.high - dilation.pg.low < 6
    pre, post = (LUNG.tree(state).resistance_and_compliance() for state in (TRUE, None))
    site = dilation.generations[8]
    assert holds(site.delta_r_pct, percent_change(pre[0], post[0])[8])
    assert holds(site.delta_c_pct, percent_change(pre[1], post[1])[8])
    assert site.delta_r_pct.high < 0 < site.delta_c_pct.value


def test_provocation_is_the_same_fit_seen_from_the_other_side(stages, dilation):
    provoked = airway_response(*stages[::-1], **MAN)
    assert provoked.direction == Direction.CONSTRICTION
    assert astuple(provoked.ps) == pytest.approx(astuple(dilation.ps))
    site, mirror = provoked.generations[8], dilation.generations[8]
    assert site.r_pre_kpa_s_l == pytest.approx(mirror.r_post_kpa_s_l)
    assert site.delta_r_pct.value == pytest.approx(
        100 * (site.r_post_kpa_s_l / site.r_pre_kpa_s_l - 1)
    )
    assert site.delta_c_pct.value < 0 < site.delta_r_pct.low
    assert provoked.pre.fitted_flow_l_s == pytest.approx(dilation.post.fitted_flow_l_s)


def test_generations_nearer_the_mouth_than_every_choke_point_are_unreliable(dilation):
    limiting = np.r_[dilation.pre.limiting_generation, dilation.post.limiting_generation]
    central = limiting[limiting >= 0].min()
    assert central > 0
    assert [g.reliable for g in dilation.generations] == [g >= central for g in range(24)]


def test_the_same_curves_give_the_same_digits(stages, dilation):
    again = airway_response(*stages, **MAN)
    assert (again.ps, again.lung, again.generations) == (
        dilation.ps,
        dilation.lung,
        dilation.generations,
    )


def test_one_blow_a_stage_widens_the_intervals(stages, dilation):
    single = airway_response(stages[0][:1], stages[1][:1], **MAN)
    assert (single.pre.blows, dilation.pre.blows) == (1, 3)
    assert holds(single.ps, TRUE.ps)
    assert single.ps.high - single.ps.low > dilation.ps.high - dilation.ps.low


def test_a_pre_blow_that_ends_early_is_not_padded_with_invented_flow(stages):
    pre = [(volume[volume < 4.0], flow[volume < 4.0]) for volume, flow in stages[0]]
    result = airway_response(pre, stages[1], **MAN)
    assert result.pre.volume_l[-1] < 4.0 < result.post.volume_l[-1]
    assert holds(result.ps, TRUE.ps)


def test_variation_alone_is_no_response(stages):
    result = airway_response(blows(seed=3), stages[1], **MAN)
    assert_withheld(result, Status.NO_RESPONSE)
    assert result.post.fit_error < 0.03
    assert holds(result.delta_r_total_pct, 0)


def test_total_resistance_is_that_of_the_conducting_generations(dilation):
    pre, post = (LUNG.tree(state).resistance_and_compliance()[0][:17] for state in (TRUE, None))
    total = dilation.delta_r_total_pct
    assert holds(total, 100 * (post.sum() / pre.sum() - 1))
    assert total.high - total.low < 25
    before, after = np.sum(
        [(g.r_pre_kpa_s_l, g.r_post_kpa_s_l) for g in dilation.generations[:17]], 0
    )
    assert total.value == pytest.approx(100 * (after / before - 1))


@pytest.mark.parametrize("volume_gain, flow_gain", [(1.08, 1.08), (1.08, 1.0), (None, None)])
def test_a_larger_fvc_does_not_move_the_site(stages, volume_gain, flow_gain):
    if volume_gain:
        post = [(volume_gain * volume, flow_gain * flow) for volume, flow in stages[1]]
    else:
        post = blows(lung=replace(LUNG, vc_l=1.08 * LUNG.vc_l), seed=2)
    result = airway_response(stages[0], post, **MAN)
    assert result.status == Status.OK
    assert result.pg.value == pytest.approx(TRUE.pg, abs=2)
    largest = [max(volume.max() for volume, _ in stage) for stage in (stages[0], post)]
    assert result.delta_vc_l == pytest.approx(largest[1] - largest[0], abs=0.001)


def test_an_acinar_response_has_a_direction_and_a_total_but_no_site():
    pre, post = blows(Response(0.5, 19, 4), variation=0.3), blows(variation=0.3, seed=1)
    result = airway_response(pre, post, **MAN)
    assert_withheld(result, Status.SITE_UNDETERMINED)
    assert "acinar" in result.reason
    assert result.direction == Direction.DILATION
    assert result.delta_r_total_pct.value < 0


def test_a_site_that_could_be_almost_anywhere_is_withheld(stages):
    options = AirwayOptions()
    measured = measure(*stages, LUNG.rv_l, None, options)

    def status(low, high):
        vague = replace(measured.estimates, pg=Estimate(8, low, high))
        return judge(replace(measured, estimates=vague), options).status

    assert (status(3, 14), status(3, 16)) == (Status.OK, Status.SITE_UNDETERMINED)


def cut_at(curves, litres):
    return [(volume[volume < litres], flow[volume < litres]) for volume, flow in curves]


def test_usable_blows_that_end_early_give_the_response_with_a_caution(stages, dilation):
    result = airway_response(cut_at(stages[0], 4.2), stages[1], **MAN, only_usable=["pre"])
    assert result.status == Status.OK
    assert all(map(holds, (result.ps, result.pg, result.pw), astuple(TRUE)))
    assert "pre" in result.caution
    assert result.delta_vc_l is None
    assert dilation.caution is None


def test_usable_blows_that_lack_much_of_their_limb_are_unusable(stages):
    result = airway_response(stages[0], cut_at(stages[1], 3.0), **MAN, only_usable=["post"])
    assert_withheld(result, Status.UNUSABLE_CURVES)
    assert "post" in result.reason


def test_total_resistance_falls_as_fev1_rises_in_rebuilt_nhanes_pairs(real_data):
    visits, fev1_changes = zip(*islice(nhanes_pairs(real_data), 25), strict=True)
    totals = [visit.response().delta_r_total_pct.value for visit in visits]
    assert spearmanr(totals, fev1_changes).statistic < -0.6


def test_options_decide_what_counts_as_a_response(stages):
    single = stages[0][:1], stages[1][:1]
    lax = AirwayOptions(typical_variation=0.2)
    assert airway_response(*single, **MAN, options=lax).status == Status.NO_RESPONSE
    strict = AirwayOptions(poor_fit_limit=0.001)
    assert airway_response(*single, **MAN, options=strict).status == Status.POOR_FIT


def test_a_curve_that_no_lung_makes_is_a_poor_fit(stages):
    wavy = [(volume, flow * (1 + 0.4 * np.sin(7 * volume))) for volume, flow in stages[0]]
    result = airway_response(wavy, stages[1], **MAN)
    assert_withheld(result, Status.POOR_FIT)
    assert result.pre.fit_error > 0.05
    assert result.lung is None
    assert result.delta_r_total_pct is None


def test_curves_that_cross_are_a_poor_fit():
    pre = blows(variation=0.3)
    post = [(volume, flow * (1.3 - 0.14 * volume)) for volume, flow in pre]
    result = airway_response(pre, post, **MAN)
    assert_withheld(result, Status.POOR_FIT)
    assert "cross" in result.reason


def test_a_response_beyond_the_search_range_is_at_its_bound():
    pre, post = blows(Response(0.85, 6, 3), variation=0), blows(variation=0, seed=1)
    result = airway_response(pre, post, **MAN, vc_l=4.7)
    assert_withheld(result, Status.AT_BOUND)
    assert "ps" in result.reason


@pytest.mark.parametrize(
    ("person", "status"),
    [
        ({"age": 17.9}, Status.CHILD),
        ({"age": 6, "height_cm": 110, "sex": None}, Status.CHILD),
        ({"sex": None}, Status.MISSING_DEMOGRAPHICS),
        ({"age": None}, Status.MISSING_DEMOGRAPHICS),
        ({"age": float("nan")}, Status.MISSING_DEMOGRAPHICS),
        ({"height_cm": None}, Status.MISSING_DEMOGRAPHICS),
        ({"height_cm": 1.75}, Status.MISSING_DEMOGRAPHICS),
    ],
)
def test_only_a_known_adult_is_fitted(stages, person, status):
    assert_withheld(airway_response(*stages, **MAN | person), status)


def test_a_missing_stage_is_named(stages):
    result = airway_response(stages[0], [], **MAN)
    assert_withheld(result, Status.MISSING_STAGE)
    assert "post" in result.reason


@pytest.mark.parametrize(
    "spoil",
    [
        lambda volume, flow: (1000 * volume, 1000 * flow),
        lambda volume, flow: (volume, -flow),
        lambda volume, flow: (volume[::-1], flow[::-1]),
        lambda volume, flow: (volume[:5], flow[:5]),
        lambda volume, flow: (volume, volume),
        lambda volume, flow: (volume, flow + np.inf),
        lambda volume, flow: ([], []),
        lambda volume, flow: None,
    ],
)
def test_what_is_not_a_forced_expiration_is_unusable(stages, spoil):
    pre = [spoil(*curve) for curve in stages[0]]
    assert_withheld(airway_response(pre, stages[1], **MAN), Status.UNUSABLE_CURVES)


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_arbitrary_curves_never_raise_or_give_a_number_that_is_not_finite(seed):
    rng = np.random.default_rng(seed)
    fvc, pef = np.exp(rng.uniform(np.log([0.35, 0.3]), np.log([9, 18])))

    def curve():
        share = np.linspace(0, 1, rng.integers(20, 400))
        knots = np.r_[0, 1, np.sort(rng.random(6) ** rng.uniform(0.2, 8))[::-1]]
        flow = np.interp(share, np.r_[0, np.linspace(0.05, 1, 7)], knots)
        flow += rng.choice([0, 0.1]) * rng.standard_normal(share.size)
        return fvc * rng.uniform(0.8, 1) * share, pef * rng.uniform(0.5, 1) * flow

    pre, post = ([curve() for _ in range(rng.integers(1, 4))] for _ in range(2))
    result = airway_response(pre, post, **MAN)
    assert (result.status == Status.OK) == (result.reason is None) == (result.ps is not None)
    assert result.pre is None or np.isfinite(result.pre.fitted_flow_l_s).all()
    assert np.isfinite([astuple(g.delta_r_pct) for g in result.generations]).all()


@pytest.mark.parametrize("number", [1, 2, 3, 15, 17, 18, 19, 20, 21, 23])
def test_ats_waveforms_are_fitted_within_5_percent_of_pef(real_data, number):
    text = (real_data / "spirometry" / "ats24" / f"24{number:02}.wf").read_text()
    volume = np.array(text.split("[Data]")[1].split(), dtype=float)
    # The volumes are quantised; the standard takes flow from a parabola through 80 ms.
    curve = [(volume, savgol_filter(volume, 9, 2, deriv=1, delta=0.01))]
    result = airway_response(curve, curve, **MAN)
    assert result.status == Status.NO_RESPONSE
    assert max(result.pre.fit_error, result.post.fit_error) < 0.05
