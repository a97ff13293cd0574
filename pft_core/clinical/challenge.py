"""The fall of FEV1 in a bronchial challenge, and what provokes one of 20% (Coates et al. 2017)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from pft_core.clinical.options import CHALLENGE_DEFAULTS, ChallengeOptions
from pft_core.clinical.protocol import Protocol, Stage
from pft_core.common import UnmeasurableError

CATEGORIES = ("marked", "moderate", "mild", "borderline", "normal")
PROVOCATIVE_FALL_PCT = 20
Censored = Literal["below", "above"]


@dataclass(frozen=True)
class Challenge:
    baseline_fev1_l: float | None = None
    max_fall_pct: float | None = None
    pc20_mg_ml: float | None = None
    pd20_ug: float | None = None
    censored: Censored | None = None
    """The true PC20 or PD20 lies below or above the step whose amount is given."""
    category: str | None = None
    reason: str | None = None
    problem: str | None = None
    """A stable code, if something is missing that the protocol should have given."""


class _Step(NamedTuple):
    concentration_mg_ml: float | None
    dose_ug: float | None
    fall_pct: float | None


def challenge(
    protocol: Protocol,
    fev1_l: Mapping[str, float],
    options: ChallengeOptions = CHALLENGE_DEFAULTS,
) -> Challenge:
    """`fev1_l` has the acceptable FEV1 of each stage, by name. A lower PC20 or PD20 is worse."""
    found = Challenge(fev1_l.get(protocol.baseline))
    try:
        steps = _steps(protocol, fev1_l)
        found = replace(
            found, max_fall_pct=max(x.fall_pct for x in steps if x.fall_pct is not None)
        )
        if protocol.kind == "provocation":
            return replace(found, reason="this agent has no PC20 or PD20")
        found = _with_provocative_amounts(found, steps)
    except UnmeasurableError as error:
        return replace(found, reason=error.message, problem=error.code)
    if protocol.kind != "methacholine":
        return replace(found, reason="only methacholine has categories")
    by_dose = _category(found.pd20_ug, found.censored, options.pd20_limits_ug)
    category = by_dose or _category(found.pc20_mg_ml, found.censored, options.pc20_limits_mg_ml)
    reason = None if category else "the steps do not reach far enough to give a category"
    return replace(found, category=category, reason=reason)


def fall_pct(baseline_l: float, fev1_l: float) -> float:
    """Rounded, so that 3.0 to 2.4 is a fall of 20% in binary floats too."""
    return round(100 * (baseline_l - fev1_l) / baseline_l, 9)


def _steps(protocol: Protocol, fev1_l: Mapping[str, float]) -> list[_Step]:
    if len(protocol.agents) > 1:
        raise UnmeasurableError("mixed_agents", "the visit has more than one provoking agent")
    if not protocol.steps:
        raise UnmeasurableError("no_step", "no step comes before the bronchodilator")
    if protocol.baseline not in fev1_l:
        raise UnmeasurableError(
            "no_baseline", f"the baseline stage, {protocol.baseline}, has no acceptable FEV1"
        )

    def same_step(stage: Stage) -> object:
        """Of the readings after one dose, the highest counts. An allergen's come hours apart."""
        soon = (stage.minutes or 0) <= 5 and protocol.kind != "provocation"
        return stage.amounts if any(stage.amounts) and soon else stage

    steps = []
    for _, group in groupby(protocol.steps, same_step):
        stages = list(group)
        best = max((fev1_l[x.name] for x in stages if x.name in fev1_l), default=None)
        fall = None if best is None else fall_pct(fev1_l[protocol.baseline], best)
        steps.append(_Step(*stages[0].amounts, fall))
    if all(step.fall_pct is None for step in steps):
        raise UnmeasurableError("no_step", "no step has an acceptable FEV1")
    return steps


def _with_provocative_amounts(found: Challenge, steps: Sequence[_Step]) -> Challenge:
    """Interpolated on the log scale between the steps around a fall of 20%; never extrapolated."""
    measured = [at for at, step in enumerate(steps) if step.fall_pct is not None]
    falls = [step.fall_pct or 0.0 for step in steps]
    end = next((at for at in measured if falls[at] >= PROVOCATIVE_FALL_PCT), None)
    censored: Censored | None = "above" if end is None else "below" if end == measured[0] else None
    end = measured[-1] if end is None else end

    def provocative(amounts: list[float | None]) -> float | None:
        known = [amount for amount in amounts if amount]
        if any(later < earlier for earlier, later in pairwise(known)):
            raise UnmeasurableError("out_of_order", "the doses do not rise from step to step")
        # A dosimeter may raise the dose with more breaths of one concentration.
        if not all(amounts[: end + 1]) or len(set(known[: end + 1])) <= end:
            return None
        if censored:
            return known[end]
        if end - 1 not in measured:
            raise UnmeasurableError(
                "no_step", "the step before the fall of 20% has no acceptable FEV1"
            )
        share = (PROVOCATIVE_FALL_PCT - falls[end - 1]) / (falls[end] - falls[end - 1])
        return known[end - 1] * math.pow(known[end] / known[end - 1], share)

    pc20 = provocative([step.concentration_mg_ml for step in steps])
    pd20 = provocative([step.dose_ug for step in steps])
    if pc20 is None and pd20 is None:
        raise UnmeasurableError(
            "no_dose", "not every step has a concentration_mg_ml or dose_ug of its own"
        )
    return replace(found, pc20_mg_ml=pc20, pd20_ug=pd20, censored=censored)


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
