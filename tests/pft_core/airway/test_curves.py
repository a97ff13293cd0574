import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.airway_real import BLOWERS, CHANGES, real_blows, without_drug
from pft_core.airway import AirwayOptions
from pft_core.airway.curves import allowing_for_early_end, mean_limb, usable_blows, vital_capacity_l
from pft_core.airway.shift import curve_shift
from pft_core.airway.variation import blow_variation
from tests.pft_core.airway.synthetic import blows


def triangle(fvc=4.0, pef=8.0, peak=0.4):
    volume = np.linspace(0, fvc, 401)
    return volume, np.interp(volume, [0, peak, fvc], [0, pef, 0])


def limb_of(curves):
    return mean_limb(usable_blows(curves, "pre"))


def is_called_a_change(pre, post, **options):
    limbs = limb_of(pre), limb_of(post)
    variation = blow_variation(limbs, vital_capacity_l(limbs, None), AirwayOptions(**options))
    return curve_shift(*limbs, variation).p_change <= 0.05


@pytest.fixture(scope="module")
def real_visits(real_data):
    return list(real_blows(real_data))


@pytest.mark.parametrize(
    ("slow", "expected"), [(4.5, 4.5), (3.9, 4.04), (None, 4.04), (np.nan, 4.04), (4500, 4.04)]
)
def test_slow_vc_is_used_only_if_it_exceeds_every_fvc(slow, expected):
    both = limb_of([triangle(3.8)]), limb_of([triangle(3.9), triangle(4.0)])
    assert vital_capacity_l(both, slow) == pytest.approx(expected)


def test_limb_is_the_mean_where_every_blow_descends():
    limb = limb_of([triangle(4.0, 8.0, 0.4), triangle(3.8, 6.0, 0.8)])
    volume = limb.volume_l
    assert volume == pytest.approx(np.linspace(0.8 + 0.3, 0.98 * 3.8, 100), abs=0.02)
    assert limb.flow_l_s == pytest.approx((8 * (4 - volume) / 3.6 + 6 * (3.8 - volume) / 3) / 2)


def test_sampling_in_time_or_in_volume_gives_the_same_limb():
    time = np.arange(1200) / 100
    volume, flow = 4 * (1 - np.exp(-time)), 4 * np.exp(-time)
    limb = limb_of([(np.r_[0, 0, volume, 3.99, 3.98], np.r_[0, 0, flow, -1, -1])])
    assert limb.flow_l_s == pytest.approx(4 - limb.volume_l)


def test_short_repeated_and_broken_blows_are_left_out():
    volume, flow = triangle()
    others = [triangle(3.0, 7.0), triangle(), (volume, flow * np.nan), (volume[1:], flow)]
    assert len(usable_blows([triangle(), triangle(3.9, 7.5), *others], "pre")) == 2


def test_variation_is_measured_when_there_are_blows_enough():
    gains = 1 + 0.06 * np.random.default_rng(0).standard_normal(200)
    limb = limb_of([triangle(pef=8 * g) for g in gains])
    variation = blow_variation([limb], 4.0, AirwayOptions())
    assert np.sqrt(variation.variances[0]) == pytest.approx(gains.std() / gains.mean(), rel=0.1)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_variation_alone_is_seldom_called_a_response(count):
    pool = blows(count=60)
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(100):
        chosen = [pool[index] for index in rng.choice(len(pool), 2 * count, replace=False)]
        alarms += is_called_a_change(chosen[:count], chosen[count:], set_variation=0)
    assert alarms <= 9


def test_more_blows_do_not_make_a_response_of_what_differs_between_sets():
    pre = blows(count=12, variation=0.1)
    faster = [(volume, 1.04 * flow) for volume, flow in blows(count=12, variation=0.1, seed=1)]
    assert not is_called_a_change(pre, faster)
    assert is_called_a_change(pre, faster, set_variation=0)
    assert is_called_a_change(pre, [(volume, 1.05 * flow) for volume, flow in faster])


@pytest.mark.parametrize("blower", BLOWERS)
@pytest.mark.parametrize("change", CHANGES)
def test_real_curves_with_no_drug_are_seldom_called_a_change(real_visits, change, blower):
    rng = np.random.default_rng(3)
    pairs = [without_drug(real, change, blower, rng) for real in real_visits]
    assert len(pairs) == 72
    assert np.mean([is_called_a_change(pair.pre, pair.post) for pair in pairs]) <= 0.05


@pytest.mark.parametrize(
    "smaller",
    [
        lambda volume, flow: (0.92 * volume, 0.92 * flow),
        lambda volume, flow: (0.92 * volume, flow),
        lambda volume, flow: (volume[volume < 4.3], flow[volume < 4.3]),
        lambda volume, flow: (volume[volume > 0.35] - 0.35, flow[volume > 0.35]),
    ],
    ids=["sensor gain", "lung shut off", "air trapped", "shallow breath"],
)
def test_another_exhaled_volume_alone_is_no_change(smaller):
    pre = [smaller(*curve) for curve in blows(variation=0.1)]
    post = blows(variation=0.1, seed=1)
    assert not is_called_a_change(pre, post)
    assert not is_called_a_change(post, pre)


@given(st.floats(0.87, 0.99))
def test_what_a_straight_limb_cut_short_still_held_is_counted(share):
    volume, flow = triangle(fvc=4.0)
    kept = volume < share * 4.0
    limb = allowing_for_early_end(limb_of([(volume[kept], flow[kept])]), "pre")
    assert limb.exhaled_l == pytest.approx(4.0, abs=0.01)
