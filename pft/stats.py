"""Statistics on a study's results, as pandas tables.

    results = pft.open_results("my-study")
    pft.stats.roc(results, ["esi", "fev1_fvc"], case="diagnosis = 'copd'")

`where` is SQL that picks rows of `visits`. Of those, the pre stage is used unless none is pre.
`change`, `slope` and `repeatability` use all of a person's visits. The others count a person once,
and `visit` says whether the first or the last visit counts.
`table` picks one of the tables that a function lists; the default is the first. The result's
`attrs["notes"]` says who was counted, and `attrs["run_id"]` from which run.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from pandas import DataFrame

from pipelines.analysis import ageing, basics
from pipelines.analysis.centres import monitor_centres
from pipelines.analysis.change import change as _change
from pipelines.analysis.change import repeatability as _repeatability
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.emphysema import emphysema as _emphysema
from pipelines.analysis.follow_up import FollowUp
from pipelines.analysis.markers import roc as _roc
from pipelines.analysis.response import bronchodilator_response
from pipelines.analysis.slope import slope as _slope
from pipelines.analysis.tables import Analysis
from pipelines.store.results import Results

__all__ = [
    "add_covariates",
    "age",
    "centres",
    "change",
    "compare",
    "correlate",
    "describe",
    "emphysema",
    "paired",
    "repeatability",
    "response",
    "roc",
    "slope",
]

_Names = str | Sequence[str]


class _Rows(TypedDict, total=False):
    where: str | None
    table: str | None


class _Options(_Rows, total=False):
    visit: Literal["first", "last"]


def add_covariates(results: Results, file: str | os.PathLike[str]) -> list[str]:
    """Join a list, such as the arms after unblinding, to `visits` and `subjects` of these open
    results. Nothing is written. Returns notes on who was matched."""
    from pipelines.derive.covariates import join_list

    return join_list(results, Path(file))


def describe(
    results: Results, measures: _Names = (), by: str | None = None, **options: Unpack[_Options]
) -> DataFrame:
    """Descriptives with counts of missing values. Tables: summary, counts."""
    return _frame(basics.describe, results, _listed(measures), by, **options)


def compare(results: Results, measures: _Names, by: str, **options: Unpack[_Options]) -> DataFrame:
    """ANOVA and Kruskal-Wallis; Welch and Mann-Whitney by pair. Tables: overall, pairs, summary."""
    return _frame(basics.compare, results, _listed(measures), by, **options)


def paired(
    results: Results, measures: _Names = (), by: str | None = None, **options: Unpack[_Options]
) -> DataFrame:
    """Post minus pre, with paired t and signed-rank tests."""
    return _frame(basics.paired, results, _listed(measures), by, **options)


def correlate(
    results: Results, measures: _Names, by: str | None = None, **options: Unpack[_Options]
) -> DataFrame:
    """Pearson's and Spearman's correlation of each pair of measures."""
    return _frame(basics.correlate, results, _listed(measures), by, **options)


def roc(
    results: Results,
    markers: _Names,
    case: str,
    direction: _Names = "auto",
    **options: Unpack[_Options],
) -> DataFrame:
    """`case` is SQL; `direction` is auto, higher or lower. Tables: markers, pairs, centres."""
    return _frame(_roc, results, _listed(markers), case, direction, **options)


def emphysema(results: Results, ct: str, **options: Unpack[_Options]) -> DataFrame:
    """`ct` holds %LAA-950. Tables: markers, pairs, centres, classes, people."""
    return _frame(_emphysema, results, ct, **options)


def age(results: Results, measures: _Names = (), **options: Unpack[_Options]) -> DataFrame:
    """Regressions on age and centre. Tables: models, offsets, dead_space."""
    return _frame(ageing.age_regression, results, _listed(measures), **options)


def response(results: Results, by: str | None = None, **options: Unpack[_Options]) -> DataFrame:
    """Bronchodilator response. Tables: bands, groups, cells, tests."""
    return _frame(bronchodilator_response, results, by, **options)


def centres(
    results: Results, measures: _Names = (), by: str | None = None, **options: Unpack[_Options]
) -> DataFrame:
    """Centre monitoring; `by` is the case mix. Tables: offsets, quality, grades, drift."""
    return _frame(monitor_centres, results, _listed(measures), by, **options)


def change(
    results: Results,
    measures: _Names,
    by: str | None = None,
    *,
    covariates: _Names = (),
    baseline: str | None = None,
    reference: str | None = None,
    model: Literal["ancova", "mmrm"] = "ancova",
    **options: Unpack[_Rows],
) -> DataFrame:
    """Groups at each later visit, at equal baseline. Tables: differences, means, left_out.

    `mmrm` allows for dropout, and its changes in `means` are adjusted means.
    """
    given = _listed(measures), by, _listed(covariates), baseline, reference, model
    return _frame(_change, results, *given, **options)


def slope(
    results: Results,
    measures: _Names,
    by: str | None = None,
    *,
    covariates: _Names = (),
    reference: str | None = None,
    after_baseline: bool = False,
    **options: Unpack[_Rows],
) -> DataFrame:
    """Change a year, by a mixed model. Tables: slopes, differences, variation, left_out.

    `after_baseline` starts at the first visit on treatment.
    """
    given = _listed(measures), by, _listed(covariates), reference, after_baseline
    return _frame(_slope, results, *given, **options)


def repeatability(
    results: Results, measures: _Names, by: str | None = None, **options: Unpack[_Rows]
) -> DataFrame:
    """Within-person SD, least real change and ICC between visits."""
    return _frame(_repeatability, results, _listed(measures), by, **options)


def _listed(names: _Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _frame(
    compute: Callable[..., Analysis],
    results: Results,
    *arguments: Any,
    where: str | None = None,
    visit: str = "first",
    table: str | None = None,
) -> DataFrame:
    kind = FollowUp if compute in (_change, _slope, _repeatability) else Cohort
    cohort = kind(results, where, visit, paired=compute in (basics.paired, bronchodilator_response))
    analysis = compute(cohort, *arguments)
    chosen = analysis.table(table)
    frame = DataFrame(chosen.cells(), columns=list(chosen.columns))
    frame.attrs |= {"notes": analysis.notes + cohort.cautions(), "run_id": results.run_id}
    return frame
