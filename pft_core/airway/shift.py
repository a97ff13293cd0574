"""Whether pre and post differ by more than variation and the exhaled volume can explain."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import stdtr

from pft_core.airway.curves import Limb
from pft_core.airway.variation import QUIETEST_SENSOR_L_S, Variation, sensor_noise_l_s
from pft_core.airway.volume import CAUSES, as_if_whole, likely_shares, shortfalls
from pft_core.common import Floats

_MIXTURES = np.eye(len(CAUSES))[list(combinations_with_replacement(range(len(CAUSES)), 6))].mean(1)
"""Every way to share a shortfall among its causes, in sixths."""


@dataclass(frozen=True)
class Shift:
    """Post against pre, in the first, middle and last third of the volumes that both cover.

    Each chance is the largest that any cause of unequal volumes gives.
    """

    flow_change: float
    """Mean relative change of the three thirds."""
    p_change: float
    """Chance that variation alone moves some third as far as the one that moved most."""
    p_rise: float
    """The same for the one that rose most."""
    p_fall: float
    is_dilation: bool


def curve_shift(pre: Limb, post: Limb, variation: Variation) -> Shift:
    """Compare the mean flow of each third."""
    start, end = max(pre.volume_l[0], post.volume_l[0]), min(pre.volume_l[-1], post.volume_l[-1])
    volumes = np.linspace(start, end, 99)
    means, (of_blows, of_sets) = [], (covariances := np.zeros((2, 3, 3)))
    lacking = shortfalls((pre, post))
    for limb, other_lacks in zip((pre, post), lacking[::-1], strict=True):
        position = np.interp(volumes, limb.volume_l, np.arange(limb.volume_l.size))
        linear = np.maximum(1 - np.abs(position[:, None] - np.arange(limb.volume_l.size)), 0)
        thirds = linear.reshape(3, 33, -1).mean(axis=1)
        covariances += thirds @ variation.of_mean(limb) @ thirds.T
        of_blows += 2 * sensor_noise_l_s(limb.flow_l_s) ** 2 * thirds @ thirds.T
        alike_l, gain = as_if_whole(volumes, limb.exhaled_l, other_lacks * CAUSES[:, None])
        flows = np.interp(alike_l, limb.volume_l, limb.flow_l_s) / gain
        means.append(flows.reshape(len(CAUSES), 3, 33).mean(axis=2))
    covariance = of_blows + of_sets
    sd = np.sqrt(covariance.diagonal())
    by_cause = (means[1] - means[0]) / sd
    scores, typical = _MIXTURES @ by_cause, likely_shares(lacking.max()) @ by_cause
    # Only the share of the blows is estimated (Satterthwaite).
    freedom = min(variation.certainty / float(np.max(of_blows.diagonal() / sd**2)) ** 2, 1e6)
    neighbours = covariance.diagonal(1) / (sd[1:] * sd[:-1])
    change, rise, fall = (
        _chance(float(moved.max(axis=1).min()), neighbours, freedom)
        for moved in (np.abs(scores), scores, -scores)
    )
    level = np.maximum((means[0][0] + means[1][0]) / 2, QUIETEST_SENSOR_L_S)
    return Shift(
        flow_change=float(np.mean((means[1][0] - means[0][0]) / level)),
        p_change=change,
        p_rise=rise,
        p_fall=fall,
        is_dilation=bool(typical.max() >= -typical.min()),
    )


def _chance(score: float, correlations: Floats, freedom: float) -> float:
    """That any of a chain of t scores, so correlated with their neighbours, is this far from 0.

    It is at most the chance for the first, plus that of crossing the level between each two.
    """
    crossing = (1 + score**2 / freedom) ** (-freedom / 2) / (2 * np.pi)
    turned = np.arccos(np.minimum(correlations, 1)).sum()
    return min(2 * float(stdtr(freedom, -score) + turned * crossing), 1.0)
