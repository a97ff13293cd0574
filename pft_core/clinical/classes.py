"""Standard classes, for arrays of subjects. A class that a NaN leaves open is None."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pft_core.clinical.options import CLASS_DEFAULTS, ClassOptions
from pft_core.common import Floats

Words = NDArray[np.object_]
SEVERITIES = ("severe", "moderate", "mild", "normal")
GOLD_GRADES = ("4", "3", "2", "1", "prism", "none")
# By whether FEV1/FVC and FVC are low: the pattern with a TLC that is low, not low and unknown.
_PATTERNS = {
    (True, False): ("mixed", "obstruction", "obstruction"),
    (True, True): ("mixed", "obstruction", "possible_mixed"),
    (False, True): ("restriction", "nonspecific", "possible_restriction"),
    (False, False): ("restriction", "normal", "normal"),
}


def ers_pattern(
    fev1_fvc_z: ArrayLike,
    fvc_z: ArrayLike,
    tlc_z: ArrayLike = np.nan,
    options: ClassOptions = CLASS_DEFAULTS,
) -> Words:
    """The ventilatory pattern of ERS/ATS 2022 (Stanojevic et al. 2022)."""
    ratio, fvc, tlc = np.broadcast_arrays(*map(_denoised, (fev1_fvc_z, fvc_z, tlc_z)))
    by_tlc = np.where(np.isnan(tlc), 2, tlc >= options.low_z)
    found = np.full(ratio.shape, None, dtype=object)
    for (low_ratio, low_fvc), words in _PATTERNS.items():
        rows = ((ratio < options.low_z) == low_ratio) & ((fvc < options.low_z) == low_fvc)
        found[rows] = np.array(words, dtype=object)[by_tlc[rows]]
    found[np.isnan(ratio + fvc)] = None
    return found


def ers_severity(fev1_z: ArrayLike, options: ClassOptions = CLASS_DEFAULTS) -> Words:
    """A limit belongs to the milder class."""
    limits = (options.severe_z, options.moderate_z, options.low_z)
    return _graded(_denoised(fev1_z), limits, SEVERITIES)


def gold_grade(
    fev1_fvc: ArrayLike, fev1_pct_pred: ArrayLike, options: ClassOptions = CLASS_DEFAULTS
) -> Words:
    """For values after a bronchodilator. `prism` is a low FEV1 with a preserved ratio."""
    ratio, fev1 = np.broadcast_arrays(_denoised(fev1_fvc), _denoised(fev1_pct_pred))
    obstructed = _graded(fev1, options.gold_limits_pct, GOLD_GRADES[:4])
    preserved = _graded(fev1, options.gold_limits_pct[-1:], GOLD_GRADES[4:])
    found = np.where(ratio < options.gold_ratio, obstructed, preserved)
    found[np.isnan(ratio)] = None
    return found


def _graded(values: Floats, limits: tuple[float, ...], words: tuple[str, ...]) -> Words:
    found = np.array(words, dtype=object)[np.searchsorted(limits, values, side="right")]
    found[np.isnan(values)] = None
    return found


def _denoised(values: ArrayLike) -> Floats:
    """A value at a limit must not miss it by the last bit of a binary float."""
    return np.round(np.atleast_1d(np.asarray(values, dtype=float)), 9)
