"""Withholds z-scores that no lung gives. They show a wrong height, age or unit."""

import numpy as np
import pandas as pd

from pft_core.reference.gli import SOURCES
from pipelines.common.findings import Finding
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY
from schemas.measures import MEASURES

# Disease makes these smaller, or hardly larger. Flows and trapped gas have longer tails.
_SIZES = ("fev1_l", "fvc_l", "vc_l", "tlc_l")
_FROM_THE_EQUATION = ["predicted", "lln", "uln", "z", "percent_predicted", "band"]


def without_impossible(
    scores: pd.DataFrame, stages: pd.DataFrame, settings: Settings
) -> tuple[pd.DataFrame, list[Finding]]:
    codes, centres = pd.factorize(stages.centre)
    limit = np.array([settings.of(x).reference.max_z for x in centres])[codes][scores.row]
    by_gli = scores.equation.isin(SOURCES)
    beyond = (scores.measure.isin(_SIZES) & (scores.z > limit)) | (scores.z.abs() > 2 * limit)
    causes = scores[by_gli & beyond].join(stages[[*VISIT_KEY, "visit_row"]], on="row")
    causes = causes.drop_duplicates("visit_row")
    if not len(causes):
        return scores, []
    findings = []
    for row in causes.itertuples():
        message = (
            f"{MEASURES[row.measure].label} of {row.value:g} would have a z-score of {row.z:+.0f}, "
            "which no lung gives, so this visit has no GLI z-scores. Are its height, age and "
            "units right?"
        )
        advice, key = (
            "If they are right, raise reference.max_z.",
            (row.centre, row.subject, row.visit),
        )
        findings.append(Finding("impossible_z", message, *key, advice=advice))
    doubtful = by_gli & stages.visit_row.isin(causes.visit_row).to_numpy()[scores.row]
    why = "a z-score of this visit is impossible, so its height, age or a unit is wrong"
    emptied = {name: scores[name].mask(doubtful) for name in _FROM_THE_EQUATION}
    reason = scores.reason.cat.add_categories(why).mask(doubtful & scores.z.notna(), why)
    return scores.assign(**emptied, reason=reason), findings
