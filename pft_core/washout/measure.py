"""One washout recording, from signals to per-breath values and indices."""

import math
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.findings import Missing
from pft_core.tidal import checked_signals, finite_or_none, median, sample_durations
from pft_core.washout import balance, expirogram, quality
from pft_core.washout.clearance import BREATHS_IN_A_ROW, Clearance, clearance
from pft_core.washout.dead_space import adjusted_lci
from pft_core.washout.gas_offset import estimate_gas_offset, gas_out_of_step
from pft_core.washout.options import Tracer, WashoutOptions
from pft_core.washout.recording import Recording, find_washout, split_breaths
from pft_core.washout.results import Breath, Washout

CURVE_POINTS, BINS_PER_POINT, TRACE_POINTS = 40, 5, 600
DEAD_SPACE_BREATHS = 5  # later plateaus are too steep to extrapolate
C0_RANGE_PCT = {"n2": (50.0, 100.0), "sf6": (0.01, 20.0)}
MAX_FRC_L = 15.0


# Inside the analysis NaN stands for "this breath has no such value"; results turn it into None.
@np.errstate(divide="ignore", invalid="ignore")
def measure_washout(
    time_s: ArrayLike,
    flow_l_s: ArrayLike,
    tracer_pct: ArrayLike,
    *,
    tracer: Tracer = "n2",
    co2_pct: ArrayLike | None = None,
    dead_space_pre_l: float = 0.0,
    dead_space_post_l: float = 0.0,
    gas_delay_s: float = 0.0,
    options: WashoutOptions | None = None,
) -> Washout:
    """Measure one multiple-breath washout. Flow is BTPS, with expiration positive.

    `dead_space_pre_l` lies between mouth and gas sensor, `dead_space_post_l` between sensor and
    fresh gas. `gas_delay_s` is how long the gas signals trail flow. Raises `UnmeasurableError`
    if the signals hold no washout.
    """
    options = options or WashoutOptions()
    _check_equipment(tracer, dead_space_pre_l, dead_space_post_l, gas_delay_s)
    recording = _aligned_breaths(time_s, flow_l_s, tracer_pct, co2_pct, gas_delay_s, options)
    washout = find_washout(recording)
    baseline = slice(max(washout.start - quality.BASELINE_BREATHS, 0), washout.start)
    c0_pct = _starting_concentration(recording.end_tidal_pct[baseline], tracer)

    inspired_l, expired_l = recording.inspired_l[washout], recording.expired_l[washout]
    origin, end_tidal_pct = recording.expiration_at_l[washout], recording.end_tidal_pct[washout]
    curves = recording.tracer.binned(origin, origin + expired_l, CURVE_POINTS * BINS_PER_POINT)
    mean_expired_pct = curves.mean(axis=1)
    reinspired_pct = recording.tracer.mean(origin - inspired_l, origin)
    net_tracer_l = (mean_expired_pct * expired_l - reinspired_pct * inspired_l) / 100
    equipment_l = dead_space_pre_l + dead_space_post_l
    course = clearance(
        net_tracer_l=net_tracer_l * 100 / c0_pct,
        net_expired_l=np.maximum(expired_l - equipment_l, 0),
        end_tidal=end_tidal_pct / c0_pct,
        mean_expired=mean_expired_pct / c0_pct,
        dead_space_pre_l=dead_space_pre_l,
        running_turnover=options.protocol == "consensus",
        enough_turnover=options.scond_turnover_to,
    )
    _refuse_impossible_course(course, median(expired_l), equipment_l)

    fresh = recording.inspired_pct[washout, None]
    rise = (curves - fresh) / (end_tidal_pct[:, None] - fresh)
    phase1_end_l, break_point_l = expired_l * np.array(expirogram.break_points(rise))
    if options.protocol == "verbanck":
        phase3 = expirogram.verbanck_phase3(
            recording, washout, phase1_end_l, break_point_l, options
        )
    else:
        phase3 = expirogram.consensus_phase3(recording, washout, options)
    fowler_l = expirogram.fowler_dead_space_l(phase3, expired_l, mean_expired_pct)

    used = slice(washout.start, washout.start + _breaths_that_count(course, options))
    stretch = quality.Stretch(recording, used, baseline, c0_pct, median(recording.expired_l[used]))
    offset = estimate_gas_offset(stretch, dead_space_post_l)
    zero_pct = quality.gas_zero_pct(stretch)
    # A litre of room air holds as much nitrogen as a litre of FRC, but no SF6.
    air_in_l = options.suspect_signal_error * course.frc_used_l if tracer == "n2" else math.inf
    leak = quality.leak(stretch, air_in_l, options)
    findings = (
        gas_out_of_step(stretch, offset, gas_delay_s, dead_space_post_l, options),
        leak,
        None if leak and leak.excludes else balance.flow_off_zero(stretch, options),
        quality.gas_off_zero(zero_pct, c0_pct, options),
        quality.end_point_fault(stretch, course),
        quality.sigh(stretch, options),
        quality.unsteady_start(stretch, tracer, options),
    )

    airway_l = _airway_dead_space_l(fowler_l, dead_space_pre_l)
    indices = {
        "frc_l": course.frc_l,
        "frc_used_l": course.frc_used_l,
        "lci": course.lci,
        "lci_5": course.lci_5,
        "lci_mean_expired": course.lci_mean_expired,
        "lci_adjusted": adjusted_lci(
            course.lci,
            frc_l=course.frc_l,
            vt_l=float(recording.expired_l[used].mean()),
            airway_dead_space_l=airway_l,
            actual_l=equipment_l,
            common_l=options.common_dead_space_l,
        ),
        "m1_m0": course.m1_m0,
        "m2_m0": course.m2_m0,
        "airway_dead_space_l": airway_l,
        "gas_offset_s": offset.seconds if offset else math.nan,
    }
    values = {name: value if math.isfinite(value) else None for name, value in indices.items()}
    columns = {
        "start_s": recording.time_s[recording.start[washout]],
        "inspired_l": inspired_l,
        "expired_l": expired_l,
        "inspired_pct": recording.inspired_pct[washout],
        "end_tidal_pct": end_tidal_pct,
        "mean_expired_pct": mean_expired_pct,
        "end_tidal_co2_pct": recording.end_tidal_co2_pct[washout],
        "net_tracer_l": net_tracer_l,
        "running_frc_l": course.running_frc_l,
        "turnover": course.turnover,
        "phase1_end_l": phase1_end_l,
        "break_point_l": break_point_l,
        "window_start_l": phase3.start_l,
        "window_end_l": phase3.end_l,
        "slope_pct_per_l": phase3.slope,
        "intercept_pct": phase3.intercept,
        "sn_per_l": phase3.sn_per_l,
    }
    counted = None if course.end_point is None else course.end_point + 1
    basis = None if course.frc_breath is None else "end_point" if counted else "last_breath"
    time = recording.time_s
    shown = np.linspace(0, time.size - 1, min(TRACE_POINTS, time.size)).astype(np.intp)
    return Washout(
        protocol=options.protocol,
        tracer=tracer,
        sample_rate_hz=float((time.size - 1) / (time[-1] - time[0])),
        dead_space_pre_l=float(dead_space_pre_l),
        dead_space_post_l=float(dead_space_post_l),
        gas_delay_s=float(gas_delay_s),
        start_s=float(columns["start_s"][0]),
        c0_pct=c0_pct,
        vt_l=float(inspired_l.mean() + expired_l.mean()) / 2,
        end_point_breath=counted,
        frc_basis=basis,
        breaths=_breaths(columns, curves),
        findings=tuple(finding for finding in findings if finding),
        missing=tuple(
            Missing(name, _why_missing(name, course))
            for name, value in {**values, "end_point_breath": counted, "frc_basis": basis}.items()
            if value is None
        ),
        trace_time_s=time[shown],
        trace_volume_l=-recording.volume_l[shown],
        trace_tracer_pct=recording.tracer_pct[shown],
        gas_zero_pct=zero_pct,
        **values,
    )


def _check_equipment(tracer: str, pre_l: float, post_l: float, gas_delay_s: float) -> None:
    if tracer not in get_args(Tracer):
        raise ValueError(f"tracer must be 'n2' or 'sf6', not {tracer!r}")
    for name, value in (("dead_space_pre_l", pre_l), ("dead_space_post_l", post_l)):
        if not 0 <= value < 0.5:
            raise UnmeasurableError(
                "dead_space", f"{name} is {value:g}. Give it in litres, from 0 to under 0.5."
            )
    if not abs(gas_delay_s) <= 5:
        raise UnmeasurableError(
            "gas_delay", f"gas_delay_s is {gas_delay_s:g}. Give it in seconds, 5 at most."
        )


def _aligned_breaths(
    time_s: ArrayLike,
    flow_l_s: ArrayLike,
    tracer_pct: ArrayLike,
    co2_pct: ArrayLike | None,
    gas_delay_s: float,
    options: WashoutOptions,
) -> Recording:
    signals = {"time": time_s, "flow": flow_l_s, "tracer": tracer_pct}
    time, flow, *gases = checked_signals(signals if co2_pct is None else signals | {"CO2": co2_pct})
    moved_l = flow * sample_durations(time)
    if gas_delay_s:
        sampled_at = time + gas_delay_s
        known = (sampled_at >= time[0]) & (sampled_at <= time[-1])
        gases = [np.interp(sampled_at[known], time, gas) for gas in gases]
        time, moved_l = time[known], moved_l[known]
    return split_breaths(time, moved_l, gases[0], None if co2_pct is None else gases[1], options)


def _starting_concentration(end_tidal_pct: Floats, tracer: Tracer) -> float:
    c0_pct = float(end_tidal_pct.mean())
    low, high = C0_RANGE_PCT[tracer]
    if not low <= c0_pct <= high:
        raise UnmeasurableError(
            "tracer_range",
            f"{tracer.upper()} starts at {c0_pct:.3g}%, outside {low:g} to {high:g}%. "
            "Check which gas the column holds and that it is in percent.",
        )
    return c0_pct


def _refuse_impossible_course(course: Clearance, vt_l: float, equipment_l: float) -> None:
    if vt_l <= equipment_l:
        raise UnmeasurableError(
            "dead_space",
            f"breaths of {vt_l:.3f} L do not clear the equipment dead space of {equipment_l:g} L. "
            "Check the dead spaces and the flow signal.",
        )
    if course.end_point == 0:
        raise UnmeasurableError(
            "no_washout",
            "no washout: tracer vanishes within one breath, which no lung can do. "
            "Check the gas sample line and the gas delay.",
        )
    if course.frc_breath is not None and not course.frc_used_l < MAX_FRC_L:
        raise UnmeasurableError(
            "impossible_frc",
            f"the tracer balance gives no FRC between 0 and {MAX_FRC_L:g} L. "
            "Check for a leak, and check the gas delay and the unit of flow.",
        )


def _breaths_that_count(course: Clearance, options: WashoutOptions) -> int:
    """Breaths up to the confirmed end point or the end of the Scond range, whichever is later."""
    if course.end_point is None:
        return course.turnover.size
    in_scond_range = int(np.count_nonzero(course.turnover <= options.scond_turnover_to))
    return max(course.end_point + BREATHS_IN_A_ROW, in_scond_range)


def _airway_dead_space_l(fowler_l: Floats, dead_space_pre_l: float) -> float:
    early = fowler_l[np.isfinite(fowler_l)][:DEAD_SPACE_BREATHS]
    return max(median(early) - dead_space_pre_l, 0.0) if early.size else math.nan


def _why_missing(name: str, course: Clearance) -> str:
    if name == "gas_offset_s":
        return "no early inspiration has a gas front that can be timed against flow"
    if name == "airway_dead_space_l":
        return "no breath has a phase III"
    if course.end_point is None:
        return "end point not reached"
    if name == "lci_adjusted":
        return (
            "the airway dead space is unknown, or common_dead_space_l is too large for the breath"
        )
    return "the tracer balance or a concentration is not positive in a breath that it needs"


def _breaths(columns: dict[str, Floats], curves: Floats) -> tuple[Breath, ...]:
    tracer_pct = curves.reshape(-1, CURVE_POINTS, BINS_PER_POINT).mean(axis=2)
    volume_l = np.outer(columns["expired_l"], (np.arange(CURVE_POINTS) + 0.5) / CURVE_POINTS)
    breaths = []
    for index, row in enumerate(finite_or_none(np.column_stack(list(columns.values())))):
        values = dict(zip(columns, row, strict=True))
        gaps = [reason for name, reason in _BREATH_GAPS.items() if values[name] is None]
        breaths.append(
            Breath(
                number=index + 1,
                reason="; ".join(gaps) or None,
                curve_volume_l=volume_l[index],
                curve_tracer_pct=tracer_pct[index],
                **values,
            )
        )
    return tuple(breaths)


_BREATH_GAPS = {
    "break_point_l": "no break point between phases II and III",
    "sn_per_l": "no phase III to fit",
    "running_frc_l": "the tracer balance is not positive",
    "turnover": "no turnover without an FRC",
}
