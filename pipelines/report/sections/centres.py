"""How the centres compare."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipelines.analysis.centres import DAYS, GRADES, MATERIAL_Z, monitor_centres
from pipelines.analysis.tables import Row, Table
from pipelines.common.ordering import natural
from pipelines.report import charts
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Cell, Figure, Grid, Link, Marked, Text
from pipelines.report.context import Context
from pipelines.report.sections import within_people
from pipelines.report.wording import DASH, interval, number, percent, reasons, share

_GRADE_FILLS = ("#08519c", "#4292c6", "#9ecae1", "#fdd49e", "#fc8d59", "#d7301f", "#7f0000")
_DRIFTS_DRAWN = 3
_MOST_STEPS = 12
_DAY_MS = 86_400_000
_FIRST_VISITS = (
    "This uses each person's first visit only, so it compares the people who joined early with "
    "those who joined late. It cannot show a change within people."
)
_OF_A_CENTRE = ("centre_step", "reversed_response")


def blocks(context: Context) -> list[Block]:
    cohort, words = context.cohort(), context.words
    analysis = monitor_centres(cohort, by=context.group)
    offsets, quality, grades, drift = map(words.table, analysis.tables.values())
    mix = words.in_sentence(context.group) if context.group else None
    who = (
        f"{context.who(cohort)} "
        + (f"Adjusted for {mix}." if mix else "Not adjusted for case mix.")
        + " A centre may differ through its patients, not its measurements."
    )
    _alert(context, offsets, quality, drift)
    steps = _steps(context)
    found: list[Block] = [
        *(replace(alert, link=None) for alert in context.alerts),
        *steps,
        *within_people.figure(context),
        Text(analysis.notes[1]),
        _across_centres(
            quality,
            lambda x: x[0].upper() + x[1:],
            lambda row: share(row["failed"], row["total"]),
            "Number (% of those received or measured), over all visits and stages.",
        ),
    ]
    if grades.rows:
        legend = dict(zip(GRADES, _GRADE_FILLS, strict=True))
        panels = [
            charts.stacked(
                context.words.name(measure),
                {row["centre"]: [row[x] for x in GRADES] for row in rows},
                legend,
            )
            for measure, rows in _by_measure(grades).items()
        ]
        found.append(
            Figure(
                "Spirometry grades",
                vl.figure(panels, legend, columns=2),
                "ATS/ERS 2019, of all visits and stages.",
            )
        )
    if any("offset" in row for row in offsets.rows):
        panels = [
            charts.forest(
                context.words.name(measure).removesuffix(" z"),
                "Offset in z",
                rows,
                (-MATERIAL_Z, MATERIAL_Z),
            )
            for measure, rows in _by_measure(offsets).items()
            if any("offset" in row for row in rows)
        ]
        note = (
            f"With 95% intervals. A hollow point is the median centre, and a red one is "
            f"outlying. {who}"
        )
        found.append(Figure(offsets.title, vl.figure(panels), note))
        found.append(
            _across_centres(
                offsets,
                words.name,
                lambda row: _with_margin(row, "offset"),
                f"Offset ± 95% margin. {who}",
            )
        )
    elif offsets.rows:
        found.append(Text(f"No offsets between centres can be given.{reasons(offsets.rows)}"))
    if any("z_per_year" in row for row in drift.rows):
        found.append(_drift_figure(context, drift))
        found.append(
            _across_centres(
                replace(drift, title="Drift of z with the date of the first visit"),
                words.name,
                lambda row: _with_margin(row, "z_per_year"),
                f"Change of z in a year ± 95% margin. {_FIRST_VISITS}",
            )
        )
    return found


def _steps(context: Context) -> list[Block]:
    """What the run found by comparing a centre's visits or stages with each other."""
    found = []
    for centre, detail, advice, status in context.rows(
        f"select centre, detail, advice, status from {context.findings} "
        f"where code in {_OF_A_CENTRE} order by status = 'closed', centre, detail"
    ):
        name = context.words.value("centre", centre)
        text = f"Centre {name}: {detail.removesuffix(advice or '').strip()}"
        if status == "closed":
            found.append(Text(f"{text} The study has closed this finding.", "caveat"))
        else:
            found.append(Text(text, "problem"))
            context.doubted_centres.add(name)
    return [
        *found[:_MOST_STEPS],
        *[Text("The table findings has more.")] * (len(found) > _MOST_STEPS),
    ]


def _alert(context: Context, offsets: Table, quality: Table, drift: Table) -> None:
    found: dict[str, list[str]] = {}
    for row in (*quality.rows, *offsets.rows, *drift.rows):
        if not row.get("outlying"):
            continue
        name, ends = context.words.name(row["measure"]), (row.get("low"), row.get("high"))
        if "rate" in row:
            what = f"{name}, {percent(row['rate'])}"
        elif "z_per_year" in row:
            what = f"{name} drifts by {interval(row['z_per_year'], *ends, 2)} a year"
        else:
            what = f"{name} is off by {interval(row['offset'], *ends, 2)}"
        found.setdefault(row["centre"], []).append(what)
    context.doubted_centres.update(found)
    context.alerts += [
        Text(
            f"Centre {centre} is outlying: {'; '.join(what)}.",
            "problem",
            Link("See the centres", "report.html#centres"),
        )
        for centre, what in found.items()
    ]


def _with_margin(row: Row, column: str) -> str:
    margin = f" ± {number(row['high'] - row[column], 2)}" if "high" in row else ""
    return number(row.get(column), 2) + margin


def _by_measure(table: Table) -> dict[str, list[Row]]:
    grouped: dict[str, list[Row]] = {}
    for row in table.rows:
        grouped.setdefault(row["measure"], []).append(row)
    return grouped


def _across_centres(
    table: Table, heading: Callable[[str], str], shown: Callable[[Row], str], note: str
) -> Grid:
    """A row for each centre and a column for each measure."""
    cells: dict[tuple[str, str], Cell] = {
        (row["centre"], row["measure"]): Marked(f"{shown(row)} *")
        if row.get("outlying")
        else shown(row)
        for row in table.rows
    }
    measures = list(_by_measure(table))
    rows = [
        [centre, *(cells.get((centre, measure), DASH) for measure in measures)]
        for centre in sorted({centre for centre, _ in cells}, key=natural)
    ]
    note += " * Outlying." * any(row.get("outlying") for row in table.rows)
    note += reasons(row for row in table.rows if not {"offset", "z_per_year", "rate"} & row.keys())
    header = ("Centre", *map(heading, measures))
    return Grid(table.title, header, rows, note, table)


def _drift_figure(context: Context, drift: Table) -> Figure:
    cohort, by_measure = context.cohort(), _by_measure(drift)
    centres, days = context.groups(cohort, "centre"), cohort.numbers(DAYS)
    members = centres.members()
    marked_first = sorted(
        by_measure, key=lambda x: not any(row.get("outlying") for row in by_measure[x])
    )
    panels = []
    for measure in marked_first[:_DRIFTS_DRAWN]:
        z, lines = cohort.numbers(measure), {}
        for row in by_measure[measure]:
            if "z_per_year" in row:
                known = members[row["centre"]] & ~np.isnan(z + days)
                own, mean = days[known], z[known].mean()
                lines[row["centre"]] = [
                    (day * _DAY_MS, mean + row["z_per_year"] * (day - own.mean()) / 365.25)
                    for day in (own.min(), own.max())
                ]
        trends = charts.lines((vl.colour(centres.names.index(x)), lines[x]) for x in lines)
        title = context.words.name(measure).removesuffix(" z")
        axes = (vl.dates("Date of first visit"), vl.numbers("z-score"))
        panels.append(charts.scatter(cohort, days * _DAY_MS, z, centres, title, axes, trends))
    adjusted = f", adjusted for {context.words.in_sentence(context.group)}" if context.group else ""
    note = f"{_FIRST_VISITS} Lines are each centre's trend{adjusted}.{charts.sample_note(cohort)}"
    chart = vl.figure(panels, charts.legend(centres))
    return Figure("Z-scores at the first visit, by its date", chart, note, hint=charts.CLICK)
