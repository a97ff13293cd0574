"""Why the model misses the measured limbs, and by how much, as a covariance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pft_core.airway.least_squares import Objective, inverse_root
from pft_core.airway.unknowns import SCATTER, UNKNOWNS, Problem, Trial
from pft_core.airway.variation import (
    QUIETEST_SENSOR_L_S,
    WANDER_LENGTH,
    Variation,
    error_scale,
    smooth_correlation,
)
from pft_core.common import Floats

EFFORT_SD = 0.25
"""Of a stage's drive. Nobody measures it, so flows that depend on it count for little."""
END_VOLUME_SD = 0.02
"""Of the volume at which the drive runs out, as a fraction of VC."""
RIPPLE_LENGTH = 0.025
"""Of VC."""
SHARED_MISFIT = 0.7
"""Correlation of ripple and of smooth misfit between pre and post: it is the same lung."""


class Sizes(NamedTuple):
    """The SDs that are learnt from a visit's residuals."""

    noise_l_s: float
    ripple: float
    """Brief bumps and flutter, relative to flow."""
    scatter: float
    """Of ln α0, ln α0′ and ln Am in each generation."""
    misfit: float
    """Smooth error that no symmetric tree explains, relative to flow."""
    unsteadiness: float
    """Factor on blow-to-blow variation. It stays 1 where the blows themselves showed that."""


_SMALLEST = Sizes(QUIETEST_SENSOR_L_S, 0.0001, 0.003, 0.0002, 0.01)
_LARGEST = Sizes(2.0, 0.5, 0.15, 0.03, 1.0)


@dataclass(frozen=True)
class Errors:
    """The errors of one problem: their shapes, which are fixed, and their sizes."""

    problem: Problem
    same_stage: Floats
    shapes: Floats
    """The covariance of each error at size 1. That of scatter depends on the trial and is 0."""
    smallest: Sizes
    sizes: Sizes

    @classmethod
    def of(cls, problem: Problem, variation: Variation, noise_l_s: float) -> "Errors":
        """Errors that, but for this sensor noise, are as small as they are allowed to be."""
        scale = np.concatenate([error_scale(limb) for limb in problem.limbs])
        same_stage = (problem.narrowed[:, None] == problem.narrowed).astype(float)
        shared = np.maximum(same_stage, SHARED_MISFIT)
        # Bumps stay large towards the end of a blow, where the flow itself is small.
        ripple, unit_misfit = (
            shared
            * np.outer(size, size)
            * smooth_correlation(problem.volume_l, problem.vc_l * span)
            for size, span in (((scale + scale.mean()) / 2, RIPPLE_LENGTH), (scale, WANDER_LENGTH))
        )
        between_blows = block_diag(*map(variation.of_mean, problem.limbs))
        smallest = _SMALLEST._replace(unsteadiness=1.0) if variation.measured else _SMALLEST
        white = np.eye(scale.size)
        shapes = np.array([white, ripple, 0 * white, unit_misfit, between_blows])
        return cls(problem, same_stage, shapes, smallest, smallest._replace(noise_l_s=noise_l_s))

    def objective(self, trial: Trial) -> Objective:
        """What to minimise near `trial`."""
        covariance = self._from_effort(trial) + _weighted(self.shapes, np.array(self.sizes))
        prior_sd = np.ones(UNKNOWNS)
        prior_sd[SCATTER] = self.sizes.scatter
        return Objective(self.problem, inverse_root(covariance), prior_sd)

    def learnt_from(self, trial: Trial, rounds: int = 4) -> "Errors":
        """The sizes under which the linearised model finds the data likeliest (MacKay 1992)."""
        data = trial.residual + trial.jacobian @ trial.scores
        named, scatter = np.hsplit(trial.jacobian, [SCATTER.start])
        known = self._from_effort(trial) + named @ named.T
        shapes = self.shapes.copy()
        shapes[Sizes._fields.index("scatter")] = scatter @ scatter.T
        flat, sizes = shapes.reshape(len(shapes), -1), np.array(self.sizes)
        for _ in range(rounds):
            whitener = inverse_root(known + _weighted(shapes, sizes))
            precision = whitener.T @ whitener
            weighted = precision @ data
            seen, expected = np.abs(shapes @ weighted @ weighted), flat @ precision.ravel()
            sizes = np.clip(sizes * np.sqrt(seen / (expected + 1e-12)), self.smallest, _LARGEST)
        return replace(self, sizes=Sizes(*sizes))

    def at_least(self, floor: Sizes) -> "Errors":
        return replace(self, sizes=Sizes(*np.maximum(self.sizes, floor)))

    def _from_effort(self, trial: Trial) -> Floats:
        per_effort = trial.per_effort * trial.unblurred_l_s
        left = 1 - self.problem.volume_l / self.problem.vc_l
        patterns = np.array([EFFORT_SD * per_effort, END_VOLUME_SD * per_effort / left])
        return (patterns.T @ patterns) * self.same_stage


def _weighted(shapes: Floats, sizes: Floats) -> Floats:
    return (sizes**2 @ shapes.reshape(sizes.size, -1)).reshape(shapes.shape[1:])
