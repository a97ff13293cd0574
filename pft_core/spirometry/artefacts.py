"""Signs of a plateau, and of a cough or glottic closure, which the standard leaves to the eye."""

import numpy as np

from pft_core.common import Floats
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.trace import Expiration, Trace


def coughs(trace: Trace, first_second: slice, pef_l_s: float, options: SpirometryOptions) -> bool:
    """Flow dips and rebounds, where a flow-limited blow would only fall."""
    window = trace.samples(0.05)
    volume = trace.volume[first_second]
    if len(volume) <= window:
        return False
    flow = (volume[window:] - volume[:-window]) / (window * trace.step_s)
    peak_before = np.maximum.accumulate(flow)
    peak_after = np.maximum.accumulate(flow[::-1])[::-1]
    deepest_dip = (np.minimum(peak_before, peak_after) - flow).max()
    return bool(deepest_dip > max(options.cough_l_s, options.cough_fraction * pef_l_s))


def glottic_closure(trace: Trace, expiration: Expiration, options: SpirometryOptions) -> int | None:
    """The sample at which flow falls by nine tenths within 50 ms and stays down for 0.3 s."""
    before, fall, after = (trace.samples(seconds) for seconds in (0.15, 0.05, 0.3))
    volume = trace.volume[: expiration.stop + 1]
    at = np.arange(expiration.start + before, len(volume) - fall - after)
    flow_before = (volume[at] - volume[at - before]) / (before * trace.step_s)
    flow_after = (volume[at + fall + after] - volume[at + fall]) / (after * trace.step_s)
    # Without this, the pause after a hesitant first puff would count too.
    under_way = at > np.argmax(trace.flow)
    closed = (flow_before >= options.closure_flow_l_s) & (np.abs(flow_after) <= 0.1 * flow_before)
    found = at[closed & under_way]
    if not len(found):
        return None
    stop = found[0] + int(np.argmax(trace.flow[found[0] :] < 0.5 * trace.flow[found[0]]))
    return int(stop)


def last_second_change(trace: Trace, expiration: Expiration) -> float | None:
    """The least volume change over any second that holds the end of the expiration."""
    second = trace.samples(1.0)
    first = max(expiration.start, expiration.top - second)
    ending: Floats = trace.volume[first : min(expiration.stop, expiration.top + second) + 1]
    if len(ending) <= second:
        return None
    lowest_end = np.minimum(ending[:-second], ending[second:])
    return float(trace.volume[expiration.top] - lowest_end.max())
