"""Synthetic washouts with known answers. Nothing here uses the analysis.

A fast and a slow alveolar compartment share one airway, through which gas moves as a plug.
Each expirate is tilted about its own mean, so that its normalised slope is
`Sacin + Scond × turnover` while no tracer is made or lost.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from pft_core.common import Floats
from pft_core.washout.options import Tracer

__all__ = ["Fault", "Lung", "SimulatedWashout", "simulate_washout"]

Fault = Literal["leak", "supply_leak", "expiratory_leak", "sigh", "unsteady_start", "early_stop"]

SUPPLY_PCT = {"n2": 78.1, "sf6": 4.0}
AIR = {"n2": 1.0, "sf6": 0.0}  # tracer in room air, relative to the supply
ALVEOLAR_CO2_PCT = 5.0
QUIET_BREATHS, MAX_BREATHS = 4, 400
FAULTY_BREATH = 7
PLATEAU_TURNOVER = 6.5  # Sn stops rising here, as it does in real lungs
PHASE2_HALF_WIDTH = 0.35  # of the airway dead space
INSPIRATION_SHARE = 0.42


@dataclass(frozen=True)
class Lung:
    """A model lung; the defaults are a healthy adult.

    `slow_share` of the alveolar volume gets `slow_ventilation` times its fair share of each
    breath. With a share of 0.5, LCI is about 5.5 at 1, 7.5 at 0.35 and 10.5 at 0.15.
    """

    frc_l: float = 3.0
    scond_per_l: float = 0.03
    sacin_per_l: float = 0.08
    slow_share: float = 0.3
    slow_ventilation: float = 0.85
    airway_dead_space_l: float = 0.16

    def __post_init__(self) -> None:
        if not 0 < self.airway_dead_space_l < self.frc_l:
            raise ValueError("airway_dead_space_l must lie between 0 and frc_l")
        if not (0 < self.slow_share < 1 and 0 < self.slow_ventilation <= 1):
            raise ValueError("slow_share must be in (0, 1) and slow_ventilation in (0, 1]")


@dataclass(frozen=True, eq=False)
class SimulatedWashout:
    """Signals, with what a faultless Verbanck analysis of the model's own state would give.

    `frc_l` is the volume that dilution has revealed by the end point. It falls short of
    `Lung.frc_l` when the slow compartment still holds more tracer than the expirate shows.
    `tracer_left_l` is the tracer on the lung's side of the sensor at the end of the recording.
    """

    time_s: Floats
    flow_l_s: Floats
    tracer_pct: Floats
    co2_pct: Floats
    frc_l: float
    lci: float
    scond_per_l: float
    sacin_per_l: float
    tracer_left_l: float


class _Breath(NamedTuple):
    """What passes the sensor in one breath. Concentrations are relative to the supply."""

    inspired_l: float
    expired_l: float
    reinspired: float
    fresh: float
    plateau_start: float
    plateau_slope: float
    end_tidal: float
    stored_l: float
    net_expired_l: float


class _Model:
    """Tracer stores of the lung and equipment, advanced one breath at a time."""

    def __init__(self, lung: Lung, pre_l: float, post_l: float, level: float) -> None:
        self.series_l, self.post_l = lung.airway_dead_space_l + pre_l, post_l
        self.equipment_l = pre_l + post_l
        alveolar_l = lung.frc_l - lung.airway_dead_space_l
        slow_flow = lung.slow_share * lung.slow_ventilation
        self.flow_shares = (1 - slow_flow, slow_flow)
        self.volumes_l = [alveolar_l * (1 - lung.slow_share), alveolar_l * lung.slow_share]
        self.alveolar = [level, level]
        self.in_airway = self.beyond_sensor = level

    def breathe(
        self, in_l: float, out_l: float, fresh: float, sn_per_l: float = 0.0, air_l: float = 0.0
    ) -> _Breath:
        """One breath. `air_l` is pure tracer that slips in past the sensor."""
        series_l, post_l, reinspired = self.series_l, self.post_l, self.beyond_sensor
        arriving_l = series_l * self.in_airway + post_l * reinspired + air_l
        arriving_l += (in_l - series_l - post_l) * fresh
        mean = 0.0
        for unit, share in enumerate(self.flow_shares):
            held_l = self.volumes_l[unit] * self.alveolar[unit] + share * arriving_l
            self.alveolar[unit] = held_l / (self.volumes_l[unit] + share * in_l)
            self.volumes_l[unit] += share * (in_l - out_l)
            mean += share * self.alveolar[unit]

        # The tilt that gives this Sn over the first litre, short of making any gas negative.
        litre = min(out_l, 1.0)
        scaled = sn_per_l * (1 - series_l / litre)
        tilt = min(scaled / (1 - scaled * (litre - series_l - out_l) / 2), 1.8 / out_l)
        slope = tilt * (mean - fresh)
        start = mean - slope * out_l / 2
        self.in_airway = start + slope * (out_l - series_l / 2)
        self.beyond_sensor = start + slope * (out_l - series_l - post_l / 2)
        stored_l = series_l * self.in_airway + math.fsum(
            volume_l * level for volume_l, level in zip(self.volumes_l, self.alveolar, strict=True)
        )
        end_tidal = start + slope * (0.925 * out_l - series_l)
        net_l = out_l - self.equipment_l
        return _Breath(in_l, out_l, reinspired, fresh, start, slope, end_tidal, stored_l, net_l)


def simulate_washout(
    lung: Lung | None = None,
    *,
    seed: int = 0,
    tracer: Tracer = "n2",
    rate_hz: float = 100.0,
    vt_l: float = 1.1,
    breath_s: float = 4.5,
    irregularity: float = 0.04,
    noise: float = 1.0,
    ripple: float = 0.0,
    dead_space_pre_l: float = 0.0,
    dead_space_post_l: float = 0.0,
    gas_delay_s: float = 0.0,
    fault: Fault | None = None,
) -> SimulatedWashout:
    """One synthetic test; SF6 is washed in first. Expiration is positive.

    `irregularity` is the relative SD of breath size and length. `noise` 1 is 5 mL/s on flow and
    0.03% of the starting concentration on gas. `ripple` is the relative size of the heartbeat
    on phase III. The faults are room air at the mouth ("leak"), tracer in the washout gas,
    expirate that escapes, a sigh, a shifted level before the washout, and an early stop.
    """
    lung, rng = lung or Lung(), np.random.default_rng(seed)
    if fault not in (None, *get_args(Fault)):
        raise ValueError(f"fault must be one of {', '.join(get_args(Fault))}, not {fault!r}")
    if fault == "leak" and tracer == "sf6":
        raise ValueError("room air holds no SF6; use supply_leak or expiratory_leak")
    model = _Model(lung, dead_space_pre_l, dead_space_post_l, AIR[tracer])
    if vt_l * (1 - 3 * irregularity) < 1.5 * model.series_l + dead_space_post_l:
        raise ValueError("the smallest breaths would not clear the dead space; raise vt_l")

    def vary(count: int) -> Floats:
        return irregularity * np.clip(rng.standard_normal(count), -2.5, 2.5)

    lead_in = _lead_in(model, tracer, vt_l, fault)
    sizes_l = vt_l * (1 + vary(MAX_BREATHS))
    shifts_l = np.diff(vt_l * vary(MAX_BREATHS) / 4, prepend=0)
    if fault == "sigh":
        sizes_l[FAULTY_BREATH - 1] = 2.2 * vt_l
    washout, end_point = _wash_out(model, lung, sizes_l, shifts_l, fault)

    before, last = lead_in[-1], washout[end_point]
    frc_l = (before.stored_l - last.stored_l) / (before.end_tidal - last.end_tidal)
    frc_l -= dead_space_pre_l
    lci = sum(breath.net_expired_l for breath in washout[: end_point + 1]) / frc_l
    if fault == "early_stop":
        washout = washout[: max(end_point * 2 // 3, 1)]

    breaths = [*lead_in, *washout]
    lengths_s = breath_s * (1 + vary(len(breaths)))
    time_s, flow_l_s, relative, co2 = _sample(breaths, lengths_s, model, lung, rate_hz, ripple)
    if fault in ("leak", "expiratory_leak"):
        number = np.searchsorted(np.cumsum(lengths_s), time_s) + 1 - len(lead_in)
        if fault == "leak":
            flow_l_s[(number == FAULTY_BREATH) & (flow_l_s < 0)] *= 0.6
        else:
            flow_l_s[(number >= FAULTY_BREATH) & (flow_l_s > 0)] *= 0.65

    def sensed(signal: Floats, full_pct: float) -> Floats:
        late = np.interp(time_s - gas_delay_s, time_s, signal) if gas_delay_s else signal
        return full_pct * (late + 3e-4 * noise * rng.standard_normal(time_s.size))

    return SimulatedWashout(
        time_s=time_s,
        flow_l_s=flow_l_s + 0.005 * noise * rng.standard_normal(time_s.size),
        tracer_pct=sensed(relative, SUPPLY_PCT[tracer]),
        co2_pct=sensed(co2, ALVEOLAR_CO2_PCT),
        frc_l=frc_l,
        lci=lci,
        # The tilt followed turnovers of the true volume; the protocol counts those of its FRC.
        scond_per_l=lung.scond_per_l * frc_l / lung.frc_l,
        sacin_per_l=lung.sacin_per_l,
        tracer_left_l=washout[-1].stored_l * SUPPLY_PCT[tracer] / 100,
    )


def _lead_in(model: _Model, tracer: Tracer, vt_l: float, fault: Fault | None) -> list[_Breath]:
    """Room air, any wash-in, and quiet breaths that end at FRC."""
    breaths = [model.breathe(vt_l, vt_l, AIR[tracer])]
    while min(model.alveolar) < 0.998 and len(breaths) < MAX_BREATHS:
        breaths.append(model.breathe(vt_l, vt_l, 1.0))
    shifts_l = [0.0] * QUIET_BREATHS
    if fault == "unsteady_start":
        shifts_l[-2:] = 0.6 * vt_l, -0.6 * vt_l
    return breaths + [
        model.breathe(vt_l + max(shift_l, 0), vt_l - min(shift_l, 0), 1.0) for shift_l in shifts_l
    ]


def _wash_out(
    model: _Model, lung: Lung, sizes_l: Floats, shifts_l: Floats, fault: Fault | None
) -> tuple[list[_Breath], int]:
    """Breaths until the test may stop, and the index of the first of three under 1/40."""
    breaths: list[_Breath] = []
    turnover, below, end_point = 0.0, 0, None
    for number, (out_l, shift_l) in enumerate(np.column_stack([sizes_l, shifts_l]).tolist(), 1):
        turnover += (out_l - model.equipment_l) / lung.frc_l
        sn_per_l = lung.sacin_per_l + lung.scond_per_l * min(turnover, PLATEAU_TURNOVER)
        fresh = 0.04 if fault == "supply_leak" and 0 <= number - FAULTY_BREATH < 3 else 0.0
        air_l = 0.4 * out_l if fault == "leak" and number == FAULTY_BREATH else 0.0
        breaths.append(model.breathe(out_l + shift_l, out_l, fresh, sn_per_l, air_l))
        below = below + 1 if breaths[-1].end_tidal < 1 / 40 else 0
        if below == 3 and end_point is None:
            end_point = number - 3
        # Like an operator, go on until the end point is beyond doubt.
        clearly_done = all(breath.end_tidal < 0.95 / 40 for breath in breaths[-3:])
        if end_point is not None and below > 3 and clearly_done and turnover > 6:
            return breaths, end_point
    raise ValueError(f"this lung does not wash out in {MAX_BREATHS} breaths")


def _sample(
    breaths: list[_Breath],
    lengths_s: Floats,
    model: _Model,
    lung: Lung,
    rate_hz: float,
    ripple: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Time, half-sine flow, and relative tracer and CO2."""
    inspired_l, expired_l, reinspired, fresh, plateau_start, plateau_slope, *_ = np.array(breaths).T
    halves_s = np.outer(lengths_s, [INSPIRATION_SHARE, 1 - INSPIRATION_SHARE]).ravel()
    edges_s = np.concatenate([[0.0], np.cumsum(halves_s)])
    time_s = np.arange(math.ceil(edges_s[-1] * rate_hz)) / rate_hz
    counts = np.diff(np.searchsorted(time_s, edges_s))
    time_s = time_s[: counts.sum()]

    def each(inspiring: Floats | float, expiring: Floats | float) -> Floats:
        values = np.empty(halves_s.size)
        values[::2], values[1::2] = inspiring, expiring
        return np.repeat(values, counts)

    half_s = np.repeat(halves_s, counts)
    phase = np.pi * (time_s - np.repeat(edges_s[:-1], counts)) / half_s
    size_l = each(-inspired_l, expired_l)
    flow_l_s = size_l * np.pi / 2 / half_s * np.sin(phase)

    # Fronts are smoothed symmetrically, which moves no tracer across them on balance.
    past_l = np.abs(size_l) * (1 - np.cos(phase)) / 2 - each(model.post_l, model.series_l)
    width_l = each(max(model.post_l / 2, 1e-9), PHASE2_HALF_WIDTH * lung.airway_dead_space_l)
    across = np.clip(past_l / width_l, -1, 1)
    front = 0.5 + across * (3 - across**2) / 4
    before, after = each(reinspired, fresh), each(fresh, plateau_start)
    tracer = before + (after - before) * front
    tracer += each(0.0, plateau_slope) * np.maximum(past_l, 0)
    if ripple:
        tracer += ripple * (size_l > 0) * (tracer - before) * np.sin(2 * np.pi * 1.2 * time_s)
    return time_s, flow_l_s, tracer, np.where(size_l > 0, front, 1 - front)
