"""Body box: medians of a stage's quiet loops and shutters, and what follows from reported ones."""

from dataclasses import replace
from typing import TYPE_CHECKING

from pft_core.plethysmography import AirwayMechanics, Loops, combine_loops, measure_loops
from pft_core.plethysmography.combine import frc_not_repeated
from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.records import Recording
from pipelines.methods.method import Measured, Method, Reported, Row, Visit, columns_of, spaced
from pipelines.methods.verdicts import explain_nulls, measurable, note_all, overrides_by_position
from pipelines.settings.sections import CentreSettings
from schemas.declare import Table
from schemas.keys import STAGE_KEY
from schemas.plethysmography import (
    PLETHYSMOGRAPHY,
    PLETHYSMOGRAPHY_BREATHS,
    PLETHYSMOGRAPHY_SHUTTERS,
    PLETHYSMOGRAPHY_TESTS,
)

if TYPE_CHECKING:
    from pandas import DataFrame

_FROM_LOOPS = ("sreff_kpa_s", "sgeff_per_kpa_s", "swob_kpa_l2", "sraw_kpa_s", "vt_l", "ti_s")
_FROM_SHUTTERS = ("frc_pleth_l", "n_frc", "frc_spread")
_OTHERS = ("reff_kpa_s_l", "frc_pleth_l", "tlc_l", "rv_l", "rv_tlc")
_TIMING = ("te_s", "ttot_s", "ti_ttot", "vt_ti_l_s", "bf_per_min")
# Medians of rounded values are not exact reciprocals; a wrong unit or column is much further off.
_RECIPROCAL_TOLERANCE = 0.15


def measure(recording: Recording, settings: CentreSettings) -> Loops:
    signals, options = recording.signals, settings.plethysmography
    ambient_kpa = recording.values.get("ambient_kpa", options.ambient_kpa)
    if ambient_kpa is None:
        raise RejectedError(
            "no_ambient_pressure",
            "the barometric pressure is missing. Add a line such as '# ambient_kpa: 96.5' above "
            "the header",
            advice="Otherwise set plethysmography.ambient_kpa",
        )
    return measure_loops(
        signals["time_s"],
        signals["flow_l_s"],
        signals["shift_volume_l"],
        ambient_kpa=ambient_kpa,
        options=options,
        mouth_pressure_kpa=signals.get("mouth_pressure_kpa"),
        dead_space_l=recording.values.get("apparatus_dead_space_l", options.apparatus_dead_space_l),
    )


def combine(visit: Visit, settings: CentreSettings) -> None:
    options = settings.plethysmography
    for stage, recordings in visit.stages():
        tests = measurable(
            visit, stage, recordings, PLETHYSMOGRAPHY_TESTS, PLETHYSMOGRAPHY, {"n_loops": 0}
        )
        if not tests:
            continue
        numbers = [{loop.number for loop in test.result.breaths} for test in tests]
        whole, by_breath = overrides_by_position(tests, numbers, visit)
        # Rejecting a recording rejects its breaths. Accepting one leaves them to their own rules.
        for position in (position for position, accept in whole.items() if not accept):
            by_breath |= {(position, number): False for number in numbers[position]}
        for position, test in enumerate(tests):
            own = {(0, number): x for (at, number), x in by_breath.items() if at == position}
            _add_test(visit, test, combine_loops([test.result], options, breath_overrides=own))
        pooled = combine_loops([test.result for test in tests], options, breath_overrides=by_breath)
        reasons = _why_null(pooled), _why_no_frc(pooled)
        visit.add(
            PLETHYSMOGRAPHY,
            _row(PLETHYSMOGRAPHY, pooled),
            stage=stage,
            n_frc=None if pooled.frc_pleth_l is None else pooled.n_frc,
            reason="; ".join(filter(None, reasons)) or None,
        )
        note_all(visit, pooled.findings, {"stage": stage})


def _add_test(visit: Visit, test: Measured, alone: AirwayMechanics) -> None:
    loops: Loops = test.result
    verdicts = alone.trials[0].breaths
    automatic = any(verdict.auto_included for verdict in verdicts) or any(
        shutter.frc_pleth_l for shutter in loops.shutters
    )
    rejected = 0 in test.overrides and not test.overrides[0].accept
    visit.add(
        PLETHYSMOGRAPHY_TESTS,
        test.key,
        _row(PLETHYSMOGRAPHY_TESTS, alone),
        test.override_columns(),
        ambient_kpa=loops.ambient_kpa,
        apparatus_dead_space_l=loops.dead_space_l if loops.shutters else None,
        included=alone.n_loops + alone.n_frc > 0,
        reason="rejected by the over-reader" if rejected else _why_null(alone),
        auto_included=automatic,
        auto_reason=None if automatic else "no quiet loop",
        auto_rules=None if automatic else "no_quiet_loop",
    )
    note_all(visit, loops.findings, test.key)
    for loop, verdict in zip(loops.breaths, verdicts, strict=True):
        visit.add(
            PLETHYSMOGRAPHY_BREATHS,
            test.key,
            _row(PLETHYSMOGRAPHY_BREATHS, loop),
            columns_of(PLETHYSMOGRAPHY_BREATHS, verdict),
            test.override_columns(0 if rejected else loop.number),
            breath=loop.number,
            auto_rules=spaced(loop.rules),
        )
        visit.add_curve(test.key, "loop", loop.curve_shift_l, loop.curve_flow_l_s, loop.number)
    for shutter, included in zip(loops.shutters, alone.trials[0].shutters_included, strict=True):
        visit.add(
            PLETHYSMOGRAPHY_SHUTTERS,
            test.key,
            columns_of(PLETHYSMOGRAPHY_SHUTTERS, shutter),
            shutter=shutter.number,
            included=included,
            reason=None if included else shutter.reason or "rejected by the over-reader",
        )
        curve = shutter.curve_shift_l, shutter.curve_pressure_kpa
        visit.add_curve(test.key, "shutter", *curve, shutter.number)


def _row(table: Table, result: object) -> Row:
    return columns_of(table, result) | {"sraw_kpa_s": vars(result)["sraw_two_point_kpa_s"]}


def _why_null(result: AirwayMechanics) -> str | None:
    """FRCpleth and Reff are left out, as a reported value may yet give them."""
    return explain_nulls(
        replace(each, measure=each.measure.replace("_two_point", ""))
        for each in result.missing
        if each.measure not in ("reff_kpa_s_l", *_FROM_SHUTTERS)
    )


def _why_no_frc(result: AirwayMechanics) -> str | None:
    if result.frc_pleth_l is not None or not any(x.shutters_included for x in result.trials):
        return None
    (why,) = (each.reason for each in result.missing if each.measure == "frc_pleth_l")
    return f"no FRCpleth from the recordings: {why}"


def summarise(trials: "DataFrame", settings: CentreSettings) -> tuple["DataFrame", list[Finding]]:
    """The median of the trials (Kraemer et al. 2021)."""
    cycle_s = trials.ttot_s.fillna(60 / trials.bf_per_min)
    ti_s = trials.ti_s
    for derived in (
        cycle_s * trials.ti_ttot,
        cycle_s - trials.te_s,
        trials.vt_l / trials.vt_ti_l_s,
    ):
        ti_s = ti_s.fillna(derived.where(derived > 0))
    product = trials.sreff_kpa_s * trials.sgeff_per_kpa_s
    clash = (product - 1).abs() > _RECIPROCAL_TOLERANCE
    sreff = trials.sreff_kpa_s.fillna(1 / trials.sgeff_per_kpa_s).mask(clash)
    by_stage = trials.assign(ti_s=ti_s, sreff_kpa_s=sreff, clash=clash).groupby(level=STAGE_KEY)

    stages = by_stage[[*_FROM_LOOPS, *_OTHERS]].median()
    stages["sgeff_per_kpa_s"] = 1 / stages.sreff_kpa_s
    frc = by_stage.frc_pleth_l
    stages["n_frc"] = frc.count()
    stages["frc_spread"] = ((frc.max() - frc.min()) / stages.frc_pleth_l).where(stages.n_frc > 1)
    clashed = "sReff and sGeff are not reciprocal, so they were left out. Check their units"
    stages["reason"] = by_stage.clash.any().map({True: clashed})

    findings = [
        Finding("not_reciprocal", f"{clashed}.", *key) for key in stages.reason.dropna().index
    ]
    for key, spread in stages.frc_spread.dropna().items():
        if found := frc_not_repeated(spread, settings.plethysmography):
            findings.append(Finding(found.code, found.message, *key, advice=found.advice))
    return stages, findings


def derive(stages: "DataFrame", settings: CentreSettings) -> "DataFrame":
    return stages.assign(
        reff_kpa_s_l=(stages.sreff_kpa_s / stages.frc_pleth_l).fillna(stages.reff_kpa_s_l),
        rv_tlc=(stages.rv_l / stages.tlc_l).fillna(stages.rv_tlc),
    )


METHOD = Method(
    "plethysmography",
    kind="loops",
    sections=("plethysmography",),
    measure=measure,
    result_type=Loops,
    combine=combine,
    seconds=lambda stages: 0.004 * len(stages),
    reported=Reported(
        PLETHYSMOGRAPHY,
        measures=(*_FROM_LOOPS, *_OTHERS, *_TIMING),
        recorded=_FROM_LOOPS,
        summarise=summarise,
        derive=derive,
        sections=("plethysmography",),
    ),
)
