"""Change over visits: each group's course, and the models that `study.toml` asks for."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from pipelines.analysis.change import change, repeatability
from pipelines.analysis.follow_up import FollowUp
from pipelines.analysis.slope import slope
from pipelines.analysis.tables import Analysis, Row, Table
from pipelines.common.errors import UsageError
from pipelines.report import courses
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid, Headline, Link, Text
from pipelines.report.captions import as_written, listed, people
from pipelines.report.context import Context
from pipelines.report.sections.planned import under_headings
from pipelines.report.wording import interval, number, p_is, p_value, places, reasons
from pipelines.report.words import Words
from pipelines.settings.report import ChangePlan, OverTime, SlopePlan

_USUAL = ("fev1_l", "fvc_l", "lci", "sreff_kpa_s")
_ANCHOR = "#follow-up"
_READING = "A difference is the first group minus the second. P-values are not adjusted."


def blocks(context: Context) -> list[Block]:
    found: list[Block] = []
    for position, plan in enumerate(context.plan.change, 1):
        with context.setting(f"change {position}", found):
            found += _change(context, replace(plan, by=plan.by or context.plan.group), True)
    for position, model in enumerate(context.plan.slopes, 1):
        with context.setting(f"slopes {position}", found):
            found += _slopes(context, replace(model, by=model.by or context.plan.group))
    if not context.plan.change and context.has_schedule:
        found += _unplanned(context)
    return found


def _unplanned(context: Context) -> list[Block]:
    cohort = context.follow_up()
    measures = [
        name
        for name in cohort.with_data(_USUAL)
        if np.bincount(cohort.person, ~np.isnan(cohort.numbers(name))).max() > 1
    ]
    if not measures:
        return []
    try:
        return _change(context, ChangePlan(tuple(measures), context.group), planned=False)
    except UsageError as error:
        return [Text(str(error))]


def _cohort(context: Context, plan: OverTime) -> FollowUp:
    if not plan.measures:
        raise UsageError("It needs `measures`.")
    return context.follow_up(plan.where)


def _change(context: Context, plan: ChangePlan, planned: bool) -> list[Block]:
    cohort, words = _cohort(context, plan), context.words
    by = plan.by if planned or len(cohort.groups(plan.by).names) > 1 else None
    analysis = change(
        cohort, plan.measures, by, plan.covariates, plan.baseline, plan.reference, plan.model
    )
    means = words.table(analysis.table("means"), group=by)
    groups = words.groups(by, cohort.groups(by))
    baseline = cohort.schedule.baseline(plan.baseline)
    title = plan.name or "Change over visits" + (f", by {words.in_sentence(by)}" if by else "")
    panels = [
        courses.of_groups(words, measure, _of(means, measure), groups.names, changes)
        for measure in plan.measures
        for changes in (False, True)
    ]
    changes_are = (
        "Changes are adjusted means from the mixed model for repeated measures."
        if plan.model == "mmrm"
        else "Changes are of those who also have a baseline value."
    )
    who = context.who(cohort)
    if words.visit(baseline).casefold() != "baseline":
        who += f" The baseline is {words.visit(baseline)}."
    note = f"Means with 95% intervals, of those who came to each visit. {changes_are}"
    legend = {name: vl.colour(at) for at, name in enumerate(groups.names)} if by else {}
    chart = vl.figure(panels, legend, 2)
    counts = "The rows under each panel give the number of people."
    hint = as_written(words, plan.where)
    found: list[Block] = [Figure(title, chart, f"{note} {counts} {who}", hint=hint)]
    if planned and by:
        found.append(_differences(context, plan, title, analysis, who))
    elif planned:
        in_it = max(_modelled(cohort, analysis, baseline).values())
        last = [_of(means, measure)[-1] for measure in plan.measures]
        said = [
            f"Change in {words.with_unit(row['measure'])} at {words.visit(row['visit'])}: "
            + _mean_change(row, None)
            for row in last
        ]
        context.headlines.append(Headline(Link(title, _ANCHOR), in_it, said))
    grid = _means(words, means, f"{changes_are} {who}")
    return [*found, grid, _repeatability(words, cohort, plan, by)]


def _of(table: Table, measure: str) -> list[Row]:
    return [row for row in table.rows if row["measure"] == measure]


def _differences(
    context: Context, plan: ChangePlan, title: str, analysis: Analysis, who: str
) -> Grid:
    cohort, words = context.follow_up(plan.where), context.words
    table = words.table(analysis.table("differences"), group=plan.by, reference=plan.by)
    adjusted_for = ["the baseline value", *_adjustments(words, plan)]
    modelled = _modelled(cohort, analysis, cohort.schedule.baseline(plan.baseline))
    last = [row for measure in plan.measures for row in _last_estimates(_of(table, measure))]
    if plan.model == "mmrm":
        in_it = max(modelled.values())
        model = (
            "One mixed model for repeated measures (MMRM) covers all later visits, adjusted for "
            f"{listed(adjusted_for)}. It holds {_for_each(words, modelled)}, and n counts those "
            "seen at each visit."
        )
    else:
        in_it = max(row["n"] for row in last)
        model = (
            "Each visit has its own analysis of covariance, of those who came to it, adjusted for "
            f"{listed(adjusted_for)}."
        )
    said = [
        f"Change in {words.name(row['measure'])}"
        + (f" at {words.visit(row['visit'])}" if "visit" in row else "")
        + f"{_result(words, row, 'difference')} ({plan.model.upper()})"
        for row in last
    ]
    context.headlines.append(Headline(Link(title, _ANCHOR), in_it, said))
    decimals = _decimals(table, "difference", "low", "high")

    def cells(row: Row) -> list[str]:
        sizes = " / ".join(f"{row[x]:,}" for x in ("n_group", "n_reference") if x in row)
        gap = (row.get(x) for x in ("difference", "low", "high"))
        shown = interval(*gap, decimals=decimals[row["measure"]])  # type: ignore[misc]
        return [row.get("visit", ""), _groups(row), sizes, shown, p_value(row.get("p"))]

    hint = as_written(words, plan.where)
    if plan.model != "mmrm" and analysis.table("left_out").rows:
        model += " If those who do worse leave more often, these differences are biased."
        hint += ' To use their earlier visits too, add model = "mmrm" in study.toml.'
    return Grid(
        f"{title}: differences in change from baseline",
        ("Visit", "Groups", "n", "Difference (95% CI)", "p"),
        under_headings(table.rows, "measure", words.with_unit, cells),
        f"{model} {_READING} {who}{_left_out(words, analysis)}{reasons(table.rows)}",
        table,
        text_columns=2,
        hint=hint.strip(),
    )


def _adjustments(words: Words, plan: OverTime) -> list[str]:
    names = (name for name in dict.fromkeys(("centre", *plan.covariates)) if name != plan.by)
    return [words.in_sentence(name) for name in names]


def _last_estimates(rows: list[Row]) -> list[Row]:
    """The rows of the last visit at which the groups could be compared."""
    estimated = [row for row in rows if row.get("difference") is not None] or rows
    return [row for row in rows if row.get("visit") == estimated[-1].get("visit")]


def _modelled(cohort: FollowUp, analysis: Analysis, baseline: str) -> dict[str, int]:
    """By measure, the people of whom a visit after the baseline was used."""
    after = np.flatnonzero(cohort.visits.codes > cohort.visits.names.index(baseline)).tolist()
    later = {cohort.keys[at] for at in after}
    counts = {}
    for measure in dict.fromkeys(row["measure"] for row in analysis.table("means").rows):
        left_out = _of(analysis.table("left_out"), measure)
        unused = {(row["centre"], row["subject"], row["visit"]) for row in left_out}
        counts[measure] = len({key[:2] for key in later - unused})
    return counts


def _for_each(words: Words, counts: dict[str, int]) -> str:
    if len(set(counts.values())) == 1:
        return people(max(counts.values()))
    return listed([f"{people(n)} for {words.name(measure)}" for measure, n in counts.items()])


def _left_out(words: Words, analysis: Analysis) -> str:
    counts = Counter(row["measure"] for row in analysis.table("left_out").rows)
    each = [f"{n:,} for {words.name(measure)}" for measure, n in counts.items()]
    return f" Visits that are missing or could not be used: {listed(each)}." if counts else ""


def _decimals(table: Table, *columns: str) -> dict[str, int]:
    """By measure, so that the rows under one heading line up."""
    return {
        measure: places(*(row.get(x) for row in _of(table, measure) for x in columns))
        for measure in {row["measure"] for row in table.rows}
    }


def _means(words: Words, means: Table, note: str) -> Grid:
    of_level, of_change = _decimals(means, "mean"), _decimals(means, "change", "change_high")

    def cells(row: Row) -> list[str]:
        level = _interval(row["mean"], row["low"], row["high"], of_level[row["measure"]])
        return [
            *(row["visit"], row["group"], f"{row['n']:,}", level),
            f"{row['n_change']:,}" if row["n_change"] else "",
            _mean_change(row, of_change[row["measure"]]) if row["n_change"] else "",
        ]

    header = ("Visit", "Group", "n", "Mean (95% CI)", "With baseline", "Change (95% CI)")
    seen = [row for row in means.rows if row["n"]]
    rows = under_headings(seen, "measure", words.with_unit, cells)
    return Grid(means.title, header, rows, note + reasons(seen), means, 2, folded=True)


def _mean_change(row: Row, decimals: int | None) -> str:
    return _interval(row.get("change"), row.get("change_low"), row.get("change_high"), decimals)


def _interval(
    mean: float | None, low: float | None, high: float | None, decimals: int | None
) -> str:
    return interval(mean, low if low is not None and math.isfinite(low) else None, high, decimals)


def _repeatability(words: Words, cohort: FollowUp, plan: ChangePlan, by: str | None) -> Grid:
    analysis = repeatability(cohort, plan.measures, by)
    table = words.table(analysis.table(), group=by)
    decimals = _decimals(table, "within_sd", "least_real_change")

    def cells(row: Row) -> list[str]:
        own = decimals[row["measure"]]
        return [
            row["group"],
            f"{row['n_people']:,}",
            interval(
                row.get("within_sd"), row.get("within_sd_low"), row.get("within_sd_high"), own
            ),
            number(row.get("least_real_change"), own),
            interval(row.get("icc"), row.get("icc_low"), row.get("icc_high"), 3),
        ]

    header = ("", "People", "Within-person SD (95% CI)", "Least real change", "ICC (95% CI)")
    rows = under_headings(table.rows, "measure", words.with_unit, cells)
    note = (
        "Of people with two values or more. Growth, decline and treatment count as variation too. "
        "95% of the differences between two visits are below the least real change."
        + reasons(table.rows)
    )
    return Grid("Variation between visits", header, rows, note, table, folded=True)


def _slopes(context: Context, plan: SlopePlan) -> list[Block]:
    cohort, words = _cohort(context, plan), context.words
    analysis = slope(
        cohort, plan.measures, plan.by, plan.covariates, plan.reference, plan.after_baseline
    )
    slopes, gaps = (
        words.table(analysis.table(name), group=plan.by, reference=plan.by)
        for name in ("slopes", "differences")
    )
    title = plan.name or "Yearly change" + (f", by {words.in_sentence(plan.by)}" if plan.by else "")

    def grid(title: str, table: Table, column: str, heading: str, note: str) -> Grid:
        def cells(row: Row) -> list[str]:
            counts = [number(row.get(x), 0) for x in ("n_people", "n_visits")]
            estimate = interval(row.get(column), row.get("low"), row.get("high"))
            return [_groups(row), *counts, estimate, p_value(row.get("p"))]

        rows = under_headings(table.rows, "measure", words.with_unit, cells)
        header = ("", "People", "Visits", f"{heading} (95% CI)", "p")
        return Grid(title, header, rows, note + reasons(table.rows), table)

    said = [
        f"Yearly change in {words.name(row['measure'])}"
        + _result(words, row, "difference_per_year" if gaps.rows else "slope_per_year")
        for row in gaps.rows or slopes.rows
    ]
    in_it = max(sum(row["n_people"] for row in _of(slopes, x)) for x in plan.measures)
    context.headlines.append(Headline(Link(title, _ANCHOR), in_it, said))
    adjusted = listed(_adjustments(words, plan))
    note = (
        "From a linear mixed model with a random intercept and slope for each person"
        + f", adjusted for {adjusted}" * bool(adjusted)
        + f". {context.who(cohort)}{_left_out(words, analysis)}"
    )
    hint, caution = as_written(words, plan.where), ""
    if plan.after_baseline:
        note += " Only visits after the baseline are in the model."
    elif gaps.rows:
        caution = (
            " The slopes start at the first visit. If the groups are treatments, a drug's "
            "immediate effect passes for slower decline."
        )
        hint += (
            " To start at the first visit on treatment, add after_baseline = true in study.toml."
        )
    return [
        replace(grid(title, slopes, "slope_per_year", "Change a year", note), hint=hint.strip()),
        grid(
            f"{title}: differences",
            gaps,
            "difference_per_year",
            "Difference a year",
            _READING + caution,
        ),
    ]


def _groups(row: Row) -> str:
    return " − ".join(row[x] for x in ("group", "reference") if x in row)


def _result(words: Words, row: Row, column: str) -> str:
    """To follow the outcome, such as ", active − placebo: 0.18 (0.12 to 0.24) L, p < 0.001"."""
    groups = f", {_groups(row)}" if "reference" in row else ""
    if row.get(column) is None:
        return f"{groups}: not estimated, as {row.get('reason', 'there are too few values')}"
    estimate = interval(row[column], row.get("low"), row.get("high"))
    return f"{groups}: {estimate} {words.unit(row['measure'])}".rstrip() + f", {p_is(row.get('p'))}"
