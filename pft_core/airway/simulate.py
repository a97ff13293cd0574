"""Synthetic blows in time, from the same tree that the fit uses."""

from dataclasses import dataclass, replace

import numpy as np

from pft_core.airway.model import (
    DRIVE_RISE_S,
    Lung,
    Response,
    drive_kpa,
    lung_flows,
    residual_volume_l,
)
from pft_core.airway.tree import NO_SCATTER, Tree
from pft_core.common import Floats, Sex

LONGEST_BLOW_S = 15.5
PLATEAU_L_IN_1_S = 0.01

# Shares of the blow's volume at which the model is solved: dense where flow changes fastest.
_NODES = np.r_[
    np.geomspace(1e-5, 0.08, 36, endpoint=False),
    np.linspace(0.08, 0.96, 110, endpoint=False),
    1 - np.geomspace(0.04, 1e-4, 20),
]
_RISING = 72
"""Nodes that a blow can pass while the drive is still building up."""

# severity, airway size, p_a1, p_a2, Cst per litre of VC, (V0 - RV) / VC, (Vtr - RV) / VC;
# at age 45 and a VC of 4.5 L, chosen for a usual FEV1/FVC, PEF and scoop
_SEVERITY_SCALE = np.array(
    [
        (0.0, 1.23, 0.085, 1.2, 0.90, 0.005, 0.35),
        (0.5, 1.15, 0.12, 1.4, 1.50, 0.005, 0.32),
        (1.0, 1.02, 0.20, 2.0, 2.50, -0.050, 0.28),
    ]
)


@dataclass(frozen=True, eq=False)
class SimulatedBlow:
    """A synthetic forced expiration, evenly sampled from its start to its plateau or 15.5 s."""

    time_s: Floats
    volume_l: Floats
    flow_l_s: Floats


def plausible_lung(
    sex: Sex, age: float, height_cm: float, vc_l: float, severity: float = 0.0
) -> Lung:
    """A synthetic adult lung, from healthy (`severity` 0) to severe emphysema (1)."""
    if not 0 <= severity <= 1:
        raise ValueError(f"severity must be from 0 to 1, not {severity!r}")
    if not vc_l > 0:
        raise ValueError(f"vc_l must be positive, not {vc_l!r}")
    size, p_a1, p_a2, compliance, v0, vtr = (
        float(np.interp(severity, _SEVERITY_SCALE[:, 0], column))
        for column in _SEVERITY_SCALE.T[1:]
    )
    decades = (min(max(age, 18.0), 80.0) - 45) / 10
    return Lung(
        rv_l=residual_volume_l(sex, age, height_cm),
        vc_l=vc_l,
        p_l=size * (vc_l / 4.5) ** 0.42,
        p_a1=p_a1 + 0.005 * decades,
        p_a2=p_a2,
        cst_l_kpa=compliance * vc_l * (1 + 0.05 * decades),
        v0_above_rv_l=(v0 + 0.005 * decades) * vc_l,
        vtr_fraction=vtr - 0.04 * decades,
    )


def simulate_blow(
    lung: Lung,
    response: Response | None = None,
    *,
    variation: float = 0.0,
    noise_l_s: float = 0.0,
    seed: int = 0,
    rate_hz: float = 100.0,
    scatter: Floats = NO_SCATTER,
) -> SimulatedBlow:
    """One blow of `lung`, with its airways narrowed by `response` if there is one.

    `variation` 1 is a well-coached subject: effort, depth of the breath in, airway tone and the
    shape of the curve all change a little with `seed`. `noise_l_s` is white noise on the flow,
    which the volume integrates. `scatter` (3 × 24) multiplies α0, α0′ and Am of each generation.
    """
    rng = np.random.default_rng(seed)
    effort, rise, size, tone, short = variation * np.clip(rng.standard_normal(5), -2.5, 2.5)
    tree = replace(lung, p_l=lung.p_l * np.exp(0.008 * size)).tree(
        response, scatter * np.exp(0.008 * tone * np.array([[1.0], [2.0], [0.0]]))
    )
    start_l = 0.012 * abs(short) * lung.vc_l
    volume = _NODES * (lung.vc_l - start_l)
    waves = np.arange(1, 7)
    wander = (0.015 * variation * rng.standard_normal(waves.size) / waves) @ np.cos(
        np.pi * np.outer(waves, _NODES)
    )
    time, flow = _flow_in_time(
        lung,
        tree,
        start_l,
        volume,
        effort=np.exp(0.1 * effort),
        rise_s=DRIVE_RISE_S * np.exp(0.15 * rise),
        gain=np.exp(wander),
    )
    blow = _sampled(time, volume, flow, rate_hz)
    noise = noise_l_s * rng.standard_normal(blow.time_s.size)
    drift = (np.cumsum(noise) - noise[0]) / rate_hz
    return SimulatedBlow(blow.time_s, blow.volume_l + drift, blow.flow_l_s + noise)


def _flow_in_time(
    lung: Lung,
    tree: Tree,
    start_l: float,
    volume_l: Floats,
    *,
    effort: float,
    rise_s: float,
    gain: Floats,
) -> tuple[Floats, Floats]:
    """Time and flow at each volume. Each depends on the other while the drive builds up."""
    expired = start_l + volume_l
    left = effort * (1 - expired / lung.vc_l)
    time = 0.15 * volume_l**0.62
    flow = np.minimum(volume_l / (0.62 * time), 2 * (lung.vc_l - expired))
    rising = slice(0, _RISING)
    for part in (rising, rising, rising, slice(None)):
        drive = drive_kpa(left[part], time[part], rise_s)
        flow[part] = lung_flows(lung, tree, expired[part], drive, flow[part]).flow_l_s[0]
        passing = _passing_times(volume_l, flow * gain)
        # Too late a time gives too much flow and so too early a time: meet part of the way.
        time = time**0.38 * passing**0.62
    return passing, flow * gain


def _passing_times(volume_l: Floats, flow_l_s: Floats) -> Floats:
    """Exact if flow is linear in volume between nodes."""
    growth = np.log(flow_l_s[1:] / flow_l_s[:-1])
    mean_flow = np.sqrt(flow_l_s[1:] * flow_l_s[:-1]) * (1 + growth**2 / 24)
    return np.cumsum(np.r_[2 * volume_l[0] / flow_l_s[0], np.diff(volume_l) / mean_flow])


def _sampled(time_s: Floats, volume_l: Floats, flow_l_s: Floats, rate_hz: float) -> SimulatedBlow:
    """Even samples by cubic Hermite interpolation, up to the end of the test."""
    time_s, volume_l, flow_l_s = (np.r_[0.0, values] for values in (time_s, volume_l, flow_l_s))
    clock = np.arange(int(LONGEST_BLOW_S * rate_hz) + 1) / rate_hz
    position = np.interp(clock, time_s, np.arange(time_s.size))
    node = np.minimum(position.astype(int), time_s.size - 2)
    share, step = position - node, np.diff(time_s)[node]
    chord = np.diff(volume_l)[node]
    bow = (1 - share) * (flow_l_s[node] * step - chord) - share * (
        flow_l_s[node + 1] * step - chord
    )
    volume = volume_l[node] + share * chord + share * (1 - share) * bow
    flow = np.where(clock < time_s[-1], np.interp(volume, volume_l, flow_l_s), 0.0)
    last_second = volume - np.interp(clock - 1, clock, volume)
    ended = np.flatnonzero((clock > 1) & (last_second < PLATEAU_L_IN_1_S))
    kept = slice(0, ended[0] + 1 if ended.size else None)
    return SimulatedBlow(clock[kept], volume[kept], flow[kept])
