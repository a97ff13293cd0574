"""Good forced expirations, real and simulated, as flow at 500 Hz."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.spirometry_accuracy import RATE_HZ as REAL_HZ
from benchmarks.spirometry_accuracy import real_blows
from pft_core.common import Floats

HZ = 500
# These ATS waveforms hold a cough, a slow start or a closure (model-labelled from their plots).
_SPOILT = {f"ats {number}" for number in (*range(5, 12), *range(13, 17), 18, 22)}
# Age, FVC, length of the blow, then the share and time constant of each part of the lung.
_TYPES = {
    "four-year-old": (4, 0.95, 1.6, ((1.0, 0.27),)),
    "schoolchild": (9, 2.0, 3.8, ((0.93, 0.4), (0.07, 0.9))),
    "healthy": (45, 4.4, 8.0, ((0.8, 0.45), (0.2, 1.7))),
    "fibrosis": (68, 2.1, 4.5, ((0.9, 0.33), (0.1, 1.1))),
    "mild COPD": (60, 4.0, 13.0, ((0.05, 0.12), (0.55, 0.6), (0.4, 3.0))),
    "moderate COPD": (64, 3.6, 15.5, ((0.06, 0.1), (0.34, 0.8), (0.6, 3.8))),
    "severe COPD": (68, 3.0, 16.0, ((0.07, 0.1), (0.18, 1.0), (0.75, 5.0))),
    "very severe COPD": (70, 2.3, 17.0, ((0.06, 0.07), (0.1, 1.0), (0.84, 7.0))),
}
_OF_EACH_TYPE = 8


@dataclass(frozen=True)
class Lung:
    name: str
    age: float
    flow_l_s: Floats
    refill: float
    """FIVC over FVC: the person's own where it was recorded, else drawn from those."""


def half_of_lungs(real_data: Path, half: int) -> list[Lung]:
    """Every other lung. Half 0 is for tuning the rules, and half 1 for reporting."""
    real = {name: each["volume_l"] for name, each in real_blows(real_data).items()}
    refills = {
        name: float((volume.max() - volume[volume.argmax() :].min()) / (volume.max() - volume[0]))
        for name, volume in real.items()
        if name.startswith("loop")
    }
    rng = np.random.default_rng(0)
    drawn = list(refills.values())
    lungs = [
        Lung(name, 30, _expiration(volume), refills.get(name, rng.choice(drawn)))
        for name, volume in real.items()
        if name not in _SPOILT
    ]
    lungs += [
        Lung(f"{name} {number}", _TYPES[name][0], _simulated(name, rng), rng.choice(drawn))
        for name in _TYPES
        for number in range(_OF_EACH_TYPE)
    ]
    return lungs[half::2]


def seconds(length_s: float) -> Floats:
    return np.arange(round(length_s * HZ)) / HZ


def waver(samples: int, over_s: float, rng: np.random.Generator) -> Floats:
    """Smooth noise with an SD of about 1."""
    step = max(round(over_s * HZ), 1)
    knots = rng.normal(size=samples // step + 2)
    return np.interp(np.arange(samples) / step, np.arange(len(knots)), knots)


def _expiration(volume_l: Floats) -> Floats:
    """Up to the breath in, with the steps of the original device smoothed away."""
    top = int(volume_l.argmax())
    inward = (volume_l[top:] < volume_l[top] - 0.03).nonzero()[0]
    volume_l = volume_l[: top + inward[0]] if len(inward) else volume_l[: 17 * REAL_HZ]
    time = seconds(len(volume_l) / REAL_HZ)
    volume = np.interp(time, np.arange(len(volume_l)) / REAL_HZ, volume_l)
    flow: Floats = gaussian_filter1d(np.diff(volume, prepend=volume[0]) * HZ, 0.008 * HZ)
    return flow


def _simulated(name: str, rng: np.random.Generator) -> Floats:
    _, fvc_l, length_s, parts = _TYPES[name]
    time, slower = seconds(length_s * rng.uniform(0.97, 1.1)), rng.uniform(0.85, 1.15)
    effort = np.sin(np.pi / 2 * np.minimum(time / rng.uniform(0.05, 0.14), 1)) ** 2
    # Effort wavers, which matters more as the flow gets smaller.
    effort *= 1 + 0.08 * np.minimum(time / 3, 1) * waver(len(time), 0.3, rng)
    spent_s = np.cumsum(effort) / HZ
    taus = [(share, tau * slower * rng.uniform(0.9, 1.1)) for share, tau in parts]
    flow = effort * sum(share / tau * np.exp(-spent_s / tau) for share, tau in taus)
    return np.asarray(flow * fvc_l * rng.uniform(0.85, 1.15) / (flow.sum() / HZ))
