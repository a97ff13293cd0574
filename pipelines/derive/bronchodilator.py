"""The `bronchodilator` table: each compared measure before and after a bronchial test."""

import numpy as np
import pandas as pd

from pft_core.reference import responds_2005, responds_2022
from pipelines.derive.merge import by_settings
from pipelines.settings.scoring import BronchodilatorSettings
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY
from schemas.measures import MEASURES
from schemas.visits import COMPARED

_VOLUMES = ["fev1_l", "fvc_l"]
_RULES = ["responder_2005", "responder_2022"]


def bronchodilator(zscores: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    scored = zscores[zscores.headline & zscores.measure.isin(COMPARED) & zscores.value.notna()]
    pre, post = (
        scored[scored.stage == stage].set_index([*VISIT_KEY, "measure"])
        for stage in ("pre", "post")
    )
    pre, post = pre.align(post, join="inner", axis=0)
    change = post.value - pre.value
    pairs = pd.DataFrame(
        {
            "pre": pre.value,
            "post": post.value,
            "change": change,
            "change_pct": 100 * change / pre.value.where(pre.value > 0),
            "change_pct_predicted": 100 * change / pre.predicted,
            "equation": pre.equation,
            "pre_z": pre.z,
            "post_z": post.z,
            "change_z": post.z - pre.z,
            "pre_band": pre.band,
            "post_band": post.band,
            "change_band": post.band - pre.band,
            "reason": pre.reason.fillna(post.reason),
            "predicted": pre.predicted,
        }
    ).reset_index()
    judged = [
        _with_responders(part, own.bronchodilator) for own, part in by_settings(pairs, settings)
    ]
    return pd.concat(judged).drop(columns="predicted")


def _with_responders(pairs: pd.DataFrame, limits: BronchodilatorSettings) -> pd.DataFrame:
    by_2005 = responds_2005(
        pairs.pre, pairs.post, percent=limits.percent_2005, litres=limits.litres_2005
    )
    by_2022 = responds_2022(pairs.pre, pairs.post, pairs.predicted, percent=limits.percent_2022)
    towards_normal = {name: 1 if MEASURES[name].abnormal == "low" else -1 for name in COMPARED}
    gain = pairs.change_pct * pairs.measure.map(towards_normal).astype(float)
    margin = (gain - pairs.measure.map(limits.responder_pct).astype(float)).round(9)
    is_volume = pairs.measure.isin(_VOLUMES)
    return pairs.assign(
        responder_2005=np.where(is_volume, by_2005, np.nan),
        responder_2022=np.where(is_volume, by_2022, np.nan),
        responder=np.where(margin.isna(), np.nan, margin >= 0),
    )


def responders(pairs: pd.DataFrame) -> pd.DataFrame:
    """For each visit: true if FEV1 or FVC responded, false if neither did, else unknown."""
    by_visit = pairs[pairs.measure.isin(_VOLUMES)].groupby(list(VISIT_KEY))[_RULES]
    either = by_visit.max()
    return either.where((either == 1) | (by_visit.count() == len(_VOLUMES))).reset_index()
