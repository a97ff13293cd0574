"""Severity bands and the rules for a bronchodilator response."""

from typing import Any, Literal

import numpy as np

from pft_core.common import Floats

BAND_LIMITS = (1.645, 1.960, 2.170, 2.576)
Side = Literal["low", "high"]


def band(z: Any, abnormal: Side) -> Floats:
    """0 (normal) to 4 (Kraemer et al. 2021), or NaN. A limit belongs to the milder band."""
    excess = np.asarray(z, dtype=float) * {"low": -1, "high": 1}[abnormal]
    return np.where(np.isnan(excess), np.nan, np.searchsorted(BAND_LIMITS, excess, side="left"))


def responds_2005(pre_l: Any, post_l: Any, *, percent: float = 12, litres: float = 0.2) -> Floats:
    """1 where FEV1 or FVC rose by at least 12% of baseline and 200 mL, else 0; NaN if unknown."""
    pre = np.asarray(pre_l, dtype=float)
    gain = np.asarray(post_l, dtype=float) - pre
    margin = np.minimum(_denoised(gain - litres), _denoised(gain - pre * percent / 100))
    return np.where(np.isnan(margin), np.nan, margin >= 0)


def responds_2022(pre_l: Any, post_l: Any, predicted_l: Any, *, percent: float = 10) -> Floats:
    """1 where FEV1 or FVC rose by more than 10% of predicted, else 0; NaN if unknown."""
    gain = np.asarray(post_l, dtype=float) - np.asarray(pre_l, dtype=float)
    margin = _denoised(gain - np.asarray(predicted_l, dtype=float) * percent / 100)
    return np.where(np.isnan(margin), np.nan, margin > 0)


def _denoised(litres: Floats) -> Floats:
    """In binary floats 1.4 - 1.2 is less than 0.2, which would cost a true responder."""
    return np.round(litres, 9)
