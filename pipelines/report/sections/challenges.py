"""Bronchial challenges and time courses."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from pft_core.clinical.challenge import MANNITOL_FALL_PCT, PROVOCATIVE_FALL_PCT
from pft_core.common import Floats
from pipelines.analysis.basics import strata_of, summarise
from pipelines.analysis.cohort import Cohort, Mask
from pipelines.report import charts, links
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid
from pipelines.report.charts import STEP_AXES
from pipelines.report.context import AT_A_CHALLENGE, Context
from pipelines.report.sections.table_one import by_group, columns_of
from pipelines.report.wording import DASH, mean_sd, number, places, share
from pipelines.store.results import literal

_DESCRIBED = ("challenge_max_fall_pct", "challenge_positive", "challenge_category")
# For each provocative dose or concentration, the fall of FEV1 that defines it.
_END_POINTS = {
    "pc20_mg_ml": PROVOCATIVE_FALL_PCT,
    "pd20_ug": PROVOCATIVE_FALL_PCT,
    "pd15_mg": MANNITOL_FALL_PCT,
}
_MOST_CURVES = 120
_CENSORING = (
    " A value that lies outside the steps given is known only as a limit. The median allows for "
    "that, and may be a limit itself. The geometric mean leaves such values out."
)


def challenges(context: Context) -> list[Block]:
    if "challenge" not in context.results.tables:
        return []
    found: list[Block] = []
    agent_is = context.cohort().ours("challenge_agent")
    agents = "select distinct agent from challenge where max_fall_pct is not null order by agent"
    for (agent,) in context.rows(agents):
        own = f"{agent_is} = {literal(agent)}" if agent else f"{agent_is} is null"
        own += f" and {AT_A_CHALLENGE}"
        if not context.has(f"visits where {own} and stage = 'pre'"):
            own += " and (centre, subject, visit, stage) in (select (centre, subject, visit, "
            own += "baseline_stage) from challenge)"
        given = context.words.value("challenge_agent", agent) if agent else "bronchial"
        cohort, name = context.cohort(own), f"{given[0].upper()}{given[1:]} challenge"
        note = (
            "Each line is a person's first such challenge"
            + f", for {_MOST_CURVES} people drawn at random" * (cohort.n > _MOST_CURVES)
            + ". The fall is from the diluent, or else from the pre stage."
        )
        chart = vl.figure(_curves(context, cohort), charts.legend(context.groups(cohort)), 2)
        grid = by_group(context, cohort, name, _DESCRIBED, " with this challenge")
        if rows := _end_points(context, cohort):
            grid = replace(grid, rows=[*grid.rows, *rows], note=grid.note + _CENSORING)
        found += [Figure(context.titled(name), chart, note, hint=charts.CLICK), grid]
    return found


def _with_data(cohort: Cohort) -> dict[str, str]:
    """The end points that someone has, by the name of their column in this study."""
    columns = {column: name for name in _END_POINTS if (column := cohort.ours(name))}
    return {column: columns[column] for column in cohort.with_data(list(columns))}


def _end_points(context: Context, cohort: Cohort) -> list[list[str]]:
    """Rows for PC20, PD20 and PD15, under the columns of `by_group`."""
    censored, masks = cohort.ours("challenge_censored"), columns_of(context, cohort).values()
    below, above = (cohort.truth(f"{censored} = '{side}'") == 1 for side in ("below", "above"))
    rows = []
    for name, end_point in _with_data(cohort).items():
        values = cohort.numbers(name)
        known = ~np.isnan(values)
        exact = known & ~below & ~above
        medians = [
            censored_median(values[x], below[x], above[x]) for x in (known & x for x in masks)
        ]
        means = [
            number(float(np.exp(np.log(own).mean()))) if len(own := values[exact & x]) else DASH
            for x in masks
        ]
        fall = _END_POINTS[end_point]
        counts = {
            f"Fell by {fall}% at the first step already": known & below,
            f"Fell by {fall}% between two steps": exact,
            f"Did not fall by {fall}%": known & above,
        }
        rows += [[context.words.with_unit(name)], ["Median", *medians, f"{(~known).sum():,}"]]
        rows += [
            [what, *(share(int((those & x).sum()), int((known & x).sum())) for x in masks), ""]
            for what, those in counts.items()
            if those.any()
        ]
        rows += [["Geometric mean of those between two steps", *means, ""]] * bool(exact.any())
    return rows


def censored_median(values: Floats, below: Mask, above: Mask) -> str:
    """On the log scale. A censored value is known only to lie below or above what it says, so the
    median is taken with all of them as low as they may be, and again with all as high."""
    if not len(values):
        return DASH
    middle = [(len(values) - 1) // 2, len(values) // 2]
    least, most = (
        float(np.sqrt(np.sort(extreme)[middle].prod()))
        for extreme in (np.where(below, 0, values), np.where(above, np.inf, values))
    )
    if least == most:
        return number(least)
    if np.isinf(most):
        return f"> {number(least)}" if least else DASH
    return f"{number(least)} to {number(most)}" if least else f"< {number(most)}"


def _curves(context: Context, cohort: Cohort) -> list[vl.Spec]:
    """A panel for each scale that the steps were given on."""
    codes = cohort.groups(context.group).codes
    drawn = np.random.default_rng(0).permutation(cohort.n)[:_MOST_CURVES].tolist()
    colours = {cohort.keys[at]: vl.colour(codes[at]) if codes[at] >= 0 else vl.GREY for at in drawn}
    scales = {name: name for name in STEP_AXES}
    end_points = _with_data(cohort).values()
    if "pd15_mg" in end_points:
        scales = {charts.CUMULATIVE_MG: "cumulative_dose_ug / 1000"} | scales
    limit = next((_END_POINTS[name] for name in end_points), 0)
    steps = context.rows(
        f"select centre, subject, visit, fall_pct, {', '.join(scales.values())} "
        "from challenge_steps where fall_pct is not null order by centre, subject, visit, step"
    )
    points: dict[str, list[dict[str, object]]] = {}
    for detail, (key, group) in enumerate(groupby(steps, lambda row: row[:3])):
        if key not in colours:
            continue
        rows = [(row[3], dict(zip(scales, row[4:], strict=True))) for row in group]
        scale = next(x for x in scales if len({at[x] for _, at in rows if at[x]}) == len(rows))
        who = {"detail": detail, "colour": colours[key], "href": links.to_subject(*key[:2])}
        points.setdefault(scale, []).extend(
            who | {"x": at[scale], "y": fall, "tooltip": f"{key[0]}/{key[1]}: {number(fall, 1)}%"}
            for fall, at in rows
        )
    ink = vl.own("colour")
    return [
        vl.panel(
            "",
            *charts.fall_axes(scale),
            [
                vl.level(limit),
                vl.layer("line", rows, "x y detail", stroke=ink, opacity=0.6, strokeWidth=1),
                vl.layer("point", rows, "x y tooltip href", fill=ink, stroke=None, size=24),
            ],
            240,
        )
        for scale, rows in points.items()
    ]


def time_courses(context: Context) -> list[Block]:
    """A drug's best effect and a challenge's worst one do not belong in one mean."""
    if "time_course" not in context.results.tables:
        return []
    kinds = (
        ("Time courses", f"not {AT_A_CHALLENGE}", "peak"),
        ("Time courses after a challenge", AT_A_CHALLENGE, "worst"),
    )
    return [
        _time_course(context, title, among, extreme)
        for title, among, extreme in kinds
        if context.has(f"time_course where mean_change is not null and {among}")
    ]


def _time_course(context: Context, title: str, among: str, extreme: str) -> Grid:
    cohort = context.cohort(
        "(centre, subject, visit) in (select (centre, subject, visit) from time_course) "
        f"and {among}"
    )
    rows = []
    measures = f"select distinct measure from time_course where {among} order by measure"
    for (measure,) in context.rows(measures):
        source = (
            f"select centre, subject, visit, {extreme} - baseline as extreme, {extreme}_minutes as "
            "minutes, last - baseline as last, mean_change from time_course "
            f"where measure = {literal(measure)}"
        )
        columns = cohort.joined(source, ("extreme", "minutes", "last", "mean_change"))
        rows.append([context.words.with_unit(measure)])
        for group, members in strata_of(cohort, context.group).items():
            found = [summarise(x[members & ~np.isnan(columns[-1])]) for x in columns]
            if found[0]["n"]:
                cells = (mean_sd(x, places(x["mean"], x["sd"])) for x in found)
                rows.append(
                    [context.words.value(context.group, group), f"{found[0]['n']:,}", *cells]
                )
    header = ("", "n", f"{extreme.capitalize()} change", "At minute", "Last change", "Mean change")
    note = "Mean (SD), from the pre stage, at each person's first such visit with timed stages."
    return Grid(context.titled(title), header, rows, note)
