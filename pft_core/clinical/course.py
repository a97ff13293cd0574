"""A measure over the minutes after a dose."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class TimeCourse:
    n_points: int
    peak: float | None = None
    peak_minutes: float | None = None
    """The best value and when it was first reached."""
    worst: float | None = None
    worst_minutes: float | None = None
    last: float | None = None
    last_minutes: float | None = None
    mean_change: float | None = None
    """The trapezoid area of the change from baseline, over `last_minutes`."""
    reason: str | None = None


def time_course(
    minutes: ArrayLike,
    values: ArrayLike,
    baseline: float | None,
    better: Literal["higher", "lower"] = "higher",
) -> TimeCourse:
    """A value may be NaN. The change is 0 at minute 0, unless it was measured then."""
    order = np.argsort(planned := np.asarray(minutes, dtype=float))
    given = np.asarray(values, dtype=float)[order]
    time, value = planned[order][~np.isnan(given)], given[~np.isnan(given)]
    if not len(time):
        return TimeCourse(0, reason="no time has an acceptable value")
    if (np.diff(time) == 0).any():
        return TimeCourse(len(time), reason="two stages have the same minutes")
    merit = value if better == "higher" else -value
    points = [float(x[at]) for at in (merit.argmax(), merit.argmin(), -1) for x in (value, time)]
    mean_change = reason = None
    if baseline is None:
        reason = "the pre stage has no acceptable value"
    elif len(time) > 1:
        area = np.trapezoid(np.r_[0, value - baseline], np.r_[0, time])
        mean_change = float(area / time[-1])
    if not reason and len(time) < len(given):
        reason = f"only {len(time)} of {len(given)} times have an acceptable value"
    peak, peak_minutes, worst, worst_minutes, last, last_minutes = points
    return TimeCourse(
        len(time), peak, peak_minutes, worst, worst_minutes, last, last_minutes, mean_change, reason
    )
