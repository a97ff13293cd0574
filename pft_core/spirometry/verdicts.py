"""Acceptability and usability of one blow (Graham et al. 2019)."""

from dataclasses import dataclass, replace

from pft_core.spirometry.blow import Blow
from pft_core.spirometry.effort import is_complete
from pft_core.spirometry.options import SpirometryOptions


@dataclass(frozen=True)
class Verdict:
    fev1_acceptable: bool
    fvc_acceptable: bool
    fev1_usable: bool
    fvc_usable: bool
    reason: str | None
    rules: tuple[str, ...] = ()
    """The stable code of each rule that `reason` tells of."""


RELAXED = Verdict(
    False, False, False, False, "a relaxed expiration, not a forced blow", ("relaxed",)
)


def within(value: float, limit: float) -> bool:
    """`value <= limit`, for differences such as 3.15 - 3.0 that binary floats overshoot."""
    return value <= limit + 1e-9


def judge(blow: Blow, fvc_repeatable: bool, options: SpirometryOptions) -> Verdict:
    bev_limit = max(options.bev_l, options.bev_fraction * blow.fvc_l)
    fivc_limit = max(options.fivc_excess_l, options.fivc_excess_fraction * blow.fvc_l)
    fivc_excess = (blow.fivc_l or 0.0) - blow.fvc_l
    closure_s = blow.glottic_closure_s

    offset_ml_s = 1000 * (blow.zero_offset_l_s or 0.0)
    faulty_zero = blow.zero_offset_l_s is not None
    slow_start = not within(blow.bev_l, bev_limit)
    early_closure = closure_s is not None and closure_s <= 1
    late_closure = closure_s is not None and closure_s > 1
    ended_early = not (is_complete(blow, options) or fvc_repeatable)
    not_full = not within(fivc_excess, fivc_limit)
    no_fev1 = blow.fev1_l is None
    # People also squeeze out a last bit after a rest, so the air must be missing from FIVC or,
    # without one, be too much for that.
    unexplained_l = blow.extra_breath_l / 2 if blow.fivc_l is None else -fivc_excess
    extra_breath = not within(min(unexplained_l, blow.extra_breath_l), fivc_limit)

    rules = {
        "faulty_zero_flow": (
            faulty_zero,
            f"faulty zero flow: the sensor reads {offset_ml_s:+.0f} mL/s at rest",
        ),
        "slow_start": (slow_start, f"slow start: BEV {blow.bev_l:.3f} L is over {bev_limit:.3f} L"),
        "cough": (blow.cough, "cough in the first second"),
        "early_glottic_closure": (early_closure, "glottic closure in the first second"),
        "late_glottic_closure": (late_closure, "glottic closure after the first second"),
        "extra_breath": (
            extra_breath,
            f"extra breath: flow starts anew after {blow.extra_breath_s or 0:.1f} s",
        ),
        "under_one_second": (no_fev1, "expiration shorter than one second"),
        "early_end": (
            ended_early,
            f"early end: no plateau after {blow.fet_s:.1f} s and FVC not repeated",
        ),
        "not_from_full_inflation": (
            not_full,
            f"not from full inflation: FIVC exceeds FVC by {fivc_excess:.3f} L",
        ),
    }
    broken = {rule: reason for rule, (is_broken, reason) in rules.items() if is_broken}
    sound = not (faulty_zero or slow_start or early_closure)
    fev1_usable = sound and not (blow.cough or no_fev1)
    # Only FIVC proves that the air of an extra breath was not the lung's own.
    fvc_usable = sound and not (extra_breath and blow.fivc_l is not None)
    return Verdict(
        fev1_acceptable=fev1_usable and not not_full,
        fvc_acceptable=fvc_usable and not (late_closure or ended_early or not_full or extra_breath),
        fev1_usable=fev1_usable,
        fvc_usable=fvc_usable,
        reason="; ".join(broken.values()) or None,
        rules=tuple(broken),
    )


def judge_fev075(blow: Blow, options: SpirometryOptions) -> Verdict:
    """As `judge`, with FEV0.75 in the place of FEV1: the blow need only last 0.75 s."""
    closure_s = blow.glottic_closure_s
    early_s = closure_s if closure_s is not None and closure_s <= 0.75 else None
    return judge(replace(blow, fev1_l=blow.fev075_l, glottic_closure_s=early_s), True, options)


def overridden(blow: Blow, verdict: Verdict, accept: bool) -> Verdict:
    if not accept:
        return Verdict(False, False, False, False, "rejected by the over-reader")
    if blow.fev1_l is None:
        return replace(verdict, fvc_acceptable=True, fvc_usable=True)
    return Verdict(True, True, True, True, None)


def overridden_apart(blow: Blow, verdict: Verdict, fev1: bool | None, fvc: bool | None) -> Verdict:
    """With an over-reader's verdict on FEV1 or FVC alone. None leaves that value to the rules."""
    if fev1 is not None and blow.fev1_l is not None:
        verdict = replace(verdict, fev1_acceptable=fev1, fev1_usable=fev1)
    if fvc is not None:
        verdict = replace(verdict, fvc_acceptable=fvc, fvc_usable=fvc)
    if verdict.fev1_acceptable and verdict.fvc_acceptable:
        return replace(verdict, reason=None, rules=())
    rejected = [name for name, accept in (("FEV1", fev1), ("FVC", fvc)) if accept is False]
    reasons = (*(f"{name} rejected by the over-reader" for name in rejected), verdict.reason)
    return replace(verdict, reason="; ".join(filter(None, reasons)) or None)
