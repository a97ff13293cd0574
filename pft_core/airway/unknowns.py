"""What the fit searches for, within which ranges, and how the curves depend on it.

The paper's nine parameters come first, each held as a normal score: a standard normal prior on the
score is a flat prior over the range, and no step can leave the range. Two kinds of nuisance follow.
Blur is how much of the model's kinks, where the choke point jumps a generation, a real uneven lung
smooths away. Scatter is the log ratio of α0, α0′ and Am of each generation to the scaled tree's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from pft_core.airway.curves import Limb
from pft_core.airway.model import Flows, Lung, drive_kpa, forced_flows
from pft_core.airway.tree import GENERATIONS, LARGEST_ALPHA, Tree, baseline_calibre, narrowing
from pft_core.common import Floats

# name: lowest, highest, and for a scale the offset c that makes the prior flat in ln(value + c)
SEARCH_RANGES = {
    "p_l": (0.5, 1.8, 0.0),
    "p_a1": (-0.15, 0.35, None),
    "p_a2": (-0.5, 5.0, None),
    "cst_l_kpa": (0.6, 20.0, 0.0),
    "v0_above_rv_l": (-1.2, 0.8, None),
    "vtr_fraction": (0.05, 1.0, None),
    "ps": (0.0, 0.8, 0.02),
    "pg": (0.0, 23.0, None),
    "pw": (1.0, 12.0, None),
}
NAMED = len(SEARCH_RANGES)
CST, PS, PG, PW, BLUR = 3, 6, 7, 8, 9
LUNG, RESPONSE, SCATTER = slice(0, PS), slice(PS, NAMED), slice(BLUR + 1, None)
UNKNOWNS = NAMED + 1 + 3 * GENERATIONS.size
SHARP, BLURRED = -1.6, 1.6
"""Scores of blur that keep 99% and 1% of the kinks."""
_BLUR_SD = 1.5
KINK_WIDTH = 0.08
"""Of VC: the SD of the window that blurs a kink."""

_IS_SCALE = np.array([offset is not None for _, _, offset in SEARCH_RANGES.values()])
_OFFSET = np.array([offset or 0.0 for _, _, offset in SEARCH_RANGES.values()])


def _flattened(values: Floats) -> Floats:
    return np.log(values + _OFFSET, out=values.copy(), where=_IS_SCALE)


_LOW, _HIGH = _flattened(np.array([limits[:2] for limits in SEARCH_RANGES.values()]).T)


def named_values(scores: Floats) -> Floats:
    """The nine named parameters in their own units, along the last axis."""
    flat = _LOW + (_HIGH - _LOW) * ndtr(scores[..., :NAMED])
    return np.where(_IS_SCALE, np.exp(flat) - _OFFSET, flat)


def trees_at(scores: Floats) -> Tree:
    """For every row of unknowns, the dilated and the narrowed tree: row × 2 × generation."""
    p_l, p_a1, p_a2, _, _, _, ps, pg, pw = named_values(scores).T[..., None, None]
    calibre, _ = baseline_calibre(p_a1, p_a2)
    scatter = np.exp(scores[:, SCATTER]).reshape(len(scores), 3, 1, -1).swapaxes(0, 1)
    return Tree.scaled(p_l, calibre * narrowing(ps * np.array([[0], [1]]), pg, pw), scatter)


@dataclass(frozen=True)
class Trial:
    """The model at one set of unknowns. Arrays run through the two limbs in turn."""

    scores: Floats
    unblurred_l_s: Floats
    limiting_generation: NDArray[np.int64]
    per_effort: Floats
    residual: Floats
    jacobian: Floats

    def expected_flow_l_s(self, scores: Floats) -> Floats:
        """A first guess for the solver at nearby unknowns."""
        moved = self.unblurred_l_s + self.jacobian @ (scores - self.scores)
        return np.maximum(moved, self.unblurred_l_s / 3)


class Problem:
    """The dilated limb and the narrowed one, as the model has to imitate them."""

    def __init__(self, limbs: Sequence[Limb], rv_l: float, vc_l: float) -> None:
        self.limbs, self.rv_l, self.vc_l = tuple(limbs), rv_l, vc_l
        self.volume_l = np.concatenate([limb.volume_l for limb in limbs])
        self.flow_l_s = np.concatenate([limb.flow_l_s for limb in limbs])
        self.narrowed = np.arange(self.volume_l.size) >= limbs[0].volume_l.size
        time_s = np.concatenate([limb.time_s for limb in limbs])
        self._drive = drive_kpa(1 - self.volume_l / vc_l, time_s)
        self._kinks = np.array([_kink_filter(limb.volume_l / vc_l) for limb in limbs])

    def coarse(self, factor: int) -> "Problem":
        return Problem([limb.coarse(factor) for limb in self.limbs], self.rv_l, self.vc_l)

    def lung(self, scores: Floats) -> Lung:
        return Lung(self.rv_l, self.vc_l, *named_values(scores)[LUNG].tolist())

    def at(self, scores: Floats) -> Trial:
        return self.at_each(scores[None])[0]

    def at_each(self, scores: Floats, guess_l_s: Floats | None = None) -> list[Trial]:
        """Run the model for each row of unknowns. Many at once cost far less than one by one."""
        if guess_l_s is None:
            guess_l_s = np.tile(np.maximum(self.flow_l_s, 0.01), (len(scores), 1))
        values, trees = named_values(scores), trees_at(scores)
        flows = forced_flows(
            trees, values[:, CST:PS], self.rv_l, self.vc_l, self.volume_l, self._drive, guess_l_s
        )
        jacobian = self._log_flow_jacobian(values, trees, flows)
        jacobian[..., :NAMED] *= (_HIGH - _LOW) * _normal_density(scores[:, None, :NAMED])
        jacobian *= flows.flow_l_s[..., None]

        kinks, blur_score = self._kinks_of(flows.flow_l_s), _BLUR_SD * scores[:, BLUR, None]
        blur = ndtr(blur_score)
        jacobian -= blur[..., None] * self._kinks_of(jacobian)
        jacobian[..., BLUR] = -kinks * _BLUR_SD * _normal_density(blur_score)
        residual = self.flow_l_s - flows.flow_l_s + blur * kinks
        parts = flows.flow_l_s, flows.limiting_generation, flows.per_effort, residual, jacobian
        return [Trial(*row) for row in zip(scores, *parts, strict=True)]

    def _log_flow_jacobian(self, values: Floats, trees: Tree, flows: Flows) -> Floats:
        """Exact derivatives of ln Q, each on the scale on which its prior is flat."""
        _, p_a1, p_a2, _, _, _, ps, pg, pw = values.T[..., None]
        by_limb = flows.per_wall.reshape(len(values), 2, -1, 3, GENERATIONS.size)
        by_limb[..., 0, :] *= (trees.alpha < LARGEST_ALPHA)[:, :, None]
        per_alpha, per_slope, per_area = np.moveaxis(flows.per_wall, 2, 0)
        calibre, calibre_per_p_a2 = baseline_calibre(p_a1, p_a2)
        offset, loss = (GENERATIONS - pg) / pw, 1 - 1 / narrowing(ps, pg, pw)
        per_p_a2, per_pg = calibre_per_p_a2 / calibre, 2 * loss * offset / pw
        per_ps = loss * (ps + _OFFSET[PS]) / np.maximum(ps, 1e-12)
        log_calibre = per_p_a2 * GENERATIONS, per_p_a2, per_ps, per_pg, per_pg * offset
        through_calibre = (per_alpha + 2 * per_slope) @ np.stack(log_calibre, axis=-1)

        jacobian = np.zeros((*flows.flow_l_s.shape, UNKNOWNS))
        jacobian[..., 0] = flows.per_length + 2 * per_area.sum(axis=-1)
        jacobian[..., 1:CST] = through_calibre[..., :2]
        jacobian[..., CST:PS] = flows.per_recoil_curve
        jacobian[..., RESPONSE] = through_calibre[..., 2:] * self.narrowed[:, None]
        jacobian[..., SCATTER] = flows.per_wall.reshape(*flows.flow_l_s.shape, -1)
        return jacobian

    def _kinks_of(self, values: Floats) -> Floats:
        by_limb = values.reshape(len(values), *self._kinks.shape[:2], -1)
        return (self._kinks @ by_limb).reshape(values.shape)


def _normal_density(scores: Floats) -> Floats:
    return np.exp(-(scores**2) / 2) / (2 * np.pi) ** 0.5


def _kink_filter(share_of_vc: Floats) -> Floats:
    """The matrix that takes from a curve what a local cubic cannot follow."""
    offset = (share_of_vc - share_of_vc[:, None]) / KINK_WIDTH
    powers = np.polynomial.polynomial.polyvander(offset, 3)
    weighted = (powers * np.exp(-(offset[..., None] ** 2) / 2)).swapaxes(1, 2)
    return np.eye(share_of_vc.size) - np.linalg.solve(weighted @ powers, weighted)[:, 0]
