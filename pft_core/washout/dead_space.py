"""How re-inspired equipment dead space lengthens a washout (Verbanck 2012, section 2)."""

import math

from pft_core.washout.clearance import LCI_FRACTION

MAX_COMMON_SHARE = 0.25  # of the breath; an adult's dead space would multiply an infant's LCI


def ideal_lung_lci(
    *,
    frc_l: float,
    vt_l: float,
    airway_dead_space_l: float,
    equipment_dead_space_l: float,
    mean_expired: bool = True,
) -> float:
    """LCI of a perfectly mixed lung, with turnover counted as the paper does: n × VT / FRC.

    The end point is set on the mean expired concentration, or else on the end-tidal one.
    """
    if not 0 <= airway_dead_space_l + equipment_dead_space_l < vt_l or frc_l <= 0:
        raise ValueError("FRC must be positive and the tidal volume must exceed the dead space")
    # The paper prints the denominator without the tidal volume, which would add tracer.
    dilution = (frc_l + equipment_dead_space_l) / (frc_l - airway_dead_space_l + vt_l)
    seen = 1 - airway_dead_space_l / vt_l if mean_expired else 1.0
    return math.log(LCI_FRACTION / seen) / math.log(dilution) * vt_l / frc_l


def adjusted_lci(
    lci: float,
    *,
    frc_l: float,
    vt_l: float,
    airway_dead_space_l: float,
    actual_l: float,
    common_l: float,
) -> float:
    """The LCI expected with `common_l` of equipment dead space in place of `actual_l`.

    A measured LCI already has equipment dead space taken off each breath, which the paper's
    turnover has not. Scaling by the paper's ratio alone would correct that part twice.
    """
    too_large = common_l > MAX_COMMON_SHARE * vt_l
    if too_large or not airway_dead_space_l + max(actual_l, common_l) < vt_l:
        return math.nan

    def net_ideal_lci(equipment_l: float) -> float:
        return (1 - equipment_l / vt_l) * ideal_lung_lci(
            frc_l=frc_l,
            vt_l=vt_l,
            airway_dead_space_l=airway_dead_space_l,
            equipment_dead_space_l=equipment_l,
            mean_expired=False,
        )

    return lci * net_ideal_lci(common_l) / net_ideal_lci(actual_l)
