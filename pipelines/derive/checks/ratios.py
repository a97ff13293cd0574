"""`impossible_ratio`: two values of one stage that no lung gives together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipelines.common.findings import Finding
from schemas.keys import STAGE_KEY
from schemas.measures import MEASURES

# The limits of the first over the second. They leave room for values from different manoeuvres.
# FEV1 above FVC, and RV or FRCpleth above TLC, are set aside when a table is read.
_LIMITS = {
    ("fev1_l", "fvc_l"): (0.14, np.inf),
    ("fev1_l", "fev6_l"): (0.14, 1.05),
    ("fev1_l", "pef_l_s"): (0.07, np.inf),
    ("fvc_l", "vc_l"): (0.35, 2.0),
    ("fvc_l", "tlc_l"): (0.07, 1.1),
    ("vc_l", "tlc_l"): (0.07, 1.1),
    ("ic_l", "tlc_l"): (0.04, 1.0),
    ("va_l", "tlc_l"): (0.15, 1.5),
}


def impossible_ratios(stages: pd.DataFrame) -> Iterator[Finding]:
    """One finding for a stage, with the first ratio that fails."""
    is_open = np.ones(len(stages), bool)
    for names, (low, high) in _LIMITS.items():
        if not set(names) <= set(stages):
            continue
        ratio = (stages[names[0]] / stages[names[1]]).to_numpy()
        is_wrong = is_open & ((ratio < low) | (ratio > high))
        is_open &= ~is_wrong
        for *key, first, second in stages.loc[is_wrong, [*STAGE_KEY, *names]].to_numpy():
            said = (
                f"{MEASURES[name].label} of {value:.3g} {MEASURES[name].unit}"
                for name, value in zip(names, (first, second), strict=True)
            )
            message = (
                f"{' and '.join(said)} have a ratio of {first / second:.2f}, which no lung gives. "
                "Is there a typing error in one of them?"
            )
            about = names[0], round(first, 2), names[1], round(second, 2)
            advice = "Both were kept. Correct the wrong one with pft correct."
            yield Finding("impossible_ratio", message, *key, advice=advice, about=about)
