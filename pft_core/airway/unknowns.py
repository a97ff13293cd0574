"""What the fit searches for, within which ranges, and how the curves depend on it.

Each unknown is held as a normal score, so a standard normal prior on the score is a flat prior
over its range, and no step can leave that range. The nine of the paper come first. Then come 72
logarithms of scatter: how far α0, α0′ and Am of each generation lie from the scaled normal tree.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pft_core.airway.curves import Limb
from pft_core.airway.model import Flows, Lung, drive_kpa, forced_flows
from pft_core.airway.tree import GENERATIONS, LARGEST_ALPHA, Tree, baseline_calibre, narrowing
from pft_core.common import Floats

# name: lowest, highest, whether the prior is flat in the logarithm
SEARCH_RANGES = {
    "p_l": (0.5, 1.8, True),
    "p_a1": (-0.15, 0.35, False),
    "p_a2": (-0.5, 5.0, False),
    "cst_l_kpa": (0.6, 20.0, True),
    "v0_above_rv_l": (-1.2, 0.8, False),
    "vtr_fraction": (0.05, 1.0, False),
    "ps": (0.0, 0.8, False),
    "pg": (0.0, 23.0, False),
    "pw": (1.0, 12.0, True),
}
LUNG, RESPONSE, SCATTER = slice(0, 6), slice(6, 9), slice(9, None)
NAMED = len(SEARCH_RANGES)
UNKNOWNS = NAMED + 3 * GENERATIONS.size

_ROOT_2_PI = np.sqrt(2 * np.pi)
_LOGARITHMIC = np.array([logarithmic for _, _, logarithmic in SEARCH_RANGES.values()])
_LOW, _HIGH = np.array(
    [np.log(ends) if logarithmic else ends for *ends, logarithmic in SEARCH_RANGES.values()]
).T


def named_values(scores: Floats) -> Floats:
    """The nine named parameters in their own units, along the last axis."""
    flat = _LOW + (_HIGH - _LOW) * ndtr(scores[..., :NAMED])
    return np.where(_LOGARITHMIC, np.exp(flat), flat)


def tree_at(scores: Floats, narrowed: bool) -> Tree:
    """The tree for one set of unknowns, or one tree for each row."""
    p_l, p_a1, p_a2, _, _, _, ps, pg, pw = named_values(scores).T[..., None]
    calibre, _ = baseline_calibre(p_a1, p_a2)
    scatter = np.exp(scores[..., SCATTER]).reshape(*scores.shape[:-1], 3, -1).swapaxes(0, -2)
    return Tree.scaled(p_l, calibre * narrowing(ps, pg, pw) if narrowed else calibre, scatter)


@dataclass(frozen=True)
class Stage:
    """A measured limb and what the model needs to imitate it."""

    limb: Limb
    narrowed: bool
    rv_l: float
    vc_l: float

    def lung(self, scores: Floats) -> Lung:
        return Lung(self.rv_l, self.vc_l, *named_values(scores)[LUNG].tolist())

    def predict(self, scores: Floats, guess_l_s: Floats) -> tuple[Flows, Floats]:
        """The model's flows, and their exact derivatives by every unknown."""
        lung, tree, volume = self.lung(scores), tree_at(scores, self.narrowed), self.limb.volume_l
        drive = drive_kpa(1 - volume / self.vc_l, self.limb.time_s)
        flows = forced_flows(lung, tree, volume, drive, np.maximum(guess_l_s, 1e-4))

        jacobian = np.zeros((volume.size, UNKNOWNS))
        per_wall = flows.per_wall
        per_wall[:, 0, tree.alpha >= LARGEST_ALPHA] = 0
        jacobian[:, SCATTER] = per_wall.reshape(volume.size, -1)
        per_log_calibre = per_wall[:, 0] + 2 * per_wall[:, 1]
        calibre, calibre_per_p_a2 = baseline_calibre(lung.p_a1, lung.p_a2)
        recoil, recoil_per_vtr = lung.recoil_kpa(volume)
        jacobian[:, 0] = flows.per_length + 2 * per_wall[:, 2].sum(axis=1)
        jacobian[:, 1] = per_log_calibre @ (GENERATIONS * calibre_per_p_a2 / calibre)
        jacobian[:, 2] = per_log_calibre @ (calibre_per_p_a2 / calibre)
        jacobian[:, 3] = -flows.per_recoil_kpa * recoil
        jacobian[:, 4] = -flows.per_recoil_kpa / lung.cst_l_kpa
        jacobian[:, 5] = flows.per_recoil_kpa * recoil_per_vtr
        if self.narrowed:
            ps, pg, pw = named_values(scores)[RESPONSE]
            offset = (GENERATIONS - pg) / pw
            bell = np.exp(-(offset**2))
            per_ps = -bell / (1 - ps * bell)
            per_log_pw = 2 * ps * per_ps * offset**2
            per_pg = 2 * ps * per_ps * offset / pw
            jacobian[:, RESPONSE] = per_log_calibre @ np.array([per_ps, per_pg, per_log_pw]).T
        jacobian[:, :NAMED] *= (_HIGH - _LOW) * np.exp(-(scores[:NAMED] ** 2) / 2) / _ROOT_2_PI
        return flows, jacobian * flows.flow_l_s[:, None]
