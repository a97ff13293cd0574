"""Which visits and values differ from the run before, for the status page."""

from typing import Any

from pipelines.common.wording import counted
from pipelines.report.blocks import Block, Grid, Text, subject_link
from pipelines.report.run import Run
from pipelines.report.wording import DASH
from pipelines.store.results import Results, fetch

_LISTED_VISITS = 50
_LISTED_VALUES = 200


def blocks(results: Results, run: Run) -> list[Block]:
    _, last = fetch(
        results,
        "select n_files, n_rejected, n_subjects, n_errors, n_warnings from runs "
        "order by run_id desc limit 2",
    )
    if len(last) == 1:
        return [Text("This is the study's first run.")]
    added, changed, removed = (n or 0 for n in (run.n_added, run.n_changed, run.n_removed))
    nouns = (
        "Files",
        "Rejected files",
        "Subjects",
        "Errors, open or closed,",
        "Warnings, open or closed,",
    )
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
