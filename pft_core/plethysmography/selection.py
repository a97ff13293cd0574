"""Which cycles are quiet breathing. Each cycle gets the reason of the first rule it breaks."""

import numpy as np

from pft_core.plethysmography.cycles import Cycles
from pft_core.plethysmography.options import LoopOptions
from pft_core.tidal import Mask, median

BLOCK_S, SHUTTER_BLOCKS = 0.1, 5
STILL_FLOW = 0.1  # of the typical mean flow
SHUTTER_EFFORT = 0.006  # shift volume as a share of the tidal volume
EDGE_FLOW = 0.3  # of the cycle's mean flow; more at an end of the file means a part is missing
ROUNDING = 1e-9  # a value on a limit is within it


def reasons_to_leave_out(cycles: Cycles, options: LoopOptions) -> list[str | None]:
    """None for a quiet breath, else why it is not one."""
    rate = 60 / cycles.duration_s
    panting = rate > options.max_rate_per_min + ROUNDING
    shutter, cut = touches_shutter(cycles, ~panting), cut_off(cycles)
    # Pants can outnumber quiet breaths, so they have no say in what is usual.
    ordinary = ~(panting | shutter | cut)
    usual_l = median(cycles.vt_l[ordinary] if ordinary.any() else cycles.vt_l)

    reasons: list[str | None] = []
    for at, (in_l, out_l) in enumerate(zip(cycles.inspired_l, cycles.expired_l, strict=True)):
        vt_l = (in_l + out_l) / 2
        if shutter[at]:
            reasons.append("shutter phase: efforts without flow")
        elif cut[at]:
            reasons.append("incomplete: cut off by the start or end of the recording")
        elif panting[at]:
            reasons.append(f"panting: {rate[at]:.0f} breaths a minute")
        elif max(in_l, out_l) > options.sigh_ratio * usual_l + ROUNDING:
            reasons.append(f"sigh: {max(in_l, out_l):.2f} L against a usual {usual_l:.2f} L")
        elif vt_l < options.shallow_ratio * usual_l - ROUNDING:
            reasons.append(f"shallow: {vt_l:.2f} L against a usual {usual_l:.2f} L")
        elif abs(in_l - out_l) > options.max_volume_mismatch * vt_l + ROUNDING:
            reasons.append(f"loop does not close: {in_l:.2f} L in and {out_l:.2f} L out")
        else:
            reasons.append(None)
    return reasons


def touches_shutter(cycles: Cycles, slow: Mask) -> Mask:
    """Cycles that hold, or take their baseline from, a spell of efforts without flow.

    In a mere pause the box is still or drifts one way; against a shutter it goes to and fro.
    """
    typical = slow if slow.any() else ~slow
    vt_l = median(cycles.vt_l[typical])
    mean_flow = median((2 * cycles.vt_l / cycles.duration_s)[typical])
    size = max(round(BLOCK_S * cycles.step_s.size / cycles.clock_s[-1]), 1)
    whole = cycles.step_s.size // size * size
    flow, shift = (
        signal[:whole].reshape(-1, size).mean(axis=1)
        for signal in (cycles.flow_l_s, cycles.shift_l)
    )
    still = np.concatenate([[False], np.abs(flow) < STILL_FLOW * mean_flow, [False]])
    spells = np.flatnonzero(still[1:] != still[:-1]).reshape(-1, 2)

    touched = np.zeros(slow.size, dtype=bool)
    begins, ends = (cycles.bounds - cycles.reach)[:-1], (cycles.bounds + cycles.reach)[1:]
    for first, stop in spells[spells[:, 1] - spells[:, 0] >= SHUTTER_BLOCKS]:
        spell = shift[first:stop]
        low, high = sorted(spell[[0, -1]])
        if max(spell.max() - high, low - spell.min()) > SHUTTER_EFFORT * vt_l:
            touched |= (begins < stop * size) & (ends > first * size)
    return touched


def cut_off(cycles: Cycles) -> Mask:
    """The first or last cycle, if gas is still moving where the recording starts or ends."""
    cut = np.zeros(cycles.duration_s.size, dtype=bool)
    limit = EDGE_FLOW * 2 * cycles.vt_l / cycles.duration_s
    if cycles.bounds[0] == 0:
        cut[0] = abs(cycles.flow_l_s[0]) > limit[0]
    if cycles.bounds[-1] == cycles.flow_l_s.size:
        cut[-1] |= abs(cycles.flow_l_s[-1]) > limit[-1]
    return cut
