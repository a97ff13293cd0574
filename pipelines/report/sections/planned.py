"""The comparisons and ROC analyses that `study.toml` asks for."""

from collections.abc import Callable
from typing import Any

from pipelines.analysis.basics import compare
from pipelines.analysis.markers import VALIDATION_NOTE, roc
from pipelines.analysis.tables import Row, Table
from pipelines.common.errors import UsageError
from pipelines.report import charts
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid
from pipelines.report.context import Context
from pipelines.report.wording import (
    DASH,
    interval,
    name_of,
    number,
    p_value,
    percent,
    reasons,
    with_unit,
)

ROC_NOTE = "The numbers are areas under the curves. Dots mark Youden's cut-offs."


def comparisons(context: Context) -> list[Block]:
    blocks: list[Block] = []
    for position, plan in enumerate(context.plan.comparisons, 1):
        with context.setting(f"comparison {position}", blocks):
            if not (by := plan.by or context.plan.group):
                raise UsageError("It needs `by`, since there is no `group`.")
            analysis = compare(context.cohort(plan.where), plan.measures, by)
            overall, pairs = analysis.table("overall"), analysis.table("pairs")
            rows = [
                [
                    with_unit(row["measure"]),
                    *(f"{row[x]:,}" for x in ("n", "missing", "groups")),
                    *(p_value(row.get(f"{test}_p")) for test in ("anova", "welch", "kruskal")),
                ]
                for row in overall.rows
            ]
            header = ("", "n", "Missing", "Groups", "p, ANOVA", "p, Welch", "p, Kruskal-Wallis")
            who, adjustment, *empty = analysis.notes
            note = " ".join((who, *empty)) + reasons(overall.rows)
            blocks.append(Grid(plan.name or overall.title, header, rows, note, overall))
            header_of_pairs = ("a", "b", "a − b (95% CI)", "Holm's p, Welch", "Holm's p, rank")
            rows = under_headings(pairs.rows, "measure", with_unit, _pair_of_groups)
            note = adjustment + reasons(pairs.rows)
            blocks.append(
                Grid(pairs.title, header_of_pairs, rows, note, pairs, 2, folded=len(rows) > 20)
            )
    return blocks


def roc_analyses(context: Context) -> list[Block]:
    blocks: list[Block] = []
    panels = []
    colours: dict[str, str] = {}
    for position, plan in enumerate(context.plan.roc, 1):
        with context.setting(f"roc {position}", blocks):
            if not plan.case:
                raise UsageError("It needs `case`, such as \"diagnosis = 'copd'\".")
            analysis = roc(context.cohort(plan.where), plan.markers, plan.case, plan.direction)
            title = plan.name or plan.case
            for marker in analysis.curves:
                colours.setdefault(marker, vl.colour(len(colours)))
            panels.append(charts.roc_panel(title, analysis.curves, colours))
            who = " ".join(note for note in analysis.notes if note != VALIDATION_NOTE)
            blocks += [
                markers_grid(title, analysis.table("markers"), who),
                pairs_grid(analysis.table("pairs")),
                _centres_grid(analysis.table("centres")),
            ]
    return [Figure("ROC curves", vl.figure(panels), ROC_NOTE), *blocks] if panels else blocks


def markers_grid(title: str, table: Table, who: str = "") -> Grid:
    header = (
        "Marker",
        "Cases / controls",
        "AUC (95% CI)",
        "Case if",
        "Sens. / spec.",
        "Cross-validated",
        "Centre left out",
    )
    note = f"{who} Intervals are DeLong's. {VALIDATION_NOTE}{reasons(table.rows)}".strip()
    return Grid(
        title, header, under_headings(table.rows, "contrast", contrast_name, _marker), note, table
    )


def pairs_grid(table: Table) -> Grid:
    header = ("Marker a", "Marker b", "AUC a − b (95% CI)", "p", "Holm's p")
    rows = under_headings(table.rows, "contrast", contrast_name, _pair_of_markers)
    return Grid(
        table.title, header, rows, reasons(table.rows).strip(), table, 2, folded=len(rows) > 6
    )


def _centres_grid(table: Table) -> Grid:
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
    rows = under_headings(judged, "marker", with_unit, cells)
    return Grid(table.title, header, rows, data=table, folded=True)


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


def _marker(row: Row) -> list[str]:
    if "auc" not in row:
        return [with_unit(row["marker"]), *[DASH] * 6]
    low, high = row["auc_low"], row["auc_high"]
    sign = "≥" if row["direction"] == "higher" else "≤"
    return [
        with_unit(row["marker"]),
        f"{row['n_cases']:,} / {row['n_controls']:,}",
        interval(row["auc"], low if low != high else None, high, 3),
        DASH if row["cutoff"] is None else f"{sign} {number(row['cutoff'])}",
        *(
            f"{percent(found)} / {percent(row[f'{x}specificity'])}"
            if (found := row.get(f"{x}sensitivity")) is not None
            else DASH
            for x in ("", "cv_", "loco_")
        ),
    ]


def _pair_of_markers(row: Row) -> list[str]:
    gap = interval(row.get("difference"), row.get("low"), row.get("high"), 3)
    return [
        name_of(row["marker_a"]),
        name_of(row["marker_b"]),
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
