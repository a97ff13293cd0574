"""Statistics of people who were measured several times. `person` numbers them from 0."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.stats import distributions
from pft_core.stats.groups import Difference
from pft_core.stats.ranks import ROUNDING_ERROR, Integers, observations
from pft_core.stats.regression import least_squares

# Of a random effect's SD over the residual one. At this limit each person's line is as good as
# exact, which two visits a person often make the likeliest fit.
_LARGEST_RATIO = 1e3
_MOST_STEPS = 2000
# statsmodels takes a variance of exactly 0 for an infinite one.
_LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Repeatability:
    within_sd: float
    within_sd_low: float
    within_sd_high: float
    icc: float
    icc_low: float
    icc_high: float

    @property
    def least_real_change(self) -> float:
        """95% of the differences between two visits of a stable person are smaller."""
        return distributions.Z_95 * math.sqrt(2) * self.within_sd


@dataclass(frozen=True)
class MixedFit:
    coefficients: Floats
    covariance: Floats
    intercept_sd: float
    slope_sd: float
    residual_sd: float

    def contrast(self, weights: ArrayLike, df: float) -> Difference:
        w = np.asarray(weights, dtype=float)
        return Difference.of(float(w @ self.coefficients), math.sqrt(w @ self.covariance @ w), df)


def repeatability(values: ArrayLike, person: Integers) -> Repeatability:
    """By one-way analysis of variance, so a shift that all share counts as variation too."""
    y, counts = observations(values), np.bincount(person)
    people, df_within = len(counts), len(y) - len(counts)
    if people < 2 or counts.min() < 2:
        raise UnmeasurableError("too_few", "it needs two people with two visits each")
    means = np.bincount(person, y) / counts
    within = float(((y - means[person]) ** 2).sum()) / df_within
    if math.sqrt(within) <= ROUNDING_ERROR * np.abs(y).max():
        raise UnmeasurableError("no_spread", "nobody's value differs between visits")
    f = float(counts @ (means - y.mean()) ** 2) / (people - 1) / within
    typical_count = float(len(y) - counts @ counts / len(y)) / (people - 1)
    f_low, f_high = distributions.f_95(people - 1, df_within)
    least, most = distributions.chi_squared_95(df_within)
    return Repeatability(
        *(math.sqrt(within * df_within / x) for x in (df_within, most, least)),
        *((x - 1) / (x + typical_count - 1) for x in (f, f / f_high, f / f_low)),
    )


def random_slopes(design: Floats, response: Floats, years: Floats, person: Integers) -> MixedFit:
    """A linear model with a random intercept and slope for each person, by REML.

    The search of statsmodels for the variances loops over people, so it takes minutes on a large
    cohort, and it often stops short. It gets them from here, and gives the estimates.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams

    plain = least_squares(design, response)
    time = np.column_stack([np.ones(len(years)), (years - years.mean()) / years.std()])
    scale = np.sqrt((design**2).mean(axis=0))
    residuals = (response - design @ plain.coefficients) / plain.residual_sd
    variances = _likeliest(_reml_deviance(design / scale, residuals, time, person))

    terms = np.ones(design.shape[1])
    start = MixedLMParams.from_components(terms, variances + _LEAST_VARIANCE * np.eye(2))
    free = MixedLMParams.from_components(terms, np.zeros((2, 2)))
    with warnings.catch_warnings(action="ignore"):
        fit = MixedLM(residuals, design / scale, person, time).fit(start, free=free)
    unit = plain.residual_sd / scale
    covariance = np.asarray(fit.cov_params())[: len(unit), : len(unit)] * np.outer(unit, unit)
    if not (np.diag(covariance) > 0).all():
        raise UnmeasurableError("not_converged", "the model did not converge")
    at_start, per_year = np.array([[1, -years.mean() / years.std()], [0, 1 / years.std()]])
    spreads = (at_start @ fit.cov_re @ at_start, per_year @ fit.cov_re @ per_year, fit.scale)
    return MixedFit(
        plain.coefficients + fit.fe_params * unit,
        covariance,
        *(plain.residual_sd * math.sqrt(variance) for variance in spreads),
    )


def _reml_deviance(
    design: Floats, response: Floats, time: Floats, person: Integers
) -> Callable[[Floats], float]:
    """As a function of the Cholesky factor of the random effects' covariance over the residual
    variance. It needs only each person's sums of products."""
    data = np.column_stack([design, response])
    products, df = data.T @ data, len(response) - design.shape[1]
    time_by_time, time_by_data = (np.zeros((person.max() + 1, 2, x.shape[1])) for x in (time, data))
    np.add.at(time_by_time, person, time[:, :, None] * time[:, None, :])
    np.add.at(time_by_data, person, time[:, :, None] * data[:, None, :])

    def deviance(factor: Floats) -> float:
        own = np.linalg.cholesky(np.eye(2) + factor.T @ time_by_time @ factor)
        explained = (np.linalg.inv(own) @ factor.T @ time_by_data).reshape(-1, data.shape[1])
        *terms, residual = np.diag(np.linalg.cholesky(products - explained.T @ explained))
        sizes = np.log(own[:, [0, 1], [0, 1]]).sum() + np.log(terms).sum()
        return float(2 * (sizes + df * math.log(residual)))

    return deviance


def _likeliest(deviance: Callable[[Floats], float]) -> Floats:
    from scipy.optimize import minimize

    def factor(x: Floats) -> Floats:
        # Steps are even near 0, where a variance may end, and in proportion far from it.
        a, b, c = np.sinh(np.arcsinh(_LARGEST_RATIO) * np.sin(x))
        return np.array([[a, 0], [b, c]])

    start = np.array([0.2, 0.0, 0.06])
    options = {"xatol": 1e-6, "fatol": 1e-4, "maxiter": _MOST_STEPS}
    options["initial_simplex"] = start + 0.05 * np.eye(4, 3, -1)
    try:
        found = minimize(
            lambda x: deviance(factor(x)), start, method="Nelder-Mead", options=options
        )
    except np.linalg.LinAlgError:
        found = None
    if found is None or not found.success:
        raise UnmeasurableError("not_converged", "the model did not converge")
    if np.abs(factor(found.x)[1]).max() < 1 and abs(factor(found.x)[0, 0]) > _LARGEST_RATIO * 0.99:
        raise UnmeasurableError("no_spread", "the values do not vary about the model")
    return factor(found.x) @ factor(found.x).T
