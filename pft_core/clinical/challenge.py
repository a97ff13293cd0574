"""The fall of FEV1 in a bronchial challenge, the dose that provokes it, and the verdict.

Direct challenges follow Coates et al. 2017, and mannitol Anderson et al. 2009.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from pft_core.clinical.doses import MANNITOL_TOTALS_UG, readings_by_step, with_both_doses
from pft_core.clinical.options import CHALLENGE_DEFAULTS, ChallengeOptions
from pft_core.clinical.protocol import DIRECT, Protocol
from pft_core.common import UnmeasurableError

CATEGORIES = ("marked", "moderate", "mild", "borderline", "normal")
EXERCISE_CATEGORIES = ("normal", "mild", "moderate", "severe")
PROVOCATIVE_FALL_PCT, MANNITOL_FALL_PCT = 20, 15
Censored = Literal["below", "above"]


@dataclass(frozen=True)
class Challenge:
    baseline_fev1_l: float | None = None
    max_fall_pct: float | None = None
    pc20_mg_ml: float | None = None
    pd20_ug: float | None = None
    censored: Censored | None = None
    """The true PC20, PD20 or PD15 lies below or above the step whose amount is given."""
    category: str | None = None
    reason: str | None = None
    problem: str | None = None
    """A stable code, if something is missing that the protocol should have given."""
    pd15_mg: float | None = None
    positive: bool | None = None
    """Only indirect challenges have a verdict."""
    diluent_fall_pct: float | None = None


class _Step(NamedTuple):
    concentration_mg_ml: float | None
    dose_ug: float | None
    cumulative_dose_ug: float | None
    fall_pct: float | None


def challenge(
    protocol: Protocol,
    fev1_l: Mapping[str, float],
    options: ChallengeOptions = CHALLENGE_DEFAULTS,
) -> Challenge:
    """`fev1_l` has the acceptable FEV1 of each stage, by name. A lower PC20 or PD20 is worse."""
    found = Challenge(fev1_l.get(protocol.baseline))
    if protocol.baseline != "pre" and found.baseline_fev1_l and "pre" in fev1_l:
        found = replace(found, diluent_fall_pct=fall_pct(fev1_l["pre"], found.baseline_fev1_l))
    is_void = (found.diluent_fall_pct or 0) >= options.diluent_limit_pct
    try:
        steps = _steps(protocol, fev1_l, options)
        largest = max(x.fall_pct for x in steps if x.fall_pct is not None)
        found = replace(found, max_fall_pct=largest)
        if not is_void:
            return _with_result(found, steps, protocol, options)
    except UnmeasurableError as error:
        if not is_void:
            return replace(found, reason=error.message, problem=error.code)
    reason = f"the diluent alone lowered FEV1 by {found.diluent_fall_pct:.0f}%"
    return replace(found, reason=reason, problem="diluent_fall")


def fall_pct(baseline_l: float, fev1_l: float) -> float:
    """Rounded, so that 3.0 to 2.4 is a fall of 20% in binary floats too."""
    return round(100 * (baseline_l - fev1_l) / baseline_l, 9)


def _steps(
    protocol: Protocol, fev1_l: Mapping[str, float], options: ChallengeOptions
) -> list[_Step]:
    """Of the readings after one dose, the highest counts."""
    if len(protocol.agents) > 1:
        raise UnmeasurableError("mixed_agents", "the visit has more than one provoking agent")
    if not protocol.steps:
        raise UnmeasurableError("no_step", "no step comes before the bronchodilator")
    if protocol.baseline not in fev1_l:
        raise UnmeasurableError(
            "no_baseline", f"the baseline stage, {protocol.baseline}, has no acceptable FEV1"
        )
    steps, dosed = [], {x.name: x for x in with_both_doses(protocol, options)}
    for stages in readings_by_step(protocol):
        best = max((fev1_l[x.name] for x in stages if x.name in fev1_l), default=None)
        fall = None if best is None else fall_pct(fev1_l[protocol.baseline], best)
        first = dosed[stages[0].name]
        steps.append(
            _Step(first.concentration_mg_ml, first.dose_ug, first.cumulative_dose_ug, fall)
        )
    if all(step.fall_pct is None for step in steps):
        raise UnmeasurableError("no_step", "no step has an acceptable FEV1")
    return steps


def _with_result(
    found: Challenge, steps: Sequence[_Step], protocol: Protocol, options: ChallengeOptions
) -> Challenge:
    fall = found.max_fall_pct or 0.0
    if protocol.kind == "mannitol":
        return _mannitol(found, steps, options)
    if protocol.kind == "exercise":
        grade = EXERCISE_CATEGORIES[sum(fall >= x for x in options.exercise_limits_pct)]
        return replace(found, positive=grade != "normal", category=grade)
    if protocol.kind == "hypertonic":
        return replace(found, positive=fall >= options.hypertonic_fall_pct)
    if protocol.kind not in DIRECT:
        return replace(found, reason="this agent has no PC20, PD20 or verdict")
    # The differences of cumulative doses need not rise, but what the table states must.
    _require_rising([x.concentration_mg_ml for x in protocol.steps])
    _require_rising([x.cumulative_dose_ug or x.dose_ug for x in protocol.steps])
    found = _with_provocative_amounts(found, steps)
    if protocol.kind != "methacholine":
        return replace(found, reason="only methacholine has categories")
    by_dose = _category(found.pd20_ug, found.censored, options.pd20_limits_ug)
    category = by_dose or _category(found.pc20_mg_ml, found.censored, options.pc20_limits_mg_ml)
    reason = None if category else "the steps do not reach far enough to give a category"
    return replace(found, category=category, reason=reason)


def _with_provocative_amounts(found: Challenge, steps: Sequence[_Step]) -> Challenge:
    crossing = _Crossing.of(steps, PROVOCATIVE_FALL_PCT)
    concentrations = [x.concentration_mg_ml for x in steps[: crossing.end + 1]]
    # A dosimeter may raise the dose with more breaths of one concentration.
    are_distinct = len(set(concentrations)) == len(concentrations)
    pc20 = crossing.amount(concentrations) if are_distinct else None
    pd20 = crossing.amount([x.dose_ug for x in steps])
    if pc20 is None and pd20 is None:
        raise UnmeasurableError(
            "no_dose", "not every step has a concentration or a dose of its own"
        )
    return replace(found, pc20_mg_ml=pc20, pd20_ug=pd20, censored=crossing.censored)


def _mannitol(found: Challenge, steps: Sequence[_Step], options: ChallengeOptions) -> Challenge:
    """Positive after a fall of 15% by 635 mg in all, or of 10% from one dose to the next."""
    full_dose = MANNITOL_TOTALS_UG[-1]
    in_protocol = [x for x in steps if (x.cumulative_dose_ug or 0) <= full_dose]
    falls = [0.0, *(x.fall_pct for x in in_protocol)]
    is_sudden = any(
        fall_pct(100 - before, 100 - after) >= options.mannitol_step_fall_pct
        for before, after in pairwise(falls)
        if before is not None and after is not None
    )
    found = replace(
        found, positive=is_sudden or max(x or 0 for x in falls) >= MANNITOL_FALL_PCT or None
    )
    crossing, totals = _Crossing.of(steps, MANNITOL_FALL_PCT), [x.cumulative_dose_ug for x in steps]
    try:
        _require_rising(totals)
        pd15_ug = crossing.amount(totals)
    except UnmeasurableError as error:
        return replace(found, reason=error.message, problem=error.code)
    if pd15_ug is None and all(x.dose_ug for x in steps):
        reason = "the doses are not mannitol's standard ones, and may be single or cumulative"
        return replace(found, reason=reason, problem="unclear_doses")
    if pd15_ug is None:
        return replace(found, reason="not every step has its dose", problem="no_dose")
    found = replace(found, pd15_mg=pd15_ug / 1000, censored=crossing.censored)
    if found.positive:
        return found
    if pd15_ug < full_dose and crossing.censored == "above":
        reason = f"it stopped at {pd15_ug / 1000:g} mg of 635 without a fall of 15%"
        return replace(found, reason=reason, problem="stopped_early")
    return replace(found, positive=pd15_ug <= full_dose and crossing.censored != "above")


class _Crossing(NamedTuple):
    """Where the fall first reaches its threshold."""

    end: int
    """That step, or else the last one with an FEV1."""
    censored: Censored | None
    share: float | None = None
    """How far the threshold lies from the step before towards it. None if that has no FEV1."""

    @classmethod
    def of(cls, steps: Sequence[_Step], threshold_pct: float) -> "_Crossing":
        falls = {at: x.fall_pct for at, x in enumerate(steps) if x.fall_pct is not None}
        end = next((at for at, fall in falls.items() if fall >= threshold_pct), None)
        if end is None:
            return cls(max(falls), "above")
        if end == min(falls):
            return cls(end, "below")
        if end - 1 not in falls:
            return cls(end, None)
        return cls(end, None, (threshold_pct - falls[end - 1]) / (falls[end] - falls[end - 1]))

    def amount(self, amounts: Sequence[float | None]) -> float | None:
        """Interpolated on the log scale, and never extrapolated. None if a step lacks its own."""
        known = [x for x in amounts[: self.end + 1] if x]
        if len(known) <= self.end:
            return None
        if self.censored:
            return known[-1]
        if self.share is None:
            raise UnmeasurableError("no_step", "the step before the fall has no acceptable FEV1")
        return known[-2] * math.pow(known[-1] / known[-2], self.share)


def _require_rising(amounts: Sequence[float | None]) -> None:
    if any(later < earlier for earlier, later in pairwise(filter(None, amounts))):
        raise UnmeasurableError("out_of_order", "the doses do not rise from step to step")


def _category(
    amount: float | None, censored: Censored | None, limits: Sequence[float]
) -> str | None:
    """A limit belongs to the milder category, except that normal begins above the last."""
    if amount is None:
        return None
    if censored == "above":
        return CATEGORIES[-1] if amount >= limits[-1] else None
    if censored == "below":
        return CATEGORIES[0] if amount <= limits[0] else None
    amount = round(amount, 9)
    return CATEGORIES[sum(amount >= limit for limit in limits[:-1]) + (amount > limits[-1])]
