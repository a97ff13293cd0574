"""The data manager's morning page. Every run writes it, so nothing here may need a heavy import."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from markupsafe import Markup

from pipelines.common.disk import write_atomically
from pipelines.common.ordering import natural
from pipelines.common.wording import counted
from pipelines.report import links, opening, what_changed
from pipelines.report.blocks import Block, Cell, Grid, Link, Marked, Section, Text
from pipelines.report.review.queue import CAUSES, METHODS, recordings
from pipelines.report.run import Run
from pipelines.report.templating import render
from pipelines.report.wording import DASH
from pipelines.store.older_runs import up_to_date
from pipelines.store.results import Results, fetch

_KEPT = re.compile(r'<script type="application/json" id="kept">(.*?)</script>')
_OPEN_ROWS = 20
_OPEN_CENTRES = 6
_OPEN_ALERTS = 2
_MOST_ROWS = 1000
_BY_SEVERITY = "list_position(['error', 'warning', 'info'], severity)"
_URGENT = "severity <> 'info' and status <> 'closed'"


@dataclass(frozen=True)
class _Study:
    results: Results
    run: Run
    folder: Path
    findings: str
    """With `is_new`, and `days` since it was first seen. An older run may know neither."""
    kept: dict[str, Any]
    """What is slow to count and follows from the tables alone. The page stores it for the nights
    on which they stay the same."""

    def rows(self, sql: str) -> list[Any]:
        return fetch(self.results, sql)[1]

    def kept_rows(self, name: str, sql: str) -> list[Any]:
        if name not in self.kept:
            self.kept[name] = self.rows(sql)
        return list(self.kept[name])

    def count(self, condition: str) -> int:
        return int(self.rows(f"select count(*) from {self.findings} where {condition}")[0][0])


def write_status(results: Results, run: Run, folder: Path, alerts: Sequence[Text] | None) -> Path:
    """`alerts` come from making the report. None says that the tables are those of the page that
    is there."""
    started = f"timestamp '{run.started}'"
    findings = (
        f"(select *, coalesce(first_seen = {started}, false) as is_new, "
        f"date_diff('day', first_seen, {started}) as days from {up_to_date(results, 'findings')})"
    )
    target = folder / links.STATUS
    kept = _kept(target) if alerts is None else {"alerts": _alerts(alerts)}
    study = _Study(results, run, folder, findings, kept)
    n_layouts, layouts = _layouts(study)
    n_waiting, waiting = _review(study)
    counts = {
        "new finding": ("new", study.count(f"{_URGENT} and is_new")),
        "open error": ("open", study.count(f"{_URGENT} and severity = 'error'")),
        "open warning": ("open", study.count(f"{_URGENT} and severity = 'warning'")),
        "unconfirmed layout": ("layouts", n_layouts),
        "waiting recording": ("review", n_waiting),
    }
    page = render(
        "status.html",
        kicker="Status",
        title=run.study,
        counts=counts,
        alerts=Markup(kept.get("alerts", "")),
        kept=kept,
        sections=[
            Section("new", "New", [*_new(study), *what_changed.blocks(results, run)]),
            Section("open", "Open", _open(study)),
            Section("layouts", "Layouts", layouts),
            Section("review", "Review", waiting),
            Section("centres", "Centres", _centres(study)),
        ],
        viewer=links.VIEWER,
    )
    write_atomically(target, opening.with_parts(page, results, run))
    return target


def _alerts(alerts: Sequence[Text]) -> str:
    """They come back every morning, so more than a few are folded away."""
    return render("alerts.html", blocks=alerts, folded=len(alerts) > _OPEN_ALERTS)


def _kept(page: Path) -> dict[str, Any]:
    found = _KEPT.search(page.read_text(encoding="utf-8", errors="replace"))
    return dict(json.loads(found[1])) if found else {}


def _new(study: _Study) -> list[Block]:
    new = f"{_URGENT} and is_new"
    is_flood = study.count(new) > _OPEN_ROWS
    kinds = [_by_kind(study, "New findings by kind", new, folded=False)] if is_flood else []
    return [*kinds, _listed(study, "New errors and warnings", new, folded=is_flood)]


def _open(study: _Study) -> list[Block]:
    ((total, asked, oldest, stale),) = study.rows(
        "select count(*), count_if(status = 'asked'), max(days), count_if(days > 30) "
        f"from {study.findings} where {_URGENT}"
    )
    text = "No error or warning is open."
    if total:
        text = f"Errors and warnings that are open: {total:,}."
        text += f" Centres have been asked about {asked:,}." if asked else ""
        text += f" The oldest has been open for {_days(oldest)}." if oldest else ""
        text += f" Open for over 30 days: {stale:,}." if stale else ""
    if closed := study.count("status = 'closed'"):
        text += f" Closed: {closed:,}."
    return [
        Text(text),
        _by_kind(study, "By kind", _URGENT, folded=True),
        _listed(study, "All errors and warnings", _URGENT, folded=True),
        _listed(study, "For information", "severity = 'info' and status <> 'closed'", folded=True),
    ]


def _by_kind(study: _Study, title: str, condition: str, folded: bool) -> Grid:
    rows = [
        [
            _severity(severity),
            code.replace("_", " "),
            centres or "",
            f"{n:,}",
            f"{asked:,}" * bool(asked),
            _days(days),
        ]
        for severity, code, centres, n, asked, days in study.rows(
            "select severity, code, string_agg(distinct centre, ', ' order by centre), count(*) as "
            f"n, count_if(status = 'asked'), max(days) from {study.findings} where {condition} "
            f"group by severity, code order by {_BY_SEVERITY}, n desc, code"
        )
    ]
    header = ("Severity", "Finding", "Centres", "Open", "Asked", "Oldest")
    grid = Grid(title, header, rows, text_columns=3, folded=folded, numbered=False)
    return grid.without_empty_columns()


def _listed(study: _Study, title: str, condition: str, folded: bool) -> Grid:
    # A flood of one kind must not push the rare kinds off the list.
    found = study.rows(
        "from (select severity, centre, subject, visit, stage, concat_ws(': ', place, detail), "
        f"days, status, finding_id, message, count(*) over () from {study.findings} "
        f"where {condition} order by row_number() over (partition by code order by "
        f"days desc, centre, subject, message), code limit {_MOST_ROWS}) "
        f"order by {_BY_SEVERITY}, subject, message"
    )
    by_centre: dict[str, list[list[Cell]]] = {}
    for severity, centre, subject, visit, stage, words, days, status, finding_id, *_ in found:
        by_centre.setdefault(centre or "", []).append(
            [
                _severity(severity),
                Link(subject, links.to_subject(centre, subject)) if centre and subject else "",
                "\u00a0".join(filter(None, (visit, subject and stage))),
                words,
                _days(days) + ", asked" * (status == "asked"),
                finding_id or "",
            ]
        )
    rows: list[list[Cell]] = []
    for centre in sorted(by_centre, key=natural):
        rows += [[centre or "The study as a whole"], *by_centre[centre]]
    total = found[0][-1] if found else 0
    note = "An error means that data were left out. " * any(row[0] == "error" for row in found)
    note += "To close one: pft findings STUDY --close ID --reason 'why'."
    if total > len(found):
        note += f" These are {len(found):,} of them; pft findings lists them all."
    header = ("Severity", "Subject", "Visit", "What to do", "Open\u00a0for", "ID")
    grid = Grid(f"{title} ({total:,})", header, rows, note, None, 4, folded, numbered=False)
    return grid.without_empty_columns()


def _severity(severity: str) -> Cell:
    return Marked(severity) if severity == "error" else severity


def _days(days: int | None) -> str:
    return DASH if days is None else counted(days, "day")


def _layouts(study: _Study) -> tuple[int, list[Block]]:
    if "layouts" not in study.results.tables:
        return 0, [Text("This run does not record its layouts.")]
    found = study.rows(
        "select centre, layout, status, unread, n_files from layouts where status in ('detected', "
        "'held') or status = 'confirmed' and centre in (select centre from findings where code = "
        "'new_column') and unread is not null order by status <> 'held', centre, layout"
    )
    if not found:
        return 0, [Text("No layout needs to be confirmed.")]
    states: dict[str, Cell] = {
        "held": Marked("held: its files are not read"),
        "detected": "read as detected",
        "confirmed": "has a new column",
    }
    rows = [
        [centre or "The subject list", name, states[status], unread or "", f"{n:,}" if n else DASH]
        for centre, name, status, unread, n in found
    ]
    held = sum(row[2] == "held" for row in found)
    text = f"Layouts to confirm with pft confirm: {len(found):,}."
    text += f" Held, so that their files are not read: {held:,}." * bool(held)
    header = ("Centre", "Layout", "State", "Columns that are not read", "Files")
    grid = Grid("The layouts", header, rows, text_columns=4, folded=not held, numbered=False)
    return len(found), [Text(text, "problem" if held else "plain"), grid.without_empty_columns()]


def _review(study: _Study) -> tuple[int, list[Block]]:
    if not any(study.rows(f"select 1 from {method.recordings} limit 1") for method in METHODS):
        return 0, [Text("The study has no recordings.")]
    queue = recordings(study.results, study.run)
    cause = " ".join(f"when {name} is not null then '{name}'" for name in CAUSES)
    counts: dict[tuple[str, str], Counter[str]] = {}
    for centre, method, state, n in study.kept_rows(
        "queue",
        "select centre, method, case when disputed then 'disputed' when reviewed then 'reviewed' "
        f"{cause} else 'other' end, count(*) from ({queue}) group by all",
    ):
        counts.setdefault((method, centre), Counter())[state] = n
    columns = CAUSES | {"disputed": "Readers disagree", "reviewed": "Reviewed"}
    rows = []
    for method in METHODS:
        centres = sorted((centre for name, centre in counts if name == method.name), key=natural)
        rows += [[method.title]] * bool(centres)
        for centre in centres:
            own = counts[method.name, centre]
            rows.append([centre, *(f"{own[name]:,}" for name in columns), f"{own.total():,}"])
    total = sum(counts.values(), Counter())
    waiting = sum(total[name] for name in CAUSES)
    text = (
        f"Waiting for an over-reader: {counted(waiting, 'recording')}, of which "
        f"{total['flagged']:,} flagged. Reviewed: {total['reviewed']:,} of {total.total():,}."
    )
    if total["disputed"]:
        text += f" Readers disagree on {total['disputed']:,}: use pft review --adjudicate."
    header = ("Centre", *columns.values(), "Recordings")
    note = "A waiting recording counts once, under its first cause. pft review writes the queue."
    grid = Grid("What waits", header, rows, note, folded=True, numbered=False)
    return waiting + total["disputed"], [Text(text), grid]


def _centres(study: _Study) -> list[Block]:
    delivered = _last_deliveries(study)
    sql = (
        "select centre, max(visit_date)::text, count(distinct subject) from visits group by centre"
    )
    measured = {centre: rest for centre, *rest in study.kept_rows("measured", sql)}
    found = study.rows(f"""
        from (select centre from files union select centre from subjects)
        left join (
            select centre, count_if(severity = 'error'), count_if(severity = 'warning'), max(days)
            from {study.findings} where {_URGENT} group by centre
        ) using (centre)
        where centre is not null
    """)
    rows: list[list[Cell]] = []
    for centre, *counts, days in sorted(found, key=lambda row: natural(row[0])):
        latest, people = measured.get(centre, (None, 0))
        sent = (
            _delivery(study, *delivered[centre])
            if centre in delivered
            else "none yet"
            if delivered
            else DASH
        )
        letter = f"{links.QUESTIONS}/{links.centre_name(centre)}.txt"
        questions = Link("Questions", quote(letter)) if (study.folder / letter).exists() else ""
        numbers = (f"{n or 0:,}" for n in (people, *counts))
        rows.append([centre, sent, latest or DASH, *numbers, _days(days), questions])
    header = (
        "Centre",
        "Last delivery",
        "Latest visit",
        "People",
        "Errors",
        "Warnings",
        "Oldest",
        "",
    )
    many = len(rows) > _OPEN_CENTRES
    grid = Grid("Each centre" * many, header, rows, text_columns=3, folded=many, numbered=False)
    if not rows:
        return [Text("No centre has sent a file yet.")]
    if not many:
        return [grid.without_empty_columns()]
    earlier = (x for x, (when, _) in delivered.items() if when.date() < study.run.started.date())
    quiet = sorted(earlier, key=lambda centre: (delivered[centre][0], natural(centre)))[:3]
    text = f"There are {len(rows):,} centres."
    if quiet:
        longest = ", ".join(f"{centre} ({delivered[centre][0]:%Y-%m-%d})" for centre in quiet)
        text += f" Longest without a delivery: {longest}."
    return [Text(text), grid.without_empty_columns()]


def _last_deliveries(study: _Study) -> dict[str, tuple[datetime, int]]:
    """By centre, the last run that found new or changed files, and how many.

    Earlier releases did not record this. A centre that has sent nothing since gets the last of
    their runs, with 0 files.
    """
    if "deliveries" not in fetch(study.results, "from runs limit 0")[0]:
        return {}
    present = {centre for (centre,) in study.rows("select distinct centre from files")} - {None}
    found: dict[str, tuple[datetime, int]] = {}
    for started, sent in study.rows("select started, deliveries from runs order by run_id"):
        counts = dict.fromkeys(present, 0) if sent is None else json.loads(sent)
        found |= {centre: (started, n) for centre, n in counts.items() if centre in present}
    return found


def _delivery(study: _Study, when: datetime, files: int) -> str:
    if not files:
        return f"{when:%Y-%m-%d} or earlier"
    ago = (study.run.started.date() - when.date()).days
    return f"{when:%Y-%m-%d} ({f'{_days(ago)} ago' if ago else 'today'}), {counted(files, 'file')}"
