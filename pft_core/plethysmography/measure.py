"""One body-box recording, from signals to a judged list of loops."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.findings import Broken, Finding
from pft_core.plethysmography import heartbeat
from pft_core.plethysmography.cycles import split_cycles
from pft_core.plethysmography.gas_volume import measure_shutters
from pft_core.plethysmography.integral import WATER_VAPOUR_KPA, LoopValues, integrate_loops
from pft_core.plethysmography.options import LoopOptions
from pft_core.plethysmography.results import Loop, Loops, Shutter
from pft_core.plethysmography.selection import select
from pft_core.plethysmography.shutter import open_pressure_kpa
from pft_core.tidal import Mask, checked_signals, finite_or_none, median

AMBIENT_RANGE_KPA = (50.0, 110.0)
POSSIBLE_SREFF_KPA_S = (0.02, 50.0)
MAX_BACKWARD_SHARE = 0.25
MAX_DEAD_SPACE_L = 0.5
SMALLEST_GAP = 0.005  # of the tidal volume; the heartbeat can leave this much
_NO_WORK = Broken("no_positive_work", "the loop encloses no positive work")


def measure_loops(
    time_s: ArrayLike,
    flow_l_s: ArrayLike,
    shift_volume_l: ArrayLike,
    *,
    ambient_kpa: float,
    options: LoopOptions | None = None,
    mouth_pressure_kpa: ArrayLike | None = None,
    dead_space_l: float = 0.0,
) -> Loops:
    """Measure every breath of a recording. Flow and shift volume are positive in expiration.

    With `mouth_pressure_kpa`, of either sign, each shutter manoeuvre gives an FRCpleth, from which
    the apparatus's `dead_space_l` is taken off.

    Raises `UnmeasurableError` if the signals hold no loops.
    """
    options = options or LoopOptions()
    if not AMBIENT_RANGE_KPA[0] <= ambient_kpa <= AMBIENT_RANGE_KPA[1]:
        raise UnmeasurableError(
            "ambient_pressure",
            f"ambient_kpa is {ambient_kpa:g}, outside {AMBIENT_RANGE_KPA[0]:g} to "
            f"{AMBIENT_RANGE_KPA[1]:g}. Give it in kPa, not hPa or mmHg.",
        )
    if not 0 <= dead_space_l <= MAX_DEAD_SPACE_L:
        raise UnmeasurableError(
            "dead_space",
            f"dead_space_l is {dead_space_l:g}. Give it in litres, from 0 to {MAX_DEAD_SPACE_L:g}.",
        )
    signals = {"time": time_s, "flow": flow_l_s, "shift volume": shift_volume_l}
    if mouth_pressure_kpa is not None:
        signals["mouth pressure"] = mouth_pressure_kpa
    time, flow, shift, *mouth = checked_signals(signals)
    cycles = split_cycles(time, flow, shift, options.min_half_breath_l)
    pressure = mouth[0] - open_pressure_kpa(cycles, mouth[0]) if mouth else None
    selection = select(cycles, pressure, options)
    quiet = selection.quiet
    beat_l = heartbeat.beat_l(cycles, quiet)
    still = cycles if beat_l is None else replace(cycles, shift_l=shift - beat_l)
    loops = integrate_loops(still, ambient_kpa)

    fault = _signal_fault(loops.sreff_kpa_s[quiet] if quiet.any() else loops.sreff_kpa_s)
    void = Broken(fault.code, fault.reason) if fault else _NO_WORK
    valid = (loops.sreff_kpa_s > 0) & (fault is None)
    values = np.column_stack([loops.sreff_kpa_s, loops.swob_kpa_l2, loops.sraw_two_point_kpa_s])
    values[~valid] = np.nan

    breaths = []
    for at, (sreff, swob, two_point) in enumerate(finite_or_none(values)):
        broken = [each for each in (selection.broken[at], None if valid[at] else void) if each]
        breaths.append(
            Loop(
                number=at + 1,
                start_s=float(time[cycles.bounds[at]]),
                duration_s=float(cycles.duration_s[at]),
                vt_l=float(cycles.vt_l[at]),
                ti_s=float(cycles.ti_s[at]),
                sreff_kpa_s=sreff,
                swob_kpa_l2=swob,
                sraw_two_point_kpa_s=two_point,
                included=not broken,
                reason="; ".join(each.reason for each in broken) or None,
                rules=tuple(each.rule for each in broken),
                curve_flow_l_s=loops.flow_l_s[at],
                curve_shift_l=loops.shift_l[at],
                curve_volume_l=loops.volume_l[at],
            )
        )
    shutters: tuple[Shutter, ...] = ()
    if pressure is not None:
        shutters = measure_shutters(
            time,
            cycles,
            pressure,
            selection,
            dry_kpa=ambient_kpa - WATER_VAPOUR_KPA,
            dead_space_l=dead_space_l,
            fault=void if fault else None,
        )
    return Loops(
        ambient_kpa=float(ambient_kpa),
        sample_rate_hz=float(time.size / cycles.clock_s[-1]),
        breaths=tuple(breaths),
        findings=tuple(
            filter(None, [fault or _thermal_artefact(loops, quiet, ambient_kpa, options)])
        ),
        shutters=shutters,
        dead_space_l=float(dead_space_l),
    )


def _thermal_artefact(
    loops: LoopValues, quiet: Mask, ambient_kpa: float, options: LoopOptions
) -> Finding | None:
    """Where no gas flows, alveolar pressure is zero, so the box must read the same at both ends of
    a breath. Air that warms and cools holds the loop open there, and its lag tilts the loop."""
    if not quiet.any():
        return None
    volume_l, flow_l_s = loops.volume_l[quiet], loops.flow_l_s[quiet]
    resistive_l = flow_l_s * median(loops.sreff_kpa_s[quiet]) / (ambient_kpa - WATER_VAPOUR_KPA)
    fullest = np.arange(len(volume_l)), volume_l.argmax(axis=1)
    gap_l = abs(median((loops.shift_l[quiet] - resistive_l)[fullest]))
    width_l = median(np.ptp(resistive_l, axis=1))
    if gap_l <= max(options.max_loop_gap * width_l, SMALLEST_GAP * median(volume_l[fullest])):
        return None
    return Finding(
        "thermal_artefact",
        f"the loops gape by {1000 * gap_l:.0f} mL where no gas flows, against {1000 * width_l:.0f} "
        "mL from resistance. Shift volume seems not to be BTPS-compensated, so sReff may be far "
        "off. Export the compensated signal.",
        advice="The loops were kept. Reject the recording if they look like circles.",
    )


def _signal_fault(sreff_kpa_s: Floats) -> Finding | None:
    """A fault of the whole shift signal. Keeping only its positive loops would invent a result."""
    size = median(np.abs(sreff_kpa_s))
    if not POSSIBLE_SREFF_KPA_S[0] <= size <= POSSIBLE_SREFF_KPA_S[1]:
        raise UnmeasurableError(
            "shift_volume_unit",
            f"the shift volume implies an impossible sReff of {size:.2g} kPa·s. "
            "Check that the box was closed and that shift volume is in litres.",
        )
    backward = np.count_nonzero(sreff_kpa_s <= 0) / sreff_kpa_s.size
    if backward >= 1 - MAX_BACKWARD_SHARE:
        reason = "shift volume is inverted against flow, so resistance comes out negative"
        advice = "Both must be positive in expiration; correct the sign in the export."
        return Finding("inverted_shift_volume", f"{reason}. {advice}", excludes=True, reason=reason)
    if backward > MAX_BACKWARD_SHARE:
        reason = f"shift volume does not follow flow: {backward:.0%} of the loops run backwards"
        advice = "Check the door seal, let the box settle and repeat the test."
        return Finding("inconsistent_loops", f"{reason}. {advice}", excludes=True, reason=reason)
    return None
