"""How much the blows of one visit differ when the airways do not.

A blow departs from its stage's mean in four ways: all its flows are higher or lower, it starts
from a slightly different lung volume, it wanders smoothly, and it carries sensor noise. A whole
set of blows departs from another in the first three ways too, however many blows it has.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from pft_core.airway.curves import Limb, polynomials
from pft_core.airway.options import AirwayOptions
from pft_core.common import Floats

TYPICAL_MIX = np.array([1.0, 0.5, 0.7])
"""SD of gain, start volume (of VC) and wander, in units of `typical_variation`."""
SET_MIX = np.array([1.0, 0.1, 0.4])
"""The same in units of `set_variation`. What shows in the exhaled volume is allowed for apart."""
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
    of_set: Floats
    """The same variances of a whole set: half of those of the difference between two."""

    @property
    def measured(self) -> bool:
        return self.degrees_of_freedom > 0

    @property
    def certainty(self) -> float:
        """Degrees of freedom for Student's t. Assumed variances are taken as they are."""
        return self.degrees_of_freedom + TYPICAL_WEIGHT if self.measured else np.inf

    def of_mean(self, limb: Limb) -> Floats:
        """Covariance of a stage's mean flows that its blows cause, then that which its set does."""
        gain, shift, wander = _patterns(limb, self.vc_l)
        variances = np.array([self.variances / limb.blows, self.of_set])
        shapes = np.array([np.outer(gain, gain), np.outer(shift, shift), wander])
        return (variances @ shapes.reshape(3, -1)).reshape(2, *wander.shape)


def smooth_correlation(apart_l: Floats, length_l: float) -> Floats:
    """Matérn 3/2 correlation of smooth departures at volumes so far apart."""
    distance = np.abs(apart_l) * (np.sqrt(3) / length_l)
    return (1 + distance) * np.exp(-distance)


def error_scale(limb: Limb) -> Floats:
    """What smooth departures are proportional to: the flow, but never quite nothing."""
    return np.abs(limb.trend) + 0.1 * np.abs(limb.trend).mean()


def sensor_noise_l_s(flow_l_s: Floats) -> float:
    """SD of uncorrelated noise, from second differences. Their median ignores kinks."""
    bends = np.sort(np.abs(np.diff(flow_l_s, 2)))
    roughness = bends[bends.size // 2]
    return max(float(roughness) / (0.6745 * np.sqrt(6)), QUIETEST_SENSOR_L_S)


def blow_variation(limbs: Sequence[Limb], vc_l: float, options: AirwayOptions) -> Variation:
    """The visit's own variation, pooled over its stages and drawn towards the typical one."""
    expected = (options.typical_variation * TYPICAL_MIX) ** 2
    of_set = (options.set_variation * SET_MIX) ** 2 / 2
    freedom = sum(limb.blows - 1 for limb in limbs)
    if freedom == 0:
        return Variation(expected, 0, vc_l, of_set)
    squares = sum(_sums_of_squares(limb, vc_l) for limb in limbs)
    # One measure can be small by luck. Blows that agree in all three are believed.
    steadiness = min(float(np.max(squares / freedom / expected)), 1.0)
    pooled = (squares + TYPICAL_WEIGHT * steadiness * expected) / (freedom + TYPICAL_WEIGHT)
    return Variation(pooled, freedom, vc_l, of_set)


def _patterns(limb: Limb, vc_l: float) -> tuple[Floats, Floats, Floats]:
    """Flow change for a unit gain and a unit start volume, and the covariance of a unit wander."""
    scale = error_scale(limb)
    correlation = smooth_correlation(limb.volume_l - limb.volume_l[0], WANDER_LENGTH * vc_l)
    wander = np.outer(scale, scale) * toeplitz(correlation)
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
    rest = polynomials(scale.size, 5).T @ (np.eye(scale.size) - design @ regression)
    noise = sum(sensor_noise_l_s(deviation) ** 2 for deviation in limb.deviations)
    unexplained = np.sum((relative @ rest.T) ** 2) - noise * np.sum((rest / scale) ** 2)
    unit_wander = np.sum((rest @ (wander / np.outer(scale, scale))) * rest)
    return np.r_[np.sum((relative @ regression.T) ** 2, axis=0), max(unexplained / unit_wander, 0)]
