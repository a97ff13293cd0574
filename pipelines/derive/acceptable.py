"""Which values may decide a verdict or a class.

Without an acceptable blow a stage reports a merely usable one, as grade U. That is worth having,
but its fault can pass for a response or a pattern.
"""

import pandas as pd

from pipelines.common.matching import rows_of
from schemas.keys import STAGE_KEY
from schemas.spirometry import FLOWS


def only_acceptable(
    stages: pd.DataFrame, spirometry: pd.DataFrame, reported: pd.DataFrame
) -> pd.DataFrame:
    """`stages` with null for each value from a blow that is merely usable."""
    key = list(STAGE_KEY)
    verdicts = ["fev1_grade", "fvc_grade", "n_acceptable", "fvc_too_low"]
    graded = spirometry.reindex(columns=[*key, *verdicts])
    graded = graded[graded.fev1_grade.notna()]
    in_tables = reported[reported.only_usable & reported.included]
    in_tables = in_tables[rows_of(in_tables, graded, key) < 0]
    graded, in_tables = (x.set_axis(rows_of(x, stages, key)) for x in (graded, in_tables))
    of_fev1 = ("fev1_l", "fev1_z", "fev1_pct_pred", "fev1_fvc", "fev1_fvc_z", "pef_l_s")
    of_fvc = ("fvc_l", "fvc_z", "fev1_fvc", "fev1_fvc_z")
    for poor, names in (
        (graded.fev1_grade == "U", of_fev1),
        ((graded.fvc_grade == "U") | graded.fvc_too_low.eq(True), of_fvc),
        (graded.n_acceptable == 0, FLOWS[1:]),
        (in_tables.measure == "fev1_l", (*of_fev1, *FLOWS)),
        (in_tables.measure == "fvc_l", (*of_fvc, *FLOWS[1:])),
    ):
        if poor.any():
            rows = stages.index.isin(poor.index[poor])
            stages = stages.assign(**{x: stages[x].mask(rows) for x in names if x in stages})
    return stages
