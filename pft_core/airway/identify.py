"""Identification: the lung from the dilated curve, the response from the other, then both."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from pft_core.airway.errors import Errors
from pft_core.airway.least_squares import Trial, evaluate, inverse_root
from pft_core.airway.unknowns import LUNG, RESPONSE, UNKNOWNS, Stage
from pft_core.airway.variation import Variation, sensor_noise_l_s
from pft_core.common import Floats

LIBRARY_LUNGS = 24
LUNG_STARTS = 2
RESPONSE_STARTS = ((-0.5, -0.9, 0.0), (-0.5, 0.0, 0.0), (-0.5, 0.9, 0.0))
LEAST_SCATTER = 0.06
DRAWS = 1000


@dataclass(frozen=True)
class Identified:
    """The best fit, and draws of the unknowns (one a row) that the data leave possible."""

    best: Trial
    centre: Floats
    draws: Floats


def identify(dilated: Stage, narrowed: Stage, variation: Variation) -> Identified:
    """Fit both limbs. The result depends on the arguments alone."""
    stages = (dilated, narrowed)
    noise = max(sensor_noise_l_s(stage.limb.flow_l_s) for stage in stages)
    coarse = [replace(stage, limb=stage.limb.coarse(5)) for stage in stages]
    lung = fit_lung(coarse[0], variation, noise)
    rough = _fit_response(coarse, lung.scores, variation, noise)

    trial = evaluate(stages, rough.scores)
    errors = Errors.of(stages, variation, noise_l_s=noise, scatter=LEAST_SCATTER, misfit=0.005)
    for _ in range(3):
        errors = errors.learnt_from(trial)
        trial = errors.objective(trial).minimise(trial, steps=8)
    cautious = replace(errors, scatter=max(errors.scatter, LEAST_SCATTER), unsteadiness=1.0).objective(trial)
    spread = inverse_root(cautious.normal_equations(trial)[0]) * cautious.prior_sd
    return Identified(trial, trial.scores, trial.scores + _standard_draws() @ spread)


def fit_lung(stage: Stage, variation: Variation, noise_l_s: float) -> Trial:
    """The six lung parameters: the nearest curves of a library, then Levenberg-Marquardt."""
    library = [evaluate([stage], scores) for scores in _library()]
    library.sort(key=lambda trial: float(trial.residual @ trial.residual))
    errors = Errors.of([stage], variation, noise_l_s=noise_l_s, scatter=0.0, misfit=0.01)
    objective = errors.objective(library[0], LUNG)
    fits = [objective.minimise(start, steps=12, enough=0.3) for start in library[:LUNG_STARTS]]
    return min(fits, key=objective.cost)


def _fit_response(
    stages: list[Stage], lung: Floats, variation: Variation, noise_l_s: float
) -> Trial:
    """From a central, a middle and a peripheral start: first with the lung held, then freed."""
    errors = Errors.of(stages, variation, noise_l_s=noise_l_s, scatter=LEAST_SCATTER, misfit=0.003)
    starts = np.tile(lung, (len(RESPONSE_STARTS), 1))
    starts[:, RESPONSE] = RESPONSE_STARTS
    trials = [evaluate(stages, scores) for scores in starts]
    held = replace(errors, misfit=0.02).objective(trials[0], RESPONSE)
    trials = [held.minimise(trial, steps=5, enough=0.5) for trial in trials]
    freed = errors.objective(min(trials, key=held.cost))
    return min((freed.minimise(trial, steps=8, enough=0.3) for trial in trials), key=freed.cost)


@cache
def _library() -> Floats:
    """Lungs spread evenly over the search ranges by an additive recurrence."""
    strides = np.sqrt([2, 3, 5, 7, 11, 13])
    scores = np.zeros((LIBRARY_LUNGS, UNKNOWNS))
    scores[:, LUNG] = ndtri(0.05 + 0.9 * ((0.5 + np.outer(range(LIBRARY_LUNGS), strides)) % 1))
    return scores


@cache
def _standard_draws() -> Floats:
    half = np.random.default_rng(2020).standard_normal((DRAWS // 2, UNKNOWNS))
    return np.concatenate([half, -half])
