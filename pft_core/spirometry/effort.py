"""Was it forced, and to the end? Signs that the rules of the standard do not look at."""

from collections.abc import Iterable

from pft_core.spirometry.blow import Blow
from pft_core.spirometry.options import SpirometryOptions

# A forced blow's PEF is at least this many times its FEV1, in 1/s, in 199 of 200 NHANES tests.
_BLAST_PER_S = 1.5
_BLUNT_PEAK = 0.85


def is_relaxed(blow: Blow, others: Iterable[Blow], options: SpirometryOptions) -> bool:
    """No blast, and far slower than another blow shows that this lung can be.

    Shape alone cannot tell: a forced blow through narrow airways can look just the same.
    """
    if blow.fev1_l is None or blow.pef_l_s >= _BLAST_PER_S * blow.fev1_l:
        return False
    return any(
        blow.pef_l_s < options.relaxed_pef_fraction * other.pef_l_s
        and (other.fev1_l is None or blow.fev1_l < other.fev1_l)
        for other in others
        if not other.cough
    )


def is_weak(blow: Blow, options: SpirometryOptions) -> bool:
    """A slow rise, or a low and blunt peak. Obstruction lowers the peak too, but keeps it sharp."""
    low = blow.pef_l_s < options.weak_pef_per_fev1 * (blow.fev1_l or 0.0)
    blunt = blow.fef25_l_s >= _BLUNT_PEAK * blow.pef_l_s
    return (low and blunt) or blow.rise_time_s > options.weak_rise_s


def is_complete(blow: Blow, options: SpirometryOptions) -> bool:
    return blow.plateau or blow.fet_s >= options.long_expiration_s


def is_cut_short(blow: Blow, options: SpirometryOptions) -> bool:
    """Stopped while air was still plainly flowing, and not just short of a plateau."""
    flowing = blow.last_second_l is None or blow.last_second_l > options.cut_short_l
    return flowing and not is_complete(blow, options)
