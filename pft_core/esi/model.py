"""Least-squares fit of `flow = (1 - a1 V²) / (a2 + a3 V²)` to many curves at once."""

import numpy as np

from pft_core.common import Floats

# The search runs over log(1 + a3/a2), from a pole just past the end of the limb to a sheer drop.
_GRID = np.linspace(np.log(0.01), np.log(1e5), 65)
_ZOOM = np.linspace(-1, 1, 17)
_ZOOM_ROUNDS = 6


def fit_model(volume: Floats, flows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """a1, a2, a3 and R² for each row of `flows`, on volumes from 0 to 1.

    For a fixed a3/a2 the model is linear in the rest, so one coarse scan finds the global basin
    and repeated zooming finds its floor.
    """
    squared, rows = volume**2, np.arange(len(flows))
    candidates = np.broadcast_to(_GRID, (len(flows), len(_GRID)))
    width = _GRID[1] - _GRID[0]
    for _ in range(_ZOOM_ROUNDS):
        ratios = np.expm1(candidates)
        level, fall, misfit = _linear_fit(squared, flows, ratios)
        best = rows, np.argmin(misfit, axis=1)
        candidates = np.clip(candidates[best][:, None] + width * _ZOOM, _GRID[0], _GRID[-1])
        width /= 8
    a2 = 1 / level[best]
    spread = ((flows - flows.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    return fall[best] * a2, a2, ratios[best] * a2, 1 - np.maximum(misfit[best], 0) / spread


def _linear_fit(squared: Floats, flows: Floats, ratios: Floats) -> tuple[Floats, Floats, Floats]:
    """Solve `flow = (level - fall V²) / (1 + ratio V²)` by its normal equations."""
    weight = 1 / (1 + ratios[..., None] * squared)
    weight_squared, weighted = weight * weight, weight * flows[:, None, :]
    s00, s01, s11 = weight_squared.sum(-1), weight_squared @ squared, weight_squared @ squared**2
    t0, t1 = weighted.sum(-1), weighted @ squared
    determinant = s00 * s11 - s01**2
    level, rise = (t0 * s11 - t1 * s01) / determinant, (t1 * s00 - t0 * s01) / determinant
    return level, -rise, (flows**2).sum(axis=1)[:, None] - level * t0 - rise * t1
