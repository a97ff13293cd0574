"""A whole forced manoeuvre, and what a spirometer records of it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from benchmarks.faults.lungs import HZ, Lung, seconds
from pft_core.common import Floats

NOTHING = np.zeros(0)


@dataclass(frozen=True)
class Manoeuvre:
    """The flow of each phase, in their order."""

    tidal: Floats
    fill: Floats
    pause: Floats
    blow: Floats
    refill: Floats
    after: Floats
    offset_l_s: float = 0.0

    @property
    def fvc_l(self) -> float:
        return float(np.cumsum(self.blow).max() / HZ)

    @property
    def flow_l_s(self) -> Floats:
        phases = self.tidal, self.fill, self.pause, self.blow, self.refill, self.after
        return np.concatenate(phases) + self.offset_l_s


@dataclass(frozen=True)
class Spirometer:
    rate_hz: int
    volume_step_l: float | None
    """None for one that exports flow."""
    noise_l_s: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Spirometer":
        rate_hz = int(rng.choice([25, 50, 100, 100, 250, 500]))
        step_l = (None, None, None, 0.001, 0.005, 0.01)[rng.integers(6)]
        return cls(rate_hz, step_l, rng.uniform(0.003, 0.015))

    def record(self, manoeuvre: Manoeuvre, rng: np.random.Generator) -> dict[str, Floats]:
        """Each sample is the mean since the last one, as behind a sensor's filter."""
        flow, block = manoeuvre.flow_l_s, HZ // self.rate_hz
        flow = flow[: len(flow) // block * block].reshape(-1, block).mean(axis=1)
        flow = flow + rng.normal(0, self.noise_l_s, len(flow))
        time = np.arange(len(flow)) / self.rate_hz
        if self.volume_step_l is None:
            return {"time_s": time, "flow_l_s": flow.round(3)}
        steps = (np.cumsum(flow) / self.rate_hz / self.volume_step_l).round()
        return {"time_s": time, "volume_l": steps * self.volume_step_l}


def half_breath(volume_l: float, length_s: float) -> Floats:
    """A half sine of flow. A negative volume is a breath in."""
    flow = np.sin(np.pi * seconds(length_s) / length_s)
    return np.asarray(flow * volume_l * HZ / flow.sum())


def quiet_breaths(fvc_l: float, count: int, spread: float, rng: np.random.Generator) -> Floats:
    """Their size and the level at which they end vary by `spread` of a usual breath."""
    usual_l, period_s = 0.12 + 0.12 * fvc_l, min(1.8 + 0.6 * fvc_l, 4.0)
    levels = usual_l * rng.normal(0, spread, count + 1)
    halves = [NOTHING]
    for before, after in pairwise(levels):
        size = usual_l * np.exp(rng.normal(0, 2 * spread))
        halves += [half_breath(-size - before, 0.4 * period_s)]
        halves += [half_breath(size + after, 0.6 * period_s)]
    return np.concatenate(halves)


def good_manoeuvre(lung: Lung, rng: np.random.Generator) -> Manoeuvre:
    """One of a person's good blows, which differ by about 1% in size and 2% in speed."""
    slower = rng.uniform(0.98, 1.02)
    samples = np.arange(len(lung.flow_l_s))
    blow = np.interp(np.arange(0, samples[-1], 1 / slower), samples, lung.flow_l_s)
    blow *= rng.uniform(0.99, 1.01) / slower
    fvc_l = float(np.cumsum(blow).max() / HZ)
    return Manoeuvre(
        tidal=quiet_breaths(fvc_l, int(rng.integers(1, 5)), 0.07, rng),
        fill=half_breath(-0.65 * fvc_l, rng.uniform(0.9, 1.6)),
        pause=0 * seconds(rng.uniform(0.2, 1.0)),
        blow=blow,
        refill=half_breath(fvc_l * (1 - lung.refill) - blow.sum() / HZ, rng.uniform(1.0, 2.0)),
        after=NOTHING,
    )
