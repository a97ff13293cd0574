"""Where along the bronchial tree the airways responded."""

from collections.abc import Iterator

import numpy as np

from pft_core.common import Floats
from pipelines.analysis.cohort import Cohort, Groups
from pipelines.report import charts
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Text
from pipelines.report.context import AT_A_CHALLENGE, Context
from pipelines.report.sections.table_one import by_group
from pipelines.report.wording import AIRWAY_CAVEAT

_GENERATIONS = range(24)
_FEWEST_PEOPLE = 3
_TOTALS = {"delta_r_total_pct": "Conducting airways", "delta_vc_l": "Exhaled volume"}
_CHANGES = {"delta_r_pct": ("Resistance", "δR, %"), "delta_c_pct": ("Compliance", "δC, %")}


def blocks(context: Context) -> list[Block]:
    fitted = "airway_response where status <> 'missing_stage'"
    found: list[Block] = []
    knows_challenges = "challenge" in context.results.tables
    if context.has_pairs(fitted + f" and not {AT_A_CHALLENGE}" * knows_challenges):
        found += _of_cohort(context, context.cohort(paired=True), "Airway response")
    if knows_challenges and context.has(f"{fitted} and {AT_A_CHALLENGE}"):
        cohort = context.cohort(f"airway_status <> 'missing_stage' and {AT_A_CHALLENGE}")
        found += _of_cohort(context, cohort, "Airway response to a challenge's last step")
    return [Text(AIRWAY_CAVEAT, "caveat"), *found] if found else []


def _of_cohort(context: Context, cohort: Cohort, title: str) -> list[Block]:
    groups = context.groups(cohort)
    totals = [name for name in map(cohort.ours, _TOTALS) if name]
    found: list[Block] = [*_totals(context, cohort, groups, title)]
    for direction, members in cohort.groups("airway_direction").members().items():
        size, site = (np.where(members, cohort.numbers(x), np.nan) for x in ("ps", "pg"))
        if np.isnan(size).all():
            continue
        axes = (
            vl.numbers(context.words.with_unit("pg")),
            vl.numbers(context.words.with_unit("ps"), zero=True),
        )
        panels = [charts.scatter(cohort, site, size, groups, "Site and size", axes)]
        panels += filter(None, (_by_generation(cohort, groups, x, direction) for x in _CHANGES))
        note = (
            "Only people with a site are shown. Lines are medians and bands quartiles, "
            f"where at least {_FEWEST_PEOPLE} people have a reliable value; generation 0 is the "
            f"trachea.{charts.sample_note(cohort)}"
        )
        found.append(
            Figure(
                context.titled(f"Airway {direction}"),
                vl.figure(panels, charts.legend(groups)),
                note,
                hint=charts.CLICK,
            )
        )
    selection = None if cohort.paired else " with a challenge"
    names = ("airway_status", "airway_direction", *totals, "ps", "pg", "pw")
    return [*found, by_group(context, cohort, title, names, selection)]


def _totals(context: Context, cohort: Cohort, groups: Groups, title: str) -> Iterator[Figure]:
    panels = [
        charts.strips(
            cohort,
            cohort.numbers(column),
            groups,
            heading,
            context.words.with_unit(name),
            lines=[0],
        )
        for name, heading in _TOTALS.items()
        if (column := cohort.ours(name)) and not np.isnan(cohort.numbers(column)).all()
    ]
    if panels:
        note = (
            "Everyone whose curves the model follows, with or without a response or a site. Boxes "
            f"are quartiles.{charts.sample_note(cohort)}"
        )
        yield Figure(
            context.titled(f"{title}: overall change"), vl.figure(panels), note, hint=charts.CLICK
        )


def _by_generation(cohort: Cohort, groups: Groups, column: str, direction: str) -> vl.Spec | None:
    spread = ", ".join(f"max({column}) filter (generation = {x}) as g{x}" for x in _GENERATIONS)
    values = cohort.joined(
        f"select centre, subject, visit, {spread} from airway_generations semi join (from "
        f"airway_response where direction = '{direction}') using (centre, subject, visit) "
        "where reliable group by all",
        [f"g{x}" for x in _GENERATIONS],
    )
    curves: dict[int, dict[int, Floats]] = {}
    for generation, people in enumerate(values):
        for code, own in enumerate(groups.split(people).values()):
            if len(own) >= _FEWEST_PEOPLE:
                curves.setdefault(code, {})[generation] = np.quantile(own, (0.25, 0.5, 0.75))
    if not curves:
        return None
    title, label = _CHANGES[column]
    quartiles = [
        {"x": x, "y": float(low), "y2": float(high), "detail": code, "colour": vl.colour(code)}
        for code, curve in curves.items()
        for x, (low, _, high) in curve.items()
    ]
    medians = [
        (vl.colour(code), [(x, y[1]) for x, y in curve.items()]) for code, curve in curves.items()
    ]
    layers = [
        vl.level(0),
        vl.layer("area", quartiles, "x y y2 detail", fill=vl.own("colour"), fillOpacity=0.15),
        charts.lines(medians, strokeWidth=2),
    ]
    return vl.panel(title, vl.numbers("Generation", domain=[0, 23]), vl.numbers(label), layers)
