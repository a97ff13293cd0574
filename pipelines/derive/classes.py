"""The `classes` table."""

import numpy as np
import pandas as pd

from pft_core.clinical import ers_pattern, ers_severity, gold_grade
from pipelines.derive.merge import by_settings
from pipelines.methods.protocols import Protocols
from pipelines.settings.sections import Settings

_INPUTS = ["fev1_fvc_z", "fvc_z", "tlc_z", "fev1_z", "fev1_fvc", "fev1_pct_pred"]
_LACKING = "FEV1, FVC or their ratio has no acceptable value with a z-score"


def classes(
    stages: pd.DataFrame, acceptable: pd.DataFrame, protocols: Protocols, settings: Settings
) -> pd.DataFrame:
    """What a challenge provokes is no trait, so only its pre stage is classed."""
    values = acceptable.reindex(columns=_INPUTS)
    dilated = np.array(stages.stage == "post")
    wanted = np.array(stages.fev1_l.notna() | stages.fvc_l.notna())
    for at, key in enumerate(values.index if protocols else ()):
        if protocol := protocols.get(key[:3]):
            dilated[at] = key[3] in protocol.dilated
            wanted[at] &= key[3] == "pre" or not protocol.is_challenge
    values = values.assign(fev1_fvc=values.fev1_fvc.where(dilated))[wanted]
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
        for own, x in by_settings(values, settings)
    )
    lacking = found.ers_pattern.isna() | found.ers_severity.isna()
    return found.assign(reason=lacking.map({True: _LACKING}).astype("str")).reset_index()
