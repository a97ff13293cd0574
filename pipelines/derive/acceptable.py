"""Which values may decide a verdict or a class.

Without an acceptable blow a stage reports a merely usable one, as grade U. That is worth having,
but its fault can pass for a response or a pattern.
"""

import pandas as pd

from schemas.keys import STAGE_KEY
from schemas.spirometry import FLOWS


def only_acceptable(stages: pd.DataFrame, spirometry: pd.DataFrame) -> pd.DataFrame:
    """`stages`, by their keys, with null for each value from a blow that is merely usable."""
    stages = stages.set_index(list(STAGE_KEY))
    graded = spirometry[spirometry.fev1_grade.notna()].set_index(list(STAGE_KEY))
    fev1, fvc = graded.fev1_grade == "U", graded.fvc_grade == "U"
    for poor, names in (
        (fev1, ("fev1_l", "fev1_z", "fev1_pct_pred", "fev1_fvc", "fev1_fvc_z", "pef_l_s")),
        (fvc, ("fvc_l", "fvc_z", "fev1_fvc", "fev1_fvc_z")),
        (graded.n_acceptable == 0, FLOWS[1:]),
    ):
        if poor.any():
            rows = stages.index.isin(poor.index[poor])
            stages = stages.assign(**{x: stages[x].mask(rows) for x in names if x in stages})
    return stages
