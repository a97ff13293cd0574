"""Turns a raw signal into an evenly sampled trace and finds the forced expiration in it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError

SLOPE_WINDOW_S = 0.08
SLOWEST_SAMPLING_HZ = 20
# A fall in volume beyond this is a breath in, not drift or ripple.
INSPIRATION_L = 0.15
RIVAL_SHARE = 0.75
_FINE_STEP_L = 0.0005


@dataclass(frozen=True)
class Trace:
    step_s: float
    volume: Floats
    flow: Floats
    gaps: tuple[int, ...] = ()
    """Samples that follow a stretch with no data."""
    flow_recorded: bool = True
    """False if flow is the slope of the volume."""

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds / self.step_s))

    def mean_flows(self, samples: int) -> Floats:
        """The mean flow over this many samples, from each sample that has as many after it."""
        return (self.volume[samples:] - self.volume[:-samples]) / (samples * self.step_s)

    def smoothed(self) -> "Trace":
        return replace(self, volume=without_steps(self.volume))

    def part(self, samples: slice) -> "Trace":
        return Trace(self.step_s, self.volume[samples], self.flow[samples])

    def mirrored(self) -> "Trace":
        return Trace(self.step_s, -self.volume, -self.flow)


@dataclass(frozen=True)
class Expiration:
    """Sample numbers: full inflation, PEF, largest volume, and the last before a breath in."""

    start: int
    peak: int
    top: int
    stop: int


def even_trace(time_s: ArrayLike, volume_l: ArrayLike | None, flow_l_s: ArrayLike | None) -> Trace:
    time = np.asarray(time_s, dtype=float)
    volume, flow = (None if x is None else np.asarray(x, dtype=float) for x in (volume_l, flow_l_s))
    signals = [signal for signal in (volume, flow) if signal is not None]
    if not signals or time.ndim != 1 or any(signal.shape != time.shape for signal in signals):
        raise ValueError("give volume_l or flow_l_s, with one value for each time")
    if len(time) < 20:
        raise UnmeasurableError("too_short", f"the recording has only {len(time)} samples")
    if not all(np.isfinite(signal).all() for signal in (time, *signals)):
        raise UnmeasurableError("not_finite", "the recording holds missing or infinite values")
    steps = time[1:] - time[:-1]
    shortest, longest = steps.min(), steps.max()
    if shortest <= 0:
        raise UnmeasurableError("time_backwards", "time does not increase from sample to sample")
    step = float(np.sort(steps)[len(steps) // 2])
    if step > 1.001 / SLOWEST_SAMPLING_HZ:
        raise UnmeasurableError(
            "slow_sampling",
            f"samples are {step:.3g} s apart, too far for a forced blow: check the unit of time",
        )
    if time[-1] - time[0] > 3600 or step < 2e-5:
        raise UnmeasurableError("implausible_time", "the times do not fit a blow: check their unit")
    if volume is None:
        assert flow is not None
        volume = np.concatenate([[0.0], np.cumsum((flow[1:] + flow[:-1]) / 2 * steps)])
    gaps: tuple[int, ...] = ()
    if longest - shortest > 1e-3 * step:
        after_gaps = time[1:][steps > max(5 * step, 0.05)]
        gaps = tuple(int(sample) for sample in (after_gaps - time[0]) / step)
        even = np.arange(time[0], time[-1] + step / 2, step)
        volume = np.interp(even, time, volume)
        flow = None if flow is None else np.interp(even, time, flow)
    if flow is None:
        return Trace(step, volume, _flow_of(volume, step), gaps, flow_recorded=False)
    return Trace(step, volume, flow, gaps)


def without_steps(volume: Floats) -> Floats:
    """A volume that was stored in coarse steps, with each tread replaced by a ramp.

    Otherwise a slow flow would be a row of spikes, one at each step.
    """
    if not (step_l := _volume_step_l(volume)):
        return volume
    changes = volume[1:] - volume[:-1]
    at = changes.nonzero()[0]
    # The true volume is half a step from the stored one as it arrives on a tread and leaves it.
    half = np.sign(changes[at]) * step_l / 2
    edges = np.column_stack([at + 0.499, at + 0.501]).ravel()
    errors = np.column_stack([half, -half]).ravel()
    return volume + np.interp(np.arange(len(volume)), edges, errors)


def _volume_step_l(volume: Floats) -> float:
    """The size of the steps in which the volume was stored, or zero if they are too fine to see."""
    changes = np.abs(volume[1:] - volume[:-1])
    steps = changes[changes > 0]
    coarse = 0 < len(steps) < len(changes) and steps.min() >= _FINE_STEP_L
    return float(steps.min()) if coarse else 0.0


def _flow_of(volume: Floats, step_s: float) -> Floats:
    """The slope over 80 ms, and over longer where that would hold only a few steps of volume."""
    smooth = without_steps(volume)
    flow = _slope(smooth, step_s, SLOPE_WINDOW_S)
    if smooth is volume:
        return flow
    steadier = _slope(smooth, step_s, 3 * SLOPE_WINDOW_S)
    slow_l_s = min(6 * _volume_step_l(volume) / SLOPE_WINDOW_S, flow.max() / 3)
    return np.where(np.maximum(np.abs(flow), np.abs(steadier)) < slow_l_s, steadier, flow)


def _slope(volume: Floats, step_s: float, window_s: float) -> Floats:
    """By least squares: plain differences would turn noise into flow peaks."""
    weights = _slope_weights(step_s, window_s)
    half = len(weights) // 2
    padded = np.concatenate([volume[:1].repeat(half), volume, volume[-1:].repeat(half)])
    return np.correlate(padded, weights, "valid")


@lru_cache(maxsize=64)
def _slope_weights(step_s: float, window_s: float) -> Floats:
    half = max(1, round(window_s / 2 / step_s))
    offsets = np.arange(-half, half + 1)
    return offsets / (step_s * (offsets**2).sum())


def forced_expiration(trace: Trace) -> Expiration:
    """The expiration that holds the highest flow, from one breath in to the next.

    Quiet breaths can be faster than the relaxed VC that follows them, so one that is several
    times larger and not much slower is taken instead.
    """
    fastest = _expiration_around(trace, int(trace.flow.argmax()))
    exhaled = trace.volume - np.minimum.accumulate(trace.volume)
    top = int(exhaled.argmax())
    if exhaled[top] <= 3 * _size_l(trace, fastest):
        return fastest
    half_way = int((exhaled[:top] <= exhaled[top] / 2).nonzero()[0][-1])
    around = _expiration_around(trace, half_way)
    peak = around.start + int(trace.flow[around.start : around.top + 1].argmax())
    largest = _expiration_around(trace, peak)
    larger = _size_l(trace, largest) > 3 * _size_l(trace, fastest)
    return largest if larger and trace.flow[peak] > trace.flow[fastest.peak] / 3 else fastest


def with_blast(trace: Trace, expiration: Expiration) -> Expiration:
    """The same expiration, with the peak of its blast. A later cough may be faster, but is brief.

    So the blast is the second in which most air leaves, and PEF comes by the middle of it.
    """
    volume, second = trace.volume[expiration.start : expiration.top + 1], trace.samples(1.0)
    if len(volume) <= second:
        return expiration
    first = int((volume[second:] - volume[:-second]).argmax())
    blast = volume[first : first + second + 1]
    half_out = int((blast >= (blast[0] + blast[-1]) / 2).argmax())
    end = expiration.start + first + max(half_out, trace.samples(0.55))
    peak = expiration.start + int(trace.flow[expiration.start : end + 1].argmax())
    return replace(expiration, peak=peak)


def _expiration_around(trace: Trace, peak: int) -> Expiration:
    backwards = trace.volume[peak::-1]
    reach = _first(backwards - np.minimum.accumulate(backwards) > INSPIRATION_L)
    start = peak - int(backwards[:reach].argmin())
    onwards = trace.volume[peak:]
    reach = _first(np.maximum.accumulate(onwards) - onwards > INSPIRATION_L)
    return Expiration(start, peak, peak + int(onwards[:reach].argmax()), peak + reach - 1)


def looks_reversed(trace: Trace, expiration: Expiration) -> bool:
    """True when the breath in has the early, high peak of a forced blow and the breath out not."""
    if -trace.flow.min() < 0.8 * trace.flow.max():
        return False
    mirror = trace.mirrored()
    inward = forced_expiration(mirror)
    out_l = _size_l(trace, expiration)
    in_l = _size_l(mirror, inward)
    if out_l < 0.25 * in_l:
        return True
    return _volume_at_peak(mirror, inward) < 0.25 * in_l and (
        _volume_at_peak(trace, expiration) > 0.3 * out_l
    )


def has_rival(trace: Trace, expiration: Expiration) -> bool:
    """True when another expiration comes close in both flow and volume: quiet breathing, or
    several blows in one recording."""
    fvc = _size_l(trace, expiration)
    for rest in (slice(expiration.start), slice(expiration.stop + 1, None)):
        other = trace.part(rest)
        fast = len(other.flow) and other.flow.max() >= RIVAL_SHARE * trace.flow[expiration.peak]
        if fast and _size_l(other, forced_expiration(other)) >= RIVAL_SHARE * fvc:
            return True
    return False


def _size_l(trace: Trace, expiration: Expiration) -> float:
    return float(trace.volume[expiration.top] - trace.volume[expiration.start])


def _volume_at_peak(trace: Trace, expiration: Expiration) -> float:
    return float(trace.volume[expiration.peak] - trace.volume[expiration.start])


def _first(mask: np.ndarray) -> int:
    first = int(mask.argmax())
    return first if mask[first] else len(mask)
