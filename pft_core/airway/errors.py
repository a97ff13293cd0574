"""Why the model misses the measured limbs, and by how much, as a covariance.

Blow-to-blow variation is known beforehand. The sizes of sensor noise, of the tree's scatter and
of smooth misfit that no symmetric tree explains are learnt from the residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pft_core.airway.least_squares import Objective, Trial, inverse_root
from pft_core.airway.unknowns import NAMED, SCATTER, UNKNOWNS, Stage
from pft_core.airway.variation import (
    QUIETEST_SENSOR_L_S,
    Variation,
    error_scale,
    smooth_correlation,
)
from pft_core.common import Floats

EFFORT_SD = 0.25
"""Of a stage's drive. Nobody measures it, so flows that depend on it count for little."""
END_VOLUME_SD = 0.02
"""Of the volume at which the drive runs out, as a fraction of VC."""
SHARED_MISFIT = 0.7
"""Correlation of the smooth misfit between pre and post: it is the same lung."""
_SMALLEST = np.array([QUIETEST_SENSOR_L_S, 0.002, 0.0002, 0.01])
_LARGEST = np.array([2.0, 0.15, 0.3, 1.0])


@dataclass(frozen=True)
class Errors:
    """The sizes of the three unknown errors, with the covariances of the rest."""

    stages: Sequence[Stage]
    variation: Floats
    unit_misfit: Floats
    noise_l_s: float
    scatter: float
    misfit: float
    unsteadiness: float
    measured: bool

    @classmethod
    def of(
        cls,
        stages: Sequence[Stage],
        variation: Variation,
        *,
        noise_l_s: float,
        scatter: float,
        misfit: float,
    ) -> "Errors":
        limbs = [stage.limb for stage in stages]
        scale = np.concatenate([error_scale(limb) for limb in limbs])
        smooth = smooth_correlation(np.concatenate([x.volume_l for x in limbs]), variation.vc_l)
        same_stage = block_diag(*(np.ones((limb.volume_l.size,) * 2) for limb in limbs))
        unit_misfit = np.outer(scale, scale) * smooth * np.maximum(same_stage, SHARED_MISFIT)
        between_blows = block_diag(*map(variation.of_mean, limbs))
        return cls(stages, between_blows, unit_misfit, noise_l_s, scatter, misfit, 1.0, variation.degrees_of_freedom > 0)

    def covariance(self, trial: Trial) -> Floats:
        total = self.unsteadiness**2 * self.variation + self.misfit**2 * self.unit_misfit
        total[np.diag_indices_from(total)] += self.noise_l_s**2
        points = len(total) // len(self.stages)
        for index, (stage, flows) in enumerate(zip(self.stages, trial.flows, strict=True)):
            per_effort = flows.per_effort * flows.flow_l_s
            left = 1 - stage.limb.volume_l / stage.vc_l
            effort = np.array([EFFORT_SD * per_effort, END_VOLUME_SD * per_effort / left])
            own = slice(index * points, (index + 1) * points)
            total[own, own] += effort.T @ effort
        return total

    def objective(self, trial: Trial, free: slice = slice(None)) -> Objective:
        """What to minimise near `trial`, over the `free` unknowns."""
        prior_sd = np.zeros(UNKNOWNS)
        prior_sd[free] = np.where(np.arange(UNKNOWNS) < NAMED, 1.0, self.scatter)[free]
        return Objective(self.stages, inverse_root(self.covariance(trial)), prior_sd)

    def learnt_from(self, trial: Trial, rounds: int = 4) -> "Errors":
        """The sizes under which the linearised model finds the data likeliest (MacKay 1992)."""
        data = trial.residual + trial.jacobian @ trial.scores
        named, scatter = trial.jacobian[:, :NAMED], trial.jacobian[:, SCATTER]
        shapes = np.array([np.eye(data.size), scatter @ scatter.T, self.unit_misfit, self.variation])
        known = replace(self, noise_l_s=0.0, misfit=0.0, unsteadiness=0.0).covariance(trial) + named @ named.T
        sizes = np.array([self.noise_l_s, self.scatter, self.misfit, self.unsteadiness])
        for _ in range(rounds):
            whitener = inverse_root(known + np.tensordot(sizes**2, shapes, 1))
            precision = whitener.T @ whitener
            weighted = precision @ data
            seen, expected = shapes @ weighted @ weighted, np.tensordot(shapes, precision, 2)
            sizes = np.clip(sizes * np.sqrt(seen / expected), _SMALLEST, _LARGEST)
            if self.measured:
                sizes[3] = 1
        return replace(self, noise_l_s=sizes[0], scatter=sizes[1], misfit=sizes[2], unsteadiness=sizes[3])
