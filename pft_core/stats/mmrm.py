"""The mixed model for repeated measures: a linear model whose errors have any covariance between
visits, by REML (Mallinckrodt et al. 2008).

statsmodels has no Satterthwaite degrees of freedom for it. The search is Newton's method on
the covariances themselves (Jennrich and Schluchter 1986), with REML's derivatives.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.stats.groups import Difference
from pft_core.stats.ranks import Integers
from pft_core.stats.regression import least_squares

_MOST_STEPS = 200
_MOST_HALVINGS = 40
# What a further step would gain in deviance, once the search has ended.
_SETTLED = 1e-9
# Of the correlations' least eigenvalue. Below it, one visit follows exactly from the others.
_SINGULAR = 1e-8


@dataclass(frozen=True)
class MmrmFit:
    coefficients: Floats
    covariance: Floats
    between_visits: Floats
    """The covariance of one person's errors."""
    _sensitivity: Floats
    """For each element of `between_visits`, the derivative of `covariance` by it."""
    _uncertainty: Floats
    """The covariance of the estimates of those elements."""

    def contrast(self, weights: ArrayLike) -> Difference:
        """A weighted sum of the coefficients, with Satterthwaite's degrees of freedom."""
        w = np.asarray(weights, dtype=float)
        variance, gradient = w @ self.covariance @ w, self._sensitivity @ w @ w
        df = 2 * variance**2 / (gradient @ self._uncertainty @ gradient)
        return Difference.of(float(w @ self.coefficients), float(np.sqrt(variance)), float(df))


def mmrm(design: Floats, response: Floats, visit: Integers, person: Integers) -> MmrmFit:
    """`design` has a row for each value, and holds its own intercept. `visit` and `person` are
    numbered from 0, and a person has at most one value at a visit."""
    plain = least_squares(design, response)
    # At a scale of 1, the limits of the search hold in any unit.
    scale = np.sqrt((design**2).mean(axis=0))
    residuals = (response - design @ plain.coefficients) / plain.residual_sd
    data = _Data(design / scale, residuals, visit, person)
    try:
        point, slopes = _search(data)
    except np.linalg.LinAlgError:
        raise _not_converged() from None
    unit = plain.residual_sd / scale
    root = unit[:, None] * point.root
    return MmrmFit(
        plain.coefficients + unit * point.coefficients,
        root @ root.T,
        plain.residual_sd**2 * point.between_visits,
        root @ slopes.sensitivity @ root.T,
        2 * np.linalg.inv(slopes.observed),
    )


class _Data:
    """Values by person and visit, with 0 where there is none. People who came to the same visits
    share a pattern, and so the inverse of their covariance."""

    def __init__(self, design: Floats, response: Floats, visit: Integers, person: Integers) -> None:
        self.visits = int(visit.max()) + 1
        seen = np.zeros((person.max() + 1, self.visits), dtype=bool)
        seen[person, visit] = True
        if seen.sum() < len(response):
            raise ValueError("a person has two values at one visit")
        if not (seen.T @ seen).all():
            raise UnmeasurableError("too_few", "there are two visits that nobody has both of")
        self.values = np.zeros((*seen.shape, design.shape[1] + 1))
        self.values[person, visit] = np.column_stack([design, response])
        patterns, self.pattern = np.unique(seen, axis=0, return_inverse=True)
        self.counts = np.bincount(self.pattern)
        self.both_seen = patterns[:, :, None] & patterns[:, None, :]
        # Each free element of a symmetric matrix, as the flat matrix that has 1 in its places.
        rows, columns = np.tril_indices(self.visits)
        basis = np.zeros((len(rows), self.visits, self.visits))
        basis[range(len(rows)), rows, columns] = basis[range(len(rows)), columns, rows] = 1
        self.basis = basis.reshape(len(rows), -1)


class _Point:
    """The generalised least squares fit at one covariance, and its REML deviance."""

    def __init__(self, data: _Data, between_visits: Floats) -> None:
        np.linalg.cholesky(between_visits)
        self.between_visits = between_visits
        padded = np.where(data.both_seen, between_visits, np.eye(data.visits))
        self.inverses = np.linalg.inv(padded) * data.both_seen
        self.weighted = self.inverses[data.pattern] @ data.values
        products = np.tensordot(data.values, self.weighted, ((0, 1), (0, 1)))
        factor = np.linalg.cholesky(products)
        self.root = np.linalg.inv(factor[:-1, :-1]).T
        """Times its transpose, the covariance of the coefficients."""
        self.coefficients = self.root @ factor[-1, :-1]
        sizes = data.counts @ np.linalg.slogdet(padded)[1] + 2 * np.log(np.diag(factor)[:-1]).sum()
        self.deviance = float(sizes + factor[-1, -1] ** 2)


class _Slopes:
    """The derivatives of the deviance by the free elements of the covariance."""

    def __init__(self, data: _Data, point: _Point) -> None:
        visits, inverses = data.visits, point.inverses
        design = point.weighted[..., :-1] @ point.root
        errors = point.weighted @ np.r_[-point.coefficients, 1]
        of_design, of_errors = np.zeros((2, *inverses.shape))
        np.add.at(of_design, data.pattern, design @ design.transpose(0, 2, 1))
        np.add.at(of_errors, data.pattern, errors[:, :, None] * errors[:, None, :])
        of_people = data.counts[:, None, None] * inverses
        self.gradient = data.basis @ (of_people - of_design - of_errors).sum(axis=0).ravel()

        def traces(sums: Floats) -> Floats:
            """tr(sums Ej inverse Ek) over the patterns, for each two matrices of the basis."""
            pairs = np.tensordot(sums, inverses, (0, 0)).transpose(0, 2, 1, 3)
            return data.basis @ pairs.reshape(visits**2, -1) @ data.basis.T

        crossed = np.tensordot(design, design, (0, 0)).transpose(0, 2, 1, 3)
        flat = data.basis @ crossed.reshape(visits**2, -1)
        self.sensitivity = flat.reshape(-1, *point.root.shape)
        pulls = data.basis @ np.tensordot(errors, design, (0, 0)).reshape(visits**2, -1)
        self.expected = traces(of_people - 2 * of_design) + flat @ flat.T
        self.observed = 2 * (traces(of_errors) - pulls @ pulls.T) - self.expected


def _search(data: _Data) -> tuple[_Point, _Slopes]:
    point = _Point(data, np.eye(data.visits))
    for _ in range(_MOST_STEPS):
        slopes = _Slopes(data, point)
        # Far from the minimum the deviance may curve the wrong way. Its expected curve never does.
        curves_up = _is_clearly_positive(slopes.observed)
        step = -np.linalg.solve(slopes.observed if curves_up else slopes.expected, slopes.gradient)
        if curves_up and -step @ slopes.gradient < _SETTLED * max(1, len(data.pattern) / 100):
            return point, slopes
        point = _downhill(data, point, (step @ data.basis).reshape(data.visits, -1))
        if not _is_clearly_positive(point.between_visits, _SINGULAR):
            break
    raise _not_converged()


def _downhill(data: _Data, point: _Point, step: Floats) -> _Point:
    for halvings in range(_MOST_HALVINGS):
        try:
            further = _Point(data, point.between_visits + step / 2**halvings)
        except np.linalg.LinAlgError:
            continue
        if further.deviance < point.deviance:
            return further
    raise _not_converged()


def _is_clearly_positive(matrix: Floats, least: float = 1e-12) -> bool:
    if (np.diag(matrix) <= 0).any():
        return False
    size = np.sqrt(np.diag(matrix))
    return bool(np.linalg.eigvalsh(matrix / np.outer(size, size))[0] > least)


def _not_converged() -> UnmeasurableError:
    return UnmeasurableError("not_converged", "the model did not converge")
