"""Reference values, severity bands and bronchodilator response, for arrays of subjects."""

from pft_core.reference.gli import gli
from pft_core.reference.interpretation import band, responds_2005, responds_2022
from pft_core.reference.kraemer import kraemer
from pft_core.reference.linear import LinearEquation
from pft_core.reference.scores import Ethnicity, Scores

__all__ = [
    "Ethnicity",
    "LinearEquation",
    "Scores",
    "band",
    "gli",
    "kraemer",
    "responds_2005",
    "responds_2022",
]
