"""The grades and reported values of a session of blows (Graham et al. 2019)."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pft_core.spirometry import effort
from pft_core.spirometry.blow import DEFAULTS, Blow
from pft_core.spirometry.doubts import Doubt, doubts_of
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.verdicts import (
    RELAXED,
    Verdict,
    judge,
    judge_fev075,
    overridden,
    overridden_apart,
    within,
)

# A relaxed expiration that falls further short of the FVC was not a whole VC.
_WHOLE = 0.9
_Candidate = tuple[float | None, bool, bool]
"""A blow's value, and whether that is acceptable and usable."""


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
    pef_l_s: float | None = None
    """The largest of the blows whose FEV1 counts."""
    fev075_l: float | None = None
    """For a young child only."""
    vc_l: float | None = None
    relaxed: tuple[int, ...] = ()
    """The positions of relaxed VCs, which count for `vc_l` alone."""
    cut_short: bool = False
    """FVC is acceptable only because blows that all stopped early agree."""
    weak_effort: bool = False
    """Every blow whose FEV1 counts lacks a blast."""
    doubts: tuple[Doubt, ...] = ()
    fvc_too_low: bool = False
    """Cut short, and no over-reader accepted it: no pattern or response should rest on it."""


def grade_session(
    blows: Sequence[Blow],
    *,
    age: float | None = None,
    overrides: Mapping[int, bool] | None = None,
    options: SpirometryOptions = DEFAULTS,
    relaxed: Collection[int] = (),
    fev1_overrides: Mapping[int, bool] | None = None,
    fvc_overrides: Mapping[int, bool] | None = None,
) -> Session:
    """Judge blows given in the order they were made. An unknown age gets the adult limits.

    `overrides` maps a blow's position to an over-reader's accept (True) or reject (False).
    `fev1_overrides` and `fvc_overrides` do the same for one value, and leave the other as it is.
    `relaxed` holds the positions that are known to be relaxed VCs. Others are recognised beside
    the forced blows; accepting one of those makes it count as forced.
    """
    overrides, of_fev1, of_fvc = overrides or {}, fev1_overrides or {}, fvc_overrides or {}
    child = age is not None and age < options.child_age + 1
    rejected = {position for position, accept in overrides.items() if not accept}
    found = _relaxed(blows, relaxed, set(), options)
    automatic = _judge_all(blows, child, options, found, ignored=set())
    verdicts, slow = list(automatic), found
    if overrides or of_fvc:
        slow = (_relaxed(blows, relaxed, rejected, options) - overrides.keys()) | set(relaxed)
        slow |= found & rejected
        without_fvc = rejected | {position for position, accept in of_fvc.items() if not accept}
        verdicts = _judge_all(blows, child, options, slow, ignored=without_fvc)
    for position, accept in overrides.items():
        if not (accept and position in slow):
            verdicts[position] = overridden(blows[position], verdicts[position], accept)
    for position in {*of_fev1, *of_fvc}.difference(relaxed):
        apart = of_fev1.get(position), of_fvc.get(position)
        verdicts[position] = overridden_apart(blows[position], verdicts[position], *apart)
        slow = slow - {position} if any(apart) else slow

    pairs = list(zip(blows, verdicts, strict=True))
    fev1s = [(b.fev1_l, v.fev1_acceptable, v.fev1_usable) for b, v in pairs]
    fvcs = [(b.fvc_l, v.fvc_acceptable, v.fvc_usable) for b, v in pairs]
    fev1_blow, fev1_grade = _grade(fev1s, child, options)
    fvc_blow, fvc_grade = _grade(fvcs, child, options)
    fvc_l = None if fvc_blow is None else blows[fvc_blow].fvc_l
    fev075s = _fev075s(blows, slow, {**overrides, **of_fev1}, options) if child else []
    # A young child's blows may all end before a second has passed.
    with_pef = _counting(fev1s) or _counting(fev075s)
    vcs = [
        blows[position].fvc_l
        for position in slow
        if overrides.get(position, _is_whole_vc(blows[position], fvc_l, options))
    ]
    # A merely usable FVC has its reason already.
    counting = {
        "fev1_l": _counting(fev1s),
        "fvc_l": [] if fvc_grade == "U" else _counting(fvcs),
        "pef_l_s": _counting(fev1s),
    }
    gap_l = {
        name: _grade_gaps(max((x or 0.0 for x, _, _ in values), default=0.0), child, options)[0]
        for name, values in (("fev1_l", fev1s), ("fvc_l", fvcs))
    }
    accepted = {
        name: {position for position, accept in {**overrides, **own}.items() if accept}
        for name, own in (("fev1_l", of_fev1), ("fvc_l", of_fvc), ("pef_l_s", of_fev1))
    }
    doubts = tuple(doubts_of(blows, counting, accepted, gap_l, options))
    return Session(
        automatic=tuple(automatic),
        verdicts=tuple(verdicts),
        fev1_l=None if fev1_blow is None else blows[fev1_blow].fev1_l,
        fvc_l=fvc_l,
        fev1_grade=fev1_grade,
        fvc_grade=fvc_grade,
        fev1_blow=fev1_blow,
        fvc_blow=fvc_blow,
        best_blow=_best_blow(blows, verdicts),
        pef_l_s=max((blows[position].pef_l_s for position in with_pef), default=None),
        fev075_l=max((blows[at].fev075_l or 0.0 for at in _counting(fev075s)), default=None),
        vc_l=max(vcs, default=None),
        relaxed=tuple(sorted(slow)),
        cut_short=fvc_grade not in "UF"
        and effort.are_cut_short([blows[at] for at in _counting(fvcs)], blows, options),
        weak_effort=fev1_blow is not None
        and all(effort.is_weak(blows[position], options) for position in _counting(fev1s)),
        doubts=doubts,
        fvc_too_low=any(each.code == "blows_cut_short" for each in doubts),
    )


def _relaxed(
    blows: Sequence[Blow], known: Collection[int], ignored: set[int], options: SpirometryOptions
) -> set[int]:
    forced = [blow for at, blow in enumerate(blows) if at not in known and at not in ignored]
    return {*known, *(at for at, b in enumerate(blows) if effort.is_relaxed(b, forced, options))}


def _is_whole_vc(blow: Blow, fvc_l: float | None, options: SpirometryOptions) -> bool:
    """Whether a relaxed expiration went all the way, on a sound sensor."""
    whole = effort.is_complete(blow, options) if fvc_l is None else blow.fvc_l >= _WHOLE * fvc_l
    return whole and blow.zero_offset_l_s is None


def _fev075s(
    blows: Sequence[Blow],
    relaxed: set[int],
    overrides: Mapping[int, bool],
    options: SpirometryOptions,
) -> list[_Candidate]:
    candidates = []
    for position, blow in enumerate(blows):
        verdict = judge_fev075(blow, options)
        possible = blow.fev075_l is not None and position not in relaxed
        acceptable, usable = (
            possible and overrides.get(position, automatic)
            for automatic in (verdict.fev1_acceptable, verdict.fev1_usable)
        )
        candidates.append((blow.fev075_l, acceptable, usable))
    return candidates


def _judge_all(
    blows: Sequence[Blow],
    child: bool,
    options: SpirometryOptions,
    relaxed: set[int],
    ignored: set[int],
) -> list[Verdict]:
    comparable = [
        position
        for position, blow in enumerate(blows)
        if position not in ignored | relaxed
        and (alone := judge(blow, False, options)).fvc_usable
        and "extra_breath" not in alone.rules
    ]
    verdicts = []
    for position, blow in enumerate(blows):
        earlier = [blows[other].fvc_l for other in comparable if other < position]
        # A first blow has no earlier best, so the standard compares it with the later ones.
        others = earlier or [blows[other].fvc_l for other in comparable if other > position]
        repeatable = bool(others) and within(
            max(others) - blow.fvc_l, _grade_gaps(max(others), child, options)[0]
        )
        verdicts.append(RELAXED if position in relaxed else judge(blow, repeatable, options))
    return verdicts


def _grade_gaps(best_l: float, child: bool, options: SpirometryOptions) -> list[float]:
    if not child:
        return [options.grade_ab_l, options.grade_c_l, options.grade_d_l]
    gaps = (options.child_grade_ab_l, options.child_grade_c_l, options.child_grade_d_l)
    return [max(gap, options.child_fraction * best_l) for gap in gaps]


def _counting(candidates: Sequence[_Candidate]) -> list[int]:
    """The positions of the acceptable values or, if there are none, of the usable ones."""
    acceptable = [position for position, (_, passes, _) in enumerate(candidates) if passes]
    return acceptable or [position for position, (_, _, usable) in enumerate(candidates) if usable]


def _grade(
    candidates: Sequence[_Candidate], child: bool, options: SpirometryOptions
) -> tuple[int | None, str]:
    """The reported blow and the grade."""
    values = {position: value or 0.0 for position, (value, _, _) in enumerate(candidates)}
    ranked = sorted(_counting(candidates), key=lambda position: -values[position])
    if not ranked:
        return None, "F"
    best = ranked[0]
    if not candidates[best][1]:
        return best, "U"
    if len(ranked) > 1:
        gap = values[best] - values[ranked[1]]
        grades = ("A" if len(ranked) >= 3 else "B", "C", "D")
        for grade, limit in zip(grades, _grade_gaps(values[best], child, options), strict=True):
            if within(gap, limit):
                return best, grade
    return best, "E"


def _best_blow(blows: Sequence[Blow], verdicts: Sequence[Verdict]) -> int | None:
    """The largest FEV1 + FVC among fully acceptable blows, else among fully usable ones."""
    acceptable = [i for i, v in enumerate(verdicts) if v.fev1_acceptable and v.fvc_acceptable]
    usable = [i for i, v in enumerate(verdicts) if v.fev1_usable and v.fvc_usable]
    return max(
        acceptable or usable, key=lambda i: (blows[i].fev1_l or 0) + blows[i].fvc_l, default=None
    )
