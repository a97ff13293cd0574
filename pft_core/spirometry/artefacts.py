"""Signs of a plateau, and of a cough or glottic closure, which the standard leaves to the eye."""

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.trace import Expiration, Trace

# A faster flow may take longer to stop, in proportion.
_FALLS_S = (0.05, 0.1, 0.15, 0.2)
_DOWN_S = 0.3
_TREND_FACTOR = 2.0


def coughs(trace: Trace, first_second: slice, pef_l_s: float, options: SpirometryOptions) -> bool:
    """Flow dips and rebounds, where a flow-limited blow would only fall."""
    window = trace.samples(0.05)
    flow = trace.part(first_second).mean_flows(window)
    if not len(flow):
        return False
    peak_before = np.maximum.accumulate(flow)
    peak_after = np.maximum.accumulate(flow[::-1])[::-1]
    deepest_dip = (np.minimum(peak_before, peak_after) - flow).max()
    return bool(deepest_dip > max(options.cough_l_s, options.cough_fraction * pef_l_s))


def glottic_closure(trace: Trace, expiration: Expiration, options: SpirometryOptions) -> int | None:
    """The sample at which flow stops though the lung is not empty.

    A quick, smooth blow stops too, so there must be a sign of air left: the stop breaks the trend
    of the flow before it, or flow comes back.
    """
    flow_l_s = options.closure_flow_l_s
    blow = trace.part(slice(expiration.stop + 1))
    # Nothing can stop in the long, slow tail, so it is not searched.
    brisk = (blow.mean_flows(blow.samples(0.05)) >= flow_l_s).nonzero()[0]
    blow = blow.part(slice(brisk.max(initial=0) + blow.samples(1.0)))
    if not _ever_collapses(blow, flow_l_s):
        return None
    stops = [_sudden_stops(blow, fall_s, flow_l_s * fall_s / _FALLS_S[0]) for fall_s in _FALLS_S]
    found = np.concatenate([*stops, _interruptions(blow, flow_l_s)])
    # Without this, the pause after a hesitant first puff would count too.
    found = found[found > expiration.peak]
    if not len(found):
        return None
    first = int(found.min())
    return first + int((trace.flow[first:] < 0.5 * trace.flow[first]).argmax())


def _ever_collapses(blow: Trace, least_l_s: float) -> bool:
    """A quick test that every sudden stop and interruption passes, and most blows do not."""
    after = np.abs(blow.mean_flows(blow.samples(_DOWN_S)))
    for window_s, falls_s in ((0.1, _FALLS_S), (0.15, _FALLS_S[:1])):
        window = blow.samples(window_s)
        flows = blow.mean_flows(window)
        for fall_s in falls_s:
            later = after[window + blow.samples(fall_s) :]
            flow = flows[: len(later)]
            if ((flow >= least_l_s * fall_s / _FALLS_S[0] - 1e-9) & (later <= 0.1 * flow)).any():
                return True
    return False


def _sudden_stops(blow: Trace, fall_s: float, least_l_s: float) -> NDArray[np.intp]:
    """Samples from which flow is gone within `fall_s`, far sooner than its trend would have it."""
    window = blow.samples(0.1)
    at = np.arange(window, len(blow.volume) - blow.samples(fall_s) - blow.samples(_DOWN_S))
    flows = blow.mean_flows(window)
    earlier, latest = flows[np.maximum(at - 2 * window, 0)], flows[at - window]
    slowing = np.maximum(earlier - latest, 0)
    flow = latest - slowing / 2
    breaks_trend = flow / fall_s >= _TREND_FACTOR * slowing / (window * blow.step_s)
    brisk = np.minimum(earlier, flow) >= least_l_s
    gone = blow.mean_flows(blow.samples(0.05))[at + blow.samples(fall_s)] <= 0.1 * flow
    return at[brisk & breaks_trend & gone & _stays_down(blow, at, fall_s, flow)]


def _interruptions(blow: Trace, least_l_s: float) -> NDArray[np.intp]:
    """Samples after which flow stops, and later comes back."""
    window, gap = blow.samples(0.15), blow.samples(_FALLS_S[0]) + blow.samples(_DOWN_S)
    flows = blow.mean_flows(window)
    at = np.arange(window, len(flows) - gap)
    flow = flows[at - window]
    returns = np.maximum.accumulate(flows[::-1])[::-1][at + gap] >= least_l_s
    return at[(flow >= least_l_s) & returns & _stays_down(blow, at, _FALLS_S[0], flow)]


def _stays_down(
    blow: Trace, at: NDArray[np.intp], fall_s: float, flow_l_s: Floats
) -> NDArray[np.bool_]:
    after = blow.mean_flows(blow.samples(_DOWN_S))[at + blow.samples(fall_s)]
    return np.abs(after) <= 0.1 * flow_l_s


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
