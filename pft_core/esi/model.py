"""Least-squares fit of `flow = (1 - a1 V²) / (1 + a3 V²)` to many curves at once.

This is the paper's model with `a2 = 1`, which makes it pass through the peak. A free fit passes
under the narrow spike that marks airway collapse.
"""

from functools import cache

import numpy as np

from pft_core.common import Floats

# The search runs over log(1 + a3), from a pole just past the end of the limb to a sheer drop.
_GRID = np.linspace(np.log(0.01), np.log(1e5), 513)
_ZOOM = np.linspace(-1, 1, 17)


def fit_model(flows: Floats) -> tuple[Floats, Floats, Floats]:
    """a1, a3 and R² for each row of `flows`, which lie evenly on volumes from 0 to 1.

    For a fixed a3 the model is linear in a1. So a scan finds the global basin, a finer scan its
    floor, and a parabola through the lowest three points the optimum.
    """
    squared, level, direction = _scan_basis(flows.shape[1])
    level_along, level_squared = _scan_sums(flows.shape[1])
    along = flows @ direction - level_along
    coarse_misfit = level_squared - 2 * flows @ level - along**2
    step = _GRID[1] - _GRID[0]
    finer = _GRID[coarse_misfit.argmin(axis=1), None] + step * _ZOOM
    misfit = _linear_fit(squared, flows, np.expm1(finer))[1]

    rows, middle = np.arange(len(flows)), misfit[:, 1:-1].argmin(axis=1) + 1
    left, centre, right = (misfit[rows, middle + side] for side in (-1, 0, 1))
    shift = within((left - right) / np.maximum(2 * (left - 2 * centre + right), 1e-300), -1, 1)
    a3 = np.expm1(finer[rows, middle] + shift * step * (_ZOOM[1] - _ZOOM[0]))

    a1, least = (x[:, 0] for x in _linear_fit(squared, flows, a3[:, None]))
    spread = ((flows - flows.sum(axis=1, keepdims=True) / flows.shape[1]) ** 2).sum(axis=1)
    return a1, a3, 1 - least / spread


def within(values: Floats, low: float, high: float) -> Floats:
    """`np.clip`, which for one value takes several times as long."""
    return np.minimum(np.maximum(values, low), high)


def free_fit_r2(flow: Floats) -> float:
    """R² of the model when it need not pass through the peak."""
    squared, level, _ = _scan_basis(len(flow))
    basis = np.linalg.qr(np.stack([level.T, level.T * squared], axis=-1))[0]
    misfit = flow @ flow - ((flow @ basis) ** 2).sum(axis=1).max()
    return float(1 - misfit / ((flow - flow.mean()) ** 2).sum())


@cache
def _scan_basis(points: int) -> tuple[Floats, Floats, Floats]:
    """Squared volumes and, for each a3 of the grid, the curve at a1 = 0 and the way a1 moves it."""
    squared = np.linspace(0, 1, points) ** 2
    level = 1 / (1 + squared[:, None] * np.expm1(_GRID))
    direction = level * squared[:, None]
    return squared, level, direction / np.linalg.norm(direction, axis=0)


@cache
def _scan_sums(points: int) -> tuple[Floats, Floats]:
    _, level, direction = _scan_basis(points)
    return (level * direction).sum(axis=0), (level**2).sum(axis=0)


def _linear_fit(squared: Floats, flows: Floats, a3: Floats) -> tuple[Floats, Floats]:
    """The best a1 for each a3, and the sum of squares that it leaves."""
    level = 1 / (1 + a3[..., None] * squared)
    direction, excess = level * squared, level - flows[:, None, :]
    a1 = (direction * excess).sum(-1) / (direction**2).sum(-1)
    return a1, ((excess - a1[..., None] * direction) ** 2).sum(-1)
