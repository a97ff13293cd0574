"""Tidal breathing signals: checks on sampling, and the turning points of volume."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pft_core.common import Floats, UnmeasurableError

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

MIN_RATE_HZ = 25.0
MAX_STEP_RATIO = 2.5  # tolerates rounded time stamps and a single lost sample
MAX_TIDAL_VOLUME_L = 6.0


def checked_signals(signals: Mapping[str, ArrayLike]) -> list[Floats]:
    """The named signals as float arrays, all finite and of one length."""
    arrays = [np.asarray(values, dtype=np.float64) for values in signals.values()]
    if any(array.ndim != 1 or array.size != arrays[0].size for array in arrays):
        raise ValueError(f"{', '.join(signals)} must be one-dimensional and equally long")
    if arrays[0].size < 10:
        raise UnmeasurableError(
            "no_breaths", f"no breaths in only {arrays[0].size} samples. Export the test again."
        )
    for name, array in zip(signals, arrays, strict=True):
        finite = np.isfinite(array)
        if not finite.all():
            raise UnmeasurableError(
                "missing_samples",
                f"{name} is missing or infinite at sample {np.argmin(finite) + 1}. "
                "Export the test again.",
            )
    return arrays


def sample_durations(time_s: Floats) -> Floats:
    """The time that each sample stands for. Refuses clocks that stall, jump or run slowly."""
    steps = np.diff(time_s)
    if steps.min() <= 0:
        at = int(np.argmax(steps <= 0))
        raise UnmeasurableError(
            "time_not_increasing",
            f"time stands still or runs backwards ({time_s[at + 1]:g} s after {time_s[at]:g} s). "
            "Export the test again.",
        )
    mean_step = (time_s[-1] - time_s[0]) / steps.size
    at = int(np.argmax(steps))
    if steps[at] > MAX_STEP_RATIO * mean_step:
        raise UnmeasurableError(
            "time_gap",
            f"gap in time of {steps[at]:.3g} s after {time_s[at]:g} s, so volume is unknown from "
            "there on. Export the test again.",
        )
    if mean_step * MIN_RATE_HZ > 1.001:
        raise UnmeasurableError(
            "sample_rate",
            f"sampled at {1 / mean_step:.3g} Hz, under the {MIN_RATE_HZ:g} Hz needed. "
            "Check that time is in seconds.",
        )
    return np.concatenate([steps[:1], (steps[:-1] + steps[1:]) / 2, steps[-1:]])


def running_total(steps: Floats) -> Floats:
    """Element i is the sum of the first i steps, so it is one longer than `steps`."""
    total = np.zeros(steps.size + 1)
    np.cumsum(steps, out=total[1:])
    return total


def turning_points(volume_l: Floats, min_swing_l: float) -> Indices:
    """Alternating troughs and peaks of a volume trace, ignoring swings under `min_swing_l`.

    The first and last point may be ends of the trace and not true reversals.
    """
    rising = volume_l[1:] > volume_l[:-1]
    reversals = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    candidates = np.concatenate([[0], reversals, [rising.size]])
    levels = volume_l[candidates].tolist()
    turns: list[int] = []
    low = high = direction = 0
    for at, level in enumerate(levels):
        if level >= levels[high]:
            high = at
        if level <= levels[low]:
            low = at
        if direction <= 0 and level - levels[low] >= min_swing_l:
            turns.append(low)
            direction, high = 1, at
        elif direction >= 0 and levels[high] - level >= min_swing_l:
            turns.append(high)
            direction, low = -1, at
    if len(turns) < 3:
        raise UnmeasurableError(
            "no_breaths",
            f"no breaths: flow does not go to and fro by {min_swing_l * 1000:g} mL or more. "
            "Check the flow signal and that it is in L/s.",
        )
    points = candidates[[*turns, high if direction > 0 else low]]
    typical_l = median(np.abs(np.diff(volume_l[points])))
    if typical_l > MAX_TIDAL_VOLUME_L:
        raise UnmeasurableError(
            "flow_unit", f"breaths of {typical_l:.0f} L are impossible. Check that flow is in L/s."
        )
    return points


def litres(volume_l: float) -> str:
    """A volume for a message, legible for an infant too."""
    return f"{volume_l:.2f} L" if abs(volume_l) >= 0.2 else f"{volume_l * 1000:.0f} mL"


def path_of_breaths(moved_l: Floats, turns: Indices) -> tuple[Floats, Floats]:
    """Each sample's volume in the direction of its half-breath, and their never-falling total.

    `turns` bounds whole breaths, each of which starts with inspiration.
    """
    direction = np.zeros(turns.size + 1)
    direction[1:-1:2], direction[2:-1:2] = -1.0, 1.0
    forward_l = moved_l * np.repeat(
        direction, np.diff(np.concatenate([[0], turns, [moved_l.size]]))
    )
    return forward_l, np.maximum.accumulate(running_total(forward_l))


def median(values: Floats) -> float:
    """Median of a few finite values, at a tenth of the overhead of `numpy.median`."""
    ordered = np.sort(values)
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def relative_range(values: Sequence[float]) -> float:
    """How far repeats lie apart: their range over their median."""
    return (max(values) - min(values)) / statistics.median(values)


def finite_or_none(values: Floats) -> list[Any]:
    """Lists of plain floats for a result, with None where nothing could be computed."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
