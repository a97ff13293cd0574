"""Breathing cycles of a body-box recording: their bounds, size and timing."""

from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats, UnmeasurableError
from pft_core.tidal import (
    Indices,
    path_of_breaths,
    running_total,
    sample_durations,
    turning_points,
)

ANCHOR_REACH = 0.1  # of the shorter neighbouring cycle, on each side of a bound


@dataclass(frozen=True, eq=False)
class Cycles:
    """Signals, and the end-expiratory bounds between cycles.

    Bounds index the edges between samples, on which `clock_s` and `volume_l` are given.
    `reach` is how many samples on each side of a bound serve to find the box's baseline there.
    """

    flow_l_s: Floats
    shift_l: Floats
    step_s: Floats
    clock_s: Floats
    volume_l: Floats
    bounds: Indices
    reach: Indices
    duration_s: Floats
    inspired_l: Floats
    expired_l: Floats
    ti_s: Floats

    @property
    def vt_l(self) -> Floats:
        return (self.inspired_l + self.expired_l) / 2

    @property
    def deepest_l(self) -> Floats:
        return np.maximum(self.inspired_l, self.expired_l)


def split_cycles(
    time_s: Floats, flow_l_s: Floats, shift_l: Floats, min_half_breath_l: float
) -> Cycles:
    """Cycles that start with an inspiration. A lone half-breath at either end is dropped."""
    step_s = sample_durations(time_s)
    moved_l = flow_l_s * step_s
    volume_l, clock_s = running_total(moved_l), running_total(step_s)
    turns = turning_points(volume_l, min_half_breath_l)
    turns = turns[int(volume_l[turns[1]] > volume_l[turns[0]]) :]
    turns = turns[: turns.size - 1 + turns.size % 2]
    if turns.size < 3:
        raise UnmeasurableError("no_breaths", "no whole breath. Record at least eight.")
    bounds, peaks = turns[::2], turns[1::2]
    inspired_l = volume_l[bounds[:-1]] - volume_l[peaks]

    # In a pause the turning point falls anywhere. Volume leaves rest as the square of time, so
    # the times of 2% and 8% of it point back to the true start, and likewise at the end.
    path_l = path_of_breaths(moved_l, turns)[1]
    marks_l = path_l[bounds[:-1]] + np.outer([0.02, 0.08, 0.92, 0.98], inspired_l)
    first, early, late, last = np.interp(marks_l, path_l, clock_s)
    onset_s = np.maximum(2 * first - early, clock_s[bounds[:-1]])
    finish_s = np.minimum(2 * last - late, clock_s[peaks])

    samples = np.diff(bounds)
    shorter = np.minimum(np.append(samples[0], samples), np.append(samples, samples[-1]))
    return Cycles(
        flow_l_s=flow_l_s,
        shift_l=shift_l,
        step_s=step_s,
        clock_s=clock_s,
        volume_l=volume_l,
        bounds=bounds,
        reach=np.maximum(ANCHOR_REACH * shorter, 4).astype(np.intp),
        duration_s=np.diff(clock_s[bounds]),
        inspired_l=inspired_l,
        expired_l=volume_l[bounds[1:]] - volume_l[peaks],
        ti_s=finish_s - onset_s,
    )
