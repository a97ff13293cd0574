"""Whether gas is in step with flow, judged by when fresh gas reaches the sensor.

Tracer should vanish once the dead space beyond the sensor has been breathed back in. An error
in that dead space looks the same as a delay, so the estimate is reported but never applied.
"""

import math
from dataclasses import dataclass

import numpy as np

from pft_core.findings import Finding
from pft_core.tidal import median
from pft_core.washout import balance
from pft_core.washout.options import WashoutOptions
from pft_core.washout.quality import Stretch

SMALLEST_FRONT = 0.25  # of C0; smaller steps are distorted by cross-talk between gases
STILL_L, PAUSE_S = 0.002, 0.3  # gas at rest for this long cannot time anything
GROSS_OFFSET_S = 0.1  # reaches into the end-tidal gas, whatever it does to FRC
ALLOWED_S = 0.01  # what the consensus statement allows, and about what the estimate can resolve
LARGEST_UNSTATED_DEAD_SPACE_L = 0.06
# These volumes and the gross offset shrink in step with a breath that is smaller or shorter.
FULL_SIZE_L, FULL_LENGTH_S = 0.25, 2.5


@dataclass(frozen=True)
class GasOffset:
    """Seconds by which gas trails flow, and how far into inspiration the front comes."""

    seconds: float
    front_s: float
    front_l: float


def estimate_gas_offset(stretch: Stretch, dead_space_post_l: float) -> GasOffset | None:
    """Median over the early inspirations of the time from the expected to the seen front."""
    recording = stretch.recording
    path_l, tracer_pct, time_s = recording.tracer.path_l, recording.tracer_pct, recording.time_s
    breaths = np.arange(stretch.breaths.start, stretch.breaths.stop)
    high, low = recording.end_tidal_pct[breaths - 1], recording.inspired_pct[breaths]
    clear = stretch.full_breaths & (high - low > SMALLEST_FRONT * stretch.c0_pct)

    fronts, starts = [], []
    for breath, half in zip(breaths[clear], (high + low)[clear] / 2, strict=True):
        first, last = recording.turn[breath - 1 : breath + 1]
        above = tracer_pct[first : last + 1] > half
        falls = np.flatnonzero(above[:-1] & ~above[1:])
        if falls.size:
            at = first + falls[np.argmin(np.abs(first + falls - recording.start[breath]))]
            fronts.append(at + (tracer_pct[at] - half) / (tracer_pct[at] - tracer_pct[at + 1]))
            starts.append(recording.start[breath])
    if not fronts:
        return None

    step_s = (time_s[-1] - time_s[0]) / (time_s.size - 1)
    edges = np.arange(path_l.size, dtype=np.float64)
    seen, reversal = np.array(fronts) + 0.5, np.array(starts)  # sample i spans edges i to i + 1
    due_l = path_l[reversal] + dead_space_post_l
    marks = np.interp(
        due_l + STILL_L * _size(stretch) * np.array([[-4], [-1], [0], [1], [4]]), path_l, edges
    )
    earlier, early, due, late, later = marks
    # If the front is due in a pause, only its distance from that pause tells anything. Volume
    # leaves rest as the square of time, which places the ends of the pause.
    paused = (late - early) * step_s > PAUSE_S
    due = np.where(paused, np.clip(seen, 2 * early - earlier, 2 * late - later), due)
    timed = ~paused | (due != seen)
    if not timed.any():
        return None
    return GasOffset(
        seconds=median((seen - due)[timed]) * float(step_s),
        front_s=median((seen - reversal)[timed]) * float(step_s),
        front_l=median((np.interp(seen, edges, path_l) - path_l[reversal])[timed]),
    )


def gas_out_of_step(
    stretch: Stretch,
    offset: GasOffset | None,
    gas_delay_s: float,
    dead_space_post_l: float,
    options: WashoutOptions,
) -> Finding | None:
    """More lag than lead is allowed, because mixing and slow sensors can only delay a front."""
    if offset is None:
        return None
    beyond_s = math.copysign(max(abs(offset.seconds) - ALLOWED_S, 0.0), offset.seconds)
    error = balance.frc_error(stretch, delay_s=beyond_s) if beyond_s else 0.0
    slight = abs(error) <= min(options.suspect_signal_error, options.max_signal_error)
    # Scond suffers from a delay that leaves FRC nearly right.
    if slight and -options.max_gas_lead_s <= offset.seconds <= options.max_gas_lag_s:
        return None
    # A dead space that was overstated, or not stated at all, leaves FRC sound.
    if offset.seconds < 0:
        may_be_dead_space = offset.front_s >= -options.max_gas_lead_s
    else:
        largest_l = LARGEST_UNSTATED_DEAD_SPACE_L * _size(stretch)
        may_be_dead_space = not dead_space_post_l and offset.front_l < largest_l
    reason = (
        f"gas is out of step with flow: it {'trails' if offset.seconds > 0 else 'leads'} by about "
        f"{abs(offset.seconds) * 1000:.0f} ms"
    )
    if not slight:
        reason += f", which {balance.effect(balance.frc_error(stretch, delay_s=offset.seconds))}"
    gross = abs(offset.seconds) > GROSS_OFFSET_S * min(stretch.breath_s / FULL_LENGTH_S, 1.0)
    excludes = (gross or abs(error) > options.max_signal_error) and not may_be_dead_space
    advice = (
        "Check washout.dead_space_post_l; if that is right, set washout.gas_delay_s to about "
        f"{gas_delay_s + offset.seconds:.3f}."
    )
    return Finding(
        "gas_out_of_step",
        f"{reason}. Check the device's gas delay and dead space.",
        excludes=excludes,
        reason=reason,
        advice=f"{advice} {balance.ACCEPT}" if excludes else advice,
    )


def _size(stretch: Stretch) -> float:
    return min(stretch.vt_l / FULL_SIZE_L, 1.0)
