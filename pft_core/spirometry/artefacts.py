"""Signs of a cough, a blocked mouthpiece or glottic closure, which are left to the eye."""

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.trace import Expiration, Trace

# A faster flow may take longer to stop, in proportion.
_FALLS_S = (0.05, 0.1, 0.15, 0.2)
_DOWN_S = 0.3
_TREND_FACTOR = 2.0


def cough_limit_l_s(pef_l_s: float, options: SpirometryOptions) -> float:
    return max(options.cough_l_s, options.cough_fraction * pef_l_s)


def deepest_notch_l_s(trace: Trace, first_second: slice) -> float:
    """Flow dips and rebounds, where a flow-limited blow would only fall."""
    window = trace.samples(0.05)
    flow = trace.part(first_second).mean_flows(window)
    if not len(flow):
        return 0.0
    peak_before = np.maximum.accumulate(flow)
    peak_after = np.maximum.accumulate(flow[::-1])[::-1]
    return float((np.minimum(peak_before, peak_after) - flow).max())


def late_cough(
    trace: Trace, later: slice, pef_l_s: float, options: SpirometryOptions
) -> int | None:
    """The sample of the sharpest burst of flow after the first second, if it is a cough's size."""
    window = trace.samples(0.05)
    flow = trace.part(later).mean_flows(window)
    if not len(flow):
        return None
    rebound = flow - np.minimum.accumulate(np.maximum(flow, 0))
    at = int(rebound.argmax())
    coughed = rebound[at] > cough_limit_l_s(pef_l_s, options)
    return later.start + at + window // 2 if coughed else None


def without_bursts(flow_l_s: Floats) -> Floats:
    """A descending limb, at even volumes, as it would have been without a cough.

    A running median leaves a falling curve as it is, and takes out what is narrow.
    """
    half = len(flow_l_s) // 8
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(flow_l_s, half, "edge"), 2 * half + 1)
    return np.asarray(np.median(windows, axis=1))


def flat_top_s(flow_l_s: Floats, pef_l_s: float, step_s: float) -> float:
    """How long flow is held near its peak, as behind a tongue. Zero for a limb that just decays.

    However slow the lung, a decay spends only a third as long above 80% of PEF as above 50%.
    """
    near, half = (np.count_nonzero(flow_l_s > share * pef_l_s) for share in (0.8, 0.5))
    return float(near * step_s) if near > 0.4 * half else 0.0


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
    for first in np.unique(found[found > expiration.peak]).tolist():
        if not _ends_a_burst(blow, first, expiration.peak):
            return int(first + (trace.flow[first:] < 0.5 * trace.flow[first]).argmax())
    return None


def _ends_a_burst(blow: Trace, at: int, peak: int) -> bool:
    """A cough stops as suddenly as a closure does, but flow has shot up just before."""
    before = blow.part(slice(max(peak, at - blow.samples(0.4)), at + blow.samples(0.05)))
    flows = before.mean_flows(blow.samples(0.05))
    return bool(len(flows) and flows.max() > 3 * flows[: flows.argmax() + 1].min())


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
