"""The airway response of one visit, from its blows to a verdict."""

from collections.abc import Collection, Sequence
from functools import cache

import numpy as np
from scipy.special import ndtr
from threadpoolctl import ThreadpoolController

from pft_core.airway.curves import (
    Curve,
    Limb,
    allowing_for_early_end,
    mean_limb,
    usable_blows,
    vital_capacity_l,
)
from pft_core.airway.identify import identify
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
from pft_core.airway.shift import curve_shift
from pft_core.airway.solver import EFFORT_LIMITED
from pft_core.airway.tree import CONDUCTING, GENERATIONS, percent_change
from pft_core.airway.unknowns import (
    NAMED,
    RESPONSE,
    SEARCH_RANGES,
    Problem,
    Trials,
    named_values,
    trees_at,
)
from pft_core.airway.variation import blow_variation
from pft_core.airway.verdict import Measurement, judge
from pft_core.common import Floats, Sex, UnmeasurableError

ADULT_HEIGHT_CM = (120.0, 230.0)
OLDEST_AGE = 120.0
BOUND_MARGIN = 0.03
"""A parameter within this share of its range from either end is at its bound."""

_DEFAULTS = AirwayOptions()


def airway_response(
    pre: Sequence[Curve],
    post: Sequence[Curve],
    *,
    sex: Sex | None,
    age: float | None,
    height_cm: float | None,
    vc_l: float | None = None,
    options: AirwayOptions = _DEFAULTS,
    only_usable: Collection[str] = (),
) -> AirwayResponse:
    """Degree, site and width of the change between two stages (Polak 2020), with 95% intervals.

    `pre` and `post` hold a (volume in L, flow in L/s) pair for each acceptable blow: the whole
    forced expiration, sampled in time or in volume. `vc_l` is the largest slow VC. `only_usable`
    names the stages, "pre" or "post", whose blows are usable but not acceptable and so may have
    ended early. Bad data give a status and a reason, never an exception. The site is validated on
    simulations only.
    """
    try:
        for stage, curves in (("pre", pre), ("post", post)):
            if len(curves) == 0:
                raise UnmeasurableError("missing_stage", f"There is no acceptable {stage} blow.")
        rv_l = _adult_residual_volume_l(sex, age, height_cm, options)
        return judge(measure(pre, post, rv_l, vc_l, options, only_usable), options)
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
    only_usable: Collection[str] = (),
) -> Measurement:
    """Prepare the curves, fit the model and derive R and C, whether believable or not."""
    doubtful = [stage for stage in ("pre", "post") if stage in only_usable]
    by_stage = {
        "pre": mean_limb(usable_blows(pre, "pre")),
        "post": mean_limb(usable_blows(post, "post")),
    }
    by_stage |= {stage: allowing_for_early_end(by_stage[stage], stage) for stage in doubtful}
    limbs = before, after = tuple(by_stage.values())
    vc_l = vital_capacity_l(limbs, slow_vc_l)
    if max(limb.volume_l[0] for limb in limbs) > 0.8 * min(limb.volume_l[-1] for limb in limbs):
        raise UnmeasurableError(
            "unusable_curves", "The descending limbs of pre and post have too little in common."
        )
    with _thread_pools().limit(limits=1):
        variation = blow_variation(limbs, vc_l, options)
        shift = curve_shift(before, after, variation)
        order = slice(None, None, -1 if shift.is_dilation else 1)
        problem = Problem(limbs[order], rv_l, vc_l)
        found = identify(problem, variation)

    pre_fit, post_fit = (
        _stage_fit(limb, found.best, own)
        for limb, own in zip(limbs, problem.stages[order], strict=True)
    )
    rows = np.vstack([found.centre, found.draws])
    values = named_values(rows)
    ps, pg, pw = _estimates(values[:, RESPONSE])
    resistance, compliance = (
        each.swapaxes(0, 1)[order] for each in trees_at(rows, values).resistance_and_compliance()
    )
    [total] = _estimates(percent_change(*resistance[..., :CONDUCTING].sum(axis=2, keepdims=True)))
    estimates = AirwayResponse(
        Status.OK,
        direction=Direction.DILATION if shift.is_dilation else Direction.CONSTRICTION,
        ps=ps,
        pg=pg,
        pw=pw,
        generations=_generations(resistance, compliance, found.best),
        lung=problem.lung(found.centre),
        vc_l=vc_l,
        pre=pre_fit,
        post=post_fit,
        delta_r_total_pct=total,
        delta_vc_l=None if doubtful else after.exhaled_l - before.exhaled_l,
        caution=f"No {' or '.join(doubtful)} blow is acceptable, so usable ones were fitted."
        if doubtful
        else None,
    )
    margins = ndtr(-np.abs(found.best.scores[:NAMED]))
    at_bound = tuple(
        name for name, m in zip(SEARCH_RANGES, margins, strict=True) if m < BOUND_MARGIN
    )
    return Measurement(estimates, shift, max(pre_fit.fit_error, post_fit.fit_error), at_bound)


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


def _stage_fit(limb: Limb, best: Trials, own: slice) -> StageFit:
    residual = best.residual[own]
    return StageFit(
        blows=limb.blows,
        volume_l=limb.volume_l,
        flow_l_s=limb.flow_l_s,
        fitted_flow_l_s=limb.flow_l_s - residual,
        limiting_generation=best.limiting_generation[own],
        fit_error=float(np.sqrt(np.mean(residual**2))) / limb.pef_l_s,
    )


def _generations(resistance: Floats, compliance: Floats, best: Trials) -> tuple[Generation, ...]:
    (r_pre, r_post), (c_pre, c_post) = resistance, compliance
    delta_r = _estimates(percent_change(r_pre, r_post))
    delta_c = _estimates(percent_change(c_pre, c_post))
    limiting = best.limiting_generation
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


def _estimates(rows: Floats) -> list[Estimate]:
    """An estimate for each column: the first row, within the central 95% of the others."""
    value, tail = rows[0], len(rows) // 40
    low, high = np.sort(rows[1:].T.copy())[:, [tail, -1 - tail]].T
    columns = np.column_stack([value, np.minimum(low, value), np.maximum(high, value)])
    return [Estimate(*column) for column in columns.tolist()]


@cache
def _thread_pools() -> ThreadpoolController:
    """The matrices are small: more threads would be slower and could change the last digits."""
    return ThreadpoolController()
