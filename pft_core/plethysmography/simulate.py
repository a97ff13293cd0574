"""Synthetic body-box loops with closed-form answers. Nothing here uses the analysis."""

import math
from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats

__all__ = ["SimulatedLoops", "simulate_loops"]

WATER_VAPOUR_AT_37_C_KPA = 6.27
PANT_S, PANT_SHARE, SIGH_SIZE = 0.6, 0.3, 2.5
SHUTTER_S, SHUTTER_EFFORTS, SHUTTER_SHIFT_L = 3.0, 3, 0.03
DRIFT_TIME_CONSTANT_S = 40.0
APPARATUS_KPA_S_L = 0.05


@dataclass(frozen=True, eq=False)
class SimulatedLoops:
    """Signals, the true medians of the quiet breaths, and what each phase was and when it began.

    A phase is "quiet", "sigh", "panting" or "shutter".
    """

    time_s: Floats
    flow_l_s: Floats
    shift_volume_l: Floats
    ambient_kpa: float
    sreff_kpa_s: float
    swob_kpa_l2: float
    vt_l: float
    ti_s: float
    phases: tuple[str, ...]
    phase_start_s: Floats
    mouth_pressure_kpa: Floats | None = None


def simulate_loops(
    sreff_kpa_s: float = 0.7,
    *,
    seed: int = 0,
    breaths: int = 10,
    vt_l: float = 0.8,
    ti_s: float = 1.3,
    te_s: float = 1.7,
    opening: float = 0.0,
    volume_term: float = 0.0,
    drift_l_s: float = 0.0,
    irregularity: float = 0.08,
    noise: float = 1.0,
    sighs: int = 0,
    pants: int = 0,
    shutter: bool = False,
    rate_hz: float = 200.0,
    ambient_kpa: float = 98.0,
    frc_pleth_l: float | None = None,
) -> SimulatedLoops:
    """Half-sine breathing in a body box. Expiration is positive.

    Resistance grows through each expiration to `1 + opening` times its inspiratory value, which
    opens the loop as in COPD. `volume_term` adds that much shift for each litre in the lung, as
    imperfect BTPS compensation does. The box drifts at `drift_l_s` at first, then ever slower.
    `noise` 1 is 5 mL/s on flow and 0.2 mL on shift volume. Sighs fall among the quiet breaths;
    pants and a shutter phase come before the last two. With `frc_pleth_l`, mouth pressure is
    recorded, and three shutter manoeuvres follow, each with three quiet breaths after it.
    """
    if min(sreff_kpa_s, breaths, vt_l, ti_s, te_s, rate_hz) <= 0 or not 0 <= irregularity < 0.4:
        raise ValueError("sizes, times and counts must be positive, and irregularity under 0.4")
    rng = np.random.default_rng(seed)
    phases = ["quiet"] * breaths
    phases[-2:-2] = ["panting"] * pants + ["shutter"] * shutter
    for _ in range(sighs):
        phases.insert(int(rng.integers(1, max(breaths - 2, 2))), "sigh")
    if frc_pleth_l is not None:
        phases += ["shutter", "quiet", "quiet", "quiet"] * 3
    shapes = {
        "quiet": (vt_l, ti_s + te_s),
        "sigh": (SIGH_SIZE * vt_l, 1.5 * (ti_s + te_s)),
        "panting": (PANT_SHARE * vt_l, PANT_S),
        "shutter": (0.0, SHUTTER_S),
    }
    scatter = 1 + irregularity * np.clip(rng.standard_normal((2, len(phases))), -2, 2)
    size_l, length_s = np.array([shapes[phase] for phase in phases]).T * scatter

    start_s = np.cumsum(length_s) - length_s
    time_s = np.arange(math.ceil(length_s.sum() * rate_hz)) / rate_hz
    own = np.searchsorted(start_s, time_s, side="right") - 1
    progress = (time_s - start_s[own]) / length_s[own]
    duty = ti_s / (ti_s + te_s)
    expiring = progress >= duty
    angle = np.pi * np.where(expiring, 1 + (progress - duty) / (1 - duty), progress / duty)
    half_s = length_s[own] * np.where(expiring, 1 - duty, duty)
    filled = (1 - np.cos(angle)) / 2
    flow_l_s = -size_l[own] * np.pi / 2 / half_s * np.sin(angle)

    # sReff is the mean resistance weighted by flow squared. Expiration has `duty` of that
    # weight, and over it the lung is on average half emptied.
    inspiratory = sreff_kpa_s / (1 + opening * duty / 2)
    resistance = inspiratory * (1 + opening * expiring * (1 - filled))
    shift_l = resistance * flow_l_s / (ambient_kpa - WATER_VAPOUR_AT_37_C_KPA)
    shift_l += volume_term * size_l[own] * filled
    effort = (size_l[own] == 0) * np.sin(2 * np.pi * SHUTTER_EFFORTS * progress)
    squeezed_l = -SHUTTER_SHIFT_L * effort
    shift_l += squeezed_l
    shift_l -= drift_l_s * DRIFT_TIME_CONSTANT_S * np.expm1(-time_s / DRIFT_TIME_CONSTANT_S)

    quiet, mouth_kpa = np.array(phases) == "quiet", None
    if frc_pleth_l is not None:
        quiet[phases.index("shutter") :] = False
        mouth_kpa = (ambient_kpa - WATER_VAPOUR_AT_37_C_KPA) * squeezed_l / frc_pleth_l
        mouth_kpa += APPARATUS_KPA_S_L * flow_l_s + 0.005 * noise * rng.standard_normal(time_s.size)
    flow_area = np.pi**2 / 8 * size_l**2 / (length_s * duty * (1 - duty))
    return SimulatedLoops(
        time_s=time_s,
        flow_l_s=flow_l_s + 0.005 * noise * rng.standard_normal(time_s.size),
        shift_volume_l=shift_l + 0.0002 * noise * rng.standard_normal(time_s.size),
        ambient_kpa=ambient_kpa,
        sreff_kpa_s=sreff_kpa_s,
        swob_kpa_l2=sreff_kpa_s * float(np.median(flow_area[quiet])),
        vt_l=float(np.median(size_l[quiet])),
        ti_s=duty * float(np.median(length_s[quiet])),
        phases=tuple(phases),
        phase_start_s=start_s,
        mouth_pressure_kpa=mouth_kpa,
    )
