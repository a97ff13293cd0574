"""Statistics on a study's results, as pandas tables.

    results = pft.open_results("my-study")
    pft.stats.roc(results, ["esi", "fev1_fvc"], case="diagnosis = 'copd'")

Every function counts a person once. `where` is SQL that picks rows of `visits`. Of those, the pre
stage is used unless none is pre, and `visit` says whether a person's first or last visit counts.
`table` picks one of the tables that a function lists; the default is the first. The result's
`attrs["notes"]` says who was counted, and `attrs["run_id"]` from which run.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict, Unpack

from pandas import DataFrame

from pipelines.analysis import ageing, basics
from pipelines.analysis.centres import monitor_centres
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.emphysema import emphysema as _emphysema
from pipelines.analysis.markers import roc as _roc
from pipelines.analysis.response import bronchodilator_response
from pipelines.analysis.tables import Analysis
from pipelines.store.results import Results

__all__ = [
    "age",
    "centres",
    "compare",
    "correlate",
    "describe",
    "emphysema",
    "paired",
    "response",
    "roc",
]

_Names = str | Sequence[str]


class _Options(TypedDict, total=False):
    where: str | None
    visit: Literal["first", "last"]
    table: str | None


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
    cohort = Cohort(
        results, where, visit, paired=compute in (basics.paired, bronchodilator_response)
    )
    analysis = compute(cohort, *arguments)
    chosen = analysis.table(table)
    frame = DataFrame(chosen.cells(), columns=list(chosen.columns))
    frame.attrs |= {"notes": analysis.notes, "run_id": results.run_id}
    return frame
