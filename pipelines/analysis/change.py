"""Change from the study's baseline, and how much a measure varies between visits anyway."""

from collections.abc import Sequence

import numpy as np

from pft_core import stats
from pft_core.common import Floats
from pft_core.stats.distributions import t_95
from pft_core.stats.repeated import repeatability as within_person
from pipelines.analysis.basics import strata_of
from pipelines.analysis.follow_up import FollowUp, LeftOut, Positions
from pipelines.analysis.tables import Analysis, Row, Table, add_reason, attempt, renamed
from pipelines.common.errors import UsageError

# fmt: off
_DIFFERENCES = (
    "measure", "visit", "group", "reference", "n", "difference", "low", "high", "p", "se",
    "n_group", "n_reference", "reason",
)
_MEANS = (
    "measure", "visit", "group", "n", "mean", "low", "high", "n_change", "change", "change_low",
    "change_high",
)
_SPREADS = (
    "within_sd", "within_sd_low", "within_sd_high", "least_real_change", "icc", "icc_low",
    "icc_high",
)
# fmt: on
_REPEATABILITY = ("measure", "group", "n_people", "n_visits", "mean", *_SPREADS, "reason")


def change(
    cohort: FollowUp,
    measures: Sequence[str],
    by: str | None = None,
    covariates: Sequence[str] = (),
    baseline: str | None = None,
    reference: str | None = None,
) -> Analysis:
    """For each later visit, `value ~ baseline + group + centre` by least squares."""
    baseline = cohort.schedule.baseline(baseline)
    visits, groups = cohort.visits, cohort.groups(by)
    if by and len(groups.names) < 2:
        raise UsageError(f"A comparison needs two groups, and '{by}' has {len(groups.names)} here.")
    against = cohort.reference(by, reference)
    first = visits.names.index(baseline)
    start = _baseline_rows(cohort, first)
    # As randomised: a group that is noted anew at each visit must not follow the outcome.
    group = np.where(start >= 0, groups.codes[start], groups.codes)
    later = [at for at in np.unique(visits.codes).tolist() if at > first]
    differences, means, left_out = [], [], LeftOut(cohort)
    matching = "matching " if cohort.where else ""
    cohort.load(measures)
    for measure in measures:
        value = cohort.numbers(measure)
        before = np.where(start >= 0, value[start], np.nan)
        faults = {
            "no value": np.isnan(value),
            f"no {matching}baseline visit": start < 0,
            "no baseline value": np.isnan(before),
            f"no {by}": group < 0,
        } | {f"no {name} at baseline": cohort.lacks(name)[start] for name in covariates}
        for at in (first, *later):
            key, here = {"measure": measure, "visit": visits.names[at]}, visits.codes == at
            for code, name in enumerate(groups.names):
                own = here & (group == code)
                changes = (value - before)[own] if at > first else np.empty(0)
                means.append(key | {"group": name} | _means(value[own], changes))
            if at == first:
                continue
            rows = np.flatnonzero(left_out.keep(measure, here, faults))
            for absent in np.setdiff1d(start[start >= 0], start[here]).tolist():
                centre, subject, _ = cohort.keys[absent]
                left_out.add(measure, (centre, subject, visits.names[at]), f"no {matching}row")
            found = _compare(cohort, measure, by, covariates, rows, start[rows], against)
            differences += [key | row for row in found]
        if not later:
            why = {"reason": f"there is no visit after the baseline, {baseline}", "n": 0}
            differences += [{"measure": measure} | x | why for x in _pairs(groups.names, against)]

    tables = {
        "differences": Table(f"Differences by {by}, at equal baseline", _DIFFERENCES, differences),
        "means": Table("Means, and mean changes from baseline", _MEANS, means),
        "left_out": left_out.table(),
    }
    notes = [f"{cohort.note} The baseline is visit {baseline}.", *left_out.notes()]
    if not by:
        del tables["differences"]
        return Analysis(tables, notes)
    model = " + ".join(dict.fromkeys(("baseline", by, "centre", *covariates)))
    notes.append(
        f"Each later visit has its own model, value ~ {model}, of the people who have both values. "
        "A difference is the group minus the reference. P-values are not adjusted."
    )
    return Analysis(tables, notes)


def repeatability(cohort: FollowUp, measures: Sequence[str], by: str | None = None) -> Analysis:
    cohort.load(measures)
    rows = []
    for measure in measures:
        value = cohort.numbers(measure)
        for group, members in strata_of(cohort, by).items():
            known = members & ~np.isnan(value)
            known &= np.bincount(cohort.person, known)[cohort.person] > 1
            people, person = np.unique(cohort.person[known], return_inverse=True)
            row: Row = {"measure": measure, "group": group, "n_people": len(people)}
            row |= {"n_visits": len(person), "mean": value[known].mean() if len(people) else None}
            found = attempt(row, within_person, value[known], person)
            rows.append(row | renamed(found, **{name: name for name in _SPREADS}))
    notes = [
        f"{cohort.note} Only people with two values or more count.",
        "Growth, decline and treatment count as variation too, so pick stable people and visits. "
        "95% of the differences between two such visits are below the least real change.",
    ]
    return Analysis({"repeatability": Table("Between visits", _REPEATABILITY, rows)}, notes)


def _baseline_rows(cohort: FollowUp, visit: int) -> Positions:
    """For each row, that person's row at the baseline; -1 if there is none."""
    of_person = np.full(cohort.n_people, -1)
    rows = np.flatnonzero(cohort.visits.codes == visit)
    of_person[cohort.person[rows]] = rows
    return of_person[cohort.person]


def _pairs(names: list[str], against: int) -> list[Row]:
    return [{"group": x, "reference": names[against]} for x in names if x != names[against]]


def _compare(
    cohort: FollowUp,
    measure: str,
    by: str | None,
    covariates: Sequence[str],
    rows: Positions,
    start: Positions,
    against: int,
) -> list[Row]:
    groups, value = cohort.groups(by), cohort.numbers(measure)
    group = groups.codes[start]
    sizes = dict(zip(groups.names, np.bincount(group, minlength=len(groups.names)), strict=True))
    shared: Row = {"n": len(rows), "n_reference": sizes[groups.names[against]]}
    others = [code for code in np.unique(group).tolist() if code != against]
    fit = None
    if not shared["n_reference"]:
        shared["reason"] = "nobody in the reference group has both a baseline and this visit"
    elif others:
        terms = cohort.terms([measure, *covariates], start, without=by)
        design = np.column_stack([group[:, None] == others, np.ones(len(rows)), terms])
        fit = attempt(shared, stats.least_squares, design, value[rows])
    found = [
        row | shared | {"n_group": sizes[row["group"]]} for row in _pairs(groups.names, against)
    ]
    for row in found:
        if not row["n_group"]:
            add_reason(row, "nobody in this group has both a baseline and this visit")
        elif fit:
            term = fit.term(others.index(groups.names.index(row["group"])))
            row |= renamed(term, difference="estimate", low="low", high="high", p="p", se="se")
    return found


def _means(values: Floats, changes: Floats) -> Row:
    level = dict(zip(("n", "mean", "low", "high"), _mean(values), strict=True))
    return level | dict(zip(_MEANS[-4:], _mean(changes), strict=True))


def _mean(values: Floats) -> tuple[int, float, float, float]:
    known = values[~np.isnan(values)]
    mean, margin = known.mean() if len(known) else np.nan, np.nan
    if len(known) > 1:
        margin = t_95(len(known) - 1) * known.std(ddof=1) / len(known) ** 0.5
    return len(known), mean, mean - margin, mean + margin
