"""What a fault in the signals does to this test's tracer balance, and so to FRC and LCI.

The same 40 ms or 10 mL/s is nothing beside an adult's breath, and a fifth of a small child's FRC.
"""

import math

import numpy as np

from pft_core.common import Floats
from pft_core.findings import Finding
from pft_core.tidal import median
from pft_core.washout.options import WashoutOptions
from pft_core.washout.quality import Stretch

# Over this many breaths, the level at which single ones end hardly counts.
DRIFT_BREATHS = 5
ACCEPT = "If the test is sound, accept it or raise washout.max_signal_error."


def frc_error(stretch: Stretch, *, delay_s: float = 0.0, offset_l_s: float = 0.0) -> float:
    """The share by which FRC is too high or, if negative, LCI is, given these faults."""
    recording, breaths = stretch.recording, stretch.breaths
    first, stop = recording.start[breaths][0], recording.end[breaths][-1]
    time_s, tracer_pct = recording.time_s[first:stop], recording.tracer_pct[first:stop]
    moved_l = np.diff(recording.volume_l[first : stop + 1])
    measured = float(moved_l @ tracer_pct)
    if delay_s:
        tracer_pct = np.interp(time_s + delay_s, recording.time_s, recording.tracer_pct)
    step_s = (time_s[-1] - time_s[0]) / (time_s.size - 1)
    mended = float((moved_l - offset_l_s * step_s) @ tracer_pct)
    smaller = min(measured, mended)
    return (measured - mended) / smaller if smaller > 0 else math.copysign(1.0, measured - mended)


def effect(error: float) -> str:
    if error > 0:
        return f"makes FRC about {error:.0%} too high"
    return f"makes FRC about {-error / (1 - error):.0%} too low"


def flow_off_zero(stretch: Stretch, options: WashoutOptions) -> Finding | None:
    """What goes in must come out, so volume that drifts steadily is a false flow."""
    recording = stretch.recording
    ends = recording.end[stretch.baseline.start : stretch.breaths.stop]
    if ends.size <= 2 * DRIFT_BREATHS:
        return None
    gained_l = _over_breaths(recording.volume_l[ends])
    offset_l_s = median(gained_l / _over_breaths(recording.time_s[ends - 1]))
    error = frc_error(stretch, offset_l_s=offset_l_s)
    if abs(error) <= min(options.suspect_signal_error, options.max_signal_error):
        return None
    reason = (
        f"the flow zero is off, or there is a steady leak: volume drifts by "
        f"{1000 * offset_l_s:+.1f} mL/s, which {effect(error)}"
    )
    excludes = abs(error) > options.max_signal_error
    return Finding(
        "flow_zero",
        f"{reason}. Zero and calibrate the flow sensor, and check the seal.",
        excludes=excludes,
        reason=reason,
        advice=ACCEPT if excludes else "The test was kept.",
    )


def _over_breaths(values: Floats) -> Floats:
    return values[DRIFT_BREATHS:] - values[:-DRIFT_BREATHS]
