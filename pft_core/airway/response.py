"""The airway response of one visit, from its blows to a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr
from threadpoolctl import ThreadpoolController

from pft_core.airway.curves import Curve, Limb, mean_limb, usable_blows, vital_capacity_l
from pft_core.airway.identify import Identified, identify
from pft_core.airway.model import residual_volume_l
from pft_core.airway.options import AirwayOptions
from pft_core.airway.results import (
    AirwayResponse,
    Direction,
    Estimate,
    Generation,
    StageFit,
    Status,
)
from pft_core.airway.solver import EFFORT_LIMITED
from pft_core.airway.tree import GENERATIONS, percent_change
from pft_core.airway.unknowns import (
    NAMED,
    RESPONSE,
    SEARCH_RANGES,
    Problem,
    Trial,
    named_values,
    trees_at,
)
from pft_core.airway.variation import Shift, blow_variation, curve_shift
from pft_core.common import Floats, Sex, UnmeasurableError

ADULT_HEIGHT_CM = (120.0, 230.0)
OLDEST_AGE = 120.0
BOUND_MARGIN = 0.03
"""A parameter within this share of its range from either end is at its bound."""

_DEFAULTS = AirwayOptions()


@dataclass(frozen=True)
class Measurement:
    """Every estimate, trustworthy or not, and what is needed to judge them."""

    estimates: AirwayResponse
    shift: Shift
    fit_error: float
    at_bound: tuple[str, ...]


def airway_response(
    pre: Sequence[Curve],
    post: Sequence[Curve],
    *,
    sex: Sex | None,
    age: float | None,
    height_cm: float | None,
    vc_l: float | None = None,
    options: AirwayOptions = _DEFAULTS,
) -> AirwayResponse:
    """Degree, site and width of the change between two stages (Polak 2020), with 95% intervals.

    `pre` and `post` hold a (volume in L, flow in L/s) pair for each acceptable blow: the whole
    forced expiration, sampled in time or in volume. `vc_l` is the largest slow VC. Bad data give
    a status and a reason, never an exception. Validated on simulations only.
    """
    try:
        for stage, curves in (("pre", pre), ("post", post)):
            if len(curves) == 0:
                raise UnmeasurableError("missing_stage", f"There is no acceptable {stage} blow.")
        rv_l = _adult_residual_volume_l(sex, age, height_cm, options)
        return judge(measure(pre, post, rv_l, vc_l, options), options)
    except UnmeasurableError as refusal:
        return AirwayResponse(Status(refusal.code), refusal.message)
    except np.linalg.LinAlgError:
        return AirwayResponse(Status.POOR_FIT, "The fit broke down numerically on these curves.")


def measure(
    pre: Sequence[Curve],
    post: Sequence[Curve],
    rv_l: float,
    slow_vc_l: float | None,
    options: AirwayOptions,
) -> Measurement:
    """Prepare the curves, fit the model and derive R and C, whether believable or not."""
    pre_blows, post_blows = usable_blows(pre, "pre"), usable_blows(post, "post")
    vc_l = vital_capacity_l(pre_blows + post_blows, slow_vc_l)
    limbs = mean_limb(pre_blows), mean_limb(post_blows)
    if max(limb.volume_l[0] for limb in limbs) > 0.8 * min(limb.volume_l[-1] for limb in limbs):
        raise UnmeasurableError(
            "unusable_curves", "The descending limbs of pre and post have too little in common."
        )
    with _thread_pools().limit(limits=1):
        variation = blow_variation(limbs, vc_l, options.typical_variation)
        shift = curve_shift(*limbs, variation)
        dilation = shift.is_dilation
        problem = Problem(limbs[::-1] if dilation else limbs, rv_l, vc_l)
        found = identify(problem, variation)

    pre_fit = _stage_fit(limbs[0], found.best, problem.narrowed == dilation)
    post_fit = _stage_fit(limbs[1], found.best, problem.narrowed != dilation)
    ps, pg, pw = _estimates(named_values(_centre_then_draws(found))[:, RESPONSE])
    estimates = AirwayResponse(
        Status.OK,
        direction=Direction.DILATION if dilation else Direction.CONSTRICTION,
        ps=ps,
        pg=pg,
        pw=pw,
        generations=_generations(found, dilation),
        lung=problem.lung(found.centre),
        vc_l=vc_l,
        pre=pre_fit,
        post=post_fit,
    )
    margins = ndtr(-np.abs(found.best.scores[:NAMED]))
    at_bound = tuple(
        name for name, m in zip(SEARCH_RANGES, margins, strict=True) if m < BOUND_MARGIN
    )
    return Measurement(estimates, shift, max(pre_fit.fit_error, post_fit.fit_error), at_bound)


def judge(measured: Measurement, options: AirwayOptions) -> AirwayResponse:
    """Withhold whatever the first rule that applies makes untrustworthy."""
    found = measured.estimates
    curves_only = AirwayResponse(Status.OK, vc_l=found.vc_l, pre=found.pre, post=found.post)
    well_fitted = measured.fit_error <= options.poor_fit_limit
    rose, fell = (p <= options.significance for p in (measured.shift.p_rise, measured.shift.p_fall))
    if not (rose or fell):
        return replace(
            curves_only,
            status=Status.NO_RESPONSE,
            reason=f"Flow changed by {measured.shift.flow_change:+.1%} on average, which is within "
            "the variation from blow to blow.",
            lung=found.lung if well_fitted and not measured.at_bound else None,
        )
    if rose and fell:
        return replace(
            curves_only,
            status=Status.POOR_FIT,
            reason="The curves cross: flow rose in one part and fell in another, which no single "
            "narrowing explains.",
        )
    if not well_fitted:
        return replace(
            curves_only,
            status=Status.POOR_FIT,
            reason=f"The model misses a curve by {measured.fit_error:.1%} of its PEF; the limit is "
            f"{options.poor_fit_limit:.1%}.",
        )
    if measured.at_bound:
        return replace(
            curves_only,
            status=Status.AT_BOUND,
            reason=f"The fit pushed {' and '.join(measured.at_bound)} to the end of the search "
            "range, so the model does not describe this lung.",
        )
    return found


def _adult_residual_volume_l(
    sex: Sex | None, age: float | None, height_cm: float | None, options: AirwayOptions
) -> float:
    if age is not None and 0 <= age < options.adult_age:
        raise UnmeasurableError(
            "child",
            f"The model is of an adult lung and is not used below age {options.adult_age:g}.",
        )
    if sex not in (Sex.MALE, Sex.FEMALE):
        lacking = "sex"
    elif age is None or not 0 <= age <= OLDEST_AGE:
        lacking = "age"
    elif height_cm is None or not ADULT_HEIGHT_CM[0] <= height_cm <= ADULT_HEIGHT_CM[1]:
        lacking = "height"
    else:
        return residual_volume_l(sex, age, height_cm)
    raise UnmeasurableError(
        "missing_demographics",
        f"The subject's {lacking} is missing or implausible, so RV cannot be predicted.",
    )


def _stage_fit(limb: Limb, best: Trial, own: NDArray[np.bool_]) -> StageFit:
    residual = best.residual[own]
    return StageFit(
        blows=limb.blows,
        volume_l=limb.volume_l,
        flow_l_s=limb.flow_l_s,
        fitted_flow_l_s=limb.flow_l_s - residual,
        limiting_generation=best.limiting_generation[own],
        fit_error=float(np.sqrt(np.mean(residual**2))) / limb.pef_l_s,
    )


def _generations(found: Identified, dilation: bool) -> tuple[Generation, ...]:
    both = np.array(trees_at(_centre_then_draws(found)).resistance_and_compliance())
    dilated, narrowed = np.moveaxis(both, 2, 0)
    (r_pre, c_pre), (r_post, c_post) = (narrowed, dilated) if dilation else (dilated, narrowed)
    delta_r = _estimates(percent_change(r_pre, r_post))
    delta_c = _estimates(percent_change(c_pre, c_post))
    limiting = found.best.limiting_generation
    most_central = int(limiting[limiting != EFFORT_LIMITED].min(initial=GENERATIONS.size))
    return tuple(
        Generation(
            generation=g,
            r_pre_kpa_s_l=float(r_pre[0, g]),
            r_post_kpa_s_l=float(r_post[0, g]),
            c_pre_l_kpa=float(c_pre[0, g]),
            c_post_l_kpa=float(c_post[0, g]),
            delta_r_pct=delta_r[g],
            delta_c_pct=delta_c[g],
            reliable=g >= most_central,
        )
        for g in range(GENERATIONS.size)
    )


def _centre_then_draws(found: Identified) -> Floats:
    return np.vstack([found.centre, found.draws])


def _estimates(rows: Floats) -> list[Estimate]:
    """An estimate for each column: the first row, within the central 95% of the others."""
    value, (low, high) = rows[0], np.quantile(rows[1:], [0.025, 0.975], axis=0)
    columns = np.column_stack([value, np.minimum(low, value), np.maximum(high, value)])
    return [Estimate(*column) for column in columns.tolist()]


@cache
def _thread_pools() -> ThreadpoolController:
    """The matrices are small: more threads would be slower and could change the last digits."""
    return ThreadpoolController()
