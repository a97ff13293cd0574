"""Forced expiration of one person: recoil, drive and the flow they give (Polak 1998, 2020)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pft_core.airway.solver import maximal_flows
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

    def recoil_kpa(self, expired_l: Floats) -> tuple[Floats, Floats]:
        """Recoil pressure after breathing out from TLC, and its derivative by `vtr_fraction`."""
        above_rv, knee, ceiling = (
            self.vc_l - expired_l,
            self.vtr_fraction * self.vc_l,
            1.05 * self.vc_l,
        )
        stiffening = np.log((ceiling - knee) / (ceiling - np.maximum(above_rv, knee)))
        inflation = np.minimum(above_rv, knee) - self.v0_above_rv_l + (ceiling - knee) * stiffening
        return inflation / self.cst_l_kpa, -self.vc_l * stiffening / self.cst_l_kpa


@dataclass(frozen=True)
class Flows:
    """Maximal flow at each volume, with the derivatives of its logarithm."""

    flow_l_s: Floats
    limiting_generation: NDArray[np.int64]
    per_wall: Floats
    """By ln α0, ln α0′ and ln Am: volume × 3 × generation."""
    per_length: Floats
    per_recoil_kpa: Floats
    per_effort: Floats


def residual_volume_l(sex: Sex, age: float, height_cm: float) -> float:
    """The model's RV: 150% of the ECSC prediction for adults (Quanjer 1993)."""
    per_metre, per_year, offset = (1.31, 0.022, 1.23) if sex == Sex.MALE else (1.81, 0.016, 2.0)
    return 1.5 * (per_metre * height_cm / 100 + per_year * age - offset)


def drive_kpa(left: Floats, time_s: Floats, rise_s: float = DRIVE_RISE_S) -> Floats:
    """Alveolar pressure at no flow, with the fraction `left` of VC still in the lung."""
    return -PEAK_DRIVE_KPA * np.expm1(-time_s / rise_s) * left


def forced_flows(
    lung: Lung, tree: Tree, expired_l: Floats, drive: Floats, guess_l_s: Floats
) -> Flows:
    """Flow after each expired volume under `drive` (kPa). The guess affects speed alone."""
    tlc = lung.rv_l + lung.vc_l
    stretch = np.cbrt((tlc - expired_l) / (0.75 * tlc))
    recoil, _ = lung.recoil_kpa(expired_l)
    flow, limiting, per_wall, per_lung = maximal_flows(
        tree.packed(), stretch, 1e3 * recoil, 1e3 * drive, 1e-3 * guess_l_s
    )
    per_length, per_recoil, per_effort = per_lung.T
    return Flows(1e3 * flow, limiting, per_wall, per_length, 1e3 * per_recoil, per_effort)
