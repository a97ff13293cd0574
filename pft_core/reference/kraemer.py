"""Predicted airway dynamics in the body box (Kraemer et al. 2021)."""

from typing import Any

import numpy as np

from pft_core.reference.scores import Z_LIMIT, Inputs, Scores

MEASURES = ("swob_kpa_l2", "sreff_kpa_s", "sgeff_per_kpa_s")
AGES = (0.5, 83.2)
SWOB_SEE, SREFF_SEE = 0.109083, 0.12781


def kraemer(
    measure: str,
    value: Any,
    *,
    sex: Any,
    age: Any,
    frc_pleth_l: Any,
    vt_l: Any,
    ti_s: Any,
    measured_swob_kpa_l2: Any = None,
) -> Scores:
    """Score sWOB, sReff or sGeff. Residuals are normal on the log scale.

    sReff and sGeff are predicted from the predicted sWOB, unless a measured one is given. That
    moves 42% of any obstruction into the prediction.
    """
    if measure not in MEASURES:
        raise ValueError(f"Kraemer's equations cover {', '.join(MEASURES)}, not {measure!r}")
    inputs = Inputs(value)
    female = inputs.is_female(sex)
    years = inputs.number("age", age, AGES)
    frc, vt = inputs.number("frc_pleth_l", frc_pleth_l), inputs.number("vt_l", vt_l)
    with np.errstate(all="ignore"):
        if measured_swob_kpa_l2 is None or measure == "swob_kpa_l2":
            ln_swob = (
                -0.300
                + 0.017 * female
                + 0.138 * np.log(years)
                + 0.836 * np.log(frc)
                + 0.744 * np.log(vt / frc)
                + 0.387 * np.log(vt / inputs.number("ti_s", ti_s))
            )
        else:
            ln_swob = np.log(inputs.number("swob_kpa_l2", measured_swob_kpa_l2))
        ln_sreff = (
            -0.816
            + 0.050 * female
            + 0.423 * ln_swob
            - 0.415 * np.log(frc)
            - 0.603 * np.log(vt / frc)
        )
        centre, see = {
            "swob_kpa_l2": (ln_swob, SWOB_SEE),
            "sreff_kpa_s": (ln_sreff, SREFF_SEE),
            "sgeff_per_kpa_s": (-ln_sreff, SREFF_SEE),
        }[measure]
        return inputs.scores(
            predicted=np.exp(centre),
            lln=np.exp(centre - Z_LIMIT * see),
            uln=np.exp(centre + Z_LIMIT * see),
            z=(np.log(inputs.value) - centre) / see,
        )
