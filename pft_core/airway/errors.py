"""Why the model misses the measured limbs, and by how much, as a covariance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pft_core.airway.least_squares import inverse_root
from pft_core.airway.unknowns import PRIOR_SD, SCATTER, Problem, Trials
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
RIPPLE_PER_MISFIT, SLIGHT_MISFIT = 3.0, 0.003
"""A model that misses the broad shape says nothing of the detail, however smooth the curves are.
Without this floor on ripple, the fit gives up their level to follow their bumps."""


class Sizes(NamedTuple):
    """The SDs that are learnt from a visit's residuals."""

    noise_l_s: float = 0.0
    ripple: float = 0.0
    """Brief bumps and flutter, relative to flow."""
    scatter: float = 0.0
    """Of ln α0, ln α0′ and ln Am in each generation."""
    misfit: float = 0.0
    """Smooth error that no symmetric tree explains, relative to flow."""
    unsteadiness: float = 0.0
    """Factor on blow-to-blow variation. It stays 1 where the blows themselves showed that."""
    drift: float = 0.0
    """Factor on the variation between sets."""
    common_ripple: float = 0.0
    common_misfit: float = 0.0
    """Ripple and misfit that pre and post have in common, because it is the same lung."""


_SMALLEST = Sizes(QUIETEST_SENSOR_L_S, 0.0001, 0.003, 0.0002, 0.01, 0.01, 0.0001, 0.0002)
_LARGEST = Sizes(2.0, 0.5, 0.1, 0.06, 1.0, 1.0, 0.5, 0.06)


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
        # Errors stay large towards the end of a blow, where the flow itself is small.
        size, apart_l = (scale + scale.mean()) / 2, problem.volume_l[:, None] - problem.volume_l
        ripple, misfit = (
            np.outer(size, size) * smooth_correlation(apart_l, problem.vc_l * span)
            for span in (RIPPLE_LENGTH, WANDER_LENGTH)
        )
        varying = np.zeros((2, *same_stage.shape))
        for limb, own in zip(problem.limbs, problem.stages, strict=True):
            varying[:, own, own] = variation.of_mean(limb)
        smallest = _SMALLEST._replace(unsteadiness=1.0) if variation.measured else _SMALLEST
        white = np.eye(scale.size)
        shapes = np.array(
            [white, same_stage * ripple, 0 * white, same_stage * misfit, *varying, ripple, misfit]
        )
        return cls(problem, same_stage, shapes, smallest, smallest._replace(noise_l_s=noise_l_s))

    def whitener(self, trial: Trials, with_scatter: bool = False) -> Floats:
        """What makes the errors near `trial` independent and of size 1.

        Scatter is an error like the others for a search that leaves it out of the unknowns.
        """
        covariance = self._from_effort(trial) + _weighted(self.shapes, np.array(self.sizes))
        if with_scatter:
            scatter = self.sizes.scatter * trial.jacobian[:, SCATTER]
            covariance += scatter @ scatter.T
        return inverse_root(covariance)

    def learnt_from(self, trial: Trials, rounds: int = 3) -> "Errors":
        """The sizes under which the linearised model finds the data likeliest (MacKay 1992)."""
        data = trial.residual + trial.jacobian @ trial.scores
        named, scatter = np.hsplit(trial.jacobian, [SCATTER.start])
        known = self._from_effort(trial) + named * PRIOR_SD**2 @ named.T
        shapes = self.shapes.copy()
        shapes[Sizes._fields.index("scatter")] = scatter @ scatter.T
        flat, sizes = shapes.reshape(len(shapes), -1), np.array(self.sizes)
        for _ in range(rounds):
            whitener = inverse_root(known + _weighted(shapes, sizes))
            precision = whitener.T @ whitener
            weighted = precision @ data
            seen, expected = np.abs(shapes @ weighted @ weighted), flat @ precision.ravel()
            sizes = np.clip(sizes * np.sqrt(seen / (expected + 1e-12)), self.smallest, _LARGEST)
        learnt = Sizes(*sizes)
        ripple = max(learnt.ripple, RIPPLE_PER_MISFIT * (learnt.misfit - SLIGHT_MISFIT))
        common = max(
            learnt.common_ripple, RIPPLE_PER_MISFIT * (learnt.common_misfit - SLIGHT_MISFIT)
        )
        return replace(self, sizes=learnt._replace(ripple=ripple, common_ripple=common))

    def at_least(self, floor: Sizes) -> "Errors":
        return replace(self, sizes=Sizes(*np.maximum(self.sizes, floor)))

    def _from_effort(self, trial: Trials) -> Floats:
        per_effort = trial.per_effort * trial.unblurred_l_s
        patterns = np.array(
            [EFFORT_SD * per_effort, END_VOLUME_SD * per_effort / self.problem.left]
        )
        return (patterns.T @ patterns) * self.same_stage


def _weighted(shapes: Floats, sizes: Floats) -> Floats:
    return (sizes**2 @ shapes.reshape(sizes.size, -1)).reshape(shapes.shape[1:])
