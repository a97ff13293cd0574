"""Medians over the quiet loops of one trial, or of all trials of a stage (Kraemer 2021)."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence

from pft_core.findings import ACCEPTED, REJECTED, Finding, Missing, unmatched_overrides
from pft_core.plethysmography.options import LoopOptions
from pft_core.plethysmography.results import AirwayMechanics, Loop, Loops, LoopVerdict, TrialVerdict

MEDIANS = ("sreff_kpa_s", "swob_kpa_l2", "sraw_two_point_kpa_s", "vt_l", "ti_s")


def combine_loops(
    trials: Sequence[Loops],
    options: LoopOptions | None = None,
    *,
    breath_overrides: Mapping[tuple[int, int], bool] | None = None,
    frc_pleth_l: float | None = None,
) -> AirwayMechanics:
    """Pool the included loops of the trials and take medians. Reff needs `frc_pleth_l`.

    An override is True to accept and False to reject. Its key is a position in `trials`, from 0,
    and a `Loop.number`, from 1. A loop without a resistance cannot be accepted.
    """
    options, overrides = options or LoopOptions(), breath_overrides or {}
    findings = unmatched_overrides([len(trial.breaths) for trial in trials], overrides)
    verdicts, kept = [], []
    for index, trial in enumerate(trials):
        own = tuple(_verdict(loop, overrides.get((index, loop.number))) for loop in trial.breaths)
        loops = [loop for loop, verdict in zip(trial.breaths, own, strict=True) if verdict.included]
        verdicts.append(TrialVerdict(len(loops), own))
        kept += loops

    values: dict[str, float | None] = dict.fromkeys([*MEDIANS, "sgeff_per_kpa_s", "reff_kpa_s_l"])
    if len(kept) < options.min_loops:
        why = f"{len(kept)} usable loops, and {options.min_loops} are needed{_left_out(verdicts)}"
        findings.append(Finding("too_few_loops", f"{why}. Record more quiet breaths."))
        reasons = dict.fromkeys(values, why)
    else:
        for name in MEDIANS:
            known = [value for loop in kept if (value := getattr(loop, name)) is not None]
            values[name] = statistics.median(known) if len(known) >= options.min_loops else None
        sreff = values["sreff_kpa_s"] or math.nan
        values["sgeff_per_kpa_s"] = 1 / sreff
        if frc_pleth_l is not None and 0 < frc_pleth_l < math.inf:
            values["reff_kpa_s_l"] = sreff / frc_pleth_l
        reasons = {
            "sraw_two_point_kpa_s": "too few loops have their extremes of shift along the flow",
            "reff_kpa_s_l": "FRCpleth is missing or not positive",
        }
    return AirwayMechanics(
        n_loops=len(kept),
        trials=tuple(verdicts),
        findings=tuple(findings),
        missing=tuple(Missing(name, reasons[name]) for name in values if values[name] is None),
        **values,
    )


def _verdict(loop: Loop, override: bool | None) -> LoopVerdict:
    included, reason = loop.included, loop.reason
    if override is False:
        included, reason = False, REJECTED
    elif override and loop.sreff_kpa_s is not None:
        included, reason = True, ACCEPTED
    return LoopVerdict(loop.number, loop.included, loop.reason, override, included, reason)


def _left_out(trials: Sequence[TrialVerdict]) -> str:
    """A count of the rules that cost loops; a reason starts with the name of its rule."""
    rules = Counter(
        loop.reason.split("; ")[-1].split(":")[0]
        for trial in trials
        for loop in trial.breaths
        if loop.reason and not loop.included
    )
    counts = "; ".join(f"{count} × {rule}" for rule, count in rules.most_common())
    return f" (left out: {counts})" if counts else ""
