import numpy as np
import pytest

from pft_core.airway.curves import mean_limb, usable_blows, vital_capacity_l
from pft_core.airway.variation import blow_variation, curve_shift
from tests.pft_core.airway.synthetic import LUNG, blows


def triangle(fvc=4.0, pef=8.0, peak=0.4):
    volume = np.linspace(0, fvc, 401)
    return volume, np.interp(volume, [0, peak, fvc], [0, pef, 0])


def limb_of(curves):
    return mean_limb(usable_blows(curves, "pre"))


@pytest.mark.parametrize(
    ("slow", "expected"), [(4.5, 4.5), (3.9, 4.04), (None, 4.04), (np.nan, 4.04), (4500, 4.04)]
)
def test_slow_vc_is_used_only_if_it_exceeds_every_fvc(slow, expected):
    both = usable_blows([triangle(3.8), triangle(4.0)], "pre")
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
    variation = blow_variation([limb_of([triangle(pef=8 * g) for g in gains])], 4.0, 0.03)
    assert np.sqrt(variation.variances[0]) == pytest.approx(gains.std() / gains.mean(), rel=0.1)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_variation_alone_is_seldom_called_a_response(count):
    pool = blows(count=60)
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(100):
        chosen = [pool[index] for index in rng.choice(len(pool), 2 * count, replace=False)]
        limbs = limb_of(chosen[:count]), limb_of(chosen[count:])
        shift = curve_shift(*limbs, blow_variation(limbs, LUNG.vc_l, 0.03))
        alarms += min(shift.p_rise, shift.p_fall) <= 0.05
    assert alarms <= 9
