"""The `classes` table."""

import pandas as pd

from pft_core.clinical import ers_pattern, ers_severity, gold_grade
from pipelines.derive.merge import by_settings
from pipelines.settings.sections import Settings
from schemas.keys import STAGE_KEY

_INPUTS = ["fev1_fvc_z", "fvc_z", "tlc_z", "fev1_z", "fev1_fvc", "fev1_pct_pred"]
_LACKING = "FEV1, FVC or their ratio has no acceptable value with a z-score"


def classes(
    stages: pd.DataFrame, acceptable: pd.DataFrame, roles: pd.DataFrame, settings: Settings
) -> pd.DataFrame:
    """What a challenge provokes is no trait, so only its pre stage is classed."""
    values = acceptable.reindex(columns=[*STAGE_KEY, *_INPUTS])
    measured = stages.reindex(columns=["fev1_l", "fvc_l"]).notna().any(axis=1)
    values["fev1_fvc"] = values.fev1_fvc.where(roles.dilated)
    values = values[measured & ~roles.challenged]
    found = pd.concat(
        pd.DataFrame(
            {
                "ers_pattern": ers_pattern(x.fev1_fvc_z, x.fvc_z, x.tlc_z, own.classes),
                "ers_severity": ers_severity(x.fev1_z, own.classes),
                "gold_airflow_grade": gold_grade(x.fev1_fvc, x.fev1_pct_pred, own.classes),
            },
            index=x.index,
            dtype="str",
        )
        for own, x in by_settings(values, settings, "classes")
    )
    lacking = found.ers_pattern.isna() | found.ers_severity.isna()
    reason = pd.Series(_LACKING, found.index, dtype="str").where(lacking)
    return values[list(STAGE_KEY)].join(found.assign(reason=reason))
