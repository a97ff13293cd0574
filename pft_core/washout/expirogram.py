"""Phases of the expirogram, tracer against expired volume, for all breaths at once.

Every function gives NaN for a breath that lacks the feature.
"""

from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.washout.options import WashoutOptions
from pft_core.washout.recording import Recording

PHASE2_ONSET = 0.1  # of the rise from inspired to end-tidal concentration
MIN_WINDOW_SAMPLES = 5
MIN_WINDOW_SHARE = 0.1  # of the expirate
SLOPE_BINS = 50


@dataclass(frozen=True, eq=False)
class Phase3:
    """The line through each breath's alveolar plateau, and its normalised slope."""

    start_l: Floats
    end_l: Floats
    slope: Floats
    intercept: Floats
    sn_per_l: Floats


def break_points(rise: Floats) -> tuple[Floats, Floats]:
    """End of phase I and the phase II/III break point, as fractions of each expirate.

    A row of `rise` is an expirogram in equal bins of volume, 0 at the inspired and 1 at the
    end-tidal level. Two joined lines are fitted from the onset of phase II, with the joint at
    every bin in turn. Adding a hinge to a single line lowers the squared error by an amount
    that running sums give for all joints in linear time.
    """
    rows, bins = np.arange(rise.shape[0]), np.arange(rise.shape[1])
    half_way = np.argmax(rise > 0.5, axis=1)
    onset = np.where((rise < PHASE2_ONSET) & (bins < half_way[:, None]), bins, 0).max(axis=1)

    x = np.maximum(bins - onset[:, None], 0).astype(np.float64)
    fitted = bins >= onset[:, None]
    count = (bins.size - onset)[:, None].astype(np.float64)
    x_mean, x_spread = (count - 1) / 2, count * (count**2 - 1) / 12
    centred = (x - x_mean) * fitted
    y_mean = (rise * fitted).sum(axis=1, keepdims=True) / count
    slope = (rise * centred).sum(axis=1, keepdims=True) / x_spread
    residual = (rise - y_mean) * fitted - slope * centred

    # The hinge at joint k is max(k - x, 0); its sums have closed forms.
    hinge_sum = x * (x + 1) / 2
    hinge_x = hinge_sum * ((x - 1) / 3 - x_mean)
    hinge_spread = hinge_sum * (2 * x + 1) / 3 - hinge_sum**2 / count - hinge_x**2 / x_spread
    once = residual.cumsum(axis=1)
    hinge_residual = once.cumsum(axis=1) - once
    bends_down = (x >= 1) & (x <= count - 4) & (hinge_residual < -1e-9)
    gain = np.where(bends_down, hinge_residual**2 / hinge_spread, 0)
    joint = gain.argmax(axis=1)

    best = rows, joint
    bend = hinge_residual[best] / hinge_spread[best]
    phase3_slope = slope[:, 0] - bend * hinge_x[best] / x_spread[:, 0]
    height = y_mean[:, 0] - bend * hinge_sum[best] / count[:, 0] + phase3_slope * centred[best]
    # Phase I ends where the phase II line leaves the inspired level.
    foot = np.clip(joint - height / (phase3_slope - bend), -0.5, joint)
    found = np.where((gain[best] > 0) & (half_way > 0), 1 / bins.size, np.nan)
    return (foot + 0.5) * found, (joint + 0.5) * found


def verbanck_phase3(
    recording: Recording,
    washout: slice,
    phase1_end_l: Floats,
    break_point_l: Floats,
    options: WashoutOptions,
) -> Phase3:
    """Slope from past the break point to the end, over the mean of the first litre.

    Equal volumes weigh equally, so a pause at the end of expiration has no leverage.
    """
    origin, expired_l = recording.expiration_at_l[washout], recording.expired_l[washout]
    start_l = break_point_l + options.phase2_margin * (break_point_l - phase1_end_l)
    samples = recording.end[washout] - np.searchsorted(recording.tracer.path_l, origin + start_l)
    wide = (samples >= MIN_WINDOW_SAMPLES) & (start_l <= (1 - MIN_WINDOW_SHARE) * expired_l)
    start_l = np.where(wide, start_l, np.nan)

    plateau = recording.tracer.binned(origin + start_l, origin + expired_l, SLOPE_BINS)
    position = (np.arange(SLOPE_BINS) + 0.5) / SLOPE_BINS - 0.5
    slope = plateau @ position / (position @ position) / (expired_l - start_l)
    intercept = plateau.mean(axis=1) - slope * (start_l + expired_l) / 2
    first_litre = origin + np.minimum(expired_l, options.normalising_volume_l)
    return _normalised(
        start_l, expired_l, slope, intercept, recording.tracer.mean(origin, first_litre)
    )


def consensus_phase3(recording: Recording, washout: slice, options: WashoutOptions) -> Phase3:
    """Slope through the samples of a fixed share of the expirate, over their mean."""
    origin, expired_l = recording.expiration_at_l[washout], recording.expired_l[washout]
    start_l = options.consensus_slope_from * expired_l
    end_l = options.consensus_slope_to * expired_l
    path_l = recording.tracer.path_l
    x, y = (path_l[:-1] + path_l[1:]) / 2, recording.tracer_pct
    edges = np.searchsorted(x, np.column_stack([origin + start_l, origin + end_l]).ravel())
    edges = np.minimum(edges, x.size - 1)
    count = np.diff(edges)[::2].astype(np.float64)
    count[count < MIN_WINDOW_SAMPLES] = np.nan
    mean_x, mean_y, mean_xx, mean_xy = (
        np.add.reduceat(term, edges)[::2] / count for term in (x, y, x * x, x * y)
    )
    slope = (mean_xy - mean_x * mean_y) / (mean_xx - mean_x**2)
    return _normalised(start_l, end_l, slope, mean_y - slope * (mean_x - origin), mean_y)


def _normalised(
    start_l: Floats, end_l: Floats, slope: Floats, intercept: Floats, level: Floats
) -> Phase3:
    valid = np.where(np.isfinite(slope) & (level > 0), 1.0, np.nan)
    return Phase3(*(valid * part for part in (start_l, end_l, slope, intercept, slope / level)))


def fowler_dead_space_l(phase3: Phase3, expired_l: Floats, mean_expired_pct: Floats) -> Floats:
    """Volume after which the phase III line alone would account for all the expired tracer."""
    at_end = phase3.intercept + phase3.slope * expired_l
    amount = mean_expired_pct * expired_l
    return expired_l - 2 * amount / (at_end + np.sqrt(at_end**2 - 2 * phase3.slope * amount))
