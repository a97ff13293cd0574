"""Body plethysmography: sReff, sGeff and sWOB from tidal loops, and FRCpleth from shutters.

`measure_loops` turns one recording into `Loops`; `combine_loops` gives the medians of a trial or
a stage. `pft_core.plethysmography.simulate` makes synthetic loops with known answers.
"""

from pft_core.plethysmography.combine import combine_loops
from pft_core.plethysmography.measure import measure_loops
from pft_core.plethysmography.options import LoopOptions
from pft_core.plethysmography.results import (
    AirwayMechanics,
    Loop,
    Loops,
    LoopVerdict,
    Shutter,
    TrialVerdict,
)

__all__ = [
    "AirwayMechanics",
    "Loop",
    "LoopOptions",
    "LoopVerdict",
    "Loops",
    "Shutter",
    "TrialVerdict",
    "combine_loops",
    "measure_loops",
]
