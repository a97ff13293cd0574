"""Multiple-breath washout: FRC, LCI, moment ratios, Scond and Sacin.

`measure_washout` turns one recording into a `Washout`; `combine_washouts` judges and pools the
tests of a visit. `pft_core.washout.simulate` makes synthetic tests with known answers.
"""

from pft_core.findings import Finding, Missing
from pft_core.washout.combine import combine_washouts
from pft_core.washout.crosstalk import correct_crosstalk
from pft_core.washout.dead_space import ideal_lung_lci
from pft_core.washout.measure import measure_washout
from pft_core.washout.options import WashoutOptions
from pft_core.washout.results import (
    Breath,
    BreathVerdict,
    Heterogeneity,
    Washout,
    WashoutVerdict,
    WashoutVisit,
)

__all__ = [
    "Breath",
    "BreathVerdict",
    "Finding",
    "Heterogeneity",
    "Missing",
    "Washout",
    "WashoutOptions",
    "WashoutVerdict",
    "WashoutVisit",
    "combine_washouts",
    "correct_crosstalk",
    "ideal_lung_lci",
    "measure_washout",
]
