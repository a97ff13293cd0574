"""The comparisons and ROC analyses that `study.toml` asks for."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipelines.analysis.basics import compare, summarise
from pipelines.analysis.markers import FOLDS, roc
from pipelines.analysis.tables import Row, Table
from pipelines.common.errors import UsageError
from pipelines.report import charts
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid, Headline, Link
from pipelines.report.captions import as_written, people
from pipelines.report.context import Context
from pipelines.report.wording import (
    DASH,
    interval,
    mean_sd,
    number,
    p_is,
    p_value,
    percent,
    places,
    reasons,
)
from pipelines.report.words import Words
from pipelines.settings.report import Comparison, RocPlan

ROC_NOTE = "The numbers are areas under the curves. Dots mark Youden's cut-offs."
_VALIDATION = (
    "Intervals are DeLong's. Sensitivity and specificity at Youden's cut-off are optimistic, "
    f"because the same people chose it. Cross-validation ({FOLDS} folds) and leaving one centre "
    "out judge each person by a cut-off that was chosen without them."
)
_MOST_GROUPS_ACROSS = 5


def comparisons(context: Context) -> list[Block]:
    blocks: list[Block] = []
    for position, plan in enumerate(context.plan.comparisons, 1):
        with context.setting(f"comparison {position}", blocks):
            blocks += _comparison(context, plan)
    return blocks


def _comparison(context: Context, plan: Comparison) -> list[Block]:
    if not (by := plan.by or context.plan.group):
        raise UsageError("It needs `by`, since there is no `group`.")
    cohort, words = context.cohort(plan.where), context.words
    analysis = compare(cohort, plan.measures, by)
    overall = analysis.table("overall")
    pairs = words.table(analysis.table("pairs"), group_a=by, group_b=by)
    groups = context.groups(cohort, by)
    across = groups.names if len(groups.names) <= _MOST_GROUPS_ACROSS else []

    def cells(row: Row) -> list[str]:
        samples = groups.split(cohort.numbers(row["measure"]))
        described = [summarise(samples[name]) for name in across]
        everyone = summarise(cohort.numbers(row["measure"]))
        decimals = places(everyone.get("mean"), everyone.get("sd"))
        return [
            words.with_unit(row["measure"]),
            *(f"{row[x]:,}" for x in ("n", "missing")),
            *(mean_sd(x, decimals) for x in described),
            *(p_value(row.get(f"{test}_p")) for test in ("anova", "welch", "kruskal")),
        ]

    title = plan.name or f"Differences by {words.in_sentence(by)}"
    tested = (f"{words.name(x['measure'])}, {p_is(x.get('welch_p'))}" for x in overall.rows)
    context.headlines.append(
        Headline(
            Link(title, "#comparisons"),
            max((row["n"] for row in overall.rows), default=0),
            [f"Welch's ANOVA: {'; '.join(tested)}"],
        )
    )
    header = ("", "n", "Missing", *across, "p, ANOVA", "p, Welch", "p, Kruskal-Wallis")
    note = "Values are mean (SD). " * bool(across) + context.who(cohort)
    note += " Missing counts those without a value or without a group."
    note += " A group without a value is left out of that test." * any(
        row["groups"] < len(groups.names) for row in overall.rows
    )
    if re.search("pc20|pd20|pd15", " ".join(plan.measures), re.IGNORECASE):
        note = " ".join((note, *cohort.cautions()))
    rows, hint = [cells(row) for row in overall.rows], as_written(words, plan.where)
    whole = Grid(title, header, rows, note + reasons(overall.rows), overall, hint=hint)
    header = ("Group", "Against", "Difference (95% CI)", "Holm's p, Welch", "Holm's p, rank")
    rows = under_headings(pairs.rows, "measure", words.with_unit, _pair_of_groups)
    note = (
        "A difference is the first group minus the second, with its unadjusted 95% interval. "
        f"Holm's adjustment covers the pairs of one measure.{reasons(pairs.rows)}"
    )
    return [whole, Grid(pairs.title, header, rows, note, pairs, 2, folded=len(rows) > 20)]


def roc_analyses(context: Context) -> list[Block]:
    blocks: list[Block] = []
    panels = []
    colours: dict[str, str] = {}
    for position, plan in enumerate(context.plan.roc, 1):
        with context.setting(f"roc {position}", blocks):
            panel, grids = _roc(context, plan, f"ROC analysis {position}", colours)
            panels.append(panel)
            blocks += grids
    return [Figure("ROC curves", vl.figure(panels), ROC_NOTE), *blocks] if panels else blocks


def _roc(
    context: Context, plan: RocPlan, untitled: str, colours: dict[str, str]
) -> tuple[vl.Spec, list[Grid]]:
    """A marker keeps its colour in `colours` from one panel to the next."""
    if not plan.case:
        raise UsageError("It needs `case`, such as \"diagnosis = 'copd'\".")
    cohort, words = context.cohort(plan.where), context.words
    analysis = roc(cohort, plan.markers, plan.case, plan.direction)
    case = words.condition(plan.case)
    title = plan.name or (f"Cases: {case}" if case else untitled)
    curves = {words.name(marker): curve for marker, curve in analysis.curves.items()}
    for marker in curves:
        colours.setdefault(marker, vl.colour(len(colours)))
    who = context.who(cohort) + f" Cases are those for whom {case}." * bool(case)
    if unknown := int(np.isnan(cohort.truth(plan.case)).sum()):
        who += f" Left out, as neither cases nor controls: {people(unknown)}."
    if "auto" in ([plan.direction] if isinstance(plan.direction, str) else plan.direction):
        who += " A direction that the study did not fix was taken from the data."
    markers = analysis.table("markers")
    fitted = [row for row in markers.rows if "auc" in row]
    areas = "; ".join(f"{words.name(row['marker'])} {_area(row, 2)}" for row in fitted)
    n = max(row["n_cases"] + row["n_controls"] for row in fitted)
    context.headlines.append(Headline(Link(title, "#roc"), n, [f"AUC: {areas}"]))
    hint = as_written(words, plan.where, plan.case)
    return charts.roc_panel(title, curves, colours), [
        replace(markers_grid(words, title, markers, who), hint=hint),
        pairs_grid(words, title, analysis.table("pairs")),
        _centres_grid(words, title, words.table(analysis.table("centres"))),
    ]


def markers_grid(words: Words, title: str, table: Table, who: str) -> Grid:
    header = (
        "Marker",
        "Cases / controls",
        "AUC (95% CI)",
        "Case if",
        "Sens. / spec.",
        "Cross-validated",
        "Centre left out",
    )
    rows = under_headings(table.rows, "contrast", contrast_name, partial(_marker, words))
    return Grid(title, header, rows, f"{who} {_VALIDATION}{reasons(table.rows)}", table)


def pairs_grid(words: Words, title: str, table: Table) -> Grid:
    header = ("Marker", "Against", "Difference in AUC (95% CI)", "p", "Holm's p")
    rows = under_headings(table.rows, "contrast", contrast_name, partial(_pair_of_markers, words))
    note = f"Paired DeLong tests, on the people who have both markers.{reasons(table.rows)}"
    return Grid(f"{title}: markers compared", header, rows, note, table, 2, folded=len(rows) > 6)


def _centres_grid(words: Words, title: str, table: Table) -> Grid:
    def cells(row: Row) -> list[str]:
        return [
            row["centre"],
            f"{row['n_cases']:,} / {row['n_controls']:,}",
            number(row["auc"], 3),
            number(row["cutoff"]),
            *(percent(row.get(x)) for x in ("sensitivity", "specificity")),
        ]

    judged = [row for row in table.rows if row["direction"]]
    header = ("Centre", "Cases / controls", "AUC", "Cut-off", "Sensitivity", "Specificity")
    rows = under_headings(judged, "marker", words.with_unit, cells)
    return Grid(
        f"{title}: each centre, at the cut-off of all the others",
        header,
        rows,
        data=table,
        folded=True,
    )


def under_headings(
    rows: list[Row], column: str, heading: Callable[[str], str], cells: Callable[[Row], list[Any]]
) -> list[list[Any]]:
    """With a subheading wherever `column` changes."""
    lines, last = [], None
    for row in rows:
        if row.get(column) != last:
            last = row[column]
            lines.append([heading(last)])
        lines.append(cells(row))
    return lines


def contrast_name(name: str) -> str:
    return name.replace("/", " against ").capitalize()


def _area(row: Row, decimals: int) -> str:
    low, high = row["auc_low"], row["auc_high"]
    return interval(row["auc"], low if low != high else None, high, decimals)


def _marker(words: Words, row: Row) -> list[str]:
    if "auc" not in row:
        return [words.with_unit(row["marker"]), *[DASH] * 6]
    sign = "≥" if row["direction"] == "higher" else "≤"
    return [
        words.with_unit(row["marker"]),
        f"{row['n_cases']:,} / {row['n_controls']:,}",
        _area(row, 3),
        DASH if row["cutoff"] is None else f"{sign} {number(row['cutoff'])}",
        *(
            f"{percent(found)} / {percent(row[f'{x}specificity'])}"
            if (found := row.get(f"{x}sensitivity")) is not None
            else DASH
            for x in ("", "cv_", "loco_")
        ),
    ]


def _pair_of_markers(words: Words, row: Row) -> list[str]:
    gap = interval(row.get("difference"), row.get("low"), row.get("high"), 3)
    return [
        words.name(row["marker_a"]),
        words.name(row["marker_b"]),
        gap,
        p_value(row.get("p")),
        p_value(row.get("p_holm")),
    ]


def _pair_of_groups(row: Row) -> list[str]:
    gap = interval(row["difference"], row.get("low"), row.get("high"))
    return [
        row["group_a"],
        row["group_b"],
        gap,
        *(p_value(row.get(f"{x}_p_holm")) for x in ("welch", "rank")),
    ]
