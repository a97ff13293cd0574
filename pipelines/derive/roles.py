"""The part that each stage plays in its visit."""

import numpy as np
import pandas as pd

from pipelines.common.matching import rows_of
from pipelines.methods.protocols import Protocols
from schemas.keys import VISIT_KEY


def roles_of(stages: pd.DataFrame, protocols: Protocols) -> pd.DataFrame:
    """For each stage, whether its visit has a protocol (`described`), and whether it follows a
    bronchodilator (`dilated`), is held against pre for a response (`compared`), or is past the
    start of a challenge (`challenged`)."""
    dilated, compared = np.array([stages.stage == "post"] * 2)
    challenged = np.zeros(len(stages), dtype=bool)
    found = rows_of(stages, pd.DataFrame(list(protocols), columns=VISIT_KEY), VISIT_KEY)
    listed, rows = list(protocols.values()), np.flatnonzero(found >= 0)
    for at, stage in zip(rows, stages.stage.take(rows).tolist(), strict=True):
        protocol = listed[found[at]]
        dilated[at] = stage in protocol.dilated
        compared[at] = stage == protocol.compared and not protocol.is_challenge
        challenged[at] = stage != "pre" and protocol.is_challenge
    roles = {"dilated": dilated, "compared": compared, "challenged": challenged}
    return pd.DataFrame({"described": found >= 0} | roles)
