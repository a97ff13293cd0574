"""Acceptability, usability and grades of a session of blows (Graham et al. 2019)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pft_core.spirometry.blow import DEFAULTS, Blow
from pft_core.spirometry.options import SpirometryOptions


@dataclass(frozen=True)
class Verdict:
    fev1_acceptable: bool
    fvc_acceptable: bool
    fev1_usable: bool
    fvc_usable: bool
    reason: str | None


@dataclass(frozen=True)
class Session:
    """The blows of one stage. The three `_blow` fields are positions in the input."""

    automatic: tuple[Verdict, ...]
    verdicts: tuple[Verdict, ...]
    fev1_l: float | None
    fvc_l: float | None
    fev1_grade: str
    fvc_grade: str
    fev1_blow: int | None
    fvc_blow: int | None
    best_blow: int | None


def grade_session(
    blows: Sequence[Blow],
    *,
    age: float | None = None,
    overrides: Mapping[int, bool] | None = None,
    options: SpirometryOptions = DEFAULTS,
) -> Session:
    """Judge blows given in the order they were made. An unknown age gets the adult limits.

    `overrides` maps a blow's position to an over-reader's accept (True) or reject (False).
    """
    overrides = overrides or {}
    child = age is not None and age < options.child_age + 1
    automatic = _judge_all(blows, child, options, ignored=set())
    rejected = {position for position, accept in overrides.items() if not accept}
    verdicts = _judge_all(blows, child, options, rejected) if rejected else list(automatic)
    for position, accept in overrides.items():
        verdicts[position] = _overridden(blows[position], verdicts[position], accept)

    fev1_blow, fev1_grade = _grade(
        [
            (b.fev1_l, v.fev1_acceptable, v.fev1_usable)
            for b, v in zip(blows, verdicts, strict=True)
        ],
        child,
        options,
    )
    fvc_blow, fvc_grade = _grade(
        [(b.fvc_l, v.fvc_acceptable, v.fvc_usable) for b, v in zip(blows, verdicts, strict=True)],
        child,
        options,
    )
    return Session(
        automatic=tuple(automatic),
        verdicts=tuple(verdicts),
        fev1_l=None if fev1_blow is None else blows[fev1_blow].fev1_l,
        fvc_l=None if fvc_blow is None else blows[fvc_blow].fvc_l,
        fev1_grade=fev1_grade,
        fvc_grade=fvc_grade,
        fev1_blow=fev1_blow,
        fvc_blow=fvc_blow,
        best_blow=_best_blow(blows, verdicts),
    )


def _within(value: float, limit: float) -> bool:
    """`value <= limit`, for differences such as 3.15 - 3.0 that binary floats overshoot."""
    return value <= limit + 1e-9


def _judge_all(
    blows: Sequence[Blow], child: bool, options: SpirometryOptions, ignored: set[int]
) -> list[Verdict]:
    comparable = [
        position
        for position, blow in enumerate(blows)
        if position not in ignored and _judge(blow, False, options).fvc_usable
    ]
    verdicts = []
    for position, blow in enumerate(blows):
        earlier = [blows[other].fvc_l for other in comparable if other < position]
        # A first blow has no earlier best, so the standard compares it with the later ones.
        others = earlier or [blows[other].fvc_l for other in comparable if other > position]
        repeatable = bool(others) and _within(
            max(others) - blow.fvc_l, _grade_gaps(max(others), child, options)[0]
        )
        verdicts.append(_judge(blow, repeatable, options))
    return verdicts


def _judge(blow: Blow, fvc_repeatable: bool, options: SpirometryOptions) -> Verdict:
    bev_limit = max(options.bev_l, options.bev_fraction * blow.fvc_l)
    fivc_limit = max(options.fivc_excess_l, options.fivc_excess_fraction * blow.fvc_l)
    fivc_excess = (blow.fivc_l or 0.0) - blow.fvc_l
    closure_s = blow.glottic_closure_s

    slow_start = not _within(blow.bev_l, bev_limit)
    early_closure = closure_s is not None and closure_s <= 1
    late_closure = closure_s is not None and closure_s > 1
    ended_early = not (blow.plateau or blow.fet_s >= options.long_expiration_s or fvc_repeatable)
    not_full = not _within(fivc_excess, fivc_limit)
    no_fev1 = blow.fev1_l is None

    faults = {
        f"slow start: BEV {blow.bev_l:.3f} L is over {bev_limit:.3f} L": slow_start,
        "cough in the first second": blow.cough,
        "glottic closure in the first second": early_closure,
        "glottic closure after the first second": late_closure,
        "expiration shorter than one second": no_fev1,
        f"early end: no plateau after {blow.fet_s:.1f} s and FVC not repeated": ended_early,
        f"not from full inflation: FIVC exceeds FVC by {fivc_excess:.3f} L": not_full,
    }
    fvc_usable = not (slow_start or early_closure)
    fev1_usable = fvc_usable and not (blow.cough or no_fev1)
    return Verdict(
        fev1_acceptable=fev1_usable and not not_full,
        fvc_acceptable=fvc_usable and not (late_closure or ended_early or not_full),
        fev1_usable=fev1_usable,
        fvc_usable=fvc_usable,
        reason="; ".join(fault for fault, found in faults.items() if found) or None,
    )


def _overridden(blow: Blow, verdict: Verdict, accept: bool) -> Verdict:
    if not accept:
        return Verdict(False, False, False, False, "rejected by the over-reader")
    if blow.fev1_l is None:
        return replace(verdict, fvc_acceptable=True, fvc_usable=True)
    return Verdict(True, True, True, True, None)


def _grade_gaps(best_l: float, child: bool, options: SpirometryOptions) -> list[float]:
    if not child:
        return [options.grade_ab_l, options.grade_c_l, options.grade_d_l]
    gaps = (options.child_grade_ab_l, options.child_grade_c_l, options.child_grade_d_l)
    return [max(gap, options.child_fraction * best_l) for gap in gaps]


def _grade(
    candidates: list[tuple[float | None, bool, bool]], child: bool, options: SpirometryOptions
) -> tuple[int | None, str]:
    """The reported blow and the grade, from each blow's (value, acceptable, usable)."""
    values = {position: value or 0.0 for position, (value, _, _) in enumerate(candidates)}
    ranked = sorted(values, key=lambda position: -values[position])
    acceptable = [position for position in ranked if candidates[position][1]]
    if not acceptable:
        usable = [position for position in ranked if candidates[position][2]]
        return (usable[0], "U") if usable else (None, "F")
    best = acceptable[0]
    if len(acceptable) > 1:
        gap = values[best] - values[acceptable[1]]
        grades = ("A" if len(acceptable) >= 3 else "B", "C", "D")
        for grade, limit in zip(grades, _grade_gaps(values[best], child, options), strict=True):
            if _within(gap, limit):
                return best, grade
    return best, "E"


def _best_blow(blows: Sequence[Blow], verdicts: Sequence[Verdict]) -> int | None:
    """The largest FEV1 + FVC among fully acceptable blows, else among fully usable ones."""
    acceptable = [i for i, v in enumerate(verdicts) if v.fev1_acceptable and v.fvc_acceptable]
    usable = [i for i, v in enumerate(verdicts) if v.fev1_usable and v.fvc_usable]
    return max(
        acceptable or usable, key=lambda i: (blows[i].fev1_l or 0) + blows[i].fvc_l, default=None
    )
