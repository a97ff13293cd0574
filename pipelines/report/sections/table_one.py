"""Table 1, and the tables of the same shape in the methods' sections."""

from collections.abc import Sequence

import numpy as np

from pipelines.analysis.basics import summarise
from pipelines.analysis.cohort import Cohort, Mask
from pipelines.common.errors import UsageError
from pipelines.report.blocks import Block, Grid
from pipelines.report.captions import people
from pipelines.report.context import Context
from pipelines.report.wording import mean_sd, median_iqr, places, share
from pipelines.report.words import Words
from schemas.visits import VISITS

# fmt: off
_LUNG_FUNCTION = (
    "fev1_l", "fev1_z", "fvc_l", "fvc_z", "fev1_fvc", "esi", "lci", "scond_per_l", "sacin_per_l",
    "sreff_kpa_s", "frc_pleth_l",
)
_SKEWED = (
    "esi", "esi_five_point", "scond_per_l", "sacin_per_l", "sreff_kpa_s", "swob_kpa_l2",
    "sraw_kpa_s", "sgeff_per_kpa_s", "ps", "pg", "pw", "delta_r_total_pct",
)
# fmt: on
_RANKED = ("ers_pattern", "ers_severity", "gold_airflow_grade", "challenge_category")
_MEAN, _MEDIAN, _COUNT = "mean (SD)", "median [quartiles]", "number (% of those with a value)"
_MOST_LEVELS = 10
_MOST_COVARIATES = 20


def blocks(context: Context) -> list[Block]:
    cohort = context.cohort()
    covariates = [name for name in cohort.covariates if name != context.group]
    described = ("age", "height_cm", "weight_kg", "sex", "ethnicity", "centre")
    names = (*described, *covariates[:_MOST_COVARIATES], *_LUNG_FUNCTION)
    return [_grid(context, cohort, "The subjects", names, None)]


def by_group(
    context: Context, cohort: Cohort, title: str, names: Sequence[str], selection: str | None = None
) -> Grid:
    """Of columns of ours, whatever this study calls them. `selection` says who is in it."""
    ours = [found for x in names if (found := cohort.ours(x))]
    return _grid(context, cohort, title, ours, selection)


def columns_of(context: Context, cohort: Cohort) -> dict[str, Mask]:
    """The people in each column of such a table."""
    groups = context.groups(cohort).members() if context.group else {}
    return {"All groups" if "All" in groups else "All": np.ones(cohort.n, dtype=bool)} | groups


def _grid(
    context: Context, cohort: Cohort, title: str, names: Sequence[str], selection: str | None
) -> Grid:
    """Columns without a value are left out."""
    columns = columns_of(context, cohort)
    masks = list(columns.values())
    numeric = [name for name in names if cohort.is_numeric(name)]
    measured = cohort.with_data(numeric)
    rows = [["People", *(f"{int(members.sum()):,}" for members in masks), ""]]
    forms = set()
    for name in names:
        if name in measured:
            rows.append(_numbers(context.words, cohort, name, masks))
            forms.add(_MEDIAN if _is_skewed(cohort, name) else _MEAN)
        elif name not in numeric and name != context.group:
            rows += (levels := _levels(context.words, cohort, name, masks))
            forms.update([_COUNT] if levels else [])
    used = " or ".join(form for form in (_MEAN, _MEDIAN, _COUNT) if form in forms)
    note = f"Values are {used}. " * bool(used) + context.who(cohort, selection)
    if context.group and (ungrouped := int((cohort.groups(context.group).codes < 0).sum())):
        group = context.words.in_sentence(context.group)
        note += f" The column All includes {people(ungrouped)} whose {group} is not known."
    return Grid(context.titled(title), ("", *columns, "Missing"), rows, note)


def _is_skewed(cohort: Cohort, name: str) -> bool:
    """The shape of a covariate is unknown, and the median suits any."""
    return name in cohort.covariates or name.removeprefix("pft_") in _SKEWED


def _numbers(words: Words, cohort: Cohort, name: str, masks: list[Mask]) -> list[str]:
    everyone, *groups = (summarise(cohort.numbers(name)[members]) for members in masks)
    decimals = 2 if name.endswith("_z") else places(everyone["mean"], everyone["sd"])
    decimals = decimals if name in cohort.covariates else min(decimals, 3)
    shown = median_iqr if _is_skewed(cohort, name) else mean_sd
    cells = [shown(row, decimals) for row in (everyone, *groups)]
    return [words.with_unit(name), *cells, f"{everyone['missing']:,}"]


def _levels(words: Words, cohort: Cohort, name: str, masks: list[Mask]) -> list[list[str]]:
    try:
        levels = cohort.groups(name)
    except UsageError:
        return []
    if len(levels.names) > _MOST_LEVELS:
        return []
    known = levels.codes >= 0
    ours = None if name in cohort.covariates else name.removeprefix("pft_")
    worded = words.values(name, levels.names)
    shown = list(levels.members().items())
    if ours in _RANKED:
        shown.sort(key=lambda item: VISITS[str(ours)].choices.index(item[0]))
    return [
        [
            f"{words.name(name)}: {worded[level]}",
            *(share(int((x & members).sum()), int((x & known).sum())) for x in masks),
            "" if at else f"{int((~known).sum()):,}",
        ]
        for at, (level, members) in enumerate(shown)
    ]
