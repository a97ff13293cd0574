"""Levenberg-Marquardt with correlated errors and a normal prior, from several starts at once."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from pft_core.airway.unknowns import PS, Problem, Trials
from pft_core.common import Floats

LONGEST_STEP = 1.0
"""In prior SDs. The curves are too far from linear to trust a longer one."""


def cholesky(matrix: Floats) -> Floats:
    """The lower root. LAPACK is called directly: at this size the wrappers cost more than it."""
    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root


def inverse_root(matrix: Floats) -> Floats:
    """W with WᵀW = the inverse of a positive definite matrix."""
    return lapack.dtrtri(cholesky(matrix), lower=True, overwrite_c=True)[0]


class Descents:
    """Searches for the least of twice the negative log posterior, one from each of `trials`.

    There is one whitener and one row of prior SDs for all, or one for each. An unknown whose prior
    SD is 0 is held where it is. Curvature and steps are in units of prior SD.
    """

    def __init__(
        self, problem: Problem, trials: Trials, whitener: Floats, prior_sd: Floats
    ) -> None:
        self.problem, self.trials = problem, trials
        count, points = trials.residual.shape
        self._whitener = np.broadcast_to(whitener, (count, points, points))
        self._sd = np.broadcast_to(prior_sd, trials.scores.shape)
        self._per_sd = np.divide(1, self._sd, out=np.zeros(self._sd.shape), where=self._sd > 0)
        self._damping = np.zeros(count)
        self._identity = np.eye(self._sd.shape[1])
        self.cost, self._curvature, self._downhill = self._linearised(trials, np.arange(count))

    def run(self, steps: int, enough: float, hopeless: float = np.inf) -> "Descents":
        """Descend until a step promises less than `enough`, or ends `hopeless` above the best."""
        going = np.arange(self.cost.size)
        for _ in range(steps):
            step, promised = self._proposed(going)
            worth = (promised > enough) & (
                self.cost[going] - 2 * promised < self.cost.min() + hopeless
            )
            going, step, promised = going[worth], step[worth], promised[worth]
            if not going.size:
                break
            move, flow_l_s = step * self._sd[going], self.trials.unblurred_l_s[going]
            scores = self.trials.scores[going]
            # The direction is decided beforehand. Past 0 lie minima in airways that do not show.
            move[:, PS] = np.maximum(move[:, PS], -0.8 * scores[:, PS])
            guess_l_s = flow_l_s + (self.trials.jacobian[going] @ move[..., None])[..., 0]
            moved = self.problem.at(scores + move, np.maximum(guess_l_s, flow_l_s / 3))
            cost, curvature, downhill = self._linearised(moved, going)
            gained, damping = self.cost[going] - cost, self._damping[going]
            self._damping[going] = np.where(
                gained > 0.2 * promised,
                np.where(gained > 0.6 * promised, damping / 4, damping),
                4 * damping + 2,
            )
            better = slice(None) if (gained > 0).all() else gained > 0
            rows = going[better]
            self.trials[rows], self.cost[rows] = moved[better], cost[better]
            self._curvature[rows], self._downhill[rows] = curvature[better], downhill[better]
        return self

    def deviance(self) -> Floats:
        """Twice the negative log evidence for each minimum (Laplace's approximation)."""
        narrowness = [np.log(cholesky(each).diagonal()).sum() for each in self._curvature]
        return self.cost + 2 * (narrowness - np.log(self._whitener.diagonal(0, 1, 2)).sum(axis=1))

    def spread(self, row: int) -> Floats:
        """S with SᵀS = the covariance of the unknowns around one trial."""
        return inverse_root(self._curvature[row]) * self._sd[row]

    def _linearised(self, trials: Trials, rows: NDArray[np.int64]) -> tuple[Floats, Floats, Floats]:
        """Cost, curvature and downhill gradient."""
        shared = self._whitener.strides[0] == 0
        whitener = self._whitener[0] if shared else self._whitener[rows]
        design = whitener @ trials.jacobian
        design *= self._sd[rows, None]
        misfit = trials.residual[:, None] @ whitener.swapaxes(-1, -2)
        surprise = trials.scores * self._per_sd[rows]
        cost = (misfit**2).sum(axis=(1, 2)) + (surprise**2).sum(axis=1)
        curvature = design.swapaxes(1, 2) @ design
        curvature += self._identity
        return cost, curvature, (misfit @ design)[:, 0] - surprise

    def _proposed(self, rows: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """The next step of each, and the fall in cost that it promises."""
        steps = np.empty((rows.size, self._identity.shape[0]))
        for step, row in zip(steps, rows, strict=True):
            while True:
                damped = self._curvature[row] + self._damping[row] * self._identity
                step[:] = lapack.dposv(damped.T, self._downhill[row], 1, overwrite_a=True)[1]
                excess = np.abs(step).max() / LONGEST_STEP
                if not 1 < excess < np.inf:
                    break
                self._damping[row] = (self._damping[row] + 1) * 2 * excess
        pull = self._downhill[rows] + self._damping[rows, None] * steps
        return steps, (steps * pull).sum(axis=1)
