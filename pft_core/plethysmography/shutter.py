"""When the shutter was closed: spells without flow in which the subject makes efforts."""

from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.plethysmography import heartbeat
from pft_core.plethysmography.cycles import Cycles
from pft_core.plethysmography.heartbeat import BLOCK_S
from pft_core.tidal import Mask, median

SHUTTER_BLOCKS, SWALLOW_BLOCKS = 5, 15
STILL_FLOW = 0.1  # of the typical mean flow
# Shift volume as a share of the tidal volume, and as a multiple of the heartbeat's swing.
DISTURBANCE, SHUTTER_EFFORT, ABOVE_HEARTBEAT = 0.006, 0.012, 1.6
SMALLEST_PRESSURE_KPA = 0.1
# Open apparatus has a far lower resistance, and even a leaking shutter a higher one.
CLOSED_KPA_S_L = 3.0


@dataclass(frozen=True)
class Spell:
    """Samples in which efforts move no gas.

    `shutter` is false for a faint one, and for a short one that a working mouth pressure misses.
    """

    start: int
    stop: int
    shutter: bool


def open_pressure_kpa(cycles: Cycles, pressure_kpa: Floats) -> float:
    """The zero of the pressure sensor, from the moments in which gas flows."""
    speed = np.abs(cycles.flow_l_s)
    flowing = speed >= speed.mean()
    sides = [pressure_kpa[flowing & (sign * cycles.flow_l_s > 0)] for sign in (-1, 1)]
    return float(np.mean([median(side) for side in sides if side.size]))


def find_spells(cycles: Cycles, slow: Mask, pressure_kpa: Floats | None) -> list[Spell]:
    """In a mere pause the box is still or drifts one way; against a shutter it goes to and fro.

    `pressure_kpa` is zero at rest, or None if it was not recorded.
    """
    typical = slow if slow.any() else ~slow
    vt_l = median(cycles.vt_l[typical])
    mean_flow = median((2 * cycles.vt_l / cycles.duration_s)[typical])
    size = max(round(BLOCK_S * cycles.step_s.size / cycles.clock_s[-1]), 1)
    whole = cycles.step_s.size // size * size
    flow, shift, pressure = (
        signal[:whole].reshape(-1, size).mean(axis=1)
        for signal in (
            cycles.flow_l_s,
            cycles.shift_l,
            np.zeros(whole) if pressure_kpa is None else pressure_kpa,
        )
    )
    still = np.abs(flow) < STILL_FLOW * mean_flow + np.abs(pressure) / CLOSED_KPA_S_L
    if still.mean() > 0.95:
        # Pressure in too small a unit makes open apparatus look closed.
        still = np.abs(flow) < STILL_FLOW * mean_flow
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)

    edges = edges[edges[:, 1] - edges[:, 0] >= SHUTTER_BLOCKS].tolist()
    pressed = [np.ptp(pressure[first:stop]) > SMALLEST_PRESSURE_KPA for first, stop in edges]
    heartbeat_l = heartbeat.swing_l(shift, flow, ~still) if edges else 0.0

    spells = []
    for (first, stop), seen in zip(edges, pressed, strict=True):
        box = shift[first:stop]
        low, high = sorted(box[[0, -1]])
        swing_l = max(box.max() - high, low - box.min())
        effort = swing_l / vt_l if swing_l > ABOVE_HEARTBEAT * heartbeat_l else 0.0
        swallow = any(pressed) and stop - first <= SWALLOW_BLOCKS
        shutter = bool(seen or (effort > SHUTTER_EFFORT and not swallow))
        if shutter or effort > DISTURBANCE:
            spells.append(Spell(first * size, stop * size, shutter))
    return spells


def touched_cycles(cycles: Cycles, spells: list[Spell]) -> Mask:
    """Cycles that hold one of the spells, or take their baseline from one."""
    begins, ends = (cycles.bounds - cycles.reach)[:-1], (cycles.bounds + cycles.reach)[1:]
    touched = np.zeros(begins.size, dtype=bool)
    for spell in spells:
        touched |= (begins < spell.stop) & (ends > spell.start)
    return touched
