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
from pipelines.report.wording import interval, number, p_value, percent, reasons
from pipelines.report.words import Words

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
    words, who = context.words, context.who(cohort)
    _, meaning, caution = analysis.notes
    groups, panels = context.groups(cohort), []
    axes = (vl.numbers("z before"), vl.numbers("Change in z"))
    for measure, values in analysis.values.items():
        if measure in _PLOTTED and not np.isnan(values["change_z"]).all():
            before, change = values["pre_z"], values["change_z"]
            panels.append(
                charts.scatter(
                    cohort, before, change, groups, words.name(measure), axes, vl.level(0)
                )
            )
    note = who + charts.sample_note(cohort)
    figure = Figure(
        context.titled("Change in z against z before the test"),
        vl.figure(panels, charts.legend(groups)),
        note,
        hint=charts.CLICK,
    )
    tests = analysis.table("tests")
    tested = [
        [
            words.name(row["measure"]),
            "band before" if row["across"] == "pre_band" else words.in_sentence(row["across"]),
            f"{row['n']:,}",
        ]
        + [p_value(row.get(f"{test}_p")) for test in ("anova", "welch", "kruskal")]
        for row in tests.rows
    ]
    header = ("", "Across", "n", "p, ANOVA", "p, Welch", "p, Kruskal-Wallis")
    by_group = words.table(analysis.table("groups"), group=context.group)
    by_group = replace(by_group, title=context.titled("Response"))
    many = len(analysis.values) > 3
    return [
        *([figure] if panels else []),
        *_grids(words, by_group, "group", f"{meaning} {who}", folded=False),
        *_grids(words, analysis.table("bands"), "pre_band", f"{meaning} {caution}", folded=many),
        Grid(tests.title, header, tested, reasons(tests.rows).strip(), tests, 2, folded=True),
    ]


def _grids(words: Words, table: Table, split: str, note: str, folded: bool) -> list[Grid]:
    """Measures that fill the same columns share a table, so that none has an empty column."""
    filled: dict[str, set[str]] = {}
    for row in table.rows:
        filled.setdefault(row["measure"], set()).update(x for x in _OPTIONAL if row[x] is not None)
    alike: dict[frozenset[str], list[Row]] = {}
    for row in table.rows:
        alike.setdefault(frozenset(filled[row["measure"]]), []).append(row)
    grids = []
    for rows in alike.values():
        names = ", ".join(dict.fromkeys(words.name(row["measure"]) for row in rows))
        title = f"{table.title}: {names}" if len(alike) > 1 else table.title
        own = replace(table, title=title, rows=rows)
        grids.append(_grid(words, own, split, note, folded))
    return grids


def _grid(words: Words, table: Table, split: str, note: str, folded: bool) -> Grid:
    def cells(row: Row) -> list[str]:
        level = row[split]
        name = level if split == "group" else "no band" if level is None else f"band {level}"
        return [
            name,
            f"{row['n']:,}",
            interval(row["change"], row.get("low"), row.get("high"), 3),
            p_value(row.get("p")),
            number(row["change_pct"], 1),
            number(row["change_z"], 2),
            number(row["change_band"], 2),
            *(percent(row[rule]) for rule in _RULES),
        ]

    header = ("", "n", "Change (95% CI)", "p", "In %", "In z", "In bands", *_RULES.values())
    rows = under_headings(table.rows, "measure", words.with_unit, cells)
    return Grid(table.title, header, rows, note, table, folded=folded)
