"""Change over visits: each group's course, and the models that `study.toml` asks for."""

import math
from dataclasses import replace

import numpy as np

from pipelines.analysis.change import change, repeatability
from pipelines.analysis.follow_up import FollowUp
from pipelines.analysis.slope import slope
from pipelines.analysis.tables import Row, Table
from pipelines.common.errors import UsageError
from pipelines.report import charts
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid, Text
from pipelines.report.context import Context
from pipelines.report.sections.planned import under_headings
from pipelines.report.wording import interval, name_of, number, p_value, reasons, with_unit
from pipelines.settings.report import ChangePlan, SlopePlan

_USUAL = ("fev1_l", "fvc_l", "lci", "sreff_kpa_s")
_FOLLOWED = "(select 1 from visits group by centre, subject, stage having count(*) > 1)"
# More labels than this are dates or serial numbers, not the visits of a schedule.
_MOST_VISITS = 30


def blocks(context: Context) -> list[Block]:
    found: list[Block] = []
    for position, plan in enumerate(context.plan.change, 1):
        with context.setting(f"change {position}", found):
            found += _change(context, replace(plan, by=plan.by or context.plan.group), True)
    if not context.plan.change and context.has(_FOLLOWED):
        found += _unplanned(context)
    for position, model in enumerate(context.plan.slopes, 1):
        with context.setting(f"slopes {position}", found):
            found += _slopes(context, replace(model, by=model.by or context.plan.group))
    return found


def _unplanned(context: Context) -> list[Block]:
    cohort = context.follow_up()
    measures = [
        name
        for name in cohort.with_data(_USUAL)
        if np.bincount(cohort.person, ~np.isnan(cohort.numbers(name))).max() > 1
    ]
    if not measures or len(cohort.visits.names) > _MOST_VISITS:
        return []
    try:
        return _change(context, ChangePlan(tuple(measures), context.group), compared=False)
    except UsageError as error:
        return [Text(str(error))]


def _change(context: Context, plan: ChangePlan, compared: bool) -> list[Block]:
    cohort = _cohort(context, plan)
    by = plan.by if compared or len(cohort.groups(plan.by).names) > 1 else None
    analysis = change(cohort, plan.measures, by, plan.covariates, plan.baseline, plan.reference)
    means, groups = analysis.table("means"), cohort.groups(by)
    who, *rest = analysis.notes
    title = plan.name or "Change over visits" + f", by {by}" * bool(by)
    panels = [
        _course(measure, [x for x in means.rows if x["measure"] == measure], groups.names, changes)
        for measure in plan.measures
        for changes in (False, True)
    ]
    note = (
        "Means with 95% intervals, of those who came to each visit. Changes are of those who also "
        f"have a baseline. {who}"
    )
    found: list[Block] = [Figure(title, vl.figure(panels, charts.legend(groups), 2), note)]
    if compared and by:
        table = analysis.table("differences")
        header = ("Visit", "Groups", "n", "Difference (95% CI)", "p")
        rows = under_headings(table.rows, "measure", with_unit, _difference)
        found.append(
            Grid(table.title, header, rows, " ".join(rest) + reasons(table.rows), table, 2)
        )
    columns = ("Visit", "Group", "n", "Mean (95% CI)", "With baseline", "Change (95% CI)")
    rows = under_headings([x for x in means.rows if x["n"]], "measure", with_unit, _mean)
    found.append(Grid(means.title, columns, rows, data=means, text_columns=2, folded=True))
    return [*found, _repeatability(cohort, plan, by)]


def _cohort(context: Context, plan: SlopePlan) -> FollowUp:
    if not plan.measures:
        raise UsageError("It needs `measures`.")
    return context.follow_up(plan.where)


def _course(measure: str, rows: list[Row], groups: list[str], changes: bool) -> vl.Spec:
    visits = list(dict.fromkeys(row["visit"] for row in rows))
    columns = ("n_change", "change", "change_low", "change_high")
    points, ranges = [], []
    for row in (row for row in rows if row["n"]):
        n, mean, low, high = (
            row[x] for x in (columns if changes else ("n", "mean", "low", "high"))
        )
        if changes and row["visit"] == visits[0]:
            n, mean = row["n"], 0.0
        at = groups.index(row["group"])
        place = {"x": row["visit"], "colour": vl.colour(at), "detail": at}
        place["offset"] = (at - (len(groups) - 1) / 2) * min(7, 60 / len(visits))
        if n:
            tip = f"{row['group']}, n = {n:,}: {_interval(mean, low, high)}"
            points.append(place | {"y": float(mean), "tooltip": tip})
        if math.isfinite(low):
            ranges.append(place | {"y": float(low), "y2": float(high)})
    ink = {"stroke": vl.own("colour"), "xOffset": vl.own("offset")}
    layers = [
        *([vl.level(0)] if changes else []),
        vl.layer("rule", ranges, "x y y2", **ink),
        vl.layer("line", points, "x y detail", order=False, **ink),
        vl.layer("point", points, "x y tooltip", fill=vl.own("colour"), size=36, **ink),
    ]
    x = vl.names(visits)
    crowded = sum(map(len, visits)) + 2 * len(visits) > 50
    x["axis"] |= {"title": "Visit", "labelAngle": -40 * crowded}
    x["scale"] |= {"type": "point", "padding": 0.3}
    title = name_of(measure) + ", change from baseline" * changes
    return vl.panel(title, x, vl.numbers(with_unit(measure)), layers)


def _repeatability(cohort: FollowUp, plan: ChangePlan, by: str | None) -> Grid:
    def cells(row: Row) -> list[str]:
        return [
            row["group"],
            f"{row['n_people']:,}",
            interval(*(row.get(f"within_sd{x}") for x in ("", "_low", "_high"))),
            number(row.get("least_real_change")),
            interval(row.get("icc"), row.get("icc_low"), row.get("icc_high"), 3),
        ]

    analysis = repeatability(cohort, plan.measures, by)
    table = analysis.table()
    header = ("", "People", "Within-person SD (95% CI)", "Least real change", "ICC (95% CI)")
    rows = under_headings(table.rows, "measure", with_unit, cells)
    note = analysis.notes[1] + reasons(table.rows)
    return Grid("Variation between visits", header, rows, note, table, folded=len(rows) > 8)


def _slopes(context: Context, plan: SlopePlan) -> list[Block]:
    def grid(title: str, table: Table, column: str, heading: str, note: str) -> Grid:
        def cells(row: Row) -> list[str]:
            counts = [number(row.get(x), 0) for x in ("n_people", "n_visits")]
            estimate = interval(row.get(column), row.get("low"), row.get("high"))
            return [_groups(row), *counts, estimate, p_value(row.get("p"))]

        rows = under_headings(table.rows, "measure", with_unit, cells)
        header = ("", "People", "Visits", f"{heading} (95% CI)", "p")
        return Grid(title, header, rows, (note + reasons(table.rows)).strip(), table)

    analysis = slope(
        _cohort(context, plan), plan.measures, plan.by, plan.covariates, plan.reference
    )
    slopes, gaps = analysis.table("slopes"), analysis.table("differences")
    note = " ".join(analysis.notes)
    return [
        grid(plan.name or slopes.title, slopes, "slope_per_year", "Change a year", note),
        grid(gaps.title, gaps, "difference_per_year", "Difference a year", ""),
    ]


def _groups(row: Row) -> str:
    return " − ".join(row[x] for x in ("group", "reference") if x in row)


def _difference(row: Row) -> list[str]:
    gap = interval(row.get("difference"), row.get("low"), row.get("high"))
    return [row.get("visit", ""), _groups(row), f"{row['n']:,}", gap, p_value(row.get("p"))]


def _mean(row: Row) -> list[str]:
    return [
        *(row["visit"], row["group"], f"{row['n']:,}"),
        _interval(row["mean"], row["low"], row["high"]),
        f"{row['n_change']:,}" if row["n_change"] else "",
        _interval(row["change"], row["change_low"], row["change_high"]),
    ]


def _interval(mean: float, low: float, high: float) -> str:
    return interval(mean, low if math.isfinite(low) else None, high)
