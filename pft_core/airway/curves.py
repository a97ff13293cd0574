"""From the blows of a visit to the mean descending limbs that are fitted (Polak 2020, II-E)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError

Curve = tuple[ArrayLike, ArrayLike]

LIMB_POINTS = 100
FEWEST_SAMPLES = 20
HUMAN_VC_L = (0.3, 10.0)
HUMAN_PEF_L_S = (0.2, 25.0)
SHORTEST_BLOW = 0.85
"""Of the stage's largest FVC. A shorter blow would cut the end off the mean of all."""
LIMB_END = 0.98
"""Of FVC. What is left shows when the subject stopped more than what the airways allow."""
_WITHIN_CELL = (np.arange(5) - 2) / 5


@dataclass(frozen=True)
class Blow:
    """A flow-volume curve whose volume rises strictly from 0."""

    volume_l: Floats
    flow_l_s: Floats

    @property
    def fvc_l(self) -> float:
        return float(self.volume_l[-1])

    def limb_start_l(self) -> float:
        """Past the rounded peak: where flow is 10% below PEF, or 15% of FVC after PEF at most."""
        peak = int(self.flow_l_s.argmax())
        past = (self.flow_l_s[peak:] <= 0.9 * self.flow_l_s[peak]) | (
            self.volume_l[peak:] >= self.volume_l[peak] + 0.15 * self.fvc_l
        )
        return float(self.volume_l[peak + past.argmax()]) if past.any() else self.fvc_l

    def flow_at(self, volume_l: Floats) -> Floats:
        """Mean flow around each of these even volumes, so that no sample goes unused."""
        around = volume_l[:, None] + (volume_l[1] - volume_l[0]) * _WITHIN_CELL
        return np.interp(around, self.volume_l, self.flow_l_s).mean(axis=1)

    def time_at(self, volume_l: Floats) -> Floats:
        """Time since the start of the blow, which sets how far the drive has risen."""
        mean_flow = np.maximum((self.flow_l_s[1:] + self.flow_l_s[:-1]) / 2, 0.01)
        return np.interp(volume_l, self.volume_l[1:], np.cumsum(np.diff(self.volume_l) / mean_flow))


@dataclass(frozen=True)
class Limb:
    """The descending limbs of one stage on one grid of expired volumes."""

    volume_l: Floats
    flow_l_s: Floats
    time_s: Floats
    deviations: Floats
    """Each blow's flow less the mean: blow × volume."""
    pef_l_s: float
    exhaled_l: float
    """The largest FVC, and what was still to come if the blows were cut short."""

    @property
    def blows(self) -> int:
        return len(self.deviations)

    @cached_property
    def trend(self) -> Floats:
        """The broad shape. Errors scaled by the flow itself could explain its noise and bumps."""
        root = np.sqrt(np.maximum(self.flow_l_s, 1e-4))  # a scooped limb is straighter in its root
        cubics = polynomials(root.size, 3)
        return (cubics @ (root @ cubics)) ** 2

    def coarse(self, factor: int) -> "Limb":
        """The same limb with each run of `factor` points averaged, for a quick first search."""
        runs = self.volume_l.size // factor
        arrays = self.volume_l, self.flow_l_s, self.time_s, self.deviations
        volume, flow, time, deviations = (
            array[..., : runs * factor].reshape(*array.shape[:-1], runs, factor).sum(axis=-1)
            / factor
            for array in arrays
        )
        return replace(self, volume_l=volume, flow_l_s=flow, time_s=time, deviations=deviations)


@cache
def polynomials(points: int, degree: int) -> Floats:
    """Orthonormal columns that span the polynomials of this degree on an even grid."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, points), degree + 1))[0]


def usable_blows(curves: Sequence[Curve], stage: str) -> list[Blow]:
    """The curves that can be a whole forced expiration, each counted once."""
    # A blow exported twice would pass for perfect repeatability.
    distinct = {blow.flow_l_s.tobytes(): blow for blow in map(_as_blow, curves) if blow}
    if not distinct:
        raise UnmeasurableError(
            "unusable_curves",
            f"No {stage} curve is a forced expiration in litres and L/s with a descending limb.",
        )
    longest = max(blow.fvc_l for blow in distinct.values())
    return [blow for blow in distinct.values() if blow.fvc_l >= SHORTEST_BLOW * longest]


def vital_capacity_l(limbs: Sequence[Limb], slow_vc_l: float | None) -> float:
    """The slow VC, or 1.01 × the largest FVC if the slow VC is missing or no larger."""
    fvc = max(limb.exhaled_l for limb in limbs)
    if slow_vc_l is not None and fvc <= slow_vc_l <= HUMAN_VC_L[1]:
        return float(slow_vc_l)
    return 1.01 * fvc


def mean_limb(blows: Sequence[Blow]) -> Limb:
    """Mean flow at 100 even volumes at which every blow is descending and none has ended."""
    start = max(blow.limb_start_l() for blow in blows)
    volume = np.linspace(start, LIMB_END * min(blow.fvc_l for blow in blows), LIMB_POINTS)
    flows = np.array([blow.flow_at(volume) for blow in blows])
    time = np.mean([blow.time_at(volume) for blow in blows], axis=0)
    pef = float(np.mean([blow.flow_l_s.max() for blow in blows]))
    fvc = max(blow.fvc_l for blow in blows)
    return Limb(volume, flows.mean(axis=0), time, flows - flows.mean(axis=0), pef, fvc)


def allowing_for_early_end(limb: Limb, stage: str) -> Limb:
    """Count what the lung still held, by carrying the limb's last fifth on down to no flow."""
    tail = slice(-LIMB_POINTS // 5, None)
    slope, level = np.polyfit(limb.volume_l[tail], limb.flow_l_s[tail], 1)
    empty_l = -level / slope if slope < 0 else np.inf
    if limb.exhaled_l < SHORTEST_BLOW * empty_l:
        raise UnmeasurableError(
            "unusable_curves",
            f"No {stage} blow is acceptable, and the usable ones stop while the flow is still "
            f"{limb.flow_l_s[tail].mean():.1f} L/s.",
        )
    return replace(limb, exhaled_l=max(limb.exhaled_l, float(empty_l)))


def _as_blow(curve: Curve) -> Blow | None:
    try:
        volume, flow = (np.asarray(values, dtype=float) for values in curve)
    except (TypeError, ValueError):
        return None
    if volume.ndim != 1 or volume.shape != flow.shape or volume.size < FEWEST_SAMPLES:
        return None
    if not (np.isfinite(volume).all() and np.isfinite(flow).all()):
        return None
    # A trace in time stands still before the blow and on the plateau: keep what breaks new ground.
    advancing = np.r_[True, volume[1:] > np.maximum.accumulate(volume)[:-1]]
    blow = Blow(volume[advancing] - volume[0], flow[advancing])
    usable = (
        blow.volume_l.size >= FEWEST_SAMPLES
        and HUMAN_VC_L[0] <= blow.fvc_l <= HUMAN_VC_L[1]
        and HUMAN_PEF_L_S[0] <= np.abs(blow.flow_l_s).max() == blow.flow_l_s.max()
        and blow.flow_l_s.max() <= HUMAN_PEF_L_S[1]
        and blow.limb_start_l() < 0.6 * blow.fvc_l
    )
    return blow if usable else None
