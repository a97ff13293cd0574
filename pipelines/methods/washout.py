"""Washouts: each test measured alone, then judged and pooled with the others of its stage."""

from typing import TYPE_CHECKING

from pft_core.washout import (
    Washout,
    WashoutVerdict,
    combine_washouts,
    measure_washout,
)
from pipelines.common.findings import Finding
from pipelines.ingest.readers.types import Recording
from pipelines.methods.method import Measured, Method, Reported, Visit, columns_of
from pipelines.methods.verdicts import explain_nulls, measurable, note_all, overrides_by_position
from pipelines.settings.sections import CentreSettings
from schemas.keys import STAGE_KEY
from schemas.washout import WASHOUT, WASHOUT_BREATHS, WASHOUT_TESTS

if TYPE_CHECKING:
    from pandas import DataFrame

_EQUIPMENT = ("dead_space_pre_l", "dead_space_post_l", "gas_delay_s")
_REPORTED = ("frc_l", "lci", "lci_5", "lci_mean_expired", "scond_per_l", "sacin_per_l")


def measure(recording: Recording, settings: CentreSettings) -> Washout:
    signals = recording.signals
    equipment = {
        name: recording.values.get(name, getattr(settings.washout, name)) for name in _EQUIPMENT
    }
    return measure_washout(
        signals["time_s"],
        signals["flow_l_s"],
        signals["sf6_pct" if "sf6_pct" in signals else "n2_pct"],
        tracer="sf6" if "sf6_pct" in signals else "n2",
        co2_pct=signals.get("co2_pct"),
        options=settings.washout,
        **equipment,
    )


def combine(visit: Visit, settings: CentreSettings) -> None:
    protocol = {"protocol": settings.washout.protocol}
    for stage, recordings in visit.stages():
        tests = measurable(
            visit, stage, recordings, WASHOUT_TESTS, WASHOUT, protocol | {"n_tests": 0}
        )
        if not tests:
            continue
        numbers = [{breath.number for breath in test.result.breaths} for test in tests]
        whole, by_breath = overrides_by_position(tests, numbers, visit)
        pooled = combine_washouts(
            [test.result for test in tests],
            settings.washout,
            test_overrides=whole,
            breath_overrides=by_breath,
        )
        for test, test_verdict in zip(tests, pooled.tests, strict=True):
            _add_test(visit, test, test_verdict)
        visit.add(
            WASHOUT,
            columns_of(WASHOUT, pooled, pooled.heterogeneity),
            stage=stage,
            reason=explain_nulls((*pooled.missing, *pooled.heterogeneity.missing)),
        )
        note_all(visit, pooled.findings, {"stage": stage})


def _add_test(visit: Visit, test: Measured, verdict: WashoutVerdict) -> None:
    washout: Washout = test.result
    missing = explain_nulls((*washout.missing, *verdict.heterogeneity.missing))
    visit.add(
        WASHOUT_TESTS,
        test.key,
        columns_of(WASHOUT_TESTS, washout, verdict.heterogeneity, verdict),
        test.override_columns(),
        n_breaths=len(washout.breaths),
        reason="; ".join(filter(None, (verdict.reason, missing))) or None,
    )
    note_all(visit, dict.fromkeys((*washout.findings, *verdict.findings)), test.key)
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
        )
        curve = breath.curve_volume_l, breath.curve_tracer_pct
        visit.add_curve(test.key, "expirogram", *curve, breath.number)


def summarise(trials: "DataFrame", settings: CentreSettings) -> tuple["DataFrame", list[Finding]]:
    return trials.groupby(level=STAGE_KEY).mean(), []


METHOD = Method(
    "washout",
    kind="washout",
    sections=("washout",),
    measure=measure,
    result_type=Washout,
    combine=combine,
    seconds=lambda stages: 0.01 * len(stages),
    reported=Reported(WASHOUT, measures=_REPORTED, recorded=_REPORTED, summarise=summarise),
)
