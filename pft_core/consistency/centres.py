"""Finds a step or a drift within the people of one centre, and a response in the wrong direction.

Each visit and a range of dates is tried as the moment of a step. Every person who was seen on both
sides of it gives one difference, and a centre's mean difference is held against the other centres'.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from pft_core.common import Floats
from pft_core.consistency.averages import Codes, Means, winsorised_means
from pft_core.consistency.series import Mask, Series, Variation

Axis = Literal["visit", "day"]

_LIMIT_Z = 4.0
_FEWEST_PEOPLE, _MOST_PEOPLE, _MOST_MOMENTS = 4, 300, 24
# In multiples of the measure's usual variation: how much sound centres differ, and the changes that
# disease and treatment may bring to a whole centre.
_BETWEEN_CENTRES, _REAL_WORSENING, _REAL_GAIN = 0.2, 2.5, 6.0
_NEVER_REAL = np.log(2.5)
_ENOUGH_CENTRES_FOR_A_SPREAD = 8
_SHARE_IN_A_STEP, _DATES_MUST_FIT_BETTER = 0.7, 1.15
_USUAL_RESPONSE_SD, _LEAST_REVERSAL = 0.6, 0.15


@dataclass(frozen=True)
class Step:
    centre: int
    axis: Axis
    start: float
    """The first visit or day with the new values."""
    shift: float
    """The logarithm of the factor between the later and the earlier values."""
    standard_error: float
    n_people: int
    n_other_centres: int
    """Those that it was held against. With none, the change is too large to be real."""
    is_gradual: bool = False

    def affects(self, series: Series) -> Mask:
        return (series.centre == self.centre) & (getattr(series, self.axis) >= self.start)


class _Contrast(NamedTuple):
    """Later less earlier values, with a row for each moment and a column for each centre."""

    mean: Floats
    variance: Floats
    n: Floats
    leeway: Floats


class _Comparison(NamedTuple):
    shift: Floats
    z: Floats
    """0 where the centre cannot be judged in this way."""
    n: Floats
    n_others: Floats


def centre_steps(series: Series) -> list[Step]:
    """At most one for each centre. The worst is found first, and is no yardstick for the rest."""
    series = _thinned(series)
    moments = list(_moments(series))
    if not moments:
        return []
    sides = [_side(series, *moment) for moment in moments]
    by_date = np.array([axis == "day" for axis, _ in moments])[:, None]
    jumps = _contrast(series, sides, series.own_change, adjacent=True)
    levels = _contrast(series, sides, series.own_change, adjacent=False)
    plain = _contrast(series, sides, series.change, adjacent=True)
    steps, is_sound = list[Step](), np.ones(jumps.n.shape[1], bool)
    is_single_centre = series.centre.min() == series.centre.max()
    while True:
        jump, level = (_against_others(x, is_sound, series) for x in (jumps, levels))
        if is_single_centre:
            jump = _against_the_usual_course(jumps, plain, by_date, series)
        alone = _by_itself(plain, jump.n_others, series)
        strength = np.abs([alone.z, jump.z, level.z]) * is_sound
        strength = (strength > _LIMIT_Z) * strength / np.where(by_date, _DATES_MUST_FIT_BETTER, 1)
        if not strength.any():
            return steps
        # Of two centres, each differs as much from the other. Suspect the one that changed more.
        strength *= 1 + 1e-6 * np.abs(plain.mean)
        how, at, centre = (int(x) for x in np.unravel_index(strength.argmax(), strength.shape))
        is_sound[centre] = False
        best, (axis, start) = (alone, jump, level)[how], moments[at]
        shift, z, n, n_others = (float(x[at, centre]) for x in best)
        is_gradual = best is level and bool(jump.shift[at, centre] / shift < _SHARE_IN_A_STEP)
        step = Step(centre, axis, start, shift, shift / z, int(n), int(n_others), is_gradual)
        if is_gradual:
            start = _start_of_drift(moments, jump.shift[:, centre] * np.sign(shift), at)
        elif axis == "day":
            start = _day_of_step(
                series, step, series.change if best is alone else series.own_change
            )
        seen = getattr(series, axis)[replace(step, start=start).affects(series)]
        steps.append(replace(step, start=float(seen.min())))


def reversed_responses(
    pre: Floats, post: Floats, groups: Codes, variation: Variation, limit_z: float
) -> tuple[Mask, Means]:
    """Which groups get worse after a bronchodilator, by more than chance. And the mean changes."""
    count, usual_sd = groups.max() + 1, _USUAL_RESPONSE_SD * variation.usual
    means = winsorised_means(np.log(post / pre), groups, count, usual_sd)
    limit = np.maximum(limit_z * np.sqrt(means.variance), _LEAST_REVERSAL * variation.usual)
    return (-variation.better * means.mean > limit) & (means.n >= _FEWEST_PEOPLE), means


def _thinned(series: Series) -> Series:
    """More people would add time but no power, as sound centres differ a little too."""
    centres = series.centre[~series.follows]
    order, sizes = np.argsort(centres, kind="stable"), np.bincount(centres)
    place = np.empty(len(centres), int)
    place[order] = np.arange(len(centres)) - (np.cumsum(sizes) - sizes)[centres[order]]
    is_kept = place % np.ceil(sizes / _MOST_PEOPLE)[centres] == 0
    return series if is_kept.all() else series.only(is_kept[np.cumsum(~series.follows) - 1])


def _moments(series: Series) -> Iterator[tuple[Axis, float]]:
    axes: tuple[Axis, ...] = ("visit", "day")
    for axis in axes:
        seen = getattr(series, axis)[series.follows].astype(float)
        starts = np.unique(seen := seen[~np.isnan(seen)])
        if len(starts) > _MOST_MOMENTS:
            shares = np.linspace(0, 1, _MOST_MOMENTS + 2)[1:-1]
            starts = np.unique(np.quantile(seen, shares, method="lower"))
        yield from ((axis, start) for start in starts.tolist())


def _side(series: Series, axis: Axis, start: float) -> Floats:
    """-1 before the moment, 1 from it on, and 0 without a date."""
    return np.nan_to_num(np.sign(getattr(series, axis) - start + 0.5))


def _contrast(series: Series, sides: list[Floats], changes: Floats, adjacent: bool) -> _Contrast:
    """Between the means of all visits on each side, or only the two `adjacent` to the moment."""
    person, centres = np.cumsum(~series.follows) - 1, series.centre[~series.follows]
    level, leeway, count = np.cumsum(changes), np.cumsum(series.leeway), centres.max() + 1
    rows = []
    for side in sides:
        before, after = side < 0, side > 0
        if adjacent:
            after = after & np.roll(before, 1) & series.follows
            before = np.roll(after, -1)
        n_before, n_after = np.bincount(person, before), np.bincount(person, after)
        weights = after / np.maximum(n_after, 1)[person] - before / np.maximum(n_before, 1)[person]
        seen = n_before * n_after > 0
        differences, leeways = (np.bincount(person, weights * x)[seen] for x in (level, leeway))
        means = winsorised_means(
            np.asarray(differences, float), centres[seen], count, series.variation.usual
        )
        total_leeway = np.bincount(centres[seen], np.abs(leeways), count)
        rows.append((*means, total_leeway / np.maximum(means.n, 1)))
    return _Contrast(*np.swapaxes(rows, 0, 1))


def _against_others(own: _Contrast, is_sound: Mask, series: Series) -> _Comparison:
    variance, counts = own.variance + _between_centres(own, series), is_sound & (own.n > 0)

    def of_others(values: Floats) -> Floats:
        return (values * counts).sum(axis=1, keepdims=True) - values * counts

    has_others = of_others(own.n) >= _FEWEST_PEOPLE
    weight = np.where(has_others, of_others(1 / variance), 1)
    shift = own.mean - of_others(own.mean / variance) / weight
    is_judged = (own.n >= _FEWEST_PEOPLE) & has_others
    z = is_judged * shift / np.sqrt(variance + 1 / weight)
    for at in np.flatnonzero((is_judged & is_sound).sum(axis=1) >= _ENOUGH_CENTRES_FOR_A_SPREAD):
        # Where many centres differ, as when whole centres are randomised, none stands out.
        seen = z[at, is_judged[at] & is_sound]
        z[at] /= max(1, 1.483 * np.median(np.abs(seen - np.median(seen))))
    return _Comparison(shift, z, own.n, has_others * of_others(np.ones_like(z)))


def _against_the_usual_course(
    own: _Contrast, plain: _Contrast, by_date: Mask, series: Series
) -> _Comparison:
    """For a single centre. People who enrol over months reach a visit on different days, so those
    who were seen across a date can be held against the rest. The seasons get some room."""
    z = own.mean / np.sqrt(own.variance + 3 * _between_centres(own, series))
    # If most people cross a step between the same two visits, the others seem to go the other way.
    is_real = plain.mean * np.sign(own.mean) > np.abs(own.mean) / 2
    is_judged = by_date & is_real & (own.n >= _FEWEST_PEOPLE)
    return _Comparison(own.mean, z * is_judged, own.n, 0 * own.n)


def _by_itself(own: _Contrast, n_others: Floats, series: Series) -> _Comparison:
    """Without a yardstick, only a change counts that is too large for disease or treatment."""
    usual, is_gain = series.variation.usual, own.mean * series.variation.better > 0
    real = np.where(is_gain, _REAL_GAIN, _REAL_WORSENING) * usual
    real = np.where(n_others > 0, np.maximum(real, _NEVER_REAL), np.minimum(real, _NEVER_REAL))
    error, is_enough = np.sqrt(own.variance), own.n >= _FEWEST_PEOPLE
    is_beyond = is_enough & (np.abs(own.mean) > real + own.leeway + error)
    # A few people may pass the limit by chance. The moment that shows it best is still the start.
    signs = np.sign(own.mean)
    is_judged = is_enough & (signs == np.sign((signs * is_beyond).sum(axis=0)))
    is_judged &= np.abs(own.mean) > real / 2 + own.leeway
    is_judged |= is_beyond
    return _Comparison(own.mean, is_judged * own.mean / error, own.n, 0 * own.n)


def _between_centres(own: _Contrast, series: Series) -> Floats:
    """The variance by which the true changes at sound centres differ."""
    return (_BETWEEN_CENTRES * series.variation.usual) ** 2 + (own.leeway / 4) ** 2


def _start_of_drift(moments: list[tuple[Axis, float]], jumps: Floats, at: int) -> float:
    """The start of the run of moments over which the centre moves away from the others."""
    own = [n for n, (axis, _) in enumerate(moments) if axis == moments[at][0]]
    pace = np.mean(jumps[at : own[-1] + 1])
    gains = np.cumsum(jumps[own[0] : at + 1][::-1] - pace / 2)
    return moments[at - int(gains.argmax())][1]


def _day_of_step(series: Series, step: Step, changes: Floats) -> float:
    """The day that lies within most of the intervals that show the step, and fewest of the rest."""
    before = np.roll(series.day, 1)
    rows = series.follows & (series.centre == step.centre) & (series.day > before)
    evidence = np.clip(changes[rows] / step.shift - 0.5, -1, 1)
    days, ends = np.unique(np.r_[before[rows], series.day[rows]], return_inverse=True)
    fits = np.cumsum(np.bincount(ends, np.r_[evidence, -evidence]))
    return float(days[fits[:-1].argmax() + 1]) if len(days) else step.start
