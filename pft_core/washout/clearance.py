"""FRC, lung clearance indices and moment ratios from per-breath totals."""

import math
from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.tidal import median

LCI_FRACTION = 1 / 40
LCI_5_FRACTION = 1 / 20
BREATHS_IN_A_ROW = 3


@dataclass(frozen=True, eq=False)
class Clearance:
    """The course of a washout. `end_point` indexes the LCI breath; NaN marks the unknown.

    `frc_breath` is the end point or, in a test that stopped short of it but covers the Scond
    range, the last full breath. `frc_used_l` is the running FRC there.
    """

    running_frc_l: Floats
    turnover: Floats
    end_point: int | None
    frc_breath: int | None
    frc_used_l: float
    frc_l: float
    lci: float
    lci_5: float
    lci_mean_expired: float
    m1_m0: float
    m2_m0: float


def clearance(
    *,
    net_tracer_l: Floats,
    net_expired_l: Floats,
    end_tidal: Floats,
    mean_expired: Floats,
    dead_space_pre_l: float,
    running_turnover: bool,
    enough_turnover: float,
) -> Clearance:
    """Indices of one washout. Concentrations and tracer volumes are relative to C0."""
    running_frc_l = np.cumsum(net_tracer_l) / (1 - end_tidal) - dead_space_pre_l
    running_frc_l[~(running_frc_l > 0) | (end_tidal >= 1)] = np.nan
    end_point = first_of_run_below(end_tidal, LCI_FRACTION)
    expired_l = np.cumsum(net_expired_l)
    frc_breath = end_point
    if end_point is None:
        # A file that ends within an expiration gives that breath too low an end-tidal value.
        last = int(np.flatnonzero(net_expired_l >= median(net_expired_l) / 2)[-1])
        if expired_l[last] / running_frc_l[last] >= enough_turnover:
            frc_breath = last
    frc_used_l = _at(running_frc_l, frc_breath)
    turnover = expired_l / (running_frc_l if running_turnover else frc_used_l)
    m1_m0, m2_m0 = moment_ratios(turnover, end_tidal, end_point)
    return Clearance(
        running_frc_l=running_frc_l,
        turnover=turnover,
        end_point=end_point,
        frc_breath=frc_breath,
        frc_used_l=frc_used_l,
        frc_l=_at(running_frc_l, end_point),
        lci=_at(turnover, end_point),
        lci_5=_at(turnover, first_of_run_below(end_tidal, LCI_5_FRACTION)),
        lci_mean_expired=interpolated_lci(turnover, mean_expired),
        m1_m0=m1_m0,
        m2_m0=m2_m0,
    )


def first_of_run_below(concentration: Floats, limit: float) -> int | None:
    """Index of the first of three breaths in a row under `limit`."""
    run = 0
    for index, below in enumerate((concentration < limit).tolist()):
        run = run + 1 if below else 0
        if run == BREATHS_IN_A_ROW:
            return index + 1 - BREATHS_IN_A_ROW
    return None


def interpolated_lci(turnover: Floats, concentration: Floats) -> float:
    """Turnover at which the concentration falls to 1/40 for good, interpolated on a log scale."""
    under = first_of_run_below(concentration, LCI_FRACTION)
    if not under or concentration[under] <= 0:
        return math.nan
    before, after = concentration[under - 1 : under + 1]
    share = math.log(before / LCI_FRACTION) / math.log(before / after)
    return float(turnover[under - 1] + share * (turnover[under] - turnover[under - 1]))


def moment_ratios(
    turnover: Floats, end_tidal: Floats, end_point: int | None
) -> tuple[float, float]:
    """M1/M0 and M2/M0 of the washout curve, up to two breaths past the end point."""
    if end_point is None:
        return math.nan, math.nan
    x = np.concatenate([[0.0], turnover[: end_point + BREATHS_IN_A_ROW]])
    y = np.concatenate([[1.0], end_tidal[: end_point + BREATHS_IN_A_ROW]])
    m0, m1, m2 = np.trapezoid([y, y * x, y * x * x], x).tolist()
    return m1 / m0, m2 / m0


def _at(values: Floats, index: int | None) -> float:
    return math.nan if index is None else float(values[index])
