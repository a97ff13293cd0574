"""The curves of a blow that are stored for drawing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.spirometry import Blow
from pft_core.spirometry.trace import even_trace
from pft_core.thinning import samples_to_draw

_PLOTTED_AT = np.linspace(0, 1, 56) ** 1.4
_UNSEEN = 0.02
# Long enough for a few quiet breaths and a slow breath in.
_AROUND_S = 15.0
# Each is about two pixels in the review, which magnifies the start and the end of a blow. Where
# volume changes fast, an error in it looks like a small one in time.
_SHARE_OF_PEF, _VOLUME_L, _TIME_S = 0.01, 0.005, 0.005
_MOST_POINTS = 300


@dataclass(frozen=True)
class Manoeuvre:
    """A blow with the breaths around it, thinned. Time counts from time zero, and volume from
    full inflation."""

    time_s: Floats
    volume_l: Floats
    flow_l_s: Floats


def whole_manoeuvre(signals: Mapping[str, Floats], blow: Blow) -> Manoeuvre:
    """As it was recorded, so that a faulty zero shows as drift."""
    trace = even_trace(signals["time_s"], signals.get("volume_l"), signals.get("flow_l_s"))
    time = np.arange(len(trace.volume)) * trace.step_s - blow.time_zero_s
    shown = slice(*np.searchsorted(time, (-_AROUND_S, max(blow.fet_s, 0.0) + _AROUND_S)))
    time, volume, flow = time[shown], trace.volume[shown], trace.flow[shown]
    volume = volume - np.interp(0.0, time, volume) + blow.bev_l
    tolerances = _VOLUME_L + _TIME_S * np.abs(flow), _SHARE_OF_PEF * blow.pef_l_s
    landmarks = np.abs(time).argmin(), flow.argmax(), volume.argmin(), volume.argmax()
    kept = samples_to_draw((volume, flow), tolerances, _MOST_POINTS, [int(x) for x in landmarks])
    return Manoeuvre(time[kept].round(3), volume[kept].round(3), flow[kept].round(3))


def curves_of(blow: Blow, whole: Manoeuvre) -> Iterator[tuple[str, Floats, Floats]]:
    """The name, x and y of each of the blow's rows in `curves`."""
    yield "flow_volume", *_expiration(blow)
    yield "volume_time", blow.spirogram_time_s.round(3), blow.spirogram_volume_l.round(3)
    yield "whole_volume_time", whole.time_s, whole.volume_l
    yield "whole_flow_time", whole.time_s, whole.flow_l_s


def _expiration(blow: Blow) -> tuple[Floats, Floats]:
    """Few points, denser where flow peaks and wherever they would hide a notch from a reader."""
    whole = blow.curve_volume_l, blow.curve_flow_l_s
    volume = blow.fvc_l * _PLOTTED_AT
    flow = np.interp(volume, *whole)
    missed = np.abs(np.interp(whole[0], volume, flow) - whole[1]) > _UNSEEN * blow.pef_l_s
    if missed.any():
        volume = np.union1d(volume, whole[0][np.convolve(missed, np.ones(5), "same") > 0])
        flow = np.interp(volume, *whole)
    return volume.round(3), flow.round(3)
