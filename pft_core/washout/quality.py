"""Faults of a single test. Only a fault that is certain to bias its numbers excludes it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pft_core.findings import Finding
from pft_core.tidal import Mask, litres, median
from pft_core.washout.clearance import BREATHS_IN_A_ROW, LCI_FRACTION, Clearance
from pft_core.washout.options import Tracer, WashoutOptions
from pft_core.washout.recording import Recording

BASELINE_BREATHS = 3
LOWEST_RESTING_N2_PCT = 76.0
SHALLOW_RATIO = 0.5  # of the median tidal volume
SMALLEST_RISE = 0.003  # of C0; anything less may be sensor noise
ZERO_WINDOW = (0.7, 0.95)  # of an inspiration; by then even a large dead space is flushed
ZERO_BREATHS = 5


@dataclass(frozen=True, eq=False)
class Stretch:
    """The breaths that the indices rest on. What happens after them cannot spoil a test."""

    recording: Recording
    breaths: slice
    baseline: slice
    c0_pct: float
    vt_l: float

    @property
    def breath_s(self) -> float:
        """The usual length of a breath."""
        recording = self.recording
        lengths_s = recording.time_s[recording.end - 1] - recording.time_s[recording.start]
        return median(lengths_s[self.breaths])

    @property
    def full_breaths(self) -> Mask:
        """Breaths deep enough, in and out, to carry more than dead-space gas."""
        smaller = np.minimum(self.recording.inspired_l, self.recording.expired_l)
        return smaller[self.breaths] >= SHALLOW_RATIO * self.vt_l


class _Sign(NamedTuple):
    words: str
    breaths: tuple[int, ...] = ()


def leak(stretch: Stretch, air_in_l: float, options: WashoutOptions) -> Finding | None:
    """The strongest sign of a leak. `air_in_l` of room air would spoil this test's FRC."""
    rise, risen = _largest_rise(stretch)
    if evidence := (
        _tracer_inspired(stretch, options)
        or (risen if rise > options.leak_tracer_rise else None)
        or _volumes_unbalanced(stretch, options)
    ):
        advice = "Check the mouthpiece, nose clip and gas supply, and repeat the test."
        reason = f"leak: {evidence.words}"
        return Finding(
            "leak", f"{reason}. {advice}", excludes=True, reason=reason, breaths=evidence.breaths
        )
    if evidence := (
        (risen if rise > options.suspect_tracer_rise else None)
        or _level_shifts(stretch, options)
        or _air_let_in(stretch, air_in_l)
    ):
        message = f"possible leak: {evidence.words}. Look at the traces."
        return Finding("leak", message, breaths=evidence.breaths)
    return None


def _tracer_inspired(stretch: Stretch, options: WashoutOptions) -> _Sign | None:
    inspired = stretch.recording.inspired_pct[stretch.breaths]
    leaky = stretch.full_breaths & (inspired > options.leak_inspired_fraction * stretch.c0_pct)
    if not leaky.any():
        return None
    words = f"up to {inspired[leaky].max():.2g}% tracer was inspired in {_named(leaky)}"
    return _Sign(words, _numbers(leaky))


def _largest_rise(stretch: Stretch) -> tuple[float, _Sign]:
    """The largest relative rise of tracer from one breath to the next, and its description.

    It must show at the end of both breaths and at equal volumes, as a long breath ends higher.
    """
    recording, full = stretch.recording, np.flatnonzero(stretch.full_breaths)
    origin = recording.expiration_at_l[stretch.breaths][full]
    expired_l = recording.expired_l[stretch.breaths][full]
    end_tidal = recording.end_tidal_pct[stretch.breaths][full]
    common_l = np.minimum(expired_l[:-1], expired_l[1:])
    before, after = (
        recording.tracer.mean(at + 0.75 * common_l, at + 0.95 * common_l)
        for at in (origin[:-1], origin[1:])
    )
    step = np.minimum(after - before, np.diff(end_tidal))
    rise = np.where(step > SMALLEST_RISE * stretch.c0_pct, step / np.abs(end_tidal[:-1]), 0)
    if not rise.any():
        return 0.0, _Sign("")
    at = int(np.argmax(rise))
    number = int(full[at + 1]) + 1
    return float(rise[at]), _Sign(
        f"end-tidal tracer rose from {end_tidal[at]:.3g}% to {end_tidal[at + 1]:.3g}% "
        f"in breath {number}",
        (number,),
    )


def _volumes_unbalanced(stretch: Stretch, options: WashoutOptions) -> _Sign | None:
    inspired_l = stretch.recording.inspired_l[stretch.breaths].sum()
    expired_l = stretch.recording.expired_l[stretch.breaths].sum()
    # Up to a breath's worth may be a change of lung volume, or a file that ends early.
    if abs(expired_l - inspired_l) <= max(options.leak_volume_imbalance * inspired_l, stretch.vt_l):
        return None
    return _Sign(
        f"{litres(inspired_l)} went in but {litres(expired_l)} came out, unless flow is off zero"
    )


def _level_shifts(stretch: Stretch, options: WashoutOptions) -> _Sign | None:
    gained_l = (stretch.recording.inspired_l - stretch.recording.expired_l)[stretch.breaths]
    if gained_l.size < 6:
        return None
    # Steady drift is normal. Its rate is taken over three breaths, which evens out single ones.
    level_l = np.concatenate([[0.0], np.cumsum(gained_l)])
    level_l -= np.arange(level_l.size) * median(level_l[3:] - level_l[:-3]) / 3
    lasting_l = np.sort([level_l[:-2], level_l[1:-1], level_l[2:]], axis=0)[1]
    shift_l = np.ptp(lasting_l)
    if shift_l <= options.leak_level_shift * stretch.vt_l:
        return None
    return _Sign(f"the end-expiratory level moved by {litres(shift_l)} during the washout")


def _air_let_in(stretch: Stretch, limit_l: float) -> _Sign | None:
    """Air that enters behind the sensor comes out through it, so the volume trace takes a step."""
    recording, first = stretch.recording, stretch.baseline.start
    level_l = recording.volume_l[recording.end[first : stretch.breaths.stop]]
    if level_l.size < 10:
        return None
    level_l = level_l - np.arange(level_l.size) * median(level_l[3:] - level_l[:-3]) / 3
    threes = np.sort([level_l[:-2], level_l[1:-1], level_l[2:]], axis=0)
    # The lowest of three breaths against the highest of three before, with one for the leak.
    steps_l = threes[0, 4:] - threes[2, :-4]
    at = int(steps_l.argmax())
    if not steps_l[at] > limit_l:
        return None
    number = max(first + at + 4 - stretch.breaths.start, 1)
    words = f"around breath {number}, {litres(steps_l[at])} more came out than went in"
    return _Sign(words, (number,))


def gas_zero_pct(stretch: Stretch) -> float:
    """What the sensor reads in tracer-free gas. It may drift, and matters most at the end."""
    recording = stretch.recording
    inspired_l = recording.inspired_l[stretch.breaths]
    onset_l = recording.expiration_at_l[stretch.breaths] - inspired_l
    fresh = recording.tracer.mean(*(onset_l + share * inspired_l for share in ZERO_WINDOW))
    deep = stretch.full_breaths
    return median((fresh[deep] if deep.any() else fresh)[-ZERO_BREATHS:])


def gas_off_zero(zero_pct: float, c0_pct: float, options: WashoutOptions) -> Finding | None:
    """The end point is only 1/40 of C0, so an error that is small beside C0 moves it far."""
    error = abs(zero_pct) / c0_pct
    if error <= min(options.suspect_gas_zero, options.max_gas_zero):
        return None
    effect, cause = ("low", "") if zero_pct < 0 else ("high", ", check the gas supply")
    reason = (
        f"the gas zero is off: the washout gas reads {zero_pct:+.2g}% tracer, which is "
        f"{error / LCI_FRACTION:.0%} of the end-point level and makes LCI too {effect}"
    )
    return Finding(
        "gas_zero",
        f"{reason}. Calibrate the gas sensors{cause} and repeat the test.",
        advice="The limit for exclusion is washout.max_gas_zero.",
        excludes=error > options.max_gas_zero,
        reason=reason,
    )


def sigh(stretch: Stretch, options: WashoutOptions) -> Finding | None:
    """A deep breath can open units that tidal breathing does not reach."""
    deepest_l = np.maximum(stretch.recording.inspired_l, stretch.recording.expired_l)
    deepest_l = deepest_l[stretch.breaths]
    sighs = deepest_l > options.sigh_ratio * stretch.vt_l
    if not sighs.any():
        return None
    return Finding(
        "sigh",
        f"sigh in {_named(sighs)}: {litres(deepest_l.max())} against a usual "
        f"{litres(stretch.vt_l)}.",
        advice="Reject the test if it released trapped gas.",
        breaths=_numbers(sighs),
    )


def unsteady_start(stretch: Stretch, tracer: Tracer, options: WashoutOptions) -> Finding | None:
    """FRC is the volume at the switch of gas, and C0 must be that of the whole lung."""
    recording, before = stretch.recording, stretch.baseline
    end_tidal = recording.end_tidal_pct[before]
    shift_l = np.ptp(recording.volume_l[recording.end[before]])
    signs = []
    if end_tidal.size < BASELINE_BREATHS:
        signs.append(f"only {end_tidal.size} of {BASELINE_BREATHS} breaths precede the washout")
    if shift_l > options.max_start_level_shift * stretch.vt_l:
        signs.append(f"the end-expiratory level moved by {litres(shift_l)} just before the washout")
    if recording.inspired_l[before].max() > options.sigh_ratio * stretch.vt_l:
        signs.append("a sigh came just before the washout")
    if np.ptp(end_tidal) > options.max_start_tracer_spread * stretch.c0_pct:
        signs.append(f"end-tidal tracer ran from {end_tidal.min():.3g}% to {end_tidal.max():.3g}%")
    if tracer == "n2" and stretch.c0_pct < LOWEST_RESTING_N2_PCT:
        signs.append(f"nitrogen started at only {stretch.c0_pct:.1f}%")
    if not signs:
        return None
    return Finding(
        "unsteady_start",
        f"unsteady start: {'; '.join(signs)}. Let breathing and gas settle before the washout.",
    )


def end_point_fault(stretch: Stretch, course: Clearance) -> Finding | None:
    """No end point, or one that shallow breaths may have brought forward."""
    end_point = course.end_point
    if end_point is None and course.frc_breath is not None:
        return Finding(
            "end_point_not_reached",
            "end point not reached, so this test gives no LCI and no FRC. It passed turnover "
            f"{course.turnover[course.frc_breath]:.1f} and serves for Scond and Sacin, with the "
            f"FRC of {litres(course.frc_used_l)} that breath {course.frc_breath + 1} had revealed. "
            "For an LCI, continue until three breaths in a row are under 2.5%.",
        )
    if end_point is None:
        last = stretch.recording.end_tidal_pct[stretch.breaths][-1] / stretch.c0_pct
        reason = f"end point not reached: the last breath held {last:.1%} of the starting tracer"
        return Finding(
            "end_point_not_reached",
            f"{reason}. Continue the washout until three breaths in a row are under 2.5%.",
            excludes=True,
            reason=reason,
        )
    expired_l = stretch.recording.expired_l[stretch.breaths][end_point:][:BREATHS_IN_A_ROW]
    if expired_l.min() >= SHALLOW_RATIO * stretch.vt_l:
        return None
    return Finding(
        "shallow_end_point",
        f"the end point at breath {end_point + 1} rests on an expiration of only "
        f"{litres(expired_l.min())}, so LCI may be too low. Look at the last breaths.",
        breaths=(int(end_point) + 1,),
    )


def _numbers(breaths: Mask) -> tuple[int, ...]:
    return tuple((np.flatnonzero(breaths) + 1).tolist())


def _named(breaths: Mask) -> str:
    numbers = _numbers(breaths)
    if len(numbers) > 4:
        return f"{len(numbers)} breaths from breath {numbers[0]} on"
    return f"breath{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
