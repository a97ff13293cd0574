"""Was it forced, and to the end? Signs that the rules of the standard do not look at."""

from collections.abc import Iterable, Sequence

import numpy as np

from pft_core.spirometry.blow import Blow
from pft_core.spirometry.options import SpirometryOptions

# A forced blow's PEF is at least this many times its FEV1, in 1/s, in 199 of 200 NHANES tests.
_BLAST_PER_S = 1.5
_BLUNT_PEAK = 0.85
# A closure that this much of the blow does not outlast was its end.
_FALL_S = 0.3


def is_relaxed(blow: Blow, others: Iterable[Blow], options: SpirometryOptions) -> bool:
    """No blast, and far slower than another blow shows that this lung can be.

    Shape alone cannot tell: a forced blow through narrow airways can look just the same.
    """
    if blow.fev1_l is None or blow.pef_l_s >= _BLAST_PER_S * blow.fev1_l:
        return False
    # However narrow the airways, a sharp rise to a peak takes force.
    if blow.rise_time_s <= options.weak_rise_s and blow.fef25_l_s < _BLUNT_PEAK * blow.pef_l_s:
        return False
    return any(
        blow.pef_l_s < options.relaxed_pef_fraction * other.pef_l_s
        and (other.fev1_l is None or blow.fev1_l < other.fev1_l)
        for other in others
        if not other.cough
    )


def is_weak(blow: Blow, options: SpirometryOptions) -> bool:
    """A slow rise, a flat top or a low, blunt peak. Obstruction keeps the peak sharp."""
    low = blow.pef_l_s < options.weak_pef_per_fev1 * (blow.fev1_l or 0.0)
    blunt = blow.fef25_l_s >= _BLUNT_PEAK * blow.pef_l_s
    flat = blow.flat_top_s > options.flat_top_s
    return (low and blunt) or flat or blow.rise_time_s > options.weak_rise_s


def is_complete(blow: Blow, options: SpirometryOptions) -> bool:
    return blow.plateau or blow.fet_s >= options.long_expiration_s


def is_cut_short(blow: Blow, options: SpirometryOptions) -> bool:
    """Stopped while the lung still had air to give. A child's can be empty within a second."""
    flowing = blow.last_second_l is None or blow.last_second_l > options.cut_short_l
    limit_l = options.plateau_l if flowing else options.unexhaled_l
    return blow.unexhaled_l > limit_l and blow.fet_s < options.long_expiration_s


def are_cut_short(
    counting: Sequence[Blow], stage: Iterable[Blow], options: SpirometryOptions
) -> bool:
    """Each blow that counts stopped early, or none got further than one that plainly did."""
    stopped_l = [
        blow.fvc_l
        for blow in stage
        if blow.glottic_closure_s is not None and blow.fet_s < blow.glottic_closure_s + _FALL_S
    ]
    reach_l = max(stopped_l, default=-np.inf) + options.suspect_error_l / 2
    return all(is_cut_short(blow, options) for blow in counting) or all(
        blow.fvc_l < reach_l and blow.unexhaled_l > options.plateau_l for blow in counting
    )
