"""Washouts: each test measured alone, then judged and pooled with the others of its stage."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pft_core.washout import (
    Washout,
    WashoutVerdict,
    combine_washouts,
    correct_crosstalk,
    measure_washout,
)
from pft_core.washout.exclusions import frc_not_repeated, frc_rule
from pipelines.common.findings import Finding
from pipelines.ingest.formats.spiroware import has_crosstalk
from pipelines.ingest.records import Recording
from pipelines.methods.method import Measured, Method, Reported, Visit, columns_of, spaced
from pipelines.methods.verdicts import explain_nulls, measurable, note_all, overrides_by_position
from pipelines.settings.sections import CentreSettings, WashoutSettings
from schemas.keys import STAGE_KEY
from schemas.washout import WASHOUT, WASHOUT_BREATHS, WASHOUT_TESTS

if TYPE_CHECKING:
    from pandas import DataFrame

_EQUIPMENT = ("dead_space_pre_l", "dead_space_post_l", "gas_delay_s")
_REPORTED = ("frc_l", "lci", "lci_5", "lci_mean_expired", "scond_per_l", "sacin_per_l")
# What is wrong, and the advice.
_CROSSTALK_WARNINGS = {
    "uncorrected": (
        "this washout is from Spiroware before 3.3.1, whose sensor cross-talk makes LCI about 12% "
        "too high, so that a healthy lung can score as abnormal. Export it again from a current "
        "version.",
        "Or set washout.correct_crosstalk = true.",
    ),
    "unknown": (
        "this B-file does not give its Spiroware version. Before 3.3.1, sensor cross-talk makes "
        "LCI about 12% too high, and it was not corrected.",
        "Set washout.spiroware_version.",
    ),
}


@dataclass(frozen=True)
class MeasuredWashout:
    washout: Washout
    crosstalk: str | None


def measure(recording: Recording, settings: CentreSettings) -> MeasuredWashout:
    signals, crosstalk = dict(recording.signals), _crosstalk(recording, settings.washout)
    if crosstalk == "corrected":
        signals["n2_pct"], signals["co2_pct"] = correct_crosstalk(
            signals["o2_pct"], signals["co2_pct"]
        )
    equipment = {
        name: recording.values.get(name, getattr(settings.washout, name)) for name in _EQUIPMENT
    }
    washout = measure_washout(
        signals["time_s"],
        signals["flow_l_s"],
        signals["sf6_pct" if "sf6_pct" in signals else "n2_pct"],
        tracer="sf6" if "sf6_pct" in signals else "n2",
        co2_pct=signals.get("co2_pct"),
        options=settings.washout,
        **equipment,
    )
    return MeasuredWashout(washout, crosstalk)


def _crosstalk(recording: Recording, settings: WashoutSettings) -> str | None:
    """Correcting a file twice would be as wrong as not at all, so the version is never guessed."""
    if "o2_pct" not in recording.signals:
        return None
    if "crosstalk" not in recording.values:
        if settings.spiroware_version is None:
            return "unknown"
        if not has_crosstalk(settings.spiroware_version):
            return None
    return "corrected" if settings.correct_crosstalk else "uncorrected"


def combine(visit: Visit, settings: CentreSettings) -> None:
    protocol = {"protocol": settings.washout.protocol}
    for stage, recordings in visit.stages():
        tests = measurable(
            visit, stage, recordings, WASHOUT_TESTS, WASHOUT, protocol | {"n_tests": 0}
        )
        if not tests:
            continue
        numbers = [{breath.number for breath in test.result.washout.breaths} for test in tests]
        whole, by_breath = overrides_by_position(tests, numbers, visit)
        pooled = combine_washouts(
            [test.result.washout for test in tests],
            settings.washout,
            test_overrides=whole,
            breath_overrides=by_breath,
        )
        for test, test_verdict in zip(tests, pooled.tests, strict=True):
            _add_test(visit, test, test_verdict)
        states = {
            x.result.crosstalk for x, own in zip(tests, pooled.tests, strict=True) if own.included
        }
        visit.add(
            WASHOUT,
            columns_of(WASHOUT, pooled, pooled.heterogeneity),
            stage=stage,
            crosstalk=next((x for x in (*_CROSSTALK_WARNINGS, "corrected") if x in states), None),
            reason=explain_nulls((*pooled.missing, *pooled.heterogeneity.missing)),
        )
        note_all(visit, pooled.findings, {"stage": stage})


def _add_test(visit: Visit, test: Measured, verdict: WashoutVerdict) -> None:
    washout: Washout = test.result.washout
    crosstalk = test.result.crosstalk
    missing = explain_nulls((*washout.missing, *verdict.heterogeneity.missing))
    visit.add(
        WASHOUT_TESTS,
        test.key,
        columns_of(WASHOUT_TESTS, washout, verdict.heterogeneity, verdict),
        test.override_columns(),
        crosstalk=crosstalk,
        auto_rules=spaced(verdict.auto_rules),
        n_breaths=len(washout.breaths),
        reason="; ".join(filter(None, (verdict.reason, missing))) or None,
    )
    note_all(visit, dict.fromkeys((*washout.findings, *verdict.findings)), test.key)
    if crosstalk in _CROSSTALK_WARNINGS:
        message, advice = _CROSSTALK_WARNINGS[crosstalk]
        visit.note(f"crosstalk_{crosstalk}", message, test.key, advice=advice)
    visit.add_curve(test.key, "washout_tracer", washout.trace_time_s, washout.trace_tracer_pct)
    visit.add_curve(test.key, "washout_volume", washout.trace_time_s, washout.trace_volume_l)
    for breath, judged in zip(washout.breaths, verdict.breaths, strict=True):
        visit.add(
            WASHOUT_BREATHS,
            test.key,
            columns_of(WASHOUT_BREATHS, breath, judged),
            test.override_columns(breath.number),
            breath=breath.number,
            protocol=washout.protocol,
            reason=judged.reason or breath.reason,
            auto_rules=spaced(judged.auto_rules),
        )
        curve = breath.curve_volume_l, breath.curve_tracer_pct
        visit.add_curve(test.key, "expirogram", *curve, breath.number)


def summarise(trials: "DataFrame", settings: CentreSettings) -> tuple["DataFrame", list[Finding]]:
    """Means of the trials that pass the FRC rule, as recorded tests must (Verbanck 2012)."""
    options, trials = settings.washout, trials.copy()
    frcs_l = defaultdict[tuple[str, str, str, str], dict[int, float]](dict)
    for at, (key, frc_l) in enumerate(zip(trials.index, trials.frc_l, strict=True)):
        if frc_l > 0:
            frcs_l[key][at] = frc_l

    findings, left_out = [], []
    reasons = defaultdict[tuple[str, str, str, str], list[str]](list)
    for key, own in frcs_l.items():
        kept_l = []
        for at, frc_l in own.items():
            if why := frc_rule(frc_l, list(own.values()), options):
                left_out.append(at)
                reasons[key].append(why := f"a reported washout was left out: {why}")
                message = f"{why}. Was there a leak, or a slip in typing?"
                advice = "The limit is washout.max_frc_deviation."
                findings.append(Finding("frc_outlier", message, *key, advice=advice))
            else:
                kept_l.append(frc_l)
        if found := frc_not_repeated(kept_l, options):
            findings.append(Finding(found.code, found.message, *key, advice=found.advice))
    trials.iloc[left_out] = float("nan")
    stages = trials.groupby(level=STAGE_KEY).mean()
    stages["reason"] = ["; ".join(reasons.get(key, ())) or None for key in stages.index]
    return stages.assign(tracer=options.reported_tracer), findings


def mixed_tracers(stages: "DataFrame") -> list[Finding]:
    """One warning for a study whose results rest on both gases."""
    used = stages[stages[list(_REPORTED)].notna().any(axis=1)]
    counts = used.groupby("tracer").size()
    if len(counts) < 2:
        return []
    shares = ", ".join(f"{tracer}: {count}" for tracer, count in counts.items())
    message = (
        f"this study mixes nitrogen and SF6 washouts (stages with {shares}). LCI and FRC differ "
        "between the gases, so group or filter by washout_tracer before you compare them."
    )
    return [Finding("mixed_tracers", message)]


METHOD = Method(
    "washout",
    kind="washout",
    sections=("washout",),
    measure=measure,
    result_type=MeasuredWashout,
    combine=combine,
    seconds=lambda stages: 0.01 * len(stages),
    reported=Reported(
        WASHOUT,
        measures=_REPORTED,
        recorded=(*_REPORTED, "tracer"),
        summarise=summarise,
        sections=("washout",),
        review=mixed_tracers,
    ),
)
