"""The `bronchodilator` table: each compared measure before and after a bronchodilator."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pft_core.reference import responds_2005, responds_2022
from pipelines.common.findings import Finding
from pipelines.derive.merge import by_settings
from pipelines.settings.scoring import BronchodilatorSettings
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY
from schemas.measures import MEASURES
from schemas.visits import COMPARED

_VOLUMES = ["fev1_l", "fvc_l"]
_RULES = ["responder_2005", "responder_2022"]
_ONLY_USABLE = "a stage has no acceptable blow, so there is no verdict"
_NO_BRONCHODILATOR = "the agent is no known bronchodilator, so there is no verdict"


def bronchodilator(
    scores: pd.DataFrame, acceptable: pd.DataFrame, roles: pd.DataFrame, settings: Settings
) -> pd.DataFrame:
    is_pre, is_after = (acceptable.stage == "pre").to_numpy(), roles.compared.to_numpy()
    paired = acceptable.visit_row.isin(acceptable.visit_row[is_after]).to_numpy()
    wanted = scores.headline & scores.measure.isin(COMPARED) & scores.value.notna()
    scored = scores[wanted & (paired & (is_pre | is_after))[scores.row]]
    scored = scored.assign(
        acceptable=_are_acceptable(scored, acceptable),
        dilated=(roles.dilated | ~roles.described).to_numpy()[scored.row],
        visit_row=acceptable.visit_row.to_numpy()[scored.row],
        reason=scored.reason.astype("str"),
    )
    pre, post = (
        scored[rows[scored.row]].set_index(["visit_row", "measure"]) for rows in (is_pre, is_after)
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
            "reason": pre.reason.fillna(post.reason).astype("str"),
            "predicted": pre.predicted,
            "acceptable": pre.acceptable & post.acceptable,
            "dilated": post.dilated,
        }
    ).reset_index("measure")
    visits = acceptable[list(VISIT_KEY)].take(pre.row).reset_index(drop=True)
    pairs = visits.join(pairs.astype({"measure": "str"}).reset_index(drop=True))
    judged = [
        _with_responders(part, own.bronchodilator)
        for own, part in by_settings(pairs, settings, "bronchodilator")
    ]
    return pd.concat(judged).drop(columns=["predicted", "acceptable", "dilated"])


def _are_acceptable(scored: pd.DataFrame, acceptable: pd.DataFrame) -> np.ndarray:
    columns = pd.Index(COMPARED).get_indexer(scored.measure)
    known = acceptable.reindex(columns=list(COMPARED)).notna().to_numpy()
    return known[scored.row, columns]


def _with_responders(pairs: pd.DataFrame, limits: BronchodilatorSettings) -> pd.DataFrame:
    by_2005 = responds_2005(
        pairs.pre, pairs.post, percent=limits.percent_2005, litres=limits.litres_2005
    )
    by_2022 = responds_2022(pairs.pre, pairs.post, pairs.predicted, percent=limits.percent_2022)
    towards_normal = {name: 1 if MEASURES[name].abnormal == "low" else -1 for name in COMPARED}
    gain = pairs.change_pct * pairs.measure.map(towards_normal).astype(float)
    margin = (gain - pairs.measure.map(limits.responder_pct).astype(float)).round(9)
    is_volume = pairs.measure.isin(_VOLUMES)
    sound = pairs.acceptable | limits.judge_usable
    judged = sound & pairs.dilated
    reason = pairs.reason
    for fault, why in ((~sound, _ONLY_USABLE), (~pairs.dilated, _NO_BRONCHODILATOR)):
        reason = reason.mask(fault & (is_volume | margin.notna()), (reason + "; ").fillna("") + why)
    return pairs.assign(
        responder_2005=np.where(judged & is_volume, by_2005, np.nan),
        responder_2022=np.where(judged & is_volume, by_2022, np.nan),
        responder=np.where(judged & margin.notna(), margin >= 0, np.nan),
        reason=reason,
        only_usable=~sound & (is_volume | margin.notna()),
    )


def responders(pairs: pd.DataFrame) -> pd.DataFrame:
    """For each visit: true if FEV1 or FVC responded, false if neither did, else unknown."""
    by_visit = pairs[pairs.measure.isin(_VOLUMES)].groupby(list(VISIT_KEY))[_RULES]
    either = by_visit.max()
    return either.where((either == 1) | (by_visit.count() == len(_VOLUMES))).reset_index()


def withheld_verdicts(pairs: pd.DataFrame) -> Iterator[Finding]:
    poor = pairs[pairs.only_usable.astype(bool)]
    for key, measures in poor.groupby(list(VISIT_KEY)).measure:
        message = (
            f"{' and '.join(MEASURES[name].label for name in measures)} got no responder verdict, "
            "as a stage has only usable blows."
        )
        advice = "Accept one on the review page, or set bronchodilator.judge_usable."
        yield Finding("verdict_withheld", message, *key, advice=advice)
