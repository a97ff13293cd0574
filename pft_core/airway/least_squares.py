"""Levenberg-Marquardt with correlated errors and a normal prior."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from pft_core.airway.unknowns import Problem, Trial
from pft_core.common import Floats

LONGEST_STEP = 1.0
"""In prior SDs. The curves are too far from linear to trust a longer one."""


def cholesky(matrix: Floats) -> Floats:
    """The lower root. LAPACK is called directly: at this size the wrappers cost more than it."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root


def inverse_root(matrix: Floats) -> Floats:
    """W with WᵀW = the inverse of a positive definite matrix."""
    return lapack.dtrtri(cholesky(matrix), lower=True)[0]


class Objective:
    """Twice the negative log posterior. An unknown whose prior SD is 0 is held where it is."""

    def __init__(self, problem: Problem, whitener: Floats, prior_sd: Floats) -> None:
        self.problem, self.whitener, self.prior_sd = problem, whitener, prior_sd
        self._free = np.flatnonzero(prior_sd)
        self._sd = prior_sd[self._free]
        self._identity = np.eye(self._free.size)

    def holding(self, *held: int | slice) -> "Objective":
        prior_sd = self.prior_sd.copy()
        for index in held:
            prior_sd[index] = 0
        return Objective(self.problem, self.whitener, prior_sd)

    def cost(self, trial: Trial) -> float:
        misfit, surprise = self.whitener @ trial.residual, trial.scores[self._free] / self._sd
        return float(misfit @ misfit + surprise @ surprise)

    def deviance(self, trial: Trial) -> float:
        """Twice the negative log evidence for the minimum at `trial` (Laplace's approximation)."""
        narrowness = np.log(cholesky(self.normal_equations(trial)[0]).diagonal()).sum()
        return self.cost(trial) + 2 * float(narrowness - np.log(self.whitener.diagonal()).sum())

    def spread(self, trial: Trial) -> Floats:
        """S with SᵀS = the covariance of all unknowns around `trial`."""
        spread = np.zeros((self._free.size, self.prior_sd.size))
        spread[:, self._free] = inverse_root(self.normal_equations(trial)[0]) * self._sd
        return spread

    def minimise(self, trials: Sequence[Trial], steps: int, enough: float = 0.3) -> list[Trial]:
        return minimise([self] * len(trials), trials, steps, enough)

    def moved(self, trial: Trial, step: Floats) -> Floats:
        """The unknowns after a step in units of prior SD."""
        scores = trial.scores.copy()
        scores[self._free] += step * self._sd
        return scores

    def normal_equations(self, trial: Trial) -> tuple[Floats, Floats]:
        """Curvature and downhill gradient for the free unknowns, in units of their prior SD."""
        design = self.whitener @ (trial.jacobian.take(self._free, axis=1) * self._sd)
        downhill = (self.whitener @ trial.residual) @ design - trial.scores[self._free] / self._sd
        return design.T @ design + self._identity, downhill


def minimise(
    objectives: Sequence[Objective], trials: Sequence[Trial], steps: int, enough: float
) -> list[Trial]:
    """Descend from each trial for `steps` at most, or until a step promises less than `enough`.

    The objectives are of one problem, so all descents share each run of the model.
    """
    going = descents = [_Descent(*pair) for pair in zip(objectives, trials, strict=True)]
    for _ in range(steps):
        going = [descent for descent in going if descent.propose() > enough]
        if not going:
            break
        scores = np.array([descent.proposal for descent in going])
        guesses = np.array([descent.trial.expected_flow_l_s(descent.proposal) for descent in going])
        for descent, moved in zip(
            going, objectives[0].problem.at_each(scores, guesses), strict=True
        ):
            descent.consider(moved)
    return [descent.trial for descent in descents]


class _Descent:
    def __init__(self, objective: Objective, trial: Trial) -> None:
        self.objective, self.trial, self.proposal = objective, trial, trial.scores
        self._cost, self._damping, self._promised = objective.cost(trial), 0.0, 0.0
        self._equations: tuple[Floats, Floats] | None = None

    def propose(self) -> float:
        """Choose the next unknowns to try, and return the fall in cost that they promise."""
        self._equations = self._equations or self.objective.normal_equations(self.trial)
        curvature, downhill = self._equations
        while True:
            damped = curvature.copy()
            damped.ravel()[:: downhill.size + 1] += self._damping
            step = lapack.dposv(damped.T, downhill, lower=True, overwrite_a=True)[1]
            excess = np.abs(step).max() / LONGEST_STEP
            if not 1 < excess < np.inf:
                break
            self._damping = (self._damping + 1) * 2 * excess
        self.proposal = self.objective.moved(self.trial, step)
        self._promised = float(step @ (2 * downhill - curvature @ step))
        return self._promised

    def consider(self, moved: Trial) -> None:
        gained = self._cost - self.objective.cost(moved)
        if gained > 0:
            self.trial, self._cost, self._equations = moved, self._cost - gained, None
        if gained > 0.6 * self._promised:
            self._damping /= 4
        elif not gained > 0.2 * self._promised:
            self._damping = 4 * self._damping + 2
