"""Change for each year of follow-up, with a random intercept and slope for each person."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pft_core.common import Floats
from pft_core.stats.repeated import random_slopes
from pipelines.analysis.cohort import Mask
from pipelines.analysis.follow_up import FollowUp, LeftOut, Positions
from pipelines.analysis.tables import Analysis, Row, Table, attempt, renamed
from pipelines.common.errors import UsageError

_YEARS = "(visit_date - date '1970-01-01') / 365.25"
_ESTIMATE = {"se": "se", "low": "low", "high": "high", "p": "p"}
_SLOPES = ("measure", "group", "n_people", "n_visits", "slope_per_year", *_ESTIMATE, "reason")
_DIFFERENCES = ("measure", "group", "reference", "difference_per_year", *_ESTIMATE, "reason")
_VARIATION = ("intercept_sd", "slope_sd", "residual_sd")


@dataclass(frozen=True)
class _Clock:
    years: Floats
    """Since the person's first visit; NaN if that cannot be said."""
    start: Positions
    """For each row, that of the person's first visit."""
    by_age: Mask


def slope(
    cohort: FollowUp,
    measures: Sequence[str],
    by: str | None = None,
    covariates: Sequence[str] = (),
    reference: str | None = None,
    after_baseline: bool = False,
) -> Analysis:
    """`value ~ group + group × years + centre`, by REML."""
    clock, groups = _clock(cohort), cohort.groups(by)
    among = _on_treatment(cohort) if after_baseline else np.ones(cohort.n, dtype=bool)
    against = cohort.reference(by, reference)
    group = groups.codes[clock.start]
    slopes, differences, variation, left_out = [], [], [], LeftOut(cohort)
    cohort.load(measures)
    for measure in measures:
        faults = {
            "no value": np.isnan(cohort.numbers(measure)),
            "no date or age that tells it from the person's others": np.isnan(clock.years),
            f"no {by} at the first visit": group < 0,
        } | {f"no {x} at the first visit": cohort.lacks(x)[clock.start] for x in covariates}
        used = left_out.keep(measure, among, faults)
        followed = used & (_span(np.where(used, clock.years, np.nan), cohort.person) > 0)
        fitted = np.unique(group[followed]).tolist()
        rows = np.flatnonzero(used & np.isin(group, fitted))
        df = len(np.unique(cohort.person[followed])) - len(fitted)
        shared: Row = {}
        fit = None
        if df < 1:
            shared["reason"] = "too few people have values at two times"
        else:
            member, years = group[rows, None] == fitted, clock.years[rows]
            terms = cohort.terms(covariates, clock.start[rows], without=by)
            design = np.column_stack([member * years[:, None], member, terms])
            person = np.unique(cohort.person[rows], return_inverse=True)[1]
            value = cohort.numbers(measure)[rows]
            fit = attempt(shared, random_slopes, design, value, years, person)
        for code, name in enumerate(groups.names):
            own = used & (group == code)
            row = {"measure": measure, "group": name} | shared
            if code not in fitted:
                row["reason"] = "nobody has values at two times"
            gap = row | {"reference": groups.names[against]}
            row |= {"n_people": len(np.unique(cohort.person[own])), "n_visits": int(own.sum())}
            if fit and code in fitted:
                term = dict(zip(fitted, np.eye(len(fit.coefficients)), strict=False))
                row |= renamed(fit.contrast(term[code], df), slope_per_year="estimate", **_ESTIMATE)
                if against not in fitted:
                    gap["reason"] = "the reference group has no slope"
                elif code != against:
                    found = fit.contrast(term[code] - term[against], df)
                    gap |= renamed(found, difference_per_year="estimate", **_ESTIMATE)
            slopes.append(row)
            differences += [gap] * (code != against)
        if fit:
            variation.append({"measure": measure} | {x: getattr(fit, x) for x in _VARIATION})

    tables = {
        "slopes": Table("Change for each year", _SLOPES, slopes),
        "differences": Table("Slopes minus the reference's", _DIFFERENCES, differences),
        "variation": Table("Between and within people", ("measure", *_VARIATION), variation),
        "left_out": left_out.table(),
    }
    model = dict.fromkeys((*((by, f"{by} × years") if by else ("years",)), "centre", *covariates))
    notes = [
        cohort.note,
        *left_out.notes(),
        f"The model is value ~ {' + '.join(model)}, with a random intercept and slope for each "
        "person, by REML. Years count from the person's first of these visits.",
        *_age_notes(cohort, clock),
        *_baseline_notes(cohort, by, after_baseline),
    ]
    return Analysis(tables, notes)


def _on_treatment(cohort: FollowUp) -> Mask:
    return cohort.visits.codes > cohort.visits.names.index(cohort.schedule.baseline())


def _baseline_notes(cohort: FollowUp, by: str | None, after_baseline: bool) -> list[str]:
    if after_baseline:
        return [
            f"Only values after the baseline, visit {cohort.schedule.baseline()}, are in the "
            f"model. Visits left out for that: {(~_on_treatment(cohort)).sum():,}."
        ]
    # Where nothing tells which visit is the baseline, it may be among these.
    with contextlib.suppress(UsageError):
        if not by or _on_treatment(cohort).all():
            return []
    return [
        "These slopes include the baseline. If the groups are treatments, a drug's immediate "
        "effect passes for slower decline. --after-baseline starts at the first visit on treatment."
    ]


def _clock(cohort: FollowUp) -> _Clock:
    """Each person's visits are timed by dates, elapsed days or ages: by whichever tells most of
    them apart, and of equals by the first."""
    person = cohort.person
    alone = np.bincount(person)[person] == 1
    elapsed = cohort.ours("elapsed_days")
    days = cohort.numbers(elapsed) if elapsed else np.full(cohort.n, np.nan)
    clocks = np.array([cohort.numbers(_YEARS), days / 365.25, cohort.numbers("age")])
    told_apart = np.array([_distinct(times, person) for times in clocks])
    best = told_apart.argmax(axis=0)
    by_age = best == len(clocks) - 1
    # One date or age for all of a person's visits was given for the person, not for the visit.
    time = np.where(told_apart.max(axis=0) > 1, np.choose(best, clocks), np.nan)
    time = np.where(alone, 0, time)
    order = np.lexsort((cohort.visits.codes, time, person))
    start = order[np.searchsorted(person[order], person)]
    return _Clock(time - time[start], start, by_age & ~alone & ~np.isnan(time))


def _distinct(times: Floats, person: Positions) -> Positions:
    """For each row, how many different times that person has."""
    known = np.unique(np.column_stack([person, times])[~np.isnan(times)], axis=0)
    return np.bincount(known[:, 0].astype(int), minlength=person.max() + 1)[person]


def _span(times: Floats, person: Positions) -> Floats:
    first, last = np.full((2, person.max() + 1), np.nan)
    np.fmin.at(first, person, times)
    np.fmax.at(last, person, times)
    return (last - first)[person]


def _age_notes(cohort: FollowUp, clock: _Clock) -> list[str]:
    if not clock.by_age.any():
        return []
    people = len(np.unique(cohort.person[clock.by_age]))
    note = f"People timed by age, for want of dates: {people:,}."
    if not (cohort.numbers("age")[clock.by_age] % 1).any():
        note += " Their ages are whole years, which is too coarse for a short study."
    return [note]
