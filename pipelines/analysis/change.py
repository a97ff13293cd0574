"""Change from the study's baseline, and how much a measure varies between visits anyway."""

from collections.abc import Sequence

import numpy as np

from pft_core.common import Floats
from pft_core.stats.distributions import t_95
from pft_core.stats.repeated import repeatability as within_person
from pipelines.analysis.basics import strata_of
from pipelines.analysis.change_models import Model, Visit
from pipelines.analysis.cohort import Mask
from pipelines.analysis.follow_up import FollowUp, LeftOut, Positions
from pipelines.analysis.tables import Analysis, Row, Table, add_reason, attempt, renamed
from pipelines.common.errors import UsageError
from pipelines.common.wording import suggestion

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
_MODELS = ("ancova", "mmrm")
_READING = "A difference is the group minus the reference. P-values are not adjusted."


def change(
    cohort: FollowUp,
    measures: Sequence[str],
    by: str | None = None,
    covariates: Sequence[str] = (),
    baseline: str | None = None,
    reference: str | None = None,
    model: str = "ancova",
) -> Analysis:
    """The groups at each visit after the baseline, by one of the models of `change_models`."""
    if model not in _MODELS:
        raise UsageError(f"The model is {' or '.join(_MODELS)}.{suggestion(model, _MODELS)}")
    baseline = cohort.schedule.baseline(baseline)
    visits, groups = cohort.visits, cohort.groups(by)
    if by and len(groups.names) < 2:
        raise UsageError(f"A comparison needs two groups, and '{by}' has {len(groups.names)} here.")
    against = cohort.reference(by, reference)
    first = visits.names.index(baseline)
    start = cohort.rows_at(first)
    # As randomised: a group that is noted anew at each visit must not follow the outcome.
    group = np.where(start >= 0, groups.codes[start], groups.codes)
    later = [at for at in np.unique(visits.codes).tolist() if at > first]
    differences: list[Row] = []
    means: list[Row] = []
    left_out = LeftOut(cohort)
    modelled, incomplete = {}, {}
    matching = "matching " if cohort.where else ""
    cohort.load(measures)
    for measure in measures:
        value = cohort.numbers(measure)
        before = np.where(start >= 0, value[start], np.nan)
        unusable = {
            f"no {matching}baseline visit": start < 0,
            "no baseline value": np.isnan(before),
            f"no {by}": group < 0,
        } | {f"no {name} at baseline": cohort.lacks(name)[start] for name in covariates}
        compared = []
        for at in (first, *later):
            key, here = {"measure": measure, "visit": visits.names[at]}, visits.codes == at
            own_means = {}
            for code, name in enumerate(groups.names):
                own = here & (group == code)
                changes = (value - before)[own] if at > first else np.empty(0)
                own_means[code] = key | {"group": name} | _means(value[own], changes)
            means += own_means.values()
            if at == first:
                continue
            faults = {"no value": np.isnan(value)} | unusable
            rows = np.flatnonzero(left_out.keep(measure, here, faults))
            for absent in np.setdiff1d(start[start >= 0], start[here]).tolist():
                centre, subject, _ = cohort.keys[absent]
                left_out.add(measure, (centre, subject, visits.names[at]), f"no {matching}row")
            pairs = _pairs(key, groups.names, against, group[rows])
            if model == "mmrm":
                for code, row in own_means.items():
                    row["n_change"] = int((group[rows] == code).sum())
            differences += pairs.values()
            compared.append(Visit(visits.names[at], rows, pairs, own_means))
        if not later:
            why = {"reason": f"there is no visit after the baseline, {baseline}", "n": 0}
            others = (name for code, name in enumerate(groups.names) if code != against)
            key = {"measure": measure, "reference": groups.names[against]}
            differences += [key | {"group": name} | why for name in others]
        fitting = Model(cohort, measure, by, covariates, start, group, against)
        if model == "mmrm":
            modelled[measure] = fitting.mmrm(compared)
        else:
            fitting.ancova(compared)
            started = (visits.codes == first) & ~np.any(list(unusable.values()), axis=0)
            incomplete[measure] = _incomplete(cohort, started, compared)

    extra = (("df",), ("se", "df", "reason")) if model == "mmrm" else ((), ())
    changes_are = "adjusted mean" if model == "mmrm" else "mean"
    tables = {
        "differences": Table(
            f"Differences by {by}, at equal baseline",
            (*_DIFFERENCES[:-3], *extra[0], *_DIFFERENCES[-3:]),
            differences,
        ),
        "means": Table(f"Means, and {changes_are} changes from baseline", _MEANS + extra[1], means),
        "left_out": left_out.table(),
    }
    notes = [f"{cohort.note} The baseline is visit {baseline}.", *left_out.notes()]
    if model == "mmrm":
        notes += _mmrm_notes(by, covariates, modelled)
    elif by:
        notes += _ancova_notes(by, covariates, incomplete)
    if not by:
        del tables["differences"]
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


def _pairs(key: Row, names: list[str], against: int, group: Positions) -> dict[int, Row]:
    """For each group but the reference, its row of `differences` as far as the counts."""
    sizes = np.bincount(group, minlength=len(names))
    shared = key | {"reference": names[against], "n": len(group), "n_reference": sizes[against]}
    pairs = {
        code: shared | {"group": name, "n_group": sizes[code]}
        for code, name in enumerate(names)
        if code != against
    }
    for row in pairs.values():
        for count, which in (("n_reference", "the reference"), ("n_group", "this")):
            if not row[count]:
                add_reason(row, f"nobody in {which} group has both a baseline and this visit")
    return pairs


def _incomplete(cohort: FollowUp, started: Mask, visits: Sequence[Visit]) -> int:
    """How many of those who started lack a later visit."""
    attended = np.zeros(cohort.n_people, dtype=int)
    for visit in visits:
        attended[cohort.person[visit.rows]] += 1
    return int((attended[cohort.person[started]] < len(visits)).sum())


def _ancova_notes(by: str, covariates: Sequence[str], incomplete: dict[str, int]) -> list[str]:
    terms = " + ".join(dict.fromkeys(("baseline", by, "centre", *covariates)))
    notes = [
        f"Each later visit has its own model, value ~ {terms}, of the people who have both values. "
        + _READING
    ]
    if any(incomplete.values()):
        notes.append(
            f"People with a baseline who lack a later value: {_for_each(incomplete)}. If those who "
            "do worse leave more often, this model is biased. --model mmrm also uses their earlier "
            "visits, and is the usual primary analysis of a trial."
        )
    return notes


def _mmrm_notes(by: str | None, covariates: Sequence[str], people: dict[str, int]) -> list[str]:
    by_visit = f"(baseline + {by})" if by else "baseline"
    others = (name for name in dict.fromkeys(("centre", *covariates)) if name != by)
    return [
        f"One mixed model (MMRM) covers all later visits: change ~ visit × "
        f"{' + '.join((by_visit, *others))}, with an unstructured covariance, by REML, and "
        f"Satterthwaite's degrees of freedom. People in it: {_for_each(people)}. A person who "
        "lacks a visit stays in it with the others, and n counts those seen at a visit.",
        "The changes are adjusted to these people's mean baseline, with centres weighted equally. "
        "The means are as observed." + f" {_READING}" * bool(by),
    ]


def _for_each(counts: dict[str, int]) -> str:
    return ", ".join(f"{n:,} for {measure}" for measure, n in counts.items())


def _means(values: Floats, changes: Floats) -> Row:
    level = dict(zip(("n", "mean", "low", "high"), _mean(values), strict=True))
    return level | dict(zip(_MEANS[-4:], _mean(changes), strict=True))


def _mean(values: Floats) -> tuple[int, float, float, float]:
    known = values[~np.isnan(values)]
    mean, margin = known.mean() if len(known) else np.nan, np.nan
    if len(known) > 1:
        margin = t_95(len(known) - 1) * known.std(ddof=1) / len(known) ** 0.5
    return len(known), mean, mean - margin, mean + margin
