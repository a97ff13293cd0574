"""Forced spirometry by the ATS/ERS 2019 standard (Graham et al. 2019)."""

from pft_core.spirometry.blow import Blow, measure_blow
from pft_core.spirometry.grading import Session, grade_session
from pft_core.spirometry.options import SpirometryOptions
from pft_core.spirometry.simulate import simulate_blow, spoil_blow
from pft_core.spirometry.verdicts import Verdict

__all__ = [
    "Blow",
    "Session",
    "SpirometryOptions",
    "Verdict",
    "grade_session",
    "measure_blow",
    "simulate_blow",
    "spoil_blow",
]
