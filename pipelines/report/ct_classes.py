"""The study's ESI by CT class, for a subject's to be drawn across (Occhipinti 2019, Figure 1S)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipelines.analysis.basics import summarise
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.emphysema import CLASS_LIMITS_PCT, ct_classes, usual_index
from pipelines.common.errors import UsageError
from pipelines.store.results import Results

# The quartiles of fewer people would be little more than those people's own values.
FEWEST_PEOPLE = 5


def esi_by_ct_class(results: Results, plan: Mapping[str, Any]) -> dict[str, Any] | None:
    """Of the same people as the report's analysis. None if `[report]` asks for no such analysis,
    or if it cannot be made, which the report explains."""
    if not (ct := plan.get("ct_column")):
        return None
    try:
        cohort = Cohort(results, plan.get("ct_where"))
        classes, index = ct_classes(cohort, ct), usual_index(cohort, ct)
    except UsageError:
        return None
    boxes = [
        {"name": name, "n": len(esi)} | (_quartiles(esi) if len(esi) >= FEWEST_PEOPLE else {})
        for name, esi in classes.split(cohort.numbers(index)).items()
    ]
    if not any("median" in box for box in boxes):
        return None
    return {
        "index": index,
        "stage": cohort.stage,
        "limits": CLASS_LIMITS_PCT,
        "fewest": FEWEST_PEOPLE,
        "boxes": boxes,
    }


def _quartiles(values: np.ndarray) -> dict[str, float]:
    summary = summarise(values)
    return {name: round(float(summary[name]), 3) for name in ("q1", "median", "q3")}
