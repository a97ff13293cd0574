"""Faults and quirks of a forced manoeuvre. `size` runs from 0, slight, to 1, gross."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.faults.lungs import HZ, seconds, waver
from benchmarks.faults.manoeuvre import NOTHING, Manoeuvre, half_breath, quiet_breaths
from pft_core.common import Floats

Change = Callable[[Manoeuvre, float, Generator], Manoeuvre]


def _between(low: float, high: float, size: float) -> float:
    return low + (high - low) * size


def _sample_with(blow: Floats, left_l: float) -> int:
    """The first sample at which only so much is left to exhale."""
    exhaled = np.cumsum(blow) / HZ
    return int((exhaled >= exhaled.max() - left_l).argmax())


def _with_blow(m: Manoeuvre, blow: Floats) -> Manoeuvre:
    """Another blow, after which the breath in still ends where it did."""
    if not len(m.refill):
        return replace(m, blow=blow)
    return replace(
        m, blow=blow, refill=m.refill * (1 + (m.blow.sum() - blow.sum()) / m.refill.sum())
    )


def _stopped(m: Manoeuvre, size: float, rng: Generator) -> Floats:
    at = _sample_with(m.blow, _between(0.03, 0.3, size) * m.fvc_l)
    fall = 1 - seconds(fall_s := rng.uniform(0.02, 0.2)) / fall_s
    ending = m.blow[at : at + len(fall)]
    return np.concatenate([m.blow[:at], ending * fall[: len(ending)]])


def stop_and_hold(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    return _with_blow(m, np.append(_stopped(m, size, rng), 0 * seconds(rng.uniform(1.1, 2.5))))


def stop_and_breathe_in(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    return _with_blow(m, _stopped(m, size, rng))


def extra_breath(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    """Air comes in through the nose, unseen, and the lung empties again from that volume."""
    left_l = rng.uniform(0.01, 0.05) * m.fvc_l
    at = _sample_with(m.blow, left_l)
    again = m.blow[_sample_with(m.blow, left_l + _between(0.04, 0.2, size) * m.fvc_l) :]
    again = again * np.minimum(np.arange(len(again)) / (0.08 * HZ), 1)
    return replace(m, blow=np.concatenate([m.blow[:at], 0 * seconds(rng.uniform(0.4, 1)), again]))


def _cough(m: Manoeuvre, at_s: float, peak_l_s: float, rng: Generator) -> Manoeuvre:
    """The glottis shuts and a burst follows. The lung then goes on from its new volume."""
    at = int(m.blow.argmax() + at_s * HZ)
    rest = m.blow[at:]
    burst = peak_l_s * np.sin(np.pi * seconds(burst_s := rng.uniform(0.04, 0.1)) / burst_s)
    if burst.sum() >= rest.sum():
        return m
    rest = rest[int((np.cumsum(rest) >= burst.sum()).argmax()) :]
    shut = 0 * seconds(rng.uniform(0.08, 0.25))
    return replace(m, blow=np.concatenate([m.blow[:at], shut, burst, rest]))


def early_cough(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    return _cough(m, rng.uniform(0.15, 0.65), _between(0.4, 1.6, size) * m.blow.max(), rng)


def late_cough(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    latest_s = max((_sample_with(m.blow, 0.2 * m.fvc_l) - m.blow.argmax()) / HZ, 1.2)
    return _cough(m, rng.uniform(1.1, latest_s), _between(0.5, 2.0, size) * m.blow.max(), rng)


def slow_start(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    at = _sample_with(m.blow, (1 - _between(0.03, 0.25, size)) * m.fvc_l)
    seeps = half_breath(2 * m.blow[:at].sum() / HZ, rng.uniform(0.8, 2.0))
    rest = m.blow[at:] * np.minimum(0.2 + np.arange(len(m.blow) - at) / (0.08 * HZ), 1)
    return _with_blow(m, np.concatenate([seeps[: len(seeps) // 2], rest]))


def not_full(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    short_l = _between(0.03, 0.25, size) * m.fvc_l
    rest = m.blow[max(_sample_with(m.blow, m.fvc_l - short_l), int(m.blow.argmax())) :]
    blow = np.append(rest[0] * seconds(0.06) / 0.06, rest)
    return replace(m, blow=blow, fill=m.fill * (1 + (m.blow.sum() - blow.sum()) / m.fill.sum()))


def _offset(sign: int) -> Change:
    return lambda m, size, rng: replace(m, offset_l_s=sign * 0.01 * 10**size)


def leak_out(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    """The lips give way under the pressure of the blow, and seal again for the breath in."""
    return replace(m, blow=m.blow * (1 - _between(0.03, 0.3, size)))


def _scaled(m: Manoeuvre, gain: float) -> Manoeuvre:
    phases = {name: gain * x for name, x in vars(m).items() if isinstance(x, np.ndarray)}
    return replace(m, **phases)  # type: ignore[arg-type]


def leak_both_ways(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    return _scaled(m, 1 - _between(0.03, 0.3, size))


def clogged_sensor(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    """A wet or covered screen has more resistance, and so reads too much flow."""
    return _scaled(m, 1 + _between(0.03, 0.3, size))


def _limited(m: Manoeuvre, most_l_s: Floats, sharpness: float) -> Manoeuvre:
    """The same lung through a limit that is given for each sample's volume."""
    free = np.maximum(m.blow, 1e-6)
    pace = (1 + (free / most_l_s) ** sharpness) ** (-1 / sharpness)
    clock = np.cumsum(1 / pace)
    return replace(m, blow=np.interp(np.arange(clock[-1]), clock, m.blow * pace))


def blocked_mouthpiece(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    """Tongue or teeth make an orifice, whose flow falls with the muscles' pressure."""
    pressure = 1 - 0.6 * np.cumsum(m.blow) / HZ / m.fvc_l
    flutter = 1 + 0.03 * waver(len(m.blow), 0.03, rng)
    return _limited(m, _between(0.9, 0.3, size) * m.blow.max() * np.sqrt(pressure) * flutter, 4)


def tongue_slips_in(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    """For a few tenths of a second after the peak."""
    at, pace = int(m.blow.argmax() + rng.uniform(0.05, 0.4) * HZ), _between(0.7, 0.15, size)
    slowed = np.ones(len(m.blow))
    slowed[at : at + round(pace * rng.uniform(0.2, 0.5) * HZ)] = pace
    clock = np.cumsum(1 / slowed)
    return replace(m, blow=np.interp(np.arange(clock[-1]), clock, m.blow * slowed))


def relaxed(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    """A slow VC filed among the forced blows. It is larger, as less air is trapped."""
    vc_l = m.fvc_l * _between(1.02, 1.15, size)
    time = seconds(max(len(m.blow) / HZ, 6))
    flow = time * np.exp(-time / (time[-1] / 8))
    return _with_blow(m, flow * vc_l * HZ / flow.sum())


def last_sip(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    sip = half_breath(-_between(0.005, 0.03, size) * m.fvc_l, rng.uniform(0.4, 1.2))
    return replace(m, pause=np.append(0 * seconds(rng.uniform(0, 0.2)), sip))


def tapering_fill(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    time = seconds(rng.uniform(2, 3))
    shape = np.minimum(time / 0.15, 1) * np.exp(-time / 0.35)
    fill = shape * m.fill.sum() / shape.sum() - _between(0.02, 0.12, size)
    return replace(m, fill=fill, pause=NOTHING)


def seeping_pause(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    """A little air, well within the allowed BEV, escapes before the blast."""
    length_s = rng.uniform(0.5, 1.5)
    seep = (
        _between(0.005, 0.03, size) / length_s * (1 + 0.3 * waver(len(seconds(length_s)), 0.2, rng))
    )
    return replace(m, pause=seep)


def heartbeat(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    def beating(flow: Floats) -> Floats:
        phase = 2 * np.pi * (1.2 * np.arange(len(flow)) / HZ + rng.random())
        return np.asarray(flow + _between(0.002, 0.008, size) * m.fvc_l * np.sin(phase))

    return replace(m, pause=beating(m.pause), blow=beating(m.blow))


def _then(*changes: Change) -> Change:
    def changed(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
        for change in changes:
            m = change(m, size, rng)
        return m

    return changed


def _sized(change: Change, low: float, high: float) -> Change:
    return lambda m, size, rng: change(m, _between(low, high, size), rng)


def no_pause(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    return replace(m, pause=NOTHING)


def blow_alone(m: Manoeuvre, size: float, rng: Generator) -> Manoeuvre:
    return replace(m, tidal=NOTHING, fill=NOTHING, pause=NOTHING, refill=NOTHING)


ONE, ALL = 1, 3
FAULTS: dict[str, tuple[Change, int]] = {
    "Abrupt stop, breath held": (stop_and_hold, ALL),
    "Abrupt stop, then a breath in": (stop_and_breathe_in, ALL),
    "Extra breath, one blow": (extra_breath, ONE),
    "Extra breath": (extra_breath, ALL),
    "Cough in the first second": (early_cough, ALL),
    "Later cough, one blow": (late_cough, ONE),
    "Later cough": (late_cough, ALL),
    "Slow start": (slow_start, ALL),
    "Not from full inflation": (not_full, ALL),
    "Zero too high": (_offset(1), ALL),
    "Zero too high, no pause": (_then(_offset(1), no_pause), ALL),
    "Zero too low": (_offset(-1), ALL),
    "Zero too low, no pause": (_then(_offset(-1), no_pause), ALL),
    "Leak during the blow": (leak_out, ALL),
    "Clogged sensor, one blow": (clogged_sensor, ONE),
    "Tongue slips into the mouthpiece": (tongue_slips_in, ALL),
    "Mouthpiece narrowed to under 60% of PEF": (_sized(blocked_mouthpiece, 0.5, 1), ALL),
    "Relaxed VC among the blows": (relaxed, ONE),
    "Mouthpiece narrowed less": (_sized(blocked_mouthpiece, 0, 0.5), ALL),
    "Zero too high, blow exported alone": (_then(_offset(1), blow_alone), ALL),
    "Equal leak in and out": (leak_both_ways, ALL),
}
"""Each with the number of the stage's three blows that have it."""
QUIRKS: dict[str, Change] = {
    "None": lambda m, size, rng: m,
    "Last sip of air": last_sip,
    "Tapering breath in": tapering_fill,
    "Last sip, no breath in afterwards": _then(last_sip, lambda m, *_: replace(m, refill=NOTHING)),
    "No pause": no_pause,
    "Air seeps in the pause": seeping_pause,
    "Heartbeat": heartbeat,
    "Zero off by up to 5 mL/s": lambda m, size, rng: replace(m, offset_l_s=0.01 * (size - 0.5)),
    "Partial breath in afterwards": lambda m, size, rng: replace(
        m, refill=m.refill * _between(0.95, 0.4, size)
    ),
    "Irregular breaths before and after": lambda m, size, rng: replace(
        m,
        tidal=quiet_breaths(m.fvc_l, 4, 0.2, rng),
        after=np.append(half_breath(0.6 * m.fvc_l, 3), quiet_breaths(m.fvc_l, 2, 0.2, rng)),
    ),
    "Blow exported alone": blow_alone,
}
