"""Which DLCO trials count, and the adjustment for haemoglobin (Graham et al. 2017)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pft_core.common import Floats, Sex

_HB_OF_MEN_G_L, _HB_OF_OTHERS_G_L, _MEN_FROM_YEARS = 146.0, 134.0, 15


def agreeing_trials(dlco: ArrayLike, sessions: ArrayLike, within: float) -> NDArray[np.bool_]:
    """For each trial, whether it is among the most of its session that lie `within` each other.

    `sessions` numbers them from 0. Of two sets of one size the closer wins, and then the higher.
    In a session where no two agree, none is marked.
    """
    order = np.lexsort((np.asarray(dlco), np.asarray(sessions)))
    values, session = np.asarray(dlco, float)[order], np.asarray(sessions)[order]
    # On one rising line, with the sessions far apart, a set is a range of places.
    line = values + session * (values.max(initial=0) + 2 * within)
    starts = np.arange(len(line))
    ends = np.searchsorted(line, line + within + 1e-6, side="right")
    spread = np.round(values[ends - 1] - values, 9)
    ranked = np.lexsort((-values, spread, starts - ends, session))
    _, first, own = np.unique(session[ranked], return_index=True, return_inverse=True)
    best = ranked[first][own]
    chosen = np.zeros(len(line), bool)
    chosen[order] = (best <= starts) & (starts < ends[best]) & (ends[best] - best > 1)
    return chosen


def adjusted_for_haemoglobin(
    dlco: ArrayLike, hb_g_l: ArrayLike, sex: ArrayLike, age: ArrayLike
) -> Floats:
    """DLCO as it would be at the standard haemoglobin (Cotes et al. 1972), in the unit given.

    NaN where a missing sex or age leaves that standard open.
    """
    sexes, years, hb = np.asarray(sex, object), np.asarray(age, float), np.asarray(hb_g_l, float)
    is_man = (sexes == Sex.MALE) & (years >= _MEN_FROM_YEARS)
    is_other = (sexes == Sex.FEMALE) | (years < _MEN_FROM_YEARS)
    standard = np.select([is_man, is_other], [_HB_OF_MEN_G_L, _HB_OF_OTHERS_G_L], np.nan)
    return np.asarray(dlco, float) * (0.7 * standard + hb) / (1.7 * hb)
