"""Faults and quirks of body-box loops. The breathing is simulated, or that of the real washout."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zlib import crc32

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.faults.tally import Outcome, Tally, outcome
from pft_core.common import Floats, UnmeasurableError
from pft_core.plethysmography import combine_loops, measure_loops

HZ = 200
AMBIENT_KPA = 98.0
_DRY_KPA = AMBIENT_KPA - 6.27
# sReff, tidal volume, FRC, and how much higher resistance is late in expiration.
_TYPES = {
    "four-year-old": (0.9, 0.25, 0.7, 0.0),
    "healthy": (0.7, 0.7, 3.0, 0.0),
    "asthma": (1.6, 0.7, 3.3, 0.5),
    "moderate COPD": (2.2, 0.8, 4.2, 1.5),
    "very severe COPD": (4.5, 0.7, 6.0, 3.0),
}
_OF_EACH_TYPE = 12


@dataclass(frozen=True)
class Box:
    name: str
    flow_l_s: Floats
    shift_l: Floats
    vt_l: float
    frc_l: float

    @property
    def time_s(self) -> Floats:
        return np.arange(len(self.flow_l_s)) / HZ


Change = Callable[[Box, float, Generator], Box]


def half_of_boxes(real_data: Path, half: int) -> list[Box]:
    rng = np.random.default_rng(2)
    path = next((real_data / "washout").glob("B-*.txt"))
    real = -np.loadtxt(path, skiprows=1, usecols=1, max_rows=60 * HZ)
    boxes = []
    for name, (sreff, vt_l, frc_l, late) in _TYPES.items():
        for nth in range(_OF_EACH_TYPE):
            flow = real * vt_l if nth < 2 else _breathing(vt_l, rng)
            boxes.append(Box(f"{name} {nth}", flow, _shift(flow, sreff, late, rng), vt_l, frc_l))
    return boxes[half::2]


def _breathing(vt_l: float, rng: Generator) -> Floats:
    period_s, pause_s = rng.uniform(0.7, 1.3) * (1.6 + 2.5 * vt_l), max(rng.uniform(-1, 1.5), 0)
    parts = []
    for size_l in vt_l * np.exp(rng.normal(0, 0.1, 11)):
        for sign, share, skew in ((-1, 0.4, 1.0), (1, 0.6, 0.6)):
            shape = np.sin(np.pi * np.linspace(0, 1, round(share * period_s * HZ)) ** skew)
            parts.append(sign * shape * size_l * HZ / shape.sum())
        parts.append(np.zeros(round(pause_s * rng.uniform(0.7, 1.3) * HZ)))
    return np.concatenate(parts)


def _shift(flow_l_s: Floats, sreff: float, late: float, rng: Generator) -> Floats:
    outward = np.maximum(flow_l_s, 0)
    expired = np.cumsum(outward)
    expired -= np.maximum.accumulate(np.where(flow_l_s < -0.05, expired, 0))
    pressure = flow_l_s + late * outward * expired / np.percentile(expired, 95)
    pressure *= sreff * rng.uniform(0.8, 1.2) * (flow_l_s @ flow_l_s) / (pressure @ flow_l_s)
    return np.asarray(pressure / _DRY_KPA + rng.normal(0, 0.0002, len(flow_l_s)))


def _lagged(signal: Floats, lag_s: float) -> Floats:
    kept = np.exp(-1 / (lag_s * HZ))
    return np.asarray(lfilter([1 - kept], [1, -kept], signal))


def _thermal(box: Box, share: float, rng: Generator) -> Box:
    """Air swells by about a tenth as it warms and moistens, and follows breathing with a lag."""
    swelling = 0.1 * share * _lagged(np.cumsum(box.flow_l_s) / HZ, rng.uniform(0.05, 0.2))
    return replace(box, shift_l=box.shift_l + swelling)


def heartbeat(box: Box, size: float, rng: Generator) -> Box:
    phase = 2 * np.pi * (rng.uniform(0.9, 1.6) * box.time_s + rng.random())
    beat = np.sin(phase) + 0.3 * np.sin(2 * phase + 1)
    return replace(box, shift_l=box.shift_l + 0.0015 * size * min(box.frc_l, 3.5) * beat)


def shutter(box: Box, size: float, rng: Generator) -> Box:
    """Efforts of 0.3 to 1.5 kPa with no pressure channel, after which resistance is 30% lower."""
    starts = np.flatnonzero((box.flow_l_s[:-1] >= -0.02) & (box.flow_l_s[1:] < -0.02))
    at = starts[np.searchsorted(starts, 0.35 * len(box.flow_l_s))]
    time = np.arange(round(rng.uniform(2, 4) * HZ)) / HZ
    efforts = (
        (0.3 + 1.2 * size) * box.frc_l / _DRY_KPA * np.sin(2 * np.pi * rng.uniform(0.5, 1.5) * time)
    )
    shift = np.concatenate(
        [box.shift_l[:at], efforts * np.hanning(len(time)) ** 0.2, 0.7 * box.shift_l[at:]]
    )
    closed = replace(box, flow_l_s=np.insert(box.flow_l_s, at, 0 * time), shift_l=shift)
    return heartbeat(closed, 0.5 * rng.random(), rng)


FAULTS: dict[str, Change] = {
    "No BTPS compensation": lambda box, size, rng: _thermal(box, 0.3 + 0.7 * size, rng),
    "Shutter, with no mouth pressure": shutter,
    "BTPS compensation up to 30% off": lambda box, size, rng: _thermal(
        box, 0.6 * (size - 0.5), rng
    ),
    "Leaking door": lambda box, size, rng: replace(
        box, shift_l=box.shift_l - _lagged(box.shift_l, 0.2 * 25 ** (1 - size))
    ),
}
QUIRKS: dict[str, Change] = {
    "None": lambda box, size, rng: box,
    "Heartbeat, up to 5 mL": heartbeat,
    "The box warms up": lambda box, size, rng: replace(
        box, shift_l=box.shift_l + 0.1 * size * (1 - np.exp(-box.time_s / 40))
    ),
    "Flow zero off by up to 10 mL/s": lambda box, size, rng: replace(
        box, flow_l_s=box.flow_l_s + 0.02 * (size - 0.5)
    ),
}


def _sreff_without_rules(box: Box) -> float:
    moving = box.flow_l_s - box.flow_l_s.mean()
    return float(_DRY_KPA * (box.shift_l @ moving) / (box.flow_l_s @ moving))


def judged(box: Box, true_sreff: float, rate_hz: int) -> Outcome:
    block = HZ // rate_hz
    flow, shift = (
        x[: len(x) // block * block].reshape(-1, block).mean(axis=1)
        for x in (box.flow_l_s, box.shift_l)
    )
    time = np.arange(len(flow)) / rate_hz
    try:
        loops = measure_loops(time, flow.round(3), shift.round(4), ambient_kpa=AMBIENT_KPA)
    except UnmeasurableError:
        return Outcome.EXCLUDED
    sreff = combine_loops([loops]).sreff_kpa_s
    wrong = sreff is not None and abs(sreff / true_sreff - 1) > 0.1
    return outcome(excluded=sreff is None, flagged=bool(loops.findings), wrong=wrong)


def trials(boxes: Sequence[Box], name: str, sizes: int) -> Iterator[tuple[Box, float, Outcome]]:
    for box in boxes:
        rng, truth = (
            np.random.default_rng(crc32(f"{name} {box.name}".encode())),
            _sreff_without_rules(box),
        )
        for size in (np.arange(sizes) + rng.random(sizes)) / sizes:
            changed = (FAULTS | QUIRKS)[name](box, size, rng)
            if name in QUIRKS or abs(_sreff_without_rules(changed) / truth - 1) > 0.1:
                yield box, size, judged(changed, truth, int(rng.choice([25, 50, 100, 200])))


def tally(boxes: Sequence[Box], name: str, sizes: int) -> Tally:
    return Counter(found for _, _, found in trials(boxes, name, sizes))
