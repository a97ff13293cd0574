"""The single and the cumulative dose at each step of a challenge, from whichever is given."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from pft_core.clinical.options import ChallengeOptions
from pft_core.clinical.protocol import DIRECT, Protocol, Stage

MANNITOL_STEPS_UG = tuple(1000.0 * mg for mg in (5, 10, 20, 40, 80, 160, 160, 160))
MANNITOL_TOTALS_UG = tuple(accumulate(MANNITOL_STEPS_UG))
_SOON_MINUTES = 5


def readings_by_step(protocol: Protocol) -> list[list[Stage]]:
    """The stages that follow one inhalation, such as the blows at 30 and 90 seconds.

    An allergen's readings come hours apart, and each counts by itself. So does each after exercise.
    """
    steps: list[list[Stage]] = []
    for stage in protocol.steps:
        is_titrated = protocol.kind in (*DIRECT, "mannitol")
        if steps and is_titrated and _is_further_reading(steps[-1][-1], stage):
            steps[-1].append(stage)
        else:
            steps.append([stage])
    return steps


def with_both_doses(protocol: Protocol, options: ChallengeOptions) -> list[Stage]:
    """The protocol's steps. A dose is None where those before it leave it open."""
    inhalations: list[list[Stage]] = []
    for stage in protocol.steps:
        if inhalations and _is_same_inhalation(inhalations[-1][-1], stage):
            inhalations[-1].append(stage)
        else:
            inhalations.append([stage])
    doses = _doses([x[0] for x in inhalations], protocol.kind == "mannitol", options)
    return [
        replace(stage, dose_ug=single, cumulative_dose_ug=total)
        for stages, (single, total) in zip(inhalations, doses, strict=True)
        for stage in stages
    ]


def _is_same_inhalation(last: Stage, stage: Stage) -> bool:
    """The same dose again is another step, unless the clock or the running total says not."""
    if (last.amounts, last.cumulative_dose_ug) != (stage.amounts, stage.cumulative_dose_ug):
        return False
    is_later = last.minutes is not None and (stage.minutes or 0) > last.minutes
    return is_later or stage.dose_ug is None or stage.cumulative_dose_ug is not None


def _is_further_reading(last: Stage, stage: Stage) -> bool:
    is_soon = (stage.minutes or 0) <= _SOON_MINUTES
    return any(stage.amounts) and is_soon and _is_same_inhalation(last, stage)


def _doses(
    steps: Sequence[Stage], is_mannitol: bool, options: ChallengeOptions
) -> list[tuple[float | None, float | None]]:
    stated, totals = [x.dose_ug for x in steps], [x.cumulative_dose_ug for x in steps]
    are_totals = options.cumulative_doses
    if any(totals):
        if all(stated) and stated != totals:
            return list(zip(stated, totals, strict=True))
        stated, are_totals = totals, True
    elif is_mannitol and are_totals is None:
        # Tables give either form under the plain heading "dose".
        given = tuple(filter(None, stated))
        are_totals = set(given) <= set(MANNITOL_TOTALS_UG)
        if not are_totals and given != MANNITOL_STEPS_UG[: len(given)]:
            return [(x, None) for x in stated]
    if are_totals:
        return [(_added(before, x), x) for before, x in pairwise([0.0, *stated])]
    return list(
        zip(stated, accumulate(stated, lambda a, b: a + b if a and b else None), strict=True)
    )


def _added(before: float | None, total: float | None) -> float | None:
    return None if before is None or total is None or total <= before else round(total - before, 9)
