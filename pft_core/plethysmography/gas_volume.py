"""FRCpleth from efforts against the closed shutter, by Boyle's law."""

import math
from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.findings import Broken
from pft_core.plethysmography.cycles import Cycles
from pft_core.plethysmography.results import Shutter
from pft_core.plethysmography.selection import Selection
from pft_core.plethysmography.shutter import BLOCK_S, Spell
from pft_core.tidal import Indices, litres, median

BIN_S = 0.02  # noise on pressure flattens a fitted slope, so samples are averaged first
MIN_BINS, CURVE_POINTS = 12, 150
EFFORT_ONSET = 0.15  # of the strongest effort
SWING_RANGE_KPA = (0.2, 10.0)
MIN_CORRELATION = 0.95
MAX_LEAK_L_S_KPA = 0.04  # through airways of 0.3 kPa·s/L, this costs 1% of the pressure
MAX_FRC_L = 12.0
LEVEL_BREATHS, DRIFT_BREATHS = 8, 3


@dataclass(frozen=True, eq=False)
class Efforts:
    """The efforts of one closure, from sample `start`. All but `raw_pressure_kpa` is detrended."""

    start: int
    raw_pressure_kpa: Floats
    pressure_kpa: Floats
    shift_l: Floats
    flow_l_s: Floats

    @property
    def drift_free_shift_l(self) -> Floats:
        """Shift volume with the part of its trend that pressure explains put back."""
        slope = np.nan_to_num(_slope(self.pressure_kpa, self.shift_l))
        return self.shift_l + slope * (self.raw_pressure_kpa - self.pressure_kpa)


def measure_shutters(
    time_s: Floats,
    cycles: Cycles,
    pressure_kpa: Floats,
    selection: Selection,
    *,
    dry_kpa: float,
    dead_space_l: float,
    fault: Broken | None,
) -> tuple[Shutter, ...]:
    """Each closure of the shutter. `fault` is one of the whole recording, and voids them all."""
    vt_l = median(cycles.vt_l[selection.quiet]) if selection.quiet.any() else 0.0
    shutters = []
    for number, spell in enumerate((each for each in selection.spells if each.shutter), 1):
        efforts = _efforts(cycles, pressure_kpa, spell)
        pressure, shift = efforts.pressure_kpa, efforts.shift_l
        gas_l = dry_kpa * abs(_slope(pressure, shift))
        above_l = volume_above_rest_l(cycles, selection, efforts.start)
        frc_l = gas_l - dead_space_l - above_l
        broken = fault or _poor_efforts(efforts) or _impossible(frc_l, vt_l)
        shown = slice(None, None, math.ceil(pressure.size / CURVE_POINTS))
        breath = np.searchsorted(cycles.bounds[1:-1], (spell.start + spell.stop) // 2) + 1
        shutters.append(
            Shutter(
                number=number,
                breath=int(breath),
                start_s=float(time_s[efforts.start]),
                pressure_swing_kpa=float(np.ptp(efforts.raw_pressure_kpa)),
                gas_volume_l=gas_l if math.isfinite(gas_l) else None,
                above_rest_l=above_l if math.isfinite(above_l) else None,
                frc_pleth_l=None if broken else frc_l,
                reason=broken.reason if broken else None,
                rule=broken.rule if broken else None,
                curve_pressure_kpa=efforts.raw_pressure_kpa[shown],
                curve_shift_l=efforts.drift_free_shift_l[shown],
            )
        )
    return tuple(shutters)


def _efforts(cycles: Cycles, pressure_kpa: Floats, spell: Spell) -> Efforts:
    """Drift is fitted together with the slope, so efforts to one side are not taken for drift."""
    rate_hz = cycles.step_s.size / cycles.clock_s[-1]
    # The shutter knocks as it closes and opens, and a spell may take in a pause on either side.
    margin, size = round(BLOCK_S * rate_hz), max(round(BIN_S * rate_hz), 1)
    start = spell.start + margin
    stop = start + (spell.stop - margin - start) // size * size
    pressure, shift, flow = (
        signal[start:stop].reshape(-1, size).mean(axis=1)
        for signal in (pressure_kpa, cycles.shift_l, cycles.flow_l_s)
    )
    active = np.flatnonzero(np.abs(pressure) >= EFFORT_ONSET * np.abs(pressure).max())
    if active[-1] - active[0] >= MIN_BINS:
        kept = slice(active[0], active[-1] + 1)
        start += int(active[0]) * size
        pressure, shift, flow = pressure[kept], shift[kept], flow[kept]

    # A curved drift can be told from efforts only if there are several.
    centred = pressure - pressure.mean()
    reversals = np.count_nonzero(np.diff(centred[np.abs(centred) > centred.std() / 2] > 0))
    trend = np.vander(np.linspace(-1, 1, pressure.size), 3 if reversals >= 3 else 2)
    signals = np.column_stack([pressure, shift, flow])
    return Efforts(start, pressure, *(signals - trend @ np.linalg.lstsq(trend, signals)[0]).T)


def _slope(x: Floats, y: Floats) -> float:
    """Of a line through the origin; NaN if x is nothing but rounding error."""
    return float(x @ y / (x @ x)) if x @ x > 1e-18 else math.nan


def _poor_efforts(efforts: Efforts) -> Broken | None:
    pressure, shift = efforts.pressure_kpa, efforts.shift_l
    if (swing_kpa := np.ptp(pressure)) < SWING_RANGE_KPA[0]:
        return Broken(
            "weak_efforts", f"weak efforts: mouth pressure swings by only {swing_kpa:.2f} kPa"
        )
    if swing_kpa > SWING_RANGE_KPA[1]:
        return Broken(
            "impossible_pressure",
            f"impossible pressure: it swings by {swing_kpa:.0f} kPa, so check its unit",
        )
    if (leak := abs(_slope(pressure, efforts.flow_l_s))) > MAX_LEAK_L_S_KPA:
        return Broken("leak", f"leak: {leak * 1000:.0f} mL/s pass the closed shutter for each kPa")
    explained = _slope(pressure, shift) * _slope(shift, pressure)
    if not explained >= MIN_CORRELATION**2:
        return Broken(
            "open_loop",
            "open loop: the box does not follow mouth pressure, as when the glottis closes",
        )
    return None


def _impossible(frc_l: float, vt_l: float) -> Broken | None:
    if math.isnan(frc_l):
        return Broken(
            "no_resting_level", "no resting level: no quiet breath comes before the shutter"
        )
    if not vt_l < frc_l <= MAX_FRC_L:
        return Broken(
            "impossible_frc",
            f"impossible FRC: {litres(frc_l)} with breaths of {litres(vt_l)}, so check the units "
            "of mouth pressure and shift volume",
        )
    return None


def volume_above_rest_l(cycles: Cycles, selection: Selection, sample: int) -> float:
    """How far the lung is above its mean end-expiratory level; NaN if there is none yet.

    The level is that of the latest run of quiet breaths. Integrated flow drifts, at a rate that
    all runs share, so the level is carried forward at that rate.
    """
    run_of = np.cumsum(selection.forced)
    runs: list[Indices] = []
    for run in np.unique(run_of[selection.quiet]):
        breaths = np.flatnonzero(selection.quiet & (run_of == run))
        runs.append(cycles.bounds[np.union1d(breaths, breaths + 1)])
    earlier = [bounds[bounds <= sample] for bounds in runs if bounds[0] < sample]
    if not earlier:
        return math.nan
    seconds, levels_l = (
        np.concatenate([signal[bounds] - signal[bounds].mean() for bounds in runs])
        for signal in (cycles.clock_s, cycles.volume_l)
    )
    drift_l_s = _slope(seconds, levels_l) if selection.quiet.sum() >= DRIFT_BREATHS else 0.0
    latest = earlier[-1][-LEVEL_BREATHS:]
    since_s = cycles.clock_s[sample] - cycles.clock_s[latest]
    return float((cycles.volume_l[latest] + drift_l_s * since_s).mean() - cycles.volume_l[sample])
