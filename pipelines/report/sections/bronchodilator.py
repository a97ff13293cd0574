"""The response to the bronchodilator, by group and by severity before it."""

from dataclasses import replace

import numpy as np

from pipelines.analysis.response import bronchodilator_response
from pipelines.analysis.tables import Row, Table
from pipelines.report import charts
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Figure, Grid
from pipelines.report.context import Context
from pipelines.report.sections.planned import under_headings
from pipelines.report.wording import interval, name_of, number, p_value, percent, reasons, with_unit

_PLOTTED = ("fev1_l", "fvc_l", "fef25_75_l_s", "sgeff_per_kpa_s", "swob_kpa_l2", "frc_pleth_l")
_RULES = {
    "responder_2005": "Responders, 2005",
    "responder_2022": "Responders, 2022",
    "responder": "By own limit",
}
_OPTIONAL = ("change_z", "change_band", *_RULES)


def blocks(context: Context) -> list[Block]:
    if not context.has_pairs("bronchodilator"):
        return []
    cohort = context.cohort(paired=True)
    analysis = bronchodilator_response(cohort, context.group)
    who, meaning, caution = analysis.notes
    groups, panels = cohort.groups(context.group), []
    axes = (vl.numbers("z before"), vl.numbers("Change in z"))
    for measure, values in analysis.values.items():
        if measure in _PLOTTED and not np.isnan(values["change_z"]).all():
            before, change = values["pre_z"], values["change_z"]
            panels.append(
                charts.scatter(cohort, before, change, groups, name_of(measure), axes, vl.level(0))
            )
    note = f"{who} {charts.points_note(cohort)}"
    figure = Figure(
        context.titled("Change in z against z before the test"),
        vl.figure(panels, charts.legend(groups)),
        note,
    )
    tests = analysis.table("tests")
    tested = [
        [name_of(row["measure"]), row["across"].replace("pre_band", "band before"), f"{row['n']:,}"]
        + [p_value(row.get(f"{test}_p")) for test in ("anova", "welch", "kruskal")]
        for row in tests.rows
    ]
    header = ("", "Across", "n", "p, ANOVA", "p, Welch", "p, Kruskal-Wallis")
    return [
        *([figure] if panels else []),
        *_grids(
            replace(analysis.table("groups"), title=context.titled("Response")),
            "group",
            f"{meaning} {who}",
            folded=False,
        ),
        *_grids(analysis.table("bands"), "pre_band", caution, folded=len(analysis.values) > 3),
        Grid(tests.title, header, tested, reasons(tests.rows).strip(), tests, 2, folded=True),
    ]


def _grids(table: Table, split: str, note: str, folded: bool) -> list[Grid]:
    """Measures that fill the same columns share a table, so that none has an empty column."""
    filled: dict[str, set[str]] = {}
    for row in table.rows:
        filled.setdefault(row["measure"], set()).update(x for x in _OPTIONAL if row[x] is not None)
    alike: dict[frozenset[str], list[Row]] = {}
    for row in table.rows:
        alike.setdefault(frozenset(filled[row["measure"]]), []).append(row)
    grids = []
    for at, rows in enumerate(alike.values(), 1):
        names = ", ".join(dict.fromkeys(name_of(row["measure"]) for row in rows))
        title = f"{table.title}: {names}" if len(alike) > 1 else table.title
        own = replace(table, title=title, rows=rows)
        grids.append(_grid(own, split, note * (folded or at == len(alike)), folded))
    return grids


def _grid(table: Table, split: str, note: str, folded: bool) -> Grid:
    def cells(row: Row) -> list[str]:
        level = row[split]
        name = level if split == "group" else "no band" if level is None else f"band {level}"
        return [
            name,
            f"{row['n']:,}",
            interval(row["change"], row.get("low"), row.get("high"), 3),
            number(row["change_pct"], 1),
            number(row["change_z"], 2),
            number(row["change_band"], 2),
            *(percent(row[rule]) for rule in _RULES),
        ]

    header = ("", "n", "Change (95% CI)", "In %", "In z", "In bands", *_RULES.values())
    rows = under_headings(table.rows, "measure", with_unit, cells)
    return Grid(table.title, header, rows, note, table, folded=folded)
