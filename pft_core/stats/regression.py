"""Ordinary least squares."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.stats import distributions
from pft_core.stats.groups import Difference
from pft_core.stats.ranks import observations


@dataclass(frozen=True)
class LinearFit:
    coefficients: Floats
    covariance: Floats
    residual_sd: float
    df: int
    r2: float

    def contrast(self, weights: ArrayLike) -> Difference:
        """A weighted sum of the coefficients, tested against 0."""
        w = np.asarray(weights, dtype=float)
        se = math.sqrt(w @ self.covariance @ w)
        return Difference.of(float(w @ self.coefficients), se, self.df)

    def term(self, index: int) -> Difference:
        return self.contrast(np.arange(len(self.coefficients)) == index)

    def p_against(self, simpler: "LinearFit") -> float:
        """The F test of the terms that a nested model lacks."""
        extra = simpler.df - self.df
        gain = simpler.residual_sd**2 * simpler.df - self.residual_sd**2 * self.df
        return distributions.f_p(max(gain, 0) / extra / self.residual_sd**2, extra, self.df)


def least_squares(design: ArrayLike, response: ArrayLike) -> LinearFit:
    """`design` has a row for each person. It must hold its own intercept."""
    x, y = np.asarray(design, dtype=float), observations(response)
    n, terms = x.shape
    if n <= terms:
        raise UnmeasurableError("too_few", f"{n} values are too few for {terms} terms")
    scale = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    scaled = x / scale
    strengths, axes = np.linalg.eigh(scaled.T @ scaled)
    if strengths[0] <= 1e-10 * strengths[-1] or scale.min() < 1e-150:
        raise UnmeasurableError("confounded", "the terms of the model cannot be told apart")
    inverse = (axes / strengths) @ axes.T / np.outer(scale, scale)
    coefficients = inverse @ (x.T @ y)
    # A second pass wins back the digits that the normal equations lose.
    coefficients += inverse @ (x.T @ (y - x @ coefficients))
    unexplained = float(((y - x @ coefficients) ** 2).sum())
    if unexplained <= 1e-22 * float(y @ y):
        raise UnmeasurableError("no_spread", "the values do not vary about the model")
    variance = unexplained / (n - terms)
    r2 = 1 - unexplained / (n * float(y.var()))
    return LinearFit(coefficients, variance * inverse, math.sqrt(variance), n - terms, r2)
