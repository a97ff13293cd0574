"""One centre's feedback, as a file that can be sent to it.

It holds no other centre's name or people, no covariate and no script. Of the other centres it
gives only rates, in an order that says nothing of who they are.
"""

import re
from collections import Counter
from pathlib import Path

from pipelines.analysis.centres import failure_rates
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.tables import Row
from pipelines.common.disk import write_atomically
from pipelines.common.errors import UsageError
from pipelines.common.wording import suggestion
from pipelines.report import centre_faults, drawing, links, opening, questions
from pipelines.report import vegalite as vl
from pipelines.report.blocks import Block, Cell, Grid, Marked, Picture, Section, Text
from pipelines.report.questions import Item, Screen
from pipelines.report.run import Run
from pipelines.report.templating import render
from pipelines.report.wording import DASH, percent
from pipelines.settings.labels import Labels
from pipelines.store.results import Results, fetch, literal
from schemas.findings import Question

_MOST_ROWS = 500
_RATES = {
    "grade below C": "Sessions graded below C",
    "blows not acceptable": "Blows not acceptable",
    "washouts excluded": "Washouts left out",
    "loops excluded": "Body-box breaths left out",
    "files rejected": "Files we could not read",
}


def write_page(results: Results, run: Run, centre: str, folder: Path, labels: Labels) -> Path:
    centres = questions.centres_of(results)
    if centre not in centres:
        hint = suggestion(centre, centres) or f" There are: {', '.join(sorted(centres)) or 'none'}."
        raise UsageError(f"There is no centre '{centre}'.{hint}")
    screen = Screen(run.settings, centres)
    items = questions.open_items(results, centre)
    overdue = [item for item in items if item.question == Question.VISITS]
    asked = [item for item in items if item.question != Question.VISITS]
    ((subjects, visits),) = fetch(
        results,
        "select count(distinct subject), count(distinct (subject, visit)) from visits "
        f"where centre = {literal(centre)}",
    )[1]
    faults = centre_faults.blocks(results, centre) or _kinds(asked)
    sections = [
        Section(
            "quality", "Your quality beside the other centres'", _quality(results, run, centre)
        ),
        Section("faults", "Your commonest faults", faults),
        Section("questions", "Questions for you", _questions(asked, screen)),
        Section("overdue", "Visits that we have not received", _overdue(overdue, screen)),
    ]
    page = render(
        "centre.html",
        kicker=run.study,
        title=f"Feedback for {labels.value('centre', centre)}",
        counts={"subject": subjects, "visit": visits, "open question": len(asked)}
        | {"missing visit": len(overdue)},
        sections=[section for section in sections if section.blocks],
    )
    target = folder / links.CENTRES / f"{links.centre_name(centre)}.html"
    target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(target, opening.with_parts(page, results, run))
    return target


def _quality(results: Results, run: Run, centre: str) -> list[Block]:
    if not run.n_subjects:
        return []
    by_rate: dict[str, list[Row]] = {}
    for row in [*failure_rates(Cohort(results)), *_unused_values(results)]:
        by_rate.setdefault(_RATES.get(row["measure"], row["measure"]), []).append(row)
    rows: list[list[Cell]] = []
    ours, theirs = [], []
    for name, found in by_rate.items():
        own = next((row for row in found if row["centre"] == centre), None)
        if own is None:
            continue
        others = [row for row in found if row is not own]
        rates = sorted(row["rate"] for row in others)
        pooled = [sum(row[x] for row in others) for x in ("failed", "total")]
        rate = f"{own['failed']:,} of {own['total']:,} ({percent(own['rate'])})"
        rows.append(
            [
                name,
                Marked(f"{rate} *") if own.get("outlying") else rate,
                percent(pooled[0] / pooled[1]) if others else DASH,
                " to ".join(dict.fromkeys(map(percent, rates[:1] + rates[-1:])))
                if rates[1:]
                else DASH,
            ]
        )
        ours.append({"x": 100 * own["rate"], "y": name})
        theirs += [{"x": round(100 * x, 1), "y": name} for x in rates]
    if not rows:
        return [Text("We have no file from you yet.")]
    note = "Lower is better."
    if any(row[0] == _RATES["loops excluded"] for row in rows):
        note += " Panting and shutter breaths do not count against a centre."
    if any(isinstance(row[1], Marked) for row in rows):
        note += (
            " * Clearly above the other centres. Ill or very young people also raise these rates."
        )
    header = ("", "Your centre", "The others together", "Range among them")
    grid = Grid("", header, rows, note, numbered=False).without_empty_columns()
    return [grid, _dots(ours, theirs)] if theirs else [grid]


def _unused_values(results: Results) -> list[Row]:
    """The rate that says most about a centre that sends tables and no recordings."""
    sql = "select centre, count_if(not included)::int, count(*) from reported group by centre"
    return [
        {"measure": "Table values left out", "centre": centre}
        | {"failed": failed, "total": total, "rate": failed / total}
        for centre, failed, total in fetch(results, sql)[1]
    ]


def _dots(ours: list[Row], theirs: list[Row]) -> Picture:
    most = max(10, *(row["x"] for row in (*ours, *theirs)))
    y = vl.names([row["y"] for row in ours])
    y["axis"] = {"title": None, "grid": True}
    layers = [
        vl.layer("point", ours, fill=vl.colour(0), stroke=None, size=150),
        vl.layer("point", theirs, fill=None, stroke=vl.GREY, size=50),
    ]
    panel = vl.panel("", vl.numbers("Per cent", domain=[0, most]), y, layers, 24 * len(ours))
    legend = {"Your centre": vl.colour(0), "Another centre": vl.GREY}
    chart = vl.figure([panel | {"margin": 190}], legend, columns=1, zoom="")
    return Picture(drawing.svg(chart), "Each ring is one of the other centres.")


def _kinds(items: list[Item]) -> list[Block]:
    """For a centre without recordings, whose faults are those of its tables."""
    counts = Counter(item.code for item in items).most_common(5)
    rows = [[code.replace("_", " ").capitalize(), f"{n:,}"] for code, n in counts]
    note = "The questions below say what to do about each."
    return [Grid("", ("Fault", "Number"), rows, note, numbered=False)] if rows else []


def _questions(items: list[Item], screen: Screen) -> list[Block]:
    if not items:
        return [Text("We have no open question for you.")]
    opening = (
        "Please quote the reference when you answer. Parts of file names are left out for "
        "privacy (…)."
    )
    by_question = questions.by_question(items)
    return [Text(opening), *(_listed(title, own, screen) for title, own in by_question.items())]


def _overdue(items: list[Item], screen: Screen) -> list[Block]:
    return [_listed("", items, screen) if items else Text("We know of no visit that is missing.")]


def _listed(title: str, items: list[Item], screen: Screen) -> Grid:
    def cells(item: Item) -> list[str]:
        said = screen.message(item.centre, item.code, item.detail)
        return [
            item.subject or "",
            "\u00a0".join(filter(None, (item.visit, item.subject and item.stage))),
            screen.without_others(item.centre, item.file),
            said[0].upper() + said[1:] if re.match(r"[a-z]+\b", said) else said,
            ", ".join(filter(None, (item.finding_id, "asked before" * (item.status == "asked")))),
        ]

    header = ("Subject", "Visit", "File", "What we found", "Reference")
    note = f"These are the first {_MOST_ROWS} of {len(items):,}." * (len(items) > _MOST_ROWS)
    rows = [cells(item) for item in items[:_MOST_ROWS]]
    return Grid(title, header, rows, note, text_columns=4, numbered=False).without_empty_columns()
