"""The heartbeat, which moves the box by a few mL: as much as a healthy resistance does."""

import numpy as np

from pft_core.common import Floats
from pft_core.plethysmography.cycles import Cycles
from pft_core.tidal import Mask, median

BLOCK_S = 0.1
RATES_HZ = (0.8, 2.5)
BAND_HZ = 0.1  # SD of the band around the heart rate
# A beat is taken off if it is this share of all ripple, and of the shift from resistance, by RMS.
CLEAR_SHARE, LARGE_SHARE = 0.6, 0.25
_SECOND = np.full(9, 1 / 9)  # of blocks; odd, so that their mean has a middle


def swing_l(shift_l: Floats, flow_l_s: Floats, flowing: Mask) -> float:
    """From trough to peak, given blocks. Unlike efforts, the heartbeat goes on while gas flows."""
    ripple_l, known, _ = _ripple(shift_l, flow_l_s, flowing)
    # Half of a sine's samples are larger than its amplitude over the root of two.
    return 2 * 2**0.5 * median(np.abs(ripple_l[known])) if known.any() else 0.0


def beat_l(cycles: Cycles, quiet: Mask) -> Floats | None:
    """The heartbeat in the quiet cycles, sample by sample, if it is clear and large."""
    size = max(round(BLOCK_S * cycles.step_s.size / cycles.clock_s[-1]), 1)
    blocks = cycles.step_s.size // size
    shift, flow = (
        signal[: blocks * size].reshape(-1, size).mean(axis=1)
        for signal in (cycles.shift_l, cycles.flow_l_s)
    )
    middles = (np.arange(blocks) + 0.5) * size - 0.5
    in_quiet = np.concatenate([[False], quiet, [False]])[np.searchsorted(cycles.bounds, middles)]
    ripple_l, known, resistive_l = _ripple(shift, flow, in_quiet)
    if _rms(ripple_l) <= LARGE_SHARE * _rms(resistive_l):
        return None
    spectrum = np.fft.rfft(ripple_l, 2 * blocks)
    rates_hz = np.fft.rfftfreq(2 * blocks, size * cycles.clock_s[-1] / cycles.step_s.size)
    possible = (rates_hz >= RATES_HZ[0]) & (rates_hz <= RATES_HZ[1])
    rate_hz = rates_hz[np.argmax(np.abs(spectrum) * possible)]
    band = np.exp(-0.5 * ((rates_hz - rate_hz) / BAND_HZ) ** 2)
    # Taking off the mean over a second also took some of the beat, or added to it.
    passed = 1 - np.sinc(rate_hz * _SECOND.size * BLOCK_S)
    beat = np.fft.irfft(spectrum * band)[:blocks]
    if _rms(beat * known) < CLEAR_SHARE * _rms(ripple_l):
        return None
    return np.interp(np.arange(cycles.step_s.size), middles, beat / passed)


def _ripple(shift_l: Floats, flow_l_s: Floats, wanted: Mask) -> tuple[Floats, Mask, Floats]:
    """The box's quick movements less those of breathing, where they are known, and the shift that
    resistance causes there. Both are zero elsewhere."""
    nothing = np.zeros(wanted.size)
    known = np.convolve(wanted, _SECOND, "same")[: wanted.size] > 0.99
    if known.sum() < 2 * _SECOND.size:
        return nothing, nothing > 0, nothing
    shift, flow, volume = (
        (signal - np.convolve(signal, _SECOND, "same")) * known
        for signal in (shift_l, flow_l_s, np.cumsum(flow_l_s))
    )
    breathing = np.column_stack([flow, volume])
    slopes = np.linalg.lstsq(breathing, shift)[0]
    return shift - breathing @ slopes, known, slopes[0] * flow_l_s * known


def _rms(values: Floats) -> float:
    return float(np.sqrt(values @ values / max(values.size, 1)))
