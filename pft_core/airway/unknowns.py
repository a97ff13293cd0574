"""What the fit searches for, within which ranges, and how the curves depend on it.

The paper's nine parameters come first, each held as a normal score: a standard normal prior on the
score is a flat prior over the range, and no step can leave the range. Three kinds of nuisance
follow. Blur is how much of the model's kinks, where the choke point jumps a generation, a real
uneven lung smooths away. The causes share out why one stage exhales less. Scatter is the log ratio
of α0, α0′ and Am of each conducting generation to the scaled tree's; a rough search leaves it out.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from pft_core.airway.curves import Limb
from pft_core.airway.model import Flows, Lung, drive_kpa, forced_flows
from pft_core.airway.solver import TOLERANCE
from pft_core.airway.tree import (
    CONDUCTING,
    GENERATIONS,
    LARGEST_ALPHA,
    NO_SCATTER,
    Tree,
    baseline_calibre,
    narrowing,
)
from pft_core.airway.volume import CAUSES, as_if_whole, likely_shares, shortfalls
from pft_core.common import Floats

# name: lowest, highest, and whether it is a scale, which is searched in its logarithm.
# `ps` may be negative, so that an interval can say that nothing changed.
SEARCH_RANGES = {
    "p_l": (0.5, 1.8, True),
    "p_a1": (-0.15, 0.35, False),
    "p_a2": (-0.5, 5.0, False),
    "cst_l_kpa": (0.6, 20.0, True),
    "v0_above_rv_l": (-1.2, 0.8, False),
    "vtr_fraction": (0.05, 1.0, False),
    "ps": (-0.8, 0.8, False),
    "pg": (0.0, 23.0, False),
    "pw": (1.0, 12.0, True),
}
NAMED = len(SEARCH_RANGES)
SIZE, CST, PS, PG, PW, BLUR = 0, 3, 6, 7, 8, 9
LUNG, RESPONSE, CAUSE = slice(0, PS), slice(PS, NAMED), slice(BLUR + 1, BLUR + 4)
SCATTER = slice(CAUSE.stop, None)
UNKNOWNS = SCATTER.start + 3 * CONDUCTING
PRIOR_SD = np.ones(SCATTER.start)
"""Of the scores before scatter. Size and compliance are drawn towards an ordinary lung, because
without kinks a huge and floppy one fits as well and puts the response too far out."""
PRIOR_SD[[SIZE, CST]] = 0.6, 0.35
SHARP, BLURRED = -1.6, 1.6
"""Scores of blur that keep 99% and 1% of the kinks."""
_BLUR_SD = 1.5
KINK_WIDTH = 0.08
"""Of VC: the SD of the window that blurs a kink."""

_IS_SCALE = np.array([is_scale for _, _, is_scale in SEARCH_RANGES.values()])
_ENDS = np.array([limits[:2] for limits in SEARCH_RANGES.values()]).T
_LOW, _HIGH = np.log(_ENDS, out=_ENDS.copy(), where=_IS_SCALE)
_NARROWED = np.array([[0], [1]])


def named_values(scores: Floats) -> Floats:
    """The nine named parameters in their own units, along the last axis."""
    flat = _LOW + (_HIGH - _LOW) * ndtr(scores[..., :NAMED])
    return np.where(_IS_SCALE, np.exp(flat), flat)


def trees_at(scores: Floats, values: Floats) -> Tree:
    """For every row of unknowns, the dilated and the narrowed tree: row × 2 × generation."""
    p_l, p_a1, p_a2, _, _, _, ps, pg, pw = values.T[..., None, None]
    calibre, _ = baseline_calibre(p_a1, p_a2)
    scatter = NO_SCATTER
    if scores.shape[1] == UNKNOWNS:
        scatter = np.ones((3, len(scores), 1, GENERATIONS.size))
        logs = scores[:, SCATTER].reshape(-1, 3, 1, CONDUCTING)
        scatter[..., :CONDUCTING] = np.exp(logs).swapaxes(0, 1)
    return Tree.scaled(p_l, calibre * narrowing(ps * _NARROWED, pg, pw), scatter)


@dataclass(frozen=True)
class Trials:
    """The model at rows of unknowns; indexing picks rows. Each runs through the limbs in turn."""

    scores: Floats
    unblurred_l_s: Floats
    limiting_generation: NDArray[np.int64]
    per_effort: Floats
    residual: Floats
    jacobian: Floats

    def __getitem__(self, rows: Any) -> "Trials":
        return Trials(*(array[rows] for array in vars(self).values()))

    def __setitem__(self, rows: Any, trials: "Trials") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(trials, name)


class Problem:
    """The dilated limb and the narrowed one, as the model has to imitate them."""

    def __init__(
        self, limbs: Sequence[Limb], rv_l: float, vc_l: float, tolerance: float = TOLERANCE
    ) -> None:
        self.limbs, self.rv_l, self.vc_l, self._tolerance = tuple(limbs), rv_l, vc_l, tolerance
        self.volume_l = np.concatenate([limb.volume_l for limb in limbs])
        self.flow_l_s = np.concatenate([limb.flow_l_s for limb in limbs])
        points = limbs[0].volume_l.size
        self.stages: tuple[slice, ...] = slice(0, points), slice(points, None)
        self.narrowed = np.arange(2 * points) >= points
        self._shortfall = np.repeat(shortfalls(limbs), points)
        shares = likely_shares(self._shortfall.max())
        self._mean_cause = shares @ CAUSES
        self._cause_spread = np.linalg.cholesky(np.cov(CAUSES.T, bias=True, aweights=shares))
        self.left = 1 - self.volume_l / vc_l * np.exp(self._shortfall)
        """The share of its own VC that the stage has still to exhale."""
        self._drive = drive_kpa(self.left, np.concatenate([limb.time_s for limb in limbs]))
        spans = (round(float(np.ptp(limb.volume_l)) / vc_l, 2) for limb in limbs)
        self._kinks = np.array([_kink_filter(points, span) for span in spans])

    def coarse(self, factor: int, tolerance: float = TOLERANCE) -> "Problem":
        limbs = [limb.coarse(factor) for limb in self.limbs]
        return Problem(limbs, self.rv_l, self.vc_l, tolerance)

    def without_kinks(self) -> "Problem":
        """The measured limbs blurred as the model's can be."""
        smooth = copy(self)
        smooth.flow_l_s = self.flow_l_s - self._kinks_of(self.flow_l_s[None])[0]
        return smooth

    def lung(self, scores: Floats) -> Lung:
        return Lung(self.rv_l, self.vc_l, *named_values(scores)[LUNG].tolist())

    def at(self, scores: Floats, guess_l_s: Floats | None = None) -> Trials:
        """Run the model for each row of unknowns. Many at once cost far less than one by one."""
        values = named_values(scores)
        trees = trees_at(scores, values)
        moves = (
            self._mean_cause + scores[:, None, CAUSE] @ self._cause_spread.T
        ) * self._shortfall[:, None]
        expired_l, gain = as_if_whole(self.volume_l, self.vc_l, moves)
        flows = forced_flows(
            trees,
            values[:, CST:PS],
            self.rv_l,
            self.vc_l,
            np.minimum(np.maximum(expired_l, 0), self.vc_l + self.rv_l / 2),
            self._drive[None].repeat(len(scores), axis=0),
            gain * np.maximum(self.flow_l_s if guess_l_s is None else guess_l_s, 0.01),
            self._tolerance,
        )
        flow_l_s = flows.flow_l_s / gain
        jacobian = np.zeros((*flow_l_s.shape, scores.shape[1]))
        jacobian[..., :NAMED] = self._per_named(values, trees, flows)
        jacobian[..., :NAMED] *= (_HIGH - _LOW) * _normal_density(scores[:, None, :NAMED])
        jacobian[..., CAUSE] = self._per_cause(moves, flows)
        if scores.shape[1] == UNKNOWNS:
            jacobian[..., SCATTER] = flows.per_wall[..., :CONDUCTING].reshape(*flow_l_s.shape, -1)
        jacobian *= flow_l_s[..., None]

        kinks, blur_score = self._kinks_of(flow_l_s), _BLUR_SD * scores[:, BLUR, None]
        blur = ndtr(blur_score)
        jacobian -= blur[..., None] * self._kinks_of(jacobian)
        jacobian[..., BLUR] = -kinks * _BLUR_SD * _normal_density(blur_score)
        residual = self.flow_l_s - flow_l_s + blur * kinks
        limiting = flows.limiting_generation
        return Trials(scores, flow_l_s, limiting, flows.per_effort, residual, jacobian)

    def _per_named(self, values: Floats, trees: Tree, flows: Flows) -> Floats:
        """Derivatives of ln Q, by each parameter or, if it is a scale, by its logarithm."""
        _, p_a1, p_a2, _, _, _, ps, pg, pw = values.T[..., None]
        by_limb = flows.per_wall.reshape(len(values), 2, -1, 3, GENERATIONS.size)
        by_limb[..., 0, :] *= (trees.alpha < LARGEST_ALPHA)[:, :, None]
        calibre, calibre_per_p_a2 = baseline_calibre(p_a1, p_a2)
        offset = (GENERATIONS - pg) / pw
        bell = np.exp(-(offset**2))
        per_ps, per_p_a2 = bell / (ps * bell - 1), calibre_per_p_a2 / calibre
        per_pg = 2 * ps * per_ps * offset / pw
        # How ln α0, ln α0′ and ln Am of each generation depend on each parameter.
        walls = np.zeros((len(values), 3, GENERATIONS.size, NAMED))
        walls[:, 0, :, 1], walls[:, 0, :, 2] = per_p_a2 * GENERATIONS, per_p_a2
        walls[:, 0, :, PS] = per_ps
        walls[:, 0, :, PG], walls[:, 0, :, PW] = per_pg, per_pg * offset * pw
        walls[:, 1], walls[:, 2, :, SIZE] = 2 * walls[:, 0], 2
        per_wall = flows.per_wall.reshape(*flows.flow_l_s.shape, -1)
        per_named = per_wall @ walls.reshape(len(values), -1, NAMED)
        per_named[..., SIZE] += flows.per_length
        per_named[..., CST:PS] = flows.per_recoil_curve[..., :3]
        per_named[:, self.stages[0], RESPONSE] = 0
        return per_named

    def _per_cause(self, moves: Floats, flows: Flows) -> Floats:
        """Derivatives of ln Q, but for the slight shortening of the airways as the lung empties."""
        per_volume, per_move = flows.per_recoil_curve[..., 3], np.full(moves.shape, -1.0)
        per_move[..., 0] = per_volume * self.vc_l * np.exp(-moves[..., 0])
        per_move[..., 1] = per_volume * self.volume_l * np.exp(moves[..., 1])
        return per_move @ self._cause_spread * self._shortfall[:, None]

    def _kinks_of(self, values: Floats) -> Floats:
        by_limb = values.reshape(len(values), *self._kinks.shape[:2], -1)
        return (self._kinks @ by_limb).reshape(values.shape)


def _normal_density(scores: Floats) -> Floats:
    return np.exp(-(scores**2) / 2) / (2 * np.pi) ** 0.5


@cache
def _kink_filter(points: int, span: float) -> Floats:
    """The matrix that takes from a limb over this share of VC what a local cubic cannot follow."""
    share_of_vc = np.linspace(0, span, points)
    offset = (share_of_vc - share_of_vc[:, None]) / KINK_WIDTH
    powers = np.polynomial.polynomial.polyvander(offset, 3)
    weighted = (powers * np.exp(-(offset[..., None] ** 2) / 2)).swapaxes(1, 2)
    at_centre = np.linalg.inv(weighted @ powers)[:, :1]
    return np.eye(share_of_vc.size) - (at_centre @ weighted)[:, 0]
