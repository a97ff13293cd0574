"""Faults and quirks of nitrogen washouts: simulated lungs of every size, and the real recording."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zlib import crc32

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from benchmarks.faults.tally import Outcome, Tally, outcome
from pft_core.common import Floats, UnmeasurableError
from pft_core.washout import Washout, WashoutOptions, measure_washout

HZ = 200
AIR_PCT = 78.1
# FRC and tidal volume in litres, seconds a breath, and how well the slow half is ventilated.
_TYPES = {
    "four-year-old": (0.7, 0.2, 2.2, 0.8),
    "child with cystic fibrosis": (1.1, 0.3, 2.6, 0.35),
    "schoolchild": (1.5, 0.4, 3.0, 0.8),
    "healthy": (3.0, 0.9, 4.5, 0.7),
    "moderate COPD": (3.8, 0.9, 4.0, 0.35),
    "very severe COPD": (5.0, 0.9, 3.5, 0.2),
}
_OF_EACH_TYPE = 8
_OPTIONS = WashoutOptions(protocol="consensus")


@dataclass(frozen=True)
class Signals:
    name: str
    flow_l_s: Floats
    n2_pct: Floats
    dead_spaces_l: tuple[float, float]
    frc_l: float

    @property
    def time_s(self) -> Floats:
        return np.arange(len(self.flow_l_s)) / HZ

    @property
    def starts_s(self) -> float:
        return float((self.n2_pct < 10).argmax() / HZ)

    @property
    def ventilation_l_s(self) -> float:
        return float(np.abs(self.flow_l_s).mean() / 2)


Change = Callable[[Signals, float, Generator], Signals]


def half_of_washouts(real_data: Path, half: int) -> list[Signals]:
    """There is only one real washout, so both halves have it, as it is and at a child's size."""
    rng = np.random.default_rng(1)
    simulated = [_simulated(name, nth, rng) for name in _TYPES for nth in range(_OF_EACH_TYPE)]
    path = next((real_data / "washout").glob("B-*.txt"))
    inspired, n2 = np.loadtxt(path, skiprows=1, usecols=(1, 4)).T
    real = [
        Signals(f"real × {size}", -size * inspired, n2, (0.024 * size, 0.022 * size), 3.7 * size)
        for size in (1.0, 0.3)
    ]
    return [*real, *simulated[half::2]]


def _simulated(name: str, nth: int, rng: Generator) -> Signals:
    """Two well-mixed halves behind an airway, breath by breath."""
    frc_l, usual_l, period_s, slow = (x * rng.uniform(0.85, 1.15) for x in _TYPES[name])
    pre_l, post_l, airway_l = 0.02, rng.uniform(0.008, 0.025), 0.02 + 0.035 * frc_l
    shares, lung_pct = np.array([1 - slow / 2, slow / 2]), np.full(2, AIR_PCT)
    flows, gases, end_tidal, level_l = [], [], [AIR_PCT], 0.0
    while max(end_tidal[-6:]) > 0.3 * AIR_PCT / 40:
        supply = AIR_PCT if len(end_tidal) < 7 else 0.0
        in_l = usual_l * np.exp(rng.normal(0, 0.08))
        out_l = in_l + level_l - (level_l := rng.normal(0, 0.04 * usual_l))
        back_l = airway_l + pre_l + post_l
        arriving = back_l * end_tidal[-1] + (in_l - back_l) * supply
        half_l = (frc_l - airway_l) / 2
        lung_pct = (lung_pct * half_l + shares * arriving) / (half_l + shares * in_l)
        inward, volume = _half_breath(in_l, 0.42 * period_s, 1.0)
        gases.append(supply + (end_tidal[-1] - supply) * (1 - _front(volume, post_l)))
        outward, volume = _half_breath(out_l, 0.58 * period_s, rng.uniform(0.55, 0.9))
        late = shares[1] * (1 + 0.6 * (1 - slow) * (volume / out_l - 0.6))
        alveolar = lung_pct[0] * (1 - late) + lung_pct[1] * late
        gases.append(supply + (alveolar - supply) * _front(volume, airway_l + pre_l))
        flows += [-inward, outward]
        end_tidal.append(gases[-1][-1])
    flow, gas = np.concatenate(flows), np.concatenate(gases)
    flow += rng.normal(0, 0.004, len(flow))
    return Signals(
        f"{name} {nth}", flow, gas + rng.normal(0, 0.02, len(gas)), (pre_l, post_l), frc_l
    )


def _half_breath(volume_l: float, length_s: float, skew: float) -> tuple[Floats, Floats]:
    samples = round(length_s * HZ)
    shape = np.sin(np.pi * ((np.arange(samples) + 0.5) / samples) ** skew) ** 0.8
    moved_l = shape * volume_l / shape.sum()
    return moved_l * HZ, np.cumsum(moved_l) - moved_l / 2


def _front(volume_l: Floats, at_l: float) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh((volume_l - at_l) / (0.3 * at_l)))


def _delayed(s: Signals, delay_s: float) -> Signals:
    return replace(s, n2_pct=np.interp(s.time_s - delay_s, s.time_s, s.n2_pct))


def _offset(s: Signals, share: float) -> Signals:
    return replace(s, flow_l_s=s.flow_l_s + share * s.ventilation_l_s)


def _during(s: Signals, length_s: float, rng: Generator) -> Floats:
    """One in a stretch of the washout's first part, and else zero."""
    first_s = s.starts_s + rng.uniform(0, 0.3) * (s.time_s[-1] - s.starts_s)
    return ((s.time_s > first_s) & (s.time_s < first_s + length_s)).astype(float)


def _leaking_out(s: Signals, share: Floats | float) -> Signals:
    return replace(s, flow_l_s=s.flow_l_s * (1 - share * (s.flow_l_s > 0)))


def _leaking_in(s: Signals, share: Floats | float) -> Signals:
    """Room air enters behind the sensor, mixes into the lung and is washed out in its turn."""
    unseen_l_s = share * np.maximum(-s.flow_l_s, 0) * (s.time_s > s.starts_s)
    turnovers = 0.7 * np.cumsum(np.maximum(s.flow_l_s, 0)) / HZ / s.frc_l
    added_pct = np.cumsum(unseen_l_s / HZ * AIR_PCT / s.frc_l * np.exp(turnovers)) / np.exp(
        turnovers
    )
    gas = gaussian_filter1d(s.n2_pct, 2)
    alveolar = np.clip(1.2 * gas / maximum_filter1d(gas, 5 * HZ), 0, 1)
    return replace(s, flow_l_s=s.flow_l_s + unseen_l_s, n2_pct=s.n2_pct + added_pct * alveolar)


def _either_way(rng: Generator) -> int:
    return int(rng.choice([-1, 1]))


FAULTS: dict[str, Change] = {
    "Gas late, up to 150 ms": lambda s, size, rng: _delayed(s, 0.15 * size),
    "Gas early, up to 150 ms": lambda s, size, rng: _delayed(s, -0.15 * size),
    "Flow zero off": lambda s, size, rng: _offset(s, _either_way(rng) * 0.3 * size),
    "Gas zero off": lambda s, size, rng: replace(s, n2_pct=s.n2_pct + _either_way(rng) * size),
    "Steady leak outwards": lambda s, size, rng: _leaking_out(s, 0.3 * size),
    "Passing leak outwards": lambda s, size, rng: _leaking_out(s, size * _during(s, 12, rng)),
    "Passing leak inwards": lambda s, size, rng: _leaking_in(s, size * _during(s, 5, rng)),
    "Steady leak inwards, up to 5%": lambda s, size, rng: _leaking_in(s, 0.05 * size),
}
QUIRKS: dict[str, Change] = {
    "None": lambda s, size, rng: s,
    "Gas within 10 ms": lambda s, size, rng: _delayed(s, 0.02 * (size - 0.5)),
    "Volumes in and out within 3%": lambda s, size, rng: _leaking_out(s, 0.06 * (size - 0.5)),
    "Slow gas sensor": lambda s, size, rng: replace(
        s, n2_pct=gaussian_filter1d(s.n2_pct, (0.01 + 0.03 * size) * HZ)
    ),
}


def measured(s: Signals, rate_hz: int) -> Washout | None:
    block = HZ // rate_hz
    flow, gas = (
        x[: len(x) // block * block].reshape(-1, block).mean(axis=1) for x in (s.flow_l_s, s.n2_pct)
    )
    try:
        return measure_washout(
            np.arange(len(flow)) / rate_hz,
            flow.round(3),
            gas.round(2),
            dead_space_pre_l=s.dead_spaces_l[0],
            dead_space_post_l=s.dead_spaces_l[1],
            options=_OPTIONS,
        )
    except UnmeasurableError:
        return None


def trials(
    washouts: Sequence[Signals], name: str, sizes: int
) -> Iterator[tuple[Signals, float, Washout, Washout | None]]:
    """Each washout with the size of its change, and as measured before and after it."""
    for signals in washouts:
        rng = np.random.default_rng(crc32(f"{name} {signals.name}".encode()))
        rate_hz = int(rng.choice([25, 50, 100, 100, 200, 200]))
        truth = measured(signals, rate_hz)
        assert truth is not None
        for size in (np.arange(sizes) + rng.random(sizes)) / sizes:
            yield (
                signals,
                size,
                truth,
                measured((FAULTS | QUIRKS)[name](signals, size, rng), rate_hz),
            )


def is_wrong(truth: Washout, test: Washout | None) -> bool:
    pairs = [(truth.lci, test.lci), (truth.frc_l, test.frc_l)] if test else []
    return not test or any(
        not found or abs(found / (true or found) - 1) > 0.1 for true, found in pairs
    )


def judged(truth: Washout, test: Washout | None) -> Outcome:
    found = test.findings if test else ()
    excluded = not test or any(each.excludes for each in found)
    return outcome(excluded=excluded, flagged=excluded or bool(found), wrong=is_wrong(truth, test))


def tally(washouts: Sequence[Signals], name: str, sizes: int) -> Tally:
    return Counter(
        judged(truth, test)
        for _, _, truth, test in trials(washouts, name, sizes)
        if name in QUIRKS or is_wrong(truth, test)
    )
