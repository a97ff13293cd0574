"""Age regressions with an offset for each centre (Verbanck et al. 2012)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pft_core import stats
from pft_core.common import Floats, UnmeasurableError
from pipelines.analysis.cohort import Cohort, Mask
from pipelines.analysis.tables import Analysis, Row, Table, attempt, renamed
from pipelines.common.errors import UsageError

WASHOUT_INDICES = ("scond_per_l", "sacin_per_l", "lci", "lci_adjusted")
_ESTIMATE = {"se": "se", "low": "low", "high": "high", "p": "p"}
# fmt: off
_MODELS = (
    "measure", "n", "missing", "reference", "intercept", "slope", "se", "low", "high", "p",
    "residual_sd", "r2", "p_centres", "p_slopes_differ", "reason",
)
_OFFSETS = ("measure", "centre", "reference", "n", "offset", "se", "low", "high", "p")
_DEAD_SPACE = (
    "centre", "reference", "n", "offset_before", "low_before", "high_before", "p_before",
    "offset_after", "low_after", "high_after", "p_after",
)
# fmt: on


@dataclass(frozen=True)
class _Model:
    summary: Row
    offsets: list[Row]


def age_regression(cohort: Cohort, measures: Sequence[str] = ()) -> Analysis:
    measures = measures or cohort.with_data(WASHOUT_INDICES)
    if not measures:
        raise UsageError("Nobody has a washout. Name the measures to regress on age.")
    cohort.load(["age", *measures])
    models = [_fit(cohort, name, np.ones(cohort.n, dtype=bool)) for name in measures]
    offsets = [row for model in models for row in model.offsets]
    tables = {
        "models": Table("Change for each year of age", _MODELS, [x.summary for x in models]),
        "offsets": Table("Centre offsets at equal age", _OFFSETS, offsets),
        "dead_space": Table(
            "LCI offsets before and after the dead-space adjustment, in the same people",
            _DEAD_SPACE,
            _dead_space(cohort) if "lci" in measures else [],
        ),
    }
    notes = [
        cohort.note,
        "Each model is measure ~ age + centre. The intercept is the reference centre's at age 0. "
        "Disease is not in the model, so it describes ageing only if these people are healthy.",
    ]
    if set(measures) & set(WASHOUT_INDICES):
        notes.append(
            "Only LCI is adjusted for dead space: for Scond and Sacin that would be a guess."
        )
        if len(cohort.groups("washout_protocol").names) > 1:
            notes.append("These people mix both washout protocols, which can look like an offset.")
    return Analysis(tables, notes)


def indicators(codes: NDArray[np.intp]) -> tuple[list[int], Floats]:
    """The codes that occur, and a column of 0 and 1 for each."""
    present = np.unique(codes)
    return present.tolist(), (codes[:, None] == present).astype(float)


def _fit(cohort: Cohort, measure: str, among: Mask) -> _Model:
    centres = cohort.groups("centre")
    known = among & ~np.isnan(cohort.numbers(measure) + cohort.numbers("age"))
    age, y = cohort.numbers("age")[known], cohort.numbers(measure)[known]
    present, of_centre = indicators(centres.codes[known])
    row: Row = {"measure": measure, "n": len(y), "missing": cohort.n - len(y)}
    design = np.column_stack([np.ones(len(y)), age, of_centre[:, 1:]])
    fit = attempt(row, stats.least_squares, design, y)
    if fit is None:
        return _Model(row, [])
    row |= {"reference": centres.names[present[0]], "intercept": fit.coefficients[0]}
    row |= renamed(fit.term(1), slope="estimate", **_ESTIMATE)
    row |= {"residual_sd": fit.residual_sd, "r2": fit.r2}
    if len(present) > 1:
        row["p_centres"] = fit.p_against(stats.least_squares(design[:, :2], y))
        try:
            own_slopes = np.column_stack([design, of_centre[:, 1:] * age[:, None]])
            row["p_slopes_differ"] = stats.least_squares(own_slopes, y).p_against(fit)
        except UnmeasurableError:
            row["reason"] = "a centre has too few ages for a slope of its own"
    offsets = [
        {"measure": measure, "centre": centres.names[code], "reference": row["reference"]}
        | {"n": int(of_centre[:, at].sum())}
        | renamed(fit.term(at + 1), offset="estimate", **_ESTIMATE)
        for at, code in enumerate(present)
        if at
    ]
    return _Model(row, offsets)


def _dead_space(cohort: Cohort) -> list[Row]:
    both = ~np.isnan(cohort.numbers("lci") + cohort.numbers("lci_adjusted"))
    before, after = (_fit(cohort, name, both).offsets for name in ("lci", "lci_adjusted"))
    return [
        old
        | {
            f"{name}_{when}": row[name]
            for when, row in (("before", old), ("after", new))
            for name in ("offset", "low", "high", "p")
        }
        for old, new in zip(before, after, strict=False)
    ]
