"""Table 1, and the tables of the same shape in the methods' sections."""

from collections.abc import Sequence

import numpy as np

from pipelines.analysis.basics import summarise
from pipelines.analysis.cohort import Cohort, Mask
from pipelines.common.errors import UsageError
from pipelines.report.blocks import Block, Grid
from pipelines.report.context import Context
from pipelines.report.wording import mean_sd, median_iqr, name_of, places, share, with_unit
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
_CODED = ("ethnicity", "ers_pattern", "airway_status")
_RANKED = ("ers_pattern", "ers_severity", "gold_airflow_grade", "challenge_category")
_MOST_LEVELS = 10
_MOST_COVARIATES = 20


def blocks(context: Context) -> list[Block]:
    cohort = context.cohort()
    covariates = [name for name in cohort.covariates if name != context.group]
    people = ("age", "height_cm", "weight_kg", "sex", "ethnicity", "centre")
    names = (*people, *covariates[:_MOST_COVARIATES], *_LUNG_FUNCTION)
    return [_grid(context, cohort, "The subjects", names)]


def by_group(context: Context, cohort: Cohort, title: str, names: Sequence[str]) -> Grid:
    """Of columns of ours, whatever this study calls them."""
    return _grid(context, cohort, title, [found for x in names if (found := cohort.ours(x))])


def _grid(context: Context, cohort: Cohort, title: str, names: Sequence[str]) -> Grid:
    """Columns without a value are left out."""
    groups = cohort.groups(context.group)
    strata = list(groups.members().items()) if context.group else []
    strata.insert(0, ("All", np.ones(cohort.n, dtype=bool)))
    masks = [members for _, members in strata]
    numeric = [name for name in names if cohort.is_numeric(name)]
    measured = cohort.with_data(numeric)
    rows = [["People", *(f"{int(members.sum()):,}" for members in masks), ""]]
    for name in names:
        if name in measured:
            rows.append(_numbers(cohort, name, masks))
        elif name not in numeric and name != context.group:
            rows += _levels(cohort, name, masks)
    header = ("", *(group for group, _ in strata), "Missing")
    note = f"Mean (SD), median [quartiles], or number (% of those with a value). {cohort.note}"
    if ungrouped := int((groups.codes < 0).sum()):
        note += f" All includes {ungrouped:,} without a value of {context.group}."
    return Grid(context.titled(title), header, rows, note)


def _numbers(cohort: Cohort, name: str, masks: list[Mask]) -> list[str]:
    everyone, *groups = (summarise(cohort.numbers(name)[members]) for members in masks)
    ours = None if name in cohort.covariates else name.removeprefix("pft_")
    decimals = 2 if name.endswith("_z") else places(everyone["mean"], everyone["sd"])
    decimals = min(decimals, 3) if ours else decimals
    # The shape of a covariate is unknown, and the median suits any.
    shown = median_iqr if ours in (*_SKEWED, None) else mean_sd
    cells = [shown(row, decimals) for row in (everyone, *groups)]
    return [with_unit(ours) if ours else name, *cells, f"{everyone['missing']:,}"]


def _levels(cohort: Cohort, name: str, masks: list[Mask]) -> list[list[str]]:
    try:
        levels = cohort.groups(name)
    except UsageError:
        return []
    if len(levels.names) > _MOST_LEVELS:
        return []
    known = levels.codes >= 0
    ours = None if name in cohort.covariates else name.removeprefix("pft_")
    label = name_of(ours) if ours else name
    shown = list(levels.members().items())
    if ours in _RANKED:
        shown.sort(key=lambda item: VISITS[str(ours)].choices.index(item[0]))
    return [
        [
            f"{label}: {level.replace('_', ' ') if ours in _CODED else level}",
            *(share(int((x & members).sum()), int((x & known).sum())) for x in masks),
            "" if at else f"{int((~known).sum()):,}",
        ]
        for at, (level, members) in enumerate(shown)
    ]
