"""The cross-talk between the O2 and CO2 sensors of the Exhalyzer D, before Spiroware 3.3.1.

The device takes nitrogen to be what is neither O2 nor CO2, so the error reads as extra nitrogen.
The form follows Wyler et al. 2021; the coefficients are those of its first author's LungSim.
"""

import numpy as np
from numpy.typing import ArrayLike

from pft_core.common import Floats

N2_SHARE_OF_INERT_GAS = 0.9881799  # the rest is argon
AIR_O2 = 0.2094


def correct_crosstalk(o2_pct: ArrayLike, co2_pct: ArrayLike) -> tuple[Floats, Floats]:
    """Corrected N2 and CO2, in percent, from the O2 and CO2 of a B-file from before 3.3.1."""
    o2 = np.asarray(o2_pct, dtype=np.float64) / 100
    # The old software had made a correction of its own, which comes off first.
    co2 = np.asarray(co2_pct, dtype=np.float64) / 100 / (0.09 * o2 + 0.9855)
    true_o2 = (
        o2
        - 0.01299354715865 * (o2 - 1) * (o2 - AIR_O2)
        + co2 * (0.00177517115362386 + 0.117943271855761 * co2 + 0.156764534371431 * o2)
    )
    true_co2 = co2 * (1 - 0.019469485055708 + 0.449457902448671 * co2 + 0.100878454479871 * o2)
    return 100 * N2_SHARE_OF_INERT_GAS * (1 - true_o2 - true_co2), 100 * true_co2
