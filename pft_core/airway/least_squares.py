"""Levenberg-Marquardt on one or both limbs, with correlated errors and a normal prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pft_core.airway.model import Flows
from pft_core.airway.unknowns import Stage
from pft_core.common import Floats

LONGEST_STEP = 1.0
"""In prior SDs. The curves are too far from linear to trust a longer one."""


@dataclass(frozen=True)
class Trial:
    """The model at one set of unknowns. Arrays run through the stages in turn."""

    scores: Floats
    flows: tuple[Flows, ...]
    residual: Floats
    jacobian: Floats


def evaluate(stages: Sequence[Stage], scores: Floats, expected: Floats | None = None) -> Trial:
    """Run the model. `expected` residuals, if any are known, only speed the solver up."""
    measured = np.concatenate([stage.limb.flow_l_s for stage in stages])
    guess = measured if expected is None else np.maximum(measured - expected, measured / 10)
    guesses = np.maximum(guess, 0.003).reshape(len(stages), -1)
    flows, jacobians = zip(
        *(stage.predict(scores, flow) for stage, flow in zip(stages, guesses, strict=True)),
        strict=True,
    )
    fitted = np.concatenate([part.flow_l_s for part in flows])
    return Trial(scores, flows, measured - fitted, np.concatenate(jacobians))


def inverse_root(matrix: Floats) -> Floats:
    """W with WᵀW = the inverse of a positive definite matrix."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return lapack.dtrtri(root, lower=True)[0]


@dataclass(frozen=True)
class Objective:
    """Twice the negative log posterior. An unknown whose prior SD is 0 is held where it is."""

    stages: Sequence[Stage]
    whitener: Floats
    prior_sd: Floats

    def cost(self, trial: Trial) -> float:
        free = self.prior_sd > 0
        misfit, surprise = self.whitener @ trial.residual, trial.scores[free] / self.prior_sd[free]
        return float(misfit @ misfit + surprise @ surprise)

    def normal_equations(self, trial: Trial) -> tuple[Floats, Floats]:
        """Curvature and downhill gradient for the free unknowns, in units of their prior SD."""
        free = self.prior_sd > 0
        design = self.whitener @ (trial.jacobian[:, free] * self.prior_sd[free])
        downhill = (self.whitener @ trial.residual) @ design
        curvature = design.T @ design + np.eye(design.shape[1])
        return curvature, downhill - trial.scores[free] / self.prior_sd[free]

    def minimise(self, trial: Trial, steps: int, enough: float = 0.1) -> Trial:
        """At most `steps` runs of the model; fewer once a step promises less than `enough`."""
        free = self.prior_sd > 0
        cost, damping = self.cost(trial), 0.0
        curvature, downhill = self.normal_equations(trial)
        identity = np.eye(downhill.size)
        for _ in range(steps):
            while True:
                step = lapack.dposv(curvature + damping * identity, downhill)[1]
                if not np.abs(step).max() > LONGEST_STEP:
                    break
                damping = 3 * damping + 1
            promised = step @ (2 * downhill - curvature @ step)
            if not promised > enough:
                break
            move = np.zeros(free.size)
            move[free] = step * self.prior_sd[free]
            moved = evaluate(
                self.stages, trial.scores + move, trial.residual - trial.jacobian @ move
            )
            gained = cost - self.cost(moved)
            if gained > 0:
                trial, cost = moved, cost - gained
                curvature, downhill = self.normal_equations(trial)
            if gained > 0.6 * promised:
                damping /= 4
            elif not gained > 0.2 * promised:
                damping = 4 * damping + 2
        return trial
