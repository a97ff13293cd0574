"""Ties and ranks."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pft_core.common import Floats

Integers = NDArray[np.intp]
# 2.1 / 2.8 and 3 / 4 differ in binary floats, but they are the same FEV1/FVC.
ROUNDING_ERROR = 1e-12


def observations(values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError("values must be a flat array of finite numbers: drop the missing ones")
    return array


def levels(values: Floats) -> tuple[Floats, Integers]:
    """The distinct values in rising order, and the position of each value among them."""
    order = np.argsort(values)
    rising = values[order]
    is_new = np.ones(len(values), dtype=bool)
    is_new[1:] = np.diff(rising) > ROUNDING_ERROR * np.abs(rising[1:])
    position = np.empty(len(values), dtype=np.intp)
    position[order] = np.cumsum(is_new) - 1
    return rising[is_new], position


def midranks(values: Floats) -> tuple[Floats, float]:
    """Ranks from 1, and the sum of t³ - t over the ties, which shrinks their variance."""
    _, position = levels(values)
    tied = np.bincount(position).astype(float)
    return (np.cumsum(tied) - (tied - 1) / 2)[position], float((tied**3 - tied).sum())
