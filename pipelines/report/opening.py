"""The parts that tell of one run, not of the tables. Nothing here may need a heavy import."""

import json
from typing import Any

from pipelines.common.wording import counted
from pipelines.report import document
from pipelines.report.blocks import Block, Grid, Text, subject_link
from pipelines.report.wording import DASH
from pipelines.store.results import Results, fetch

_LISTED_VISITS = 50
_LISTED_VALUES = 200


def this_run(results: Results) -> dict[str, Any]:
    columns, rows = fetch(
        results, "select *, count(*) over () as n_runs from runs order by run_id desc limit 1"
    )
    run = dict(zip(columns, rows[0], strict=True))
    return run | {name: json.loads(run[name]) for name in ("settings", "versions")}


def parts(results: Results, run: dict[str, Any]) -> dict[str, str]:
    """HTML, by the name of its place in the page."""
    return {"run": run_line(run), "changes": document.blocks_html(_changes(results, run))}


def run_line(run: dict[str, Any]) -> str:
    return document.escape(f"Run {run['run_id']}, finished {run['finished']:%Y-%m-%d %H:%M} UTC")


def _changes(results: Results, run: dict[str, Any]) -> list[Block]:
    if run["n_runs"] == 1:
        return [Text("This is the study's first run.")]
    added, changed, removed = (run[f"n_{kind}"] or 0 for kind in ("added", "changed", "removed"))
    _, (now, before) = fetch(
        results,
        "select n_files, n_rejected, n_subjects, n_errors, n_warnings from runs "
        "order by run_id desc limit 2",
    )
    nouns = ("Files", "Rejected files", "Subjects", "Errors", "Warnings")
    moved = " ".join(
        f"{noun} went from {old:,} to {new:,}."
        for noun, old, new in zip(nouns, before, now, strict=True)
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
