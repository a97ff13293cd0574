"""The 24-generation bronchial tree, how it is scaled to a person, and its R and C."""

from dataclasses import dataclass

import numpy as np

from pft_core.airway.solver import GAS_VISCOSITY, LAMINAR_FRICTION
from pft_core.common import Floats

GENERATIONS = np.arange(24.0)
CONDUCTING = 17
"""How many generations come before the acinar ones."""
PA_PER_CMH2O = 98.0665
LARGEST_ALPHA = 0.98
END_EXPIRATORY_PA = 500.0

# Walls after Lambert (1982, 2004), lengths and acinar areas after Weibel.
# α0, α0′ (1/cmH2O), n1, n2, Am (cm², the whole generation), length (cm)
NORMAL_LUNG = np.array(
    [
        (0.882, 0.011, 0.5, 10, 2.37, 12.0),
        (0.882, 0.011, 0.5, 10, 2.37, 4.76),
        (0.686, 0.051, 0.6, 10, 3.00, 1.90),
        (0.546, 0.080, 0.6, 10, 3.50, 0.76),
        (0.450, 0.100, 0.7, 10, 4.20, 1.27),
        (0.370, 0.125, 0.8, 10, 5.09, 1.07),
        (0.310, 0.142, 0.9, 10, 6.16, 0.90),
        (0.255, 0.159, 1, 10, 7.66, 0.76),
        (0.213, 0.174, 1, 10, 9.38, 0.64),
        (0.184, 0.184, 1, 10, 12.46, 0.54),
        (0.153, 0.194, 1, 10, 14.88, 0.47),
        (0.125, 0.206, 1, 9, 19.46, 0.39),
        (0.100, 0.218, 1, 8, 28.43, 0.33),
        (0.075, 0.226, 1, 8, 45.40, 0.27),
        (0.057, 0.233, 1, 8, 70.46, 0.23),
        (0.045, 0.239, 1, 7, 112.1, 0.20),
        (0.039, 0.243, 1, 7, 173.2, 0.17),
        (0.039, 0.243, 1, 7, 300, 0.141),
        (0.039, 0.243, 1, 7, 515, 0.117),
        (0.039, 0.243, 1, 7, 910, 0.099),
        (0.039, 0.243, 1, 7, 1668, 0.083),
        (0.039, 0.243, 1, 7, 3045, 0.070),
        (0.039, 0.243, 1, 7, 5538, 0.059),
        (0.039, 0.243, 1, 7, 11075, 0.050),
    ]
)
_ALPHA, _SLOPE, _N1, _N2, _AREA, _LENGTH = (
    NORMAL_LUNG * (1, 1 / PA_PER_CMH2O, 1, 1, 1e-4, 1e-2)
).T.copy()
NO_SCATTER = np.ones((3, GENERATIONS.size))


def baseline_calibre(p_a1: float | Floats, p_a2: float | Floats) -> tuple[Floats, Floats]:
    """k_p of each generation (Polak 2020, equation 1) and its derivative by `p_a2`."""
    share = 1 / (1 + np.exp(p_a1 * GENERATIONS + p_a2))
    sigmoid = (0.0196 * GENERATIONS + 1.05) * share
    return sigmoid - 0.0174 * GENERATIONS + 0.7, sigmoid * (share - 1)


def narrowing(ps: float | Floats, pg: float | Floats, pw: float | Floats) -> Floats:
    """k_α of each generation: equation 2, with the minus that the printed exponent lacks."""
    return 1 - ps * np.exp(-(((GENERATIONS - pg) / pw) ** 2))


@dataclass(frozen=True)
class Tree:
    """Airway properties in SI units. The last axis is the generation."""

    alpha: Floats
    slope: Floats
    area: Floats
    length: Floats

    @classmethod
    def scaled(cls, p_l: float | Floats, calibre: Floats, scatter: Floats = NO_SCATTER) -> "Tree":
        """The normal tree at size `p_l` and `calibre` k; `scatter` multiplies α0, α0′ and Am."""
        # The paper prints k⁻² for α0′, but only k² gives its own patients' results.
        return cls(
            alpha=np.minimum(_ALPHA * calibre * scatter[0], LARGEST_ALPHA),
            slope=_SLOPE * calibre**2 * scatter[1],
            area=_AREA * p_l**2 * scatter[2],
            length=_LENGTH * p_l,
        )

    def packed(self) -> Floats:
        """What the solver reads: tree × generation × property."""
        p1 = _N1 * self.alpha / self.slope
        columns = self.area, self.area * self.alpha, p1, self._minus_p2(), _N1, _N2, self.length
        table = np.empty((*self.alpha.shape, len(columns)))
        for index, column in enumerate(columns):
            table[..., index] = column
        return table.reshape(-1, GENERATIONS.size, len(columns))

    def resistance_and_compliance(self) -> tuple[Floats, Floats]:
        """R in kPa·s/L and C in L/kPa of each generation at 0.5 kPa (equations 3 and 4)."""
        minus_p2 = self._minus_p2()
        gap = self.area * (1 - self.alpha) * (1 + END_EXPIRATORY_PA / minus_p2) ** -_N2
        poiseuille = 8 * np.pi * GAS_VISCOSITY * self.length * 2**GENERATIONS
        resistance = LAMINAR_FRICTION * poiseuille / (self.area - gap) ** 2
        compliance = self.length * _N2 * gap / (minus_p2 + END_EXPIRATORY_PA)
        return resistance * 1e-6, compliance * 1e6

    def _minus_p2(self) -> Floats:
        return _N2 * (1 - self.alpha) / self.slope


def percent_change(pre: Floats, post: Floats) -> Floats:
    """δR or δC (equation 5): always post against pre."""
    return 100 * (post - pre) / pre
