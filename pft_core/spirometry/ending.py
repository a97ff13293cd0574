"""How a blow ends: on a plateau, with air still to come, or with a second breath."""

from typing import NamedTuple

import numpy as np

from pft_core.common import Floats
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.trace import Expiration, Trace

# The last of the air may leave while the blow is being stopped, so it is no part of the decay.
_LAST_AIR_L = 0.025
# Over a quarter of the blow, even a flow that fell only as 1/t would keep no more than this.
_SLOWEST_DECAY = 0.7
_REST_S, _BURST_S = 0.3, 0.1
_LEAST_EXTRA_L = 0.12


class Stop(NamedTuple):
    """The sample at which flow ends, and the air that its decay had yet to deliver."""

    sample: int
    unexhaled_l: float


class ExtraBreath(NamedTuple):
    """The sample at which flow starts anew, and the volume exhaled from there on."""

    sample: int
    volume_l: float


def last_second_change(trace: Trace, expiration: Expiration) -> float | None:
    """The least volume change over any second that holds the end of the expiration."""
    second = trace.samples(1.0)
    first = max(expiration.start, expiration.top - second)
    ending: Floats = trace.volume[first : min(expiration.stop, expiration.top + second) + 1]
    if len(ending) <= second:
        return None
    lowest_end = np.minimum(ending[:-second], ending[second:])
    return float(trace.volume[expiration.top] - lowest_end.max())


def end_of_flow(exhaled_l: Floats, second: int, plateau: bool, options: SpirometryOptions) -> int:
    """The sample at which the expiratory time ends. `second` is the number of samples in one.

    On a plateau the largest volume falls wherever noise puts it. So the end is where the volume
    comes within 5 mL of its level after the plateau's first second.
    """
    if not plateau:
        return int((exhaled_l >= exhaled_l[-1] - 0.0005).argmax())
    a_second_on = np.concatenate([exhaled_l[second:], np.full(second, exhaled_l[-1])])
    moving = (a_second_on - exhaled_l > options.plateau_l).nonzero()[0]
    level = a_second_on[moving[-1] + 1 if len(moving) else 0]
    return int((exhaled_l >= level - 0.005).argmax())


def stop_of(trace: Trace, expiration: Expiration, options: SpirometryOptions) -> Stop:
    """A lung empties by decay, so its last stretches of flow tell what the next would have held.

    With 0.8, 0.4 and 0.2 L in three equal times, 0.2 L was still to come. After a natural end
    that is next to nothing, however short the blow. Nothing is expected after the 15th second.
    """
    volume = trace.volume[expiration.peak : expiration.top + 1]
    end = int((volume >= volume[-1] - _LAST_AIR_L).argmax())
    width = end // 4
    if not width:
        return Stop(expiration.peak + end, 0.0)
    marks = volume[end - 3 * width : end + 1 : width].tolist()
    first, second, last = (max(marks[at + 1] - marks[at], 1e-6) for at in range(3))
    # A last squeeze is no trend, so the steeper reading of the decay is taken.
    kept = min(last / second, (last / first) ** 0.5, _SLOWEST_DECAY)
    # A blow that is over this soon can end like a child's, whose decay quickens.
    quickening = min(kept * first / second, 1.0) if end < trace.samples(1.6) else 1.0
    stretches = (options.long_expiration_s / trace.step_s - end) / width
    coming, to_come_l = min(last, second), 0.0
    for nth in range(8):
        kept *= quickening
        coming *= kept
        to_come_l += coming * min(max(stretches - nth, 0.0), 1.0)
    return Stop(expiration.peak + end, max(to_come_l - float(volume[-1] - volume[end]), 0.0))


def extra_breath(trace: Trace, expiration: Expiration) -> ExtraBreath | None:
    """Flow rests, and comes back faster than it was: air came in unseen, as through the nose.

    After a mere closure or cough the lung is no fuller, so it goes on at its earlier flow.
    """
    volume, rest = trace.volume[expiration.peak : expiration.top + 1], trace.samples(_REST_S)
    gains = volume[rest:] - volume[:-rest]
    if not len(gains):
        return None
    rebounds = (gains - np.minimum.accumulate(gains))[volume[:-rest] < volume[-1] - _LEAST_EXTRA_L]
    if not len(rebounds) or not (fastest := int(rebounds.argmax())):
        return None
    # The last rest before it: an earlier pause may be just as still.
    resting = (gains[:fastest] <= 0.2 * gains[fastest]).nonzero()[0]
    if not len(resting):
        return None
    level = volume[resting[-1]]
    stops = int((volume >= level - 0.01).argmax())
    resumes = len(volume) - int((volume[::-1] <= level + 0.01).argmax())
    width = min(max(stops // 8, trace.samples(0.2)), stops)
    after = volume[resumes + trace.samples(_BURST_S) :][: width + 1]
    if stops < trace.samples(0.5) or len(after) <= width:
        return None
    faster = after[-1] - after[0] > 1.15 * (volume[stops] - volume[stops - width])
    return ExtraBreath(expiration.peak + resumes, float(volume[-1] - level)) if faster else None
