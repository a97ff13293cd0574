"""Identification: a global stage over the whole search range, then local fits of both limbs.

The tree nearly repeats itself from one generation to the next. So a larger, more compliant lung
that chokes one generation further out gives almost the same curve, and its response lies one
generation further out too. Only the kinks tell such lungs apart, and each kink adds local minima.
The search therefore fits the smooth shape at a ladder of compliances, gives the best of these
their kinks back, and reports a mixture of the minima that remain credible.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri, stdtrit

from pft_core.airway.errors import Errors, Sizes
from pft_core.airway.least_squares import minimise
from pft_core.airway.unknowns import (
    BLUR,
    BLURRED,
    CST,
    NAMED,
    SCATTER,
    SHARP,
    UNKNOWNS,
    Problem,
    Trial,
)
from pft_core.airway.variation import Variation, sensor_noise_l_s
from pft_core.common import Floats

RUNGS = 16
LEAST_SCATTER = 0.06
"""Intervals allow for at least this much, even where the plain tree fits perfectly."""
TEMPERING = 10.0
"""Divides the log evidence of each minimum. Kinks make Laplace's estimate of it too decisive."""
DRAWS = 1000

# The errors assumed while the fit is too rough to learn them. Sensor noise is added per visit.
_LOOSE = Sizes(noise_l_s=0, ripple=0.02, scatter=0, misfit=0.03, unsteadiness=1)
_SMOOTH = Sizes(noise_l_s=0, ripple=0.004, scatter=0.03, misfit=0.002, unsteadiness=0.1)
_GENTLE = Sizes(noise_l_s=0, ripple=0.005, scatter=0.05, misfit=0.003, unsteadiness=0.1)
_FIRM = Sizes(noise_l_s=0, ripple=0.0005, scatter=0.05, misfit=0.001, unsteadiness=0.1)


@dataclass(frozen=True)
class Identified:
    """The best fit, the mean of the credible ones, and rows of unknowns that the data allow."""

    best: Trial
    centre: Floats
    draws: Floats


@dataclass(frozen=True)
class _Minimum:
    trial: Trial
    errors: Errors
    deviance: float


def identify(problem: Problem, variation: Variation) -> Identified:
    """Fit the limbs of `problem`. The result depends on the arguments alone."""
    noise = max(sensor_noise_l_s(limb.flow_l_s) for limb in problem.limbs)
    shapes = _smooth_shapes(Errors.of(problem.coarse(4), variation, noise))
    errors = Errors.of(problem.coarse(2), variation, noise)
    minima = _polished(_with_kinks(shapes, errors), errors.at_least(_FIRM))

    deviance = np.array([minimum.deviance for minimum in minima])
    weights = np.exp((deviance.min() - deviance) / (2 * TEMPERING))
    weights /= weights.sum()
    scores = np.array([minimum.trial.scores for minimum in minima])
    shares = np.split(_standard_draws(), np.round(DRAWS * np.cumsum(weights[:-1])).astype(int))
    draws = [
        _drawn(m, variation, share) for m, share in zip(minima, shares, strict=True) if share.size
    ]
    return Identified(problem.at(scores[deviance.argmin()]), weights @ scores, np.vstack(draws))


def _smooth_shapes(errors: Errors) -> list[Trial]:
    """The global stage: a library of kink-free lungs, one fitted at each rung of the ladder."""
    middle = np.zeros(UNKNOWNS)
    middle[BLUR] = BLURRED
    start = errors.problem.at(middle)
    loose = errors.at_least(_LOOSE).objective(start).holding(BLUR, SCATTER)
    [start] = loose.minimise([start], 10, enough=0.5)

    rungs = np.tile(start.scores, (RUNGS, 1))
    rungs[:, CST] = ndtri((np.arange(RUNGS) + 0.5) / RUNGS)
    loose = errors.at_least(_LOOSE).objective(start).holding(BLUR, SCATTER, CST)
    shapes = [start, *loose.minimise(errors.problem.at_each(rungs), 3, enough=2)]
    smooth = errors.at_least(_SMOOTH).objective(start).holding(BLUR)
    for steps, survivors in ((3, 10), (4, 7)):
        shapes = smooth.holding(CST).minimise(shapes, steps, enough=0.5)
        shapes = _leaders(shapes, smooth.cost, survivors)
    return shapes


def _with_kinks(shapes: list[Trial], errors: Errors) -> list[Trial]:
    """Bring the model's kinks onto the measured ones. The best shape also stays blurred."""
    scores = np.array([shape.scores for shape in shapes])
    blurred = errors.problem.at(shapes[0].scores)
    scores[:, BLUR], scores[:, SCATTER] = SHARP, 0
    gentle = errors.at_least(_GENTLE).objective(blurred).holding(BLUR)
    trials = _leaders(gentle.minimise(errors.problem.at_each(scores), 4), gentle.deviance, 5)
    firm = errors.at_least(_FIRM).objective(trials[0])
    return _leaders(firm.minimise([*trials, blurred], 5), firm.deviance, 4)


def _polished(trials: list[Trial], errors: Errors) -> list[_Minimum]:
    """Take turns to learn the sizes of the errors and to fit under them."""
    learnt = [errors] * len(trials)
    for _ in range(2):
        learnt = [own.learnt_from(trial) for own, trial in zip(learnt, trials, strict=True)]
        objectives = [own.objective(trial) for own, trial in zip(learnt, trials, strict=True)]
        trials = minimise(objectives, trials, 5, enough=0.2)
    return [
        _Minimum(trial, own, objective.deviance(trial))
        for trial, own, objective in zip(trials, learnt, objectives, strict=True)
    ]


def _leaders(trials: list[Trial], cost: Callable[[Trial], float], most: int) -> list[Trial]:
    """The cheapest trials, best first, without those that have run into a better one."""
    kept: list[Trial] = []
    for trial in sorted(trials, key=cost):
        if all(np.abs(trial.scores - other.scores)[:NAMED].max() > 0.05 for other in kept):
            kept.append(trial)
    return kept[:most]


def _drawn(minimum: _Minimum, variation: Variation, standard: Floats) -> Floats:
    """Draws around a minimum, as wide as if its kinks said nothing and its tree were not ideal."""
    student = stdtrit(variation.certainty, 0.975) / ndtri(0.975)
    floor = Sizes(noise_l_s=0, ripple=0, scatter=LEAST_SCATTER, misfit=0, unsteadiness=student)
    cautious = minimum.errors.at_least(floor).objective(minimum.trial)
    blurred = minimum.trial.scores.copy()
    blurred[BLUR] = max(blurred[BLUR], BLURRED)
    return minimum.trial.scores + standard @ cautious.spread(cautious.problem.at(blurred))


@cache
def _standard_draws() -> Floats:
    """Fixed, and in opposite pairs, so that intervals are repeatable and not lopsided by luck."""
    half = np.random.default_rng(2020).standard_normal((DRAWS // 2, UNKNOWNS))
    return np.stack([half, -half], axis=1).reshape(DRAWS, UNKNOWNS)
