"""Forced expiration of one person: recoil, drive and the flow they give (Polak 1998, 2020)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pft_core.airway.solver import TOLERANCE, maximal_flows
from pft_core.airway.tree import NO_SCATTER, Tree, baseline_calibre, narrowing
from pft_core.common import Floats, Sex

PEAK_DRIVE_KPA = 24.0
DRIVE_RISE_S = 0.2


@dataclass(frozen=True)
class Response:
    """How much narrower the airways are in the narrower of two states.

    `ps` is the fraction lost at generation `pg`; `pw` is the bell's width in generations.
    """

    ps: float
    pg: float
    pw: float


@dataclass(frozen=True)
class Lung:
    """A lung with its airways dilated: two volumes that are given, then the six parameters."""

    rv_l: float
    vc_l: float
    p_l: float
    """Size of the airways, 1 being the normal tree."""
    p_a1: float
    """How fast calibre falls towards the periphery."""
    p_a2: float
    """How far calibre is reduced overall."""
    cst_l_kpa: float
    """Static compliance on the linear part of the recoil curve."""
    v0_above_rv_l: float
    """Volume of zero recoil, less RV."""
    vtr_fraction: float
    """Where the recoil curve stops being linear, as (Vtr - RV) / VC."""

    def tree(self, response: Response | None = None, scatter: Floats = NO_SCATTER) -> Tree:
        """Its airways, narrowed by `response` if there is one."""
        calibre, _ = baseline_calibre(self.p_a1, self.p_a2)
        if response is not None:
            calibre = calibre * narrowing(response.ps, response.pg, response.pw)
        return Tree.scaled(self.p_l, calibre, scatter)


@dataclass(frozen=True)
class Flows:
    """Maximal flow (lung × volume), with the derivatives of its logarithm."""

    flow_l_s: Floats
    limiting_generation: NDArray[np.int64]
    per_wall: Floats
    """By ln α0, ln α0′ and ln Am of each generation, on two further axes."""
    per_length: Floats
    per_effort: Floats
    per_recoil_curve: Floats
    """By ln Cst, V0, `vtr_fraction` and the expired volume, on a further axis."""


def residual_volume_l(sex: Sex, age: float, height_cm: float) -> float:
    """The model's RV: 150% of the ECSC prediction for adults (Quanjer 1993)."""
    per_metre, per_year, offset = (1.31, 0.022, 1.23) if sex == Sex.MALE else (1.81, 0.016, 2.0)
    return 1.5 * (per_metre * height_cm / 100 + per_year * age - offset)


def drive_kpa(left: Floats, time_s: Floats, rise_s: float = DRIVE_RISE_S) -> Floats:
    """Alveolar pressure at no flow, with the fraction `left` of VC still in the lung."""
    return -PEAK_DRIVE_KPA * np.expm1(-time_s / rise_s) * left


def recoil_kpa(curve: Floats, vc_l: float, expired_l: Floats) -> Floats:
    """Recoil pressure after breathing out from TLC, then its derivatives: 5 × lung × volume.

    A row of `curve` holds Cst, V0 - RV and (Vtr - RV) / VC of one lung. Volume rises linearly with
    pressure up to Vtr, then exponentially towards TLC + 0.05 VC.
    """
    compliance, v0, vtr_fraction = curve.T[..., None]
    above_rv, knee = vc_l - expired_l, vtr_fraction * vc_l
    headroom = 1.05 * vc_l - knee
    stiffening = -np.log1p(np.minimum(knee - above_rv, 0) / headroom)
    inflation = np.minimum(above_rv, knee) - v0 + headroom * stiffening
    per_v0 = np.full(inflation.shape, -1.0)
    rows = inflation, -inflation, per_v0, -vc_l * stiffening, -np.exp(stiffening)
    return np.array(rows) / compliance


def forced_flows(
    trees: Tree,
    recoil_curves: Floats,
    rv_l: float,
    vc_l: float,
    expired_l: Floats,
    drive: Floats,
    guess_l_s: Floats,
    tolerance: float = TOLERANCE,
) -> Flows:
    """Flow of several lungs after each expired volume, under `drive` (kPa).

    All three have a row for each lung, and the guess affects speed alone. If there are two trees
    for each recoil curve, each takes half of the volumes.
    """
    stretch = np.cbrt((rv_l + vc_l - expired_l) / (0.75 * (rv_l + vc_l)))
    recoil = 1e3 * recoil_kpa(recoil_curves, vc_l, expired_l)
    shape = recoil[0].shape
    flow, limiting, per_wall, per_lung = maximal_flows(
        trees.packed(),
        stretch.ravel(),
        recoil[0].ravel(),
        1e3 * drive.ravel(),
        1e-3 * guess_l_s.ravel(),
        tolerance,
    )
    per_length, per_recoil, per_effort = per_lung.reshape(3, *shape)
    return Flows(
        flow_l_s=1e3 * flow.reshape(shape),
        limiting_generation=limiting.reshape(shape),
        per_wall=per_wall.reshape(*shape, 3, -1),
        per_length=per_length,
        per_effort=per_effort,
        per_recoil_curve=(per_recoil * recoil[1:]).transpose(1, 2, 0),
    )


def lung_flows(
    lung: Lung, tree: Tree, expired_l: Floats, drive: Floats, guess_l_s: Floats
) -> Flows:
    """`forced_flows` of one lung."""
    curve = np.array([[lung.cst_l_kpa, lung.v0_above_rv_l, lung.vtr_fraction]])
    return forced_flows(tree, curve, lung.rv_l, lung.vc_l, expired_l[None], drive[None], guess_l_s)
