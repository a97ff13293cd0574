"""Least-squares fit of `flow = (1 - a1 V²) / (a2 + a3 V²)` to many curves at once."""

from functools import cache

import numpy as np

from pft_core.common import Floats

# The search runs over log(1 + a3/a2), from a pole just past the end of the limb to a sheer drop.
_GRID = np.linspace(np.log(0.01), np.log(1e5), 513)
_ZOOM = np.linspace(-1, 1, 17)


def fit_model(flows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """a1, a2, a3 and R² for each row of `flows`, which lie evenly on volumes from 0 to 1.

    For a fixed a3/a2 the model is linear in the rest. So a scan finds the global basin, a finer
    scan its floor, and a parabola through the lowest three points the optimum.
    """
    squared, basis = _scan_basis(flows.shape[1])
    explained = ((flows @ basis) ** 2).reshape(len(flows), 2, -1).sum(axis=1)
    step = _GRID[1] - _GRID[0]
    finer = _GRID[np.argmax(explained, axis=1), None] + step * _ZOOM
    misfit = _linear_fit(squared, flows, np.expm1(finer))[2]

    rows, middle = np.arange(len(flows)), np.clip(np.argmin(misfit, axis=1), 1, len(_ZOOM) - 2)
    left, centre, right = (misfit[rows, middle + side] for side in (-1, 0, 1))
    shift = np.clip((left - right) / np.maximum(2 * (left - 2 * centre + right), 1e-300), -1, 1)
    ratio = np.expm1(finer[rows, middle] + shift * step * (_ZOOM[1] - _ZOOM[0]))

    level, fall, least = (x[:, 0] for x in _linear_fit(squared, flows, ratio[:, None]))
    spread = ((flows - flows.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    return fall / level, 1 / level, ratio / level, 1 - np.maximum(least, 0) / spread


@cache
def _scan_basis(points: int) -> tuple[Floats, Floats]:
    """Squared volumes, and an orthonormal basis of the model's curves at each point of the grid."""
    squared = np.linspace(0, 1, points) ** 2
    weight = 1 / (1 + np.expm1(_GRID)[:, None] * squared)
    basis = np.linalg.qr(np.stack([weight, weight * squared], axis=-1))[0]
    return squared, np.ascontiguousarray(basis.transpose(1, 2, 0).reshape(points, -1))


def _linear_fit(squared: Floats, flows: Floats, ratios: Floats) -> tuple[Floats, Floats, Floats]:
    """Solve `flow = (level - fall V²) / (1 + ratio V²)` by its normal equations."""
    weight = 1 / (1 + ratios[..., None] * squared)
    weight_squared, weighted = weight * weight, weight * flows[:, None, :]
    s00, s01, s11 = weight_squared.sum(-1), weight_squared @ squared, weight_squared @ squared**2
    t0, t1 = weighted.sum(-1), weighted @ squared
    determinant = s00 * s11 - s01**2
    level, rise = (t0 * s11 - t1 * s01) / determinant, (t1 * s00 - t0 * s01) / determinant
    return level, -rise, (flows**2).sum(axis=1)[:, None] - level * t0 - rise * t1
