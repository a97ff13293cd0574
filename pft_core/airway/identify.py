"""Identification: a global stage over the whole search range, then local fits of both limbs.

The tree nearly repeats itself from one generation to the next. So a larger, more compliant lung
that chokes one generation further out gives almost the same curve, and its response lies one
generation further out too. Only the kinks tell such lungs apart, and each kink adds local minima.
The search therefore fits the smooth shape at a ladder of compliances, gives the best of these
their kinks back, and reports a mixture of the minima that remain credible.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri, stdtrit

from pft_core.airway.errors import Errors, Sizes
from pft_core.airway.least_squares import Descents
from pft_core.airway.unknowns import (
    BLUR,
    BLURRED,
    CST,
    NAMED,
    PG,
    PRIOR_SD,
    PS,
    SCATTER,
    SHARP,
    UNKNOWNS,
    Problem,
    Trials,
)
from pft_core.airway.variation import Variation, sensor_noise_l_s
from pft_core.common import Floats

LADDER = ndtri(np.linspace(0.2, 0.92, 8))
"""Scores of compliance, from 1.2 to 15 L/kPa: about a generation apart."""
FIRST_SITES = (0.0, -0.8, 0.8)
"""Scores of `pg`. A search from the middle of the tree alone can miss a response at either end."""
LEAST_SCATTER, LEAST_MISFIT = 0.06, 0.005
"""Intervals allow for at least this much, even where the plain tree fits perfectly."""
TEMPERING = 10.0
"""Divides the log evidence of each minimum. Kinks make Laplace's estimate of it too decisive."""
DRAWS = 600


def _assumed(ripple: float, misfit: float, scatter: float, variation: float) -> Sizes:
    """Errors for a fit too rough to learn them. Pre and post have most of them in common."""
    own, common = 0.55 * np.array([ripple, misfit]), 0.85 * np.array([ripple, misfit])
    return Sizes(0, own[0], scatter, own[1], variation, variation, *common)


_LOOSE = _assumed(ripple=0.02, misfit=0.03, scatter=0, variation=1)
_SMOOTH = _assumed(ripple=0.004, misfit=0.002, scatter=0.03, variation=0.1)
_GENTLE = _assumed(ripple=0.005, misfit=0.003, scatter=0.05, variation=0.1)
_FIRM = _assumed(ripple=0.0005, misfit=0.001, scatter=0.05, variation=0.1)


@dataclass(frozen=True)
class Identified:
    """The best fit, the mean of the credible ones, and rows of unknowns that the data allow."""

    best: Trials
    centre: Floats
    draws: Floats


def identify(problem: Problem, variation: Variation) -> Identified:
    """Fit the limbs of `problem`. The result depends on the arguments alone."""
    noise = max(sensor_noise_l_s(limb.flow_l_s) for limb in problem.limbs)
    rough = problem.coarse(5, tolerance=0.15).without_kinks()
    shapes = _smooth_shapes(Errors.of(rough, variation, noise))
    errors = Errors.of(problem.coarse(3, tolerance=0.03), variation, noise)
    minima, learnt = _polished(_with_kinks(shapes, errors), errors.at_least(_FIRM))

    deviance, scores = minima.deviance(), minima.trials.scores
    weights = np.exp((deviance.min() - deviance) / (2 * TEMPERING))
    weights /= weights.sum()
    best = problem.at(scores[[deviance.argmin()]])[0]
    return Identified(best, weights @ scores, _drawn(minima.trials, learnt, weights, variation))


def _smooth_shapes(errors: Errors) -> Floats:
    """The global stage: kink-free lungs, one fitted at each rung of the ladder. The best first."""
    problem, loose, prior_sd = errors.problem, errors.at_least(_LOOSE), PRIOR_SD.copy()
    scores = np.zeros((len(FIRST_SITES), SCATTER.start))
    scores[:, BLUR], scores[:, PS], scores[:, PG], prior_sd[BLUR] = BLURRED, 0.25, FIRST_SITES, 0
    starts = problem.at(scores)
    cost = Descents(problem, starts, loose.whitener(starts[0]), prior_sd).run(3, enough=2).cost
    start = problem.at(_with_scatter(starts.scores[[cost.argmin()]]))[0]

    rungs = np.tile(start.scores[: SCATTER.start], (LADDER.size, 1))
    rungs[:, CST], rungs[:, PS], prior_sd[CST] = LADDER, max(start.scores[PS], 0.1), 0
    shapes = problem.at(rungs)
    Descents(problem, shapes, loose.whitener(start), prior_sd).run(1, enough=2)
    smooth = errors.at_least(_SMOOTH).whitener(start, with_scatter=True)
    cost = Descents(problem, shapes, smooth, prior_sd).run(4, enough=0.5, hopeless=15).cost
    return _leaders(shapes, cost + (LADDER / PRIOR_SD[CST]) ** 2, 4).scores


def _with_kinks(shapes: Floats, errors: Errors) -> Trials:
    """Bring the model's kinks onto the measured ones. The best shape also stays blurred."""
    scores = _with_scatter(np.vstack([shapes[0], shapes]))
    scores[1:, BLUR] = SHARP
    trials = errors.problem.at(scores)
    # Curves that the model cannot follow must not be chased into every bump.
    seen = errors.at_least(_GENTLE).learnt_from(trials[0]).sizes
    errors = errors.at_least(seen._replace(noise_l_s=0, scatter=0, unsteadiness=0, drift=0))
    for floor, steps, blur_sd in ((_GENTLE, 3, 0), (_FIRM, 2, 1)):
        own = errors.at_least(floor)
        prior_sd = _prior_sd([own])
        prior_sd[:, BLUR] = blur_sd
        descents = Descents(errors.problem, trials, own.whitener(trials[0]), prior_sd)
        trials = _leaders(trials, descents.run(steps, enough=0.5, hopeless=30).deviance(), 3)
    return trials


def _polished(trials: Trials, errors: Errors) -> tuple[Descents, list[Errors]]:
    """Take turns to learn the sizes of the errors and to fit under them."""
    learnt = [errors] * len(trials.scores)
    for _ in range(2):
        learnt = [own.learnt_from(trials[row]) for row, own in enumerate(learnt)]
        descents = _each_under_its_own(learnt, trials, trials).run(3, enough=0.3, hopeless=30)
    return descents, learnt


def _with_scatter(scores: Floats) -> Floats:
    return np.hstack([scores, np.zeros((len(scores), UNKNOWNS - SCATTER.start))])


def _leaders(trials: Trials, costs: Floats, most: int) -> Trials:
    """The cheapest trials, best first, without those that have run into a better one."""
    named = trials.scores[:, :NAMED]
    apart = np.abs(named[:, None] - named).max(axis=2) > 0.05
    kept: list[int] = []
    for row in costs.argsort():
        if apart[row, kept].all():
            kept.append(row)
    return trials[kept[:most]]


def _drawn(minima: Trials, learnt: list[Errors], weights: Floats, variation: Variation) -> Floats:
    """Draws around the minima, as wide as if kinks said nothing and the tree were not ideal."""
    student = stdtrit(variation.certainty, 0.975) / ndtri(0.975)
    floor = Sizes(scatter=LEAST_SCATTER, misfit=LEAST_MISFIT, unsteadiness=student, drift=1)
    blurred = minima.scores.copy()
    blurred[:, BLUR] = np.maximum(blurred[:, BLUR], BLURRED)
    smooth = learnt[0].problem.at(blurred, minima.unblurred_l_s)
    cautious = _each_under_its_own([own.at_least(floor) for own in learnt], smooth, minima)
    shares = np.split(_standard_draws(), np.round(DRAWS * np.cumsum(weights[:-1])).astype(int))
    return np.vstack(
        [minima.scores[row] + share @ cautious.spread(row) for row, share in enumerate(shares)]
    )


def _each_under_its_own(errors: Sequence[Errors], trials: Trials, near: Trials) -> Descents:
    whiteners = np.array([own.whitener(near[row]) for row, own in enumerate(errors)])
    return Descents(errors[0].problem, trials, whiteners, _prior_sd(errors))


def _prior_sd(errors: Sequence[Errors]) -> Floats:
    prior_sd = _with_scatter(np.tile(PRIOR_SD, (len(errors), 1)))
    prior_sd[:, SCATTER] = [[own.sizes.scatter] for own in errors]
    return prior_sd


@cache
def _standard_draws() -> Floats:
    """Fixed, in opposite pairs and of unit covariance, so that intervals owe little to luck."""
    half = np.random.default_rng(2020).standard_normal((DRAWS // 2, UNKNOWNS))
    half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.stack([half, -half], axis=1).reshape(DRAWS, UNKNOWNS)
