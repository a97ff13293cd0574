"""How much the blows of one visit differ among themselves, and whether pre and post differ more.

A blow departs from its stage's mean in four ways: all its flows are higher or lower, it starts
from a slightly different lung volume, it wanders smoothly, and it carries sensor noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from pft_core.airway.curves import Limb
from pft_core.common import Floats

TYPICAL_MIX = np.array([1.0, 0.5, 0.7])
"""SD of gain, start volume (of VC) and wander, in units of `typical_variation`."""
TYPICAL_WEIGHT = 3
"""What typical variation counts for against the visit's own, in degrees of freedom."""
WANDER_LENGTH = 0.15
"""Of VC."""
QUIETEST_SENSOR_L_S = 0.002


@dataclass(frozen=True)
class Variation:
    """Variances of gain, start volume and wander in a single blow."""

    variances: Floats
    degrees_of_freedom: int
    """Of the visit's own blows. At 0 the variances are assumed, not measured."""
    vc_l: float

    @property
    def measured(self) -> bool:
        return self.degrees_of_freedom > 0

    @property
    def certainty(self) -> float:
        """Degrees of freedom for Student's t. Assumed variances are taken as they are."""
        return self.degrees_of_freedom + TYPICAL_WEIGHT if self.measured else np.inf

    def of_mean(self, limb: Limb) -> Floats:
        """Covariance of a stage's mean flows, without sensor noise."""
        gain, shift, wander = _patterns(limb, self.vc_l)
        shapes = np.array([np.outer(gain, gain), np.outer(shift, shift), wander])
        return np.tensordot(self.variances, shapes, 1) / limb.blows


@dataclass(frozen=True)
class Shift:
    """Post against pre, over the volumes that both limbs cover."""

    flow_change: float
    """Mean relative change of the three thirds."""
    p_rise: float
    """Chance that variation alone moves some third as far as the one that rose most."""
    p_fall: float

    @property
    def is_dilation(self) -> bool:
        return self.flow_change >= 0 if self.p_rise == self.p_fall else self.p_rise < self.p_fall


def smooth_correlation(volume_l: Floats, length_l: float) -> Floats:
    """Matérn 3/2 correlation of smooth departures at these volumes."""
    distance = np.abs(volume_l[:, None] - volume_l) * (np.sqrt(3) / length_l)
    return (1 + distance) * np.exp(-distance)


def error_scale(limb: Limb) -> Floats:
    """What smooth departures are proportional to: the flow, but never quite nothing."""
    return np.abs(limb.trend) + 0.1 * np.abs(limb.trend).mean()


def sensor_noise_l_s(flow_l_s: Floats) -> float:
    """SD of uncorrelated noise, from second differences. Their median ignores kinks."""
    roughness = np.median(np.abs(np.diff(flow_l_s, 2)))
    return max(float(roughness) / (0.6745 * np.sqrt(6)), QUIETEST_SENSOR_L_S)


def blow_variation(limbs: Sequence[Limb], vc_l: float, typical: float) -> Variation:
    """The visit's own variation, pooled over its stages and drawn towards the typical one."""
    expected = (typical * TYPICAL_MIX) ** 2
    freedom = sum(limb.blows - 1 for limb in limbs)
    if freedom == 0:
        return Variation(expected, 0, vc_l)
    squares = sum(_sums_of_squares(limb, vc_l) for limb in limbs)
    # One measure can be small by luck. Blows that agree in all three are believed.
    steadiness = min(float(np.max(squares / freedom / expected)), 1.0)
    pooled = (squares + TYPICAL_WEIGHT * steadiness * expected) / (freedom + TYPICAL_WEIGHT)
    return Variation(pooled, freedom, vc_l)


def curve_shift(pre: Limb, post: Limb, variation: Variation) -> Shift:
    """Compare mean flow in the first, middle and last third of the shared volumes."""
    start, end = max(pre.volume_l[0], post.volume_l[0]), min(pre.volume_l[-1], post.volume_l[-1])
    volumes = np.linspace(start, end, 99)
    means, variance = [], np.zeros(3)
    for limb in (pre, post):
        position = np.interp(volumes, limb.volume_l, np.arange(limb.volume_l.size))
        linear = np.maximum(1 - np.abs(position[:, None] - np.arange(limb.volume_l.size)), 0)
        thirds = linear.reshape(3, 33, -1).mean(axis=1)
        means.append(thirds @ limb.flow_l_s)
        variance += ((thirds @ variation.of_mean(limb)) * thirds).sum(axis=1)
        variance += 2 * sensor_noise_l_s(limb.flow_l_s) ** 2 * (thirds**2).sum(axis=1)
    change = means[1] - means[0]
    # Two directions in each of three thirds are six chances to be fooled.
    rise, fall = (
        min(6 * float(stdtr(variation.certainty, -np.max(sign * change / np.sqrt(variance)))), 1.0)
        for sign in (1, -1)
    )
    level = np.maximum((means[0] + means[1]) / 2, QUIETEST_SENSOR_L_S)
    return Shift(float(np.mean(change / level)), p_rise=rise, p_fall=fall)


def _patterns(limb: Limb, vc_l: float) -> tuple[Floats, Floats, Floats]:
    """Flow change for a unit gain and a unit start volume, and the covariance of a unit wander."""
    scale = error_scale(limb)
    wander = np.outer(scale, scale) * smooth_correlation(limb.volume_l, WANDER_LENGTH * vc_l)
    return limb.trend, vc_l * np.gradient(limb.trend, limb.volume_l), wander


def _sums_of_squares(limb: Limb, vc_l: float) -> Floats:
    """Squared gain, start volume and wander of each blow, summed over the stage."""
    gain, shift, wander = _patterns(limb, vc_l)
    scale = error_scale(limb)
    relative = limb.deviations / scale
    design = np.column_stack([gain, shift]) / scale[:, None]
    # A little ridge, because on an exponential limb a gain and a shift look the same.
    regression = np.linalg.solve(design.T @ design + np.eye(2), design.T)
    # Wander is the slow part of what is left. Brief bumps average out and must not pass for it.
    slow, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, scale.size), 6))
    rest = slow.T @ (np.eye(scale.size) - design @ regression)
    noise = sum(sensor_noise_l_s(deviation) ** 2 for deviation in limb.deviations)
    unexplained = np.sum((relative @ rest.T) ** 2) - noise * np.sum((rest / scale) ** 2)
    unit_wander = np.sum((rest @ (wander / np.outer(scale, scale))) * rest)
    return np.r_[np.sum((relative @ regression.T) ** 2, axis=0), max(unexplained / unit_wander, 0)]
