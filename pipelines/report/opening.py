"""The parts that tell of one run, not of the tables. Nothing here may need a heavy import."""

import re
from typing import Any

from markupsafe import Markup, escape

from pipelines.common.wording import counted
from pipelines.report.blocks import Block, Grid, Text, subject_link
from pipelines.report.run import Run
from pipelines.report.wording import DASH
from pipelines.store.results import Results, fetch

_PART = re.compile(r"<!--part (\w+)-->.*?<!--end-->", re.DOTALL)
_LISTED_VISITS = 50
_LISTED_VALUES = 200


def with_parts(page: str, results: Results, run: Run) -> str:
    """Fills or renews the places that a page marks for them."""

    def part(place: re.Match[str]) -> str:
        if place[1] == "run":
            html = escape(f"Run {run.run_id}, finished {run.finished:%Y-%m-%d %H:%M} UTC")
        else:
            html = _html(_changes(results, run))
        return f"<!--part {place[1]}-->{html}<!--end-->"

    return _PART.sub(part, page)


def _html(blocks: list[Block]) -> Markup:
    """A night with nothing new has one sentence to write, and is spared Jinja's 70 ms."""
    if isinstance(only := blocks[0], Text) and len(blocks) == 1:
        return Markup('<p class="plain">{}</p>').format(only.text)
    from pipelines.report.templating import render

    return Markup(render("blocks.html", blocks=blocks))


def _changes(results: Results, run: Run) -> list[Block]:
    _, last = fetch(
        results,
        "select n_files, n_rejected, n_subjects, n_errors, n_warnings from runs "
        "order by run_id desc limit 2",
    )
    if len(last) == 1:
        return [Text("This is the study's first run.")]
    added, changed, removed = (n or 0 for n in (run.n_added, run.n_changed, run.n_removed))
    nouns = ("Files", "Rejected files", "Subjects", "Errors", "Warnings")
    moved = " ".join(
        f"{noun} went from {old:,} to {new:,}."
        for noun, old, new in zip(nouns, last[1], last[0], strict=True)
        if old != new
    )
    if not added + changed + removed:
        return [Text(f"No value has changed since the run before. {moved}")]
    summary = (
        f"Since the run before: {counted(added, 'value')} added, {changed:,} changed and "
        f"{removed:,} removed. {moved}"
    )
    return [Text(summary), _visits(results), *_values(results)]


def _visits(results: Results) -> Grid:
    _, rows = fetch(
        results,
        "select centre, subject, visit, any_value(cause), count_if(change = 'added') as added, "
        "count_if(change = 'changed') as changed, count_if(change = 'removed') as removed, "
        "count(*) over () from changes group by centre, subject, visit "
        f"order by changed + removed = 0, centre, subject, visit limit {_LISTED_VISITS}",
    )
    present = set(
        fetch(
            results,
            "select centre, subject from subjects semi join changes using (centre, subject)",
        )[1]
    )
    cells = [
        [
            subject_link(centre, subject)
            if (centre, subject) in present
            else f"{centre}/{subject}",
            visit,
            cause or "",
            *(f"{n:,}" for n in counts),
        ]
        for centre, subject, visit, cause, *counts, _ in rows
    ]
    header = ("Subject", "Visit", "Cause", "Added", "Changed", "Removed")
    return Grid(
        "Visits that changed",
        header,
        cells,
        _cut(rows),
        text_columns=3,
        folded=len(rows) > 15,
        numbered=False,
    )


def _values(results: Results) -> list[Block]:
    _, rows = fetch(
        results,
        "select centre || '/' || subject, visit, stage, column_name, coalesce(old_text, "
        "printf('%.6g', old_number)), coalesce(new_text, printf('%.6g', new_number)), count(*) "
        "over () from changes where table_name = 'visits' and change <> 'added' "
        f"order by all limit {_LISTED_VALUES}",
    )
    header = ("Subject", "Visit", "Stage", "Column", "Before", "Now")
    cells = [[cell or DASH for cell in row[:-1]] for row in rows]
    title = "Earlier results that changed or went"
    return [Grid(title, header, cells, _cut(rows), text_columns=4, folded=True, numbered=False)]


def _cut(rows: list[Any]) -> str:
    if not rows or rows[0][-1] == len(rows):
        return ""
    return f"The first {len(rows)} of {rows[0][-1]:,}. The table changes has them all."
