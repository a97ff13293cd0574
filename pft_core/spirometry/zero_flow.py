"""Finds a flow sensor whose zero is off: it goes on reading a steady flow when no air moves.

Real hesitations leak, and real tails last long, at just such flows. But they waver or decay, so
proof asks for steadiness, and for more of it the shorter the stretch is. Short of proof, the
pause, the tail, FIVC and the quiet breaths each give an estimate, and may agree on a suspicion.
"""

from typing import NamedTuple

import numpy as np

from pft_core.common import Floats, UnmeasurableError
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.trace import INSPIRATION_L, Expiration, Trace
from pft_core.tidal import median, turning_points

# Any faster flow is breathing.
_QUIET_L_S = 0.3
_STILL_L_S, _NOISE_L_S = 0.005, 0.008
_QUARTERS = 4
# Seconds of pause, how far its quarters may stray from its mean, and the multiple of the limit.
_PAUSES = ((0.9, 0.25, 1.0), (0.45, 0.2, 1.7), (0.16, 0.02, 1.7))
# The last share of the blow, its least seconds, how far its quarters may stray, and how much of the
# flow of its first half is kept in the second. Even a flow that fell as 1/t would keep less.
_ENDINGS = ((1 / 3, 3.0, 0.1, 0.92), (1 / 2, 6.0, 0.15, 0.86))
_TAIL_MULTIPLE = 1.25
# SDs without any offset: of FIVC - FVC as a share of FVC (as in 48 real loops), of the gap between
# two end-expiratory levels as a share of a breath, and of the flow in a pause.
_FIVC_SPREAD, _LEVEL_SPREAD, _PAUSE_SPREAD_L_S = 0.03, 0.15, 0.005
# An estimate this near the limit may well stand for an error beyond it.
_MARGIN = 0.75


class ZeroFlow(NamedTuple):
    """The false flow in L/s, expiration positive, as proved or as only suggested."""

    certain_l_s: float | None = None
    suspect_l_s: float | None = None


def zero_flow(
    trace: Trace, expiration: Expiration, fivc_l: float | None, options: SpirometryOptions
) -> ZeroFlow:
    pause, tail = _quiet_around(trace, expiration)
    limit = options.zero_flow_l_s
    lasted_s = (expiration.top - expiration.peak) * trace.step_s
    loop = _loop_drift(trace, expiration, fivc_l)
    paused = _steady_pause(pause, tail, limit)
    # An emptying lung only adds to the offset, so the tail cannot read less than it.
    lowest = float(tail.mean_flows(tail.samples(1.0)).min(initial=np.inf))
    certain = (
        (paused if paused and _is_borne_out(paused, lowest, loop, limit) else None)
        or _inward_tail(tail, _TAIL_MULTIPLE * limit)
        or _endless_tail(tail, _TAIL_MULTIPLE * limit, lasted_s)
    )
    if certain:
        return ZeroFlow(certain_l_s=certain)
    likely = _likely_offset(trace, expiration, pause, lowest, loop)
    # Without a loop or a tail to go by, a wavering breath in is far more likely than a zero error.
    if likely < 0 and not (loop or paused or lowest < 0):
        return ZeroFlow()
    # An inward offset also ends the blow early, and hides what came after.
    acts_s = (expiration.stop - expiration.peak) * trace.step_s
    matters = abs(likely) * acts_s > _MARGIN * options.suspect_error_l
    return ZeroFlow(suspect_l_s=likely if matters else None)


class _Drift(NamedTuple):
    """A steady flow that would explain what is seen, and how far people's own ways move it."""

    flow_l_s: float
    spread_l_s: float


def _is_borne_out(paused_l_s: float, lowest_l_s: float, loop: _Drift | None, limit: float) -> bool:
    """People sip air or let it seep while they wait, so a pause proves little by itself."""
    if paused_l_s > 0 and lowest_l_s < paused_l_s / 2:
        return False
    if loop and abs(loop.flow_l_s - paused_l_s) > 2.5 * loop.spread_l_s:
        return False
    if loop and loop.flow_l_s * np.sign(paused_l_s) > 2 * loop.spread_l_s:
        return True
    if paused_l_s > 0:
        return loop is None or paused_l_s > 2.5 * limit
    # The tail must run inwards too or, if the loop leans the same way, at least come to a halt.
    return lowest_l_s < (-paused_l_s / 4 if loop and loop.flow_l_s < 0 else 0.0)


def _loop_drift(trace: Trace, expiration: Expiration, fivc_l: float | None) -> _Drift | None:
    """What goes out must come back in: a loop from full lungs to full lungs has to close."""
    if fivc_l is None:
        return None
    volume = trace.volume
    full = expiration.top + int(
        (volume[expiration.top :] <= volume[expiration.top] - fivc_l + 1e-6).argmax()
    )
    fvc_l = float(volume[expiration.top] - volume[expiration.start])
    seconds = (full - expiration.start) * trace.step_s
    return _Drift((fvc_l - fivc_l) / seconds, _FIVC_SPREAD * fvc_l / seconds)


def _tidal_drift(trace: Trace, expiration: Expiration) -> _Drift | None:
    """Quiet breaths end at one level."""
    every = trace.samples(0.1)
    volume = trace.volume[: expiration.start + 1 : every]
    try:
        turns = turning_points(volume, INSPIRATION_L)
    except UnmeasurableError:
        return None
    ends = turns[int(volume[turns[1]] > volume[turns[0]]) :: 2]
    ends = ends[(ends > 0) & (ends < len(volume) - 1)]
    if len(ends) < 2:
        return None
    seconds = (ends[-1] - ends[0]) * every * trace.step_s
    spread_l = _LEVEL_SPREAD * median(np.abs(np.diff(volume[turns])))
    return _Drift(float(volume[ends[-1]] - volume[ends[0]]) / seconds, spread_l / seconds)


def _likely_offset(
    trace: Trace, expiration: Expiration, pause: Trace, lowest: float, loop: _Drift | None
) -> float:
    """The offset on which the pause, tail, loop and quiet breaths agree, or else zero."""
    still = pause.volume[pause.samples(0.1) : -pause.samples(0.1)]
    witnesses = []
    if len(still) > pause.samples(0.1):
        level = float(still[-1] - still[0]) / (len(still) - 1) / pause.step_s
        witnesses.append(_Drift(level, _PAUSE_SPREAD_L_S))
    most = min(max(lowest, 0.0), _QUIET_L_S)
    if lowest < -_PAUSE_SPREAD_L_S:
        witnesses.append(_Drift(lowest, 2 * _PAUSE_SPREAD_L_S))
    # A gap that the tail rules out only means that the breath in was not a full one.
    if loop and loop.flow_l_s <= most + 2 * loop.spread_l_s:
        witnesses.append(loop)
    if not witnesses:
        return 0.0
    witnesses += filter(None, [_tidal_drift(trace, expiration)])
    flows, spreads = np.array(witnesses).T
    weight = (1 / spreads**2).sum()
    mean = float((flows / spreads**2).sum() / weight)
    by_chance = abs(mean) * weight**0.5 < 1.75
    if by_chance or (np.abs(flows - mean) > 2.5 * spreads).any():
        return 0.0
    return min(mean, most)


def _quiet_around(trace: Trace, expiration: Expiration) -> tuple[Trace, Trace]:
    """From the breath in to the blow, and from the end of its fast part to the next breath."""
    window, peak = trace.samples(0.1), expiration.peak
    flow = trace.mean_flows(window)
    quiet = np.abs(flow) < _QUIET_L_S

    rising_from = _after_last(flow[:peak] < _QUIET_L_S)
    pause = slice(_after_last(~quiet[:rising_from]), rising_from + window)

    inward = (flow[peak:] <= -_QUIET_L_S).nonzero()[0]
    end = peak + int(inward[0]) if len(inward) else len(flow)
    # Puffs late in the blow belong to the tail, but a new breath out after it does not.
    later = (~quiet[expiration.stop : end]).nonzero()[0]
    end = expiration.stop + int(later[0]) if len(later) else end
    first = peak + int(quiet[peak:].argmax()) if quiet[peak:].any() else end
    # Flow runs briefly inwards as the subject lets go.
    return trace.part(pause), trace.part(slice(first, max(first, end - trace.samples(0.5))))


def _steady_pause(pause: Trace, tail: Trace, limit: float) -> float | None:
    for seconds, share, multiple in _PAUSES:
        if len(pause.volume) <= _QUARTERS * pause.samples(seconds / _QUARTERS):
            continue
        # Any long pause holds some steady moment.
        if len(pause.volume) > pause.samples(4 * seconds) and seconds < _PAUSES[1][0]:
            continue
        quarters = _quarter_flows(pause, seconds)
        # A sensor's noise does not grow with its offset, whereas a breath wavers by a share.
        tolerance = min(share, _NOISE_L_S / max(abs(median(quarters[0])), _NOISE_L_S))
        levels = _steady_levels(quarters, tolerance)
        if not len(levels) or np.abs(levels).min() < multiple * limit:
            continue
        offset = float(np.median(levels))
        # A sip is steady only at its fastest, but an offset from the start of the pause.
        if offset < 0 and not len(_steady_levels(quarters[:, : pause.samples(0.15)], tolerance)):
            continue
        if not (_reads_zero(pause, 0.45) or _reads_zero(tail, 2.0)):
            return offset
    return None


def _inward_tail(tail: Trace, limit: float) -> float | None:
    """Volume that keeps falling after the blow."""
    if not (tail.volume[1:] < tail.volume[:-1]).any():
        return None
    steady = _steady_levels(_quarter_flows(tail, 1.0), 0.3)
    levels = steady[steady <= -limit]
    if not len(levels):
        levels = tail.mean_flows(tail.samples(3.0))
        levels = levels[levels <= -limit]
    return float(np.median(levels)) if len(levels) else None


def _endless_tail(tail: Trace, limit: float, lasted_s: float) -> float | None:
    """Flow that does not decay at the end of the blow."""
    for share, least_s, tolerance, kept in _ENDINGS:
        seconds = max(least_s, share * lasted_s)
        ending = slice(-1 - _QUARTERS * tail.samples(seconds / _QUARTERS), None)
        last = _quarter_flows(tail.part(ending), seconds)
        if last[2:].sum() >= kept * last[:2].sum():
            levels = _steady_levels(last, tolerance)
            if len(levels) and levels[0] >= limit:
                return float(levels[0])
    return None


def _quarter_flows(part: Trace, seconds: float) -> Floats:
    """A column for each stretch of this length: the mean flows of its four quarters."""
    quarter = part.samples(seconds / _QUARTERS)
    flows = part.mean_flows(quarter)
    stretches = max(len(flows) - (_QUARTERS - 1) * quarter, 0)
    return np.array([flows[nth * quarter :][:stretches] for nth in range(_QUARTERS)])


def _steady_levels(quarters: Floats, tolerance: float) -> Floats:
    levels = quarters.sum(axis=0) / _QUARTERS
    steady = np.abs(quarters - levels).max(axis=0) <= tolerance * np.abs(levels)
    return levels[steady & (np.abs(levels) < _QUIET_L_S)]


def _reads_zero(part: Trace, seconds: float) -> bool:
    return bool((np.abs(_quarter_flows(part, seconds)) <= _STILL_L_S).all(axis=0).any())


def _after_last(mask: np.ndarray) -> int:
    return len(mask) - int(mask[::-1].argmax()) if mask.any() else 0
