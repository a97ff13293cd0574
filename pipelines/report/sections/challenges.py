"""Bronchial challenges and time courses."""

from itertools import groupby

import numpy as np

from pft_core.clinical.challenge import PROVOCATIVE_FALL_PCT
from pipelines.analysis.basics import strata_of, summarise
from pipelines.analysis.cohort import Cohort
from pipelines.report import charts, links
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid
from pipelines.report.charts import STEP_AXES
from pipelines.report.context import Context
from pipelines.report.sections.table_one import by_group
from pipelines.report.wording import mean_sd, number, places, with_unit
from pipelines.store.results import literal

_DESCRIBED = ("challenge_max_fall_pct", "challenge_category")
_MOST_CURVES = 120


def challenges(context: Context) -> list[Block]:
    if "challenge" not in context.results.tables:
        return []
    found: list[Block] = []
    agent_is, fall = map(context.cohort().ours, ("challenge_agent", "challenge_max_fall_pct"))
    agents = "select distinct agent from challenge where max_fall_pct is not null order by agent"
    for (agent,) in context.rows(agents):
        own = f"{agent_is} = {literal(agent)}" if agent else f"{agent_is} is null"
        own += f" and {fall} is not null"
        if not context.has(f"visits where {own} and stage = 'pre'"):
            own += " and (centre, subject, visit, stage) in (select (centre, subject, visit, "
            own += "baseline_stage) from challenge)"
        cohort, name = context.cohort(own), f"{(agent or 'bronchial').capitalize()} challenge"
        note = (
            f"Each line is a person's first such challenge, for up to {_MOST_CURVES} people, and "
            "each point opens their page. The fall is from the diluent, or else from the pre stage."
        )
        legend = charts.legend(cohort.groups(context.group))
        found += [
            Figure(context.titled(name), vl.figure(_curves(context, cohort), legend, 2), note),
            by_group(context, cohort, name, _DESCRIBED),
        ]
    return found


def _curves(context: Context, cohort: Cohort) -> list[vl.Spec]:
    """A panel for each scale that the steps were given on."""
    codes = cohort.groups(context.group).codes
    drawn = np.random.default_rng(0).permutation(cohort.n)[:_MOST_CURVES].tolist()
    colours = {cohort.keys[at]: vl.colour(codes[at]) if codes[at] >= 0 else vl.GREY for at in drawn}
    steps = context.rows(
        f"select centre, subject, visit, fall_pct, {', '.join(STEP_AXES)} from challenge_steps "
        "where fall_pct is not null order by centre, subject, visit, step"
    )
    points: dict[str, list[dict[str, object]]] = {}
    for detail, (key, group) in enumerate(groupby(steps, lambda row: row[:3])):
        if key not in colours:
            continue
        rows = [(row[3], dict(zip(STEP_AXES, row[4:], strict=True))) for row in group]
        scale = next(x for x in STEP_AXES if len({at[x] for _, at in rows if at[x]}) == len(rows))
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
                vl.level(PROVOCATIVE_FALL_PCT) if scale != "minutes" else vl.level(0),
                vl.layer("line", rows, "x y detail", stroke=ink, opacity=0.6, strokeWidth=1),
                vl.layer("point", rows, "x y tooltip href", fill=ink, stroke=None, size=24),
            ],
            240,
        )
        for scale, rows in points.items()
    ]


def time_courses(context: Context) -> list[Block]:
    if "time_course" not in context.results.tables or not context.has(
        "time_course where mean_change is not null"
    ):
        return []
    cohort = context.cohort(
        "(centre, subject, visit) in (select (centre, subject, visit) from time_course)"
    )
    rows = []
    for (measure,) in context.rows("select distinct measure from time_course order by measure"):
        source = (
            "select centre, subject, visit, peak - baseline as peak, peak_minutes, last - baseline "
            f"as last, mean_change from time_course where measure = {literal(measure)}"
        )
        columns = cohort.joined(source, ("peak", "peak_minutes", "last", "mean_change"))
        rows.append([with_unit(measure)])
        for group, members in strata_of(cohort, context.group).items():
            found = [summarise(x[members & ~np.isnan(columns[-1])]) for x in columns]
            if found[0]["n"]:
                cells = (mean_sd(x, places(x["mean"], x["sd"])) for x in found)
                rows.append([group, f"{found[0]['n']:,}", *cells])
    header = ("", "n", "Peak change", "At minute", "Last change", "Mean change")
    note = "Mean (SD), from the pre stage, at each person's first visit with timed stages."
    return [Grid(context.titled("Time courses"), header, rows, note)]
