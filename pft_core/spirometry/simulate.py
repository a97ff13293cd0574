"""Synthetic blows with closed-form indices, and the usual ways of spoiling one."""

from typing import Literal

import numpy as np

from pft_core.common import Floats

Fault = Literal["slow_start", "cough", "glottic_closure", "early_end"]


def simulate_blow(
    fvc_l: float = 4.0,
    time_constant_s: float = 0.6,
    *,
    slow_share: float = 0.0,
    rate_hz: float = 100.0,
    duration_s: float = 10.0,
) -> tuple[Floats, Floats]:
    """Time and volume of a lung that empties exponentially, starting at 0.2 s.

    `slow_share` of the volume empties four times more slowly, which scoops the curve. Flow rises
    over 40 ms; after that, volume is `fvc_l * (1 - exp(-(t - 0.22) / time_constant_s))`.
    """
    time = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
    rise_s = 0.04
    since = np.clip(time - 0.2, 0, None)
    effort_s = np.where(since < rise_s, since**2 / (2 * rise_s), since - rise_s / 2)
    left = (1 - slow_share) * np.exp(-effort_s / time_constant_s)
    left += slow_share * np.exp(-effort_s / (4 * time_constant_s))
    return time, fvc_l * (1 - left)


def spoil_blow(
    time_s: Floats, volume_l: Floats, fault: Fault, at_s: float = 0.4
) -> tuple[Floats, Floats]:
    """The same blow with a fault. `at_s` counts from peak flow; a slow start ignores it."""
    peak_s = time_s[np.argmax(np.diff(volume_l))]
    moment = peak_s + at_s
    if fault == "early_end":
        kept = time_s <= moment
        return time_s[kept], volume_l[kept]
    if fault == "glottic_closure":
        return time_s, np.interp(np.minimum(time_s, moment), time_s, volume_l)
    if fault == "cough":
        pace = 1 - 0.95 * (abs(time_s - moment) < 0.06) + 0.3 * (abs(time_s - moment - 0.12) < 0.06)
    else:
        leaked = time_s[np.argmax(volume_l - volume_l[0] > 0.12 * np.ptp(volume_l))]
        onset = time_s[np.argmax(volume_l - volume_l[0] > 0.001)]
        pace = np.where((time_s > onset) & (time_s < onset + (leaked - onset) / 0.15), 0.15, 1.0)
    warped = time_s[0] + np.concatenate([[0.0], np.cumsum(pace[1:] * np.diff(time_s))])
    return time_s, np.interp(warped, time_s, volume_l)
