"""The indices of one forced blow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats, UnmeasurableError
from pft_core.spirometry import artefacts, ending
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.trace import (
    SLOPE_WINDOW_S,
    Expiration,
    Trace,
    even_trace,
    forced_expiration,
    has_rival,
    looks_reversed,
    with_blast,
)
from pft_core.spirometry.zero_flow import zero_flow

CURVE_POINTS = 256
SPIROGRAM_POINTS = 32
_SHOWN_AFTER_S = 3.0
_SPIROGRAM_AT = np.linspace(0, 1, SPIROGRAM_POINTS) ** 2
_QUARTILES = np.array([0.25, 0.5, 0.75])
SMALLEST_FVC_L, LARGEST_FVC_L, LARGEST_PEF_L_S = 0.1, 12.0, 25.0
DEFAULTS = SpirometryOptions()


@dataclass(frozen=True)
class Blow:
    """One blow. Times count from back-extrapolated time zero, volumes from full inflation."""

    fev1_l: float | None
    fev6_l: float | None
    fvc_l: float
    fivc_l: float | None
    pef_l_s: float
    fef25_l_s: float
    fef50_l_s: float
    fef75_l_s: float
    fef25_75_l_s: float
    bev_l: float
    fet_s: float
    rise_time_s: float
    last_second_l: float | None
    plateau: bool
    cough: bool
    glottic_closure_s: float | None
    pef_volume_l: float
    curve_flow_l_s: Floats
    """Flow at evenly spaced volumes from 0 to FVC."""
    spirogram_time_s: Floats
    spirogram_volume_l: Floats
    fev075_l: float | None = None
    zero_offset_l_s: float | None = None
    """The false flow of a sensor whose zero is off, if the recording shows one."""
    time_zero_s: float = 0.0
    """Time zero, in seconds from the first sample of the recording."""
    unexhaled_l: float = 0.0
    """The air that was still to come when flow ended, going by its decay."""
    late_cough_s: float | None = None
    extra_breath_s: float | None = None
    """When flow started anew, unless FIVC shows that all of the air was the lung's own."""
    extra_breath_l: float = 0.0
    """The volume exhaled from then on."""
    suspect_offset_l_s: float | None = None
    """A false flow that the recording suggests but does not prove, if it would matter."""
    flat_top_s: float = 0.0
    notch_l_s: float = 0.0
    """The deepest dip and rebound of flow in the first second."""
    pef_shortfall: float = 0.0
    """The share of PEF that is likely lost because the signal is too coarse for the peak."""

    @property
    def curve_volume_l(self) -> Floats:
        return _even_volumes(self.fvc_l, len(self.curve_flow_l_s))

    @property
    def lung_flow_l_s(self) -> Floats:
        """`curve_flow_l_s` without the burst of a late cough, which says nothing of the lung."""
        if self.late_cough_s is None:
            return self.curve_flow_l_s
        return _without_cough(self.curve_flow_l_s, self.pef_volume_l / self.fvc_l)

    def descending_limb(self) -> tuple[Floats, Floats]:
        """Volume and flow from PEF to FVC."""
        volume = self.curve_volume_l
        later = volume > self.pef_volume_l
        return (
            np.concatenate([[self.pef_volume_l], volume[later]]),
            np.concatenate([[self.pef_l_s], self.lung_flow_l_s[later]]),
        )


def measure_blow(
    time_s: ArrayLike,
    *,
    volume_l: ArrayLike | None = None,
    flow_l_s: ArrayLike | None = None,
    options: SpirometryOptions = DEFAULTS,
) -> Blow:
    """Measure the forced expiration in a BTPS recording with expiration positive.

    Tidal breaths and the inspirations before and after the blow may be part of the recording.
    Raises `UnmeasurableError` when it holds no believable blow.
    """
    trace = even_trace(time_s, volume_l, flow_l_s)
    expiration = forced_expiration(trace)
    _require_believable(trace, expiration)
    expiration = with_blast(trace, expiration)
    smooth = trace if trace.flow_recorded and volume_l is None else trace.smoothed()

    span = slice(expiration.start, expiration.stop + 1)
    time: Floats = np.arange(span.start, span.stop, dtype=np.float64) * trace.step_s
    flow = trace.flow[span]
    volume = trace.volume[span] - trace.volume[expiration.start]
    exhaled = np.maximum.accumulate(volume)
    fvc, peak = float(exhaled[-1]), expiration.peak - expiration.start
    pef = float(flow[peak])
    blast = slice(max(peak, int((exhaled > 0).argmax())) + trace.samples(0.5))
    time_zero = _back_extrapolated_start(trace, time[blast], volume[blast])
    time -= time_zero

    advancing = np.concatenate([[True], exhaled[1:] > exhaled[:-1]])
    curve, quartiles = (exhaled[advancing], flow[advancing]), fvc * _QUARTILES
    curve_flow = np.interp(_even_volumes(fvc, CURVE_POINTS), *curve)
    t25, _, t75 = np.interp(quartiles, curve[0], time[advancing])

    one_second = min(expiration.stop, round((time_zero + 1) / trace.step_s))
    notch = artefacts.deepest_notch_l_s(smooth, slice(expiration.start, one_second))
    # From a little earlier, so that a cough across the end of the first second is seen too.
    later = slice(max(one_second - trace.samples(0.25), expiration.peak), expiration.top + 1)
    cough = artefacts.late_cough(smooth, later, pef, options)
    if cough is not None:
        curve = _even_volumes(fvc, CURVE_POINTS), _without_cough(curve_flow, exhaled[peak] / fvc)
    fef25, fef50, fef75 = np.interp(quartiles, *curve)

    fivc = _inspired_after(trace, expiration, fvc)
    extra = ending.extra_breath(smooth, expiration)
    if extra and fivc is not None and fvc - fivc < extra.volume_l / 3:
        extra = None
    last_second = ending.last_second_change(trace, expiration)
    flat = last_second is not None and round(last_second, 9) <= options.plateau_l
    fet = float(time[ending.end_of_flow(exhaled, trace.samples(1.0), flat, options)])
    stop = ending.stop_of(smooth, expiration, options)
    stopped = flat and stop.unexhaled_l > max(options.stop_l, options.stop_fraction * fvc)
    closure = artefacts.glottic_closure(smooth, expiration, options)
    if closure is None and stopped:
        closure = stop.sample

    def timed_volume(seconds: float) -> float | None:
        lasted = time[-1] >= seconds and (fet >= seconds or closure is not None)
        return float(np.interp(seconds, time, exhaled)) if lasted or flat else None

    def seconds_at(sample: int | None) -> float | None:
        return None if sample is None else sample * trace.step_s - time_zero

    # Long enough to show the plateau, or the drift of a faulty zero.
    shown_s = min(time[-1], max(fet, 0.0) + _SHOWN_AFTER_S)
    spirogram_time = max(shown_s, 0.0) * _SPIROGRAM_AT
    zero = zero_flow(smooth, expiration, fivc, options)
    return Blow(
        fev1_l=timed_volume(1.0),
        fev6_l=timed_volume(6.0),
        fvc_l=fvc,
        fivc_l=fivc,
        pef_l_s=pef,
        fef25_l_s=float(fef25),
        fef50_l_s=float(fef50),
        fef75_l_s=float(fef75),
        fef25_75_l_s=float(fvc / 2 / (t75 - t25)),
        bev_l=float(np.interp(0.0, time, volume)),
        fet_s=fet,
        rise_time_s=_rise_time(time[: peak + 1], flow[: peak + 1]),
        last_second_l=last_second,
        plateau=flat and not stopped,
        cough=notch > artefacts.cough_limit_l_s(pef, options),
        glottic_closure_s=seconds_at(closure),
        pef_volume_l=float(exhaled[peak]),
        curve_flow_l_s=curve_flow,
        spirogram_time_s=spirogram_time,
        spirogram_volume_l=np.interp(spirogram_time, time, volume),
        fev075_l=timed_volume(0.75),
        zero_offset_l_s=zero.certain_l_s,
        time_zero_s=time_zero,
        unexhaled_l=stop.unexhaled_l,
        late_cough_s=seconds_at(cough),
        extra_breath_s=seconds_at(extra.sample if extra else None),
        extra_breath_l=extra.volume_l if extra else 0.0,
        suspect_offset_l_s=zero.suspect_l_s,
        flat_top_s=artefacts.flat_top_s(flow, pef, trace.step_s),
        notch_l_s=notch,
        pef_shortfall=_pef_shortfall(trace, expiration.peak),
    )


def _without_cough(flow_l_s: Floats, share_at_peak: float) -> Floats:
    peak = int(share_at_peak * (len(flow_l_s) - 1)) + 1
    return np.concatenate([flow_l_s[:peak], artefacts.without_bursts(flow_l_s[peak:])])


def _pef_shortfall(trace: Trace, peak: int) -> float:
    """A flow is a mean over some time. What a mean over twice that time loses of the peak is
    about what this one has lost."""
    width = 1 if trace.flow_recorded else max(trace.samples(0.7 * SLOPE_WINDOW_S), 2)
    around = trace.flow[max(peak - width, 0) : peak + width + 1]
    if len(around) <= width:
        return 0.0
    return float(1 - (around[width:] + around[:-width]).max() / 2 / trace.flow[peak])


def _even_volumes(fvc_l: float, points: int) -> Floats:
    """As `np.linspace` gives them, in a fifth of its time."""
    volumes: Floats = np.arange(points, dtype=np.float64) * (fvc_l / max(points - 1, 1))
    volumes[-1:] = fvc_l
    return volumes


def _require_believable(trace: Trace, expiration: Expiration) -> None:
    fvc = trace.volume[expiration.top] - trace.volume[expiration.start]
    if looks_reversed(trace, expiration) and np.ptp(trace.volume) >= SMALLEST_FVC_L:
        raise UnmeasurableError(
            "reversed_flow", "the forced blow points inwards: the flow sign seems to be reversed"
        )
    if fvc < SMALLEST_FVC_L or expiration.top - expiration.start <= trace.samples(SLOPE_WINDOW_S):
        raise UnmeasurableError("no_blow", "the recording holds no forced expiration")
    if fvc > LARGEST_FVC_L or trace.flow.max() > LARGEST_PEF_L_S:
        raise UnmeasurableError(
            "implausible_size",
            f"FVC {fvc:.4g} L with PEF {trace.flow.max():.4g} L/s is not human: check the units",
        )
    if has_rival(trace, expiration):
        raise UnmeasurableError(
            "several_expirations",
            "it holds several like expirations, not one blow. Send one blow in each file; for a "
            "washout or loops, check the label of the gas or shift volume column",
        )
    if any(expiration.start < gap <= expiration.top + 1 for gap in trace.gaps):
        raise UnmeasurableError("time_gap", "samples are missing in the middle of the blow")
    flow = trace.flow[expiration.start : expiration.top + 1]
    integrated = (flow.sum() - (flow[0] + flow[-1]) / 2) * trace.step_s
    if abs(integrated - fvc) > max(0.1, 0.15 * fvc):
        raise UnmeasurableError(
            "channels_disagree",
            f"flow adds up to {integrated:.3g} L but volume to {fvc:.3g} L: check units and signs",
        )


def _back_extrapolated_start(trace: Trace, time: Floats, volume: Floats) -> float:
    """Where the steepest 80 ms of the volume-time curve, extended, meets full inflation."""
    window = trace.samples(SLOPE_WINDOW_S)
    gains = volume[window:] - volume[:-window]
    steepest = int(gains.argmax())
    return float(time[steepest] - volume[steepest] * window * trace.step_s / gains[steepest])


def _rise_time(time: Floats, flow: Floats) -> float:
    """From 10% to 90% of PEF."""
    low, high = np.interp(flow[-1] * np.array([0.1, 0.9]), np.maximum.accumulate(flow), time)
    return float(high - low)


def _inspired_after(trace: Trace, expiration: Expiration, fvc: float) -> float | None:
    """FIVC, unless the breath in is too small to have been meant as a full one."""
    inspired = trace.volume[expiration.top] - trace.volume[expiration.top :]
    turned = np.maximum.accumulate(inspired) - inspired > 0.15
    fivc = float(inspired[: turned.argmax() if turned.any() else None].max())
    return fivc if fivc >= fvc / 2 else None
