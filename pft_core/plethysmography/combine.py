"""Medians over the quiet loops of one trial, or of all trials of a stage (Kraemer 2021)."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence

from pft_core.findings import ACCEPTED, REJECTED, Broken, Finding, Missing, unmatched_overrides
from pft_core.plethysmography.options import LoopOptions
from pft_core.plethysmography.results import AirwayMechanics, Loop, Loops, LoopVerdict, TrialVerdict
from pft_core.plethysmography.selection import LATE_RULES
from pft_core.tidal import relative_range

MEDIANS = ("sreff_kpa_s", "swob_kpa_l2", "sraw_two_point_kpa_s", "vt_l", "ti_s")
_OVERRIDDEN = "rejected_by_override"
# Rules whose code does not read well as their name.
_NAMES = {
    "impossible_frc": "impossible FRC",
    "no_positive_work": "the loop encloses no positive work",
    "inverted_shift_volume": "shift volume is inverted against flow",
    "inconsistent_loops": "shift volume does not follow flow",
}


def combine_loops(
    trials: Sequence[Loops],
    options: LoopOptions | None = None,
    *,
    breath_overrides: Mapping[tuple[int, int], bool] | None = None,
    frc_pleth_l: float | None = None,
) -> AirwayMechanics:
    """Pool the included loops of the trials and take medians, as of their shutters.

    Reff uses `frc_pleth_l` if it is given, and else the FRCpleth of the shutters.

    An override is True to accept and False to reject. Its key is a position in `trials`, from 0,
    and a `Loop.number`, from 1. A loop without a resistance cannot be accepted. Rejecting a
    loop rejects any shutter in it.
    """
    options, overrides = options or LoopOptions(), breath_overrides or {}
    findings = unmatched_overrides([len(trial.breaths) for trial in trials], overrides)
    verdicts, kept = [], []
    frcs_l: list[float] = []
    lost: list[Broken] = []
    left_out: list[str] = []
    for index, trial in enumerate(trials):
        own = tuple(_verdict(loop, overrides.get((index, loop.number))) for loop in trial.breaths)
        loops = [loop for loop, verdict in zip(trial.breaths, own, strict=True) if verdict.included]
        kept += loops
        for loop, verdict in zip(trial.breaths, own, strict=True):
            if not verdict.included:
                left_out += [_OVERRIDDEN] if verdict.override is False else loop.rules[-1:]
        counted = []
        for shutter in trial.shutters:
            rejected = overrides.get((index, shutter.breath)) is False
            counted.append(shutter.frc_pleth_l is not None and not rejected)
            if shutter.frc_pleth_l is None or rejected:
                lost.append(Broken(shutter.rule or _OVERRIDDEN, shutter.reason or REJECTED))
            else:
                frcs_l.append(shutter.frc_pleth_l)
        verdicts.append(TrialVerdict(len(loops), own, tuple(counted)))

    volumes, no_volumes, doubt = _lung_volume(frcs_l, lost, options)
    findings += filter(None, [doubt])
    if frc_pleth_l is None:
        frc_pleth_l = volumes["frc_pleth_l"]

    values: dict[str, float | None] = dict.fromkeys([*MEDIANS, "sgeff_per_kpa_s", "reff_kpa_s_l"])
    if len(kept) < options.min_loops:
        why = f"{len(kept)} usable loops, and {options.min_loops} are needed{_counted(left_out)}"
        ask, advice = "Record more quiet breaths", ""
        if any(rule in LATE_RULES for rule in left_out):
            ask += " before any deep breath or shutter"
            advice = (
                "Setting plethysmography.only_opening_loops to false admits later loops, whose "
                "resistance is too low."
            )
        findings.append(Finding("too_few_loops", f"{why}. {ask}.", advice=advice))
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
    values |= volumes
    reasons |= dict.fromkeys(volumes, no_volumes)
    return AirwayMechanics(
        n_frc=len(frcs_l),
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


def _lung_volume(
    frcs_l: Sequence[float], lost: Sequence[Broken], options: LoopOptions
) -> tuple[dict[str, float | None], str, Finding | None]:
    """FRCpleth and its spread, the reason for either to be None, and any finding."""
    values: dict[str, float | None] = {"frc_pleth_l": None, "frc_spread": None}
    if not frcs_l and not lost:
        return values, "no shutter manoeuvre with mouth pressure", None
    if len(frcs_l) < options.min_shutters:
        why = (
            f"{len(frcs_l)} usable shutter manoeuvres, and {options.min_shutters} are needed"
            f"{_counted([each.rule for each in lost])}"
        )
        example = f" One was left out: {lost[0].reason}." if lost else ""
        message = f"no FRCpleth from the recordings: {why}.{example} Repeat the manoeuvre."
        advice = "To do with fewer, lower plethysmography.min_shutters."
        return values, why, Finding("too_few_shutters", message, advice=advice)
    values["frc_pleth_l"] = statistics.median(frcs_l)
    if len(frcs_l) == 1:
        return values, "a spread needs two shutter manoeuvres", None
    values["frc_spread"] = spread = relative_range(frcs_l)
    return values, "", frc_not_repeated(spread, options)


def frc_not_repeated(spread: float, options: LoopOptions) -> Finding | None:
    """FRCpleth values whose range, over their median, is too wide."""
    if not round(spread, 9) > options.frc_spread:
        return None
    return Finding(
        "frc_spread",
        f"FRCpleth values spread by {spread:.1%}, more than {options.frc_spread:.0%}. "
        "Check the shutter tests.",
    )


def _counted(rules: Sequence[str]) -> str:
    """A count of the rules that cost loops or shutters."""
    counts = "; ".join(
        f"{count} × {_NAMES.get(rule) or rule.replace('_', ' ')}"
        for rule, count in Counter(rules).most_common()
    )
    return f" (left out: {counts})" if counts else ""
