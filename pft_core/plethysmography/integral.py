"""The integral method (Matthys and Orth, as described by Kraemer 2021), for all loops at once."""

from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.plethysmography.cycles import Cycles
from pft_core.tidal import Indices, running_total

WATER_VAPOUR_KPA = 6.27
CURVE_POINTS = 40


@dataclass(frozen=True, eq=False)
class LoopValues:
    """Signed results for each loop, and its drift-free curves in rows."""

    swob_kpa_l2: Floats
    sreff_kpa_s: Floats
    sraw_two_point_kpa_s: Floats
    flow_l_s: Floats
    shift_l: Floats
    volume_l: Floats


def integrate_loops(cycles: Cycles, ambient_kpa: float) -> LoopValues:
    """sWOB = dry pressure × ∮ shift dV, and sReff = sWOB / ∮ flow dV.

    A loop is closed by taking a straight line in time off both shift and volume. Then drift
    and any part of the shift that follows volume enclose no area.
    """
    dry_kpa = ambient_kpa - WATER_VAPOUR_KPA
    bounds, counts = cycles.bounds, np.diff(cycles.bounds)
    inside, firsts = slice(bounds[0], bounds[-1]), bounds[:-1] - bounds[0]
    flow, step_s = cycles.flow_l_s[inside], cycles.step_s[inside]

    bounds_s = cycles.clock_s[bounds]
    drift_l = np.interp(cycles.clock_s[inside] + step_s / 2, bounds_s, box_baseline(cycles))
    shift_l = cycles.shift_l[inside] - drift_l
    net_flow = (cycles.expired_l - cycles.inspired_l) / cycles.duration_s
    closed_dv = (flow - np.repeat(net_flow, counts)) * step_s
    swob = dry_kpa * np.add.reduceat(shift_l * closed_dv, firsts)
    sreff = swob / np.add.reduceat(flow * closed_dv, firsts)

    width_s = cycles.duration_s[:, None] / CURVE_POINTS
    edges_s = bounds_s[:-1, None] + width_s * np.arange(CURVE_POINTS + 1)
    clock_s = cycles.clock_s[bounds[0] : bounds[-1] + 1]
    volume = np.interp(edges_s, cycles.clock_s, cycles.volume_l)
    curve_flow = np.diff(volume) / width_s
    curve_shift = np.diff(np.interp(edges_s, clock_s, running_total(shift_l * step_s))) / width_s
    return LoopValues(
        swob_kpa_l2=swob,
        sreff_kpa_s=sreff,
        sraw_two_point_kpa_s=dry_kpa * two_point_slope(curve_flow, curve_shift),
        flow_l_s=curve_flow,
        shift_l=curve_shift,
        volume_l=volume[:, :1] - (volume[:, :-1] + volume[:, 1:]) / 2,
    )


def box_baseline(cycles: Cycles) -> Floats:
    """Shift volume at each bound, where flow is zero.

    One sample would pass all its noise into the loop's area. So shift is regressed on flow and
    volume around the bound, and read off at no flow and the bound's own volume.
    """
    bounds = cycles.bounds
    before = np.minimum(cycles.reach, bounds)
    after = np.minimum(cycles.reach, cycles.flow_l_s.size - bounds)
    if bounds.size == 2:
        return _shift_at_rest(cycles, bounds, before, after)
    # An open loop biases a one-sided window, as at the ends of the file. The same window at the
    # loop's other bound tells by how much.
    ends, inner = [0, -1], [1, -2]
    levels = _shift_at_rest(
        cycles,
        np.append(bounds, bounds[inner]),
        np.append(before, before[ends]),
        np.append(after, after[ends]),
    )
    baseline, lopsided = levels[:-2], levels[-2:]
    baseline[ends] += (before != after)[ends] * (baseline[inner] - lopsided)
    return baseline


def _shift_at_rest(cycles: Cycles, bounds: Indices, before: Indices, after: Indices) -> Floats:
    offsets = np.arange(-before.max(), after.max())
    wanted = bounds[:, None] + offsets
    at = np.clip(wanted, 0, cycles.flow_l_s.size - 1)
    near = (at == wanted) & (offsets >= -before[:, None]) & (offsets < after[:, None])
    volume = (cycles.volume_l[at] + cycles.volume_l[at + 1]) / 2 - cycles.volume_l[bounds, None]
    design = np.stack([near, near * cycles.flow_l_s[at], near * volume], axis=1)
    # The ridge only keeps the system solvable in a pause, where flow and volume are constant.
    normal = design @ design.transpose(0, 2, 1) + np.diag([0, 1e-12, 1e-12])
    return np.linalg.solve(normal, design @ cycles.shift_l[at, None])[:, 0, 0]


def two_point_slope(flow_l_s: Floats, shift_l: Floats) -> Floats:
    """Slope of the line between the two extremes of shift volume in each loop (sRtot)."""
    rows = np.arange(flow_l_s.shape[0])
    high, low = (rows, shift_l.argmax(axis=1)), (rows, shift_l.argmin(axis=1))
    span = flow_l_s[high] - flow_l_s[low]
    return (shift_l[high] - shift_l[low]) / np.where(span > 0, span, np.nan)
