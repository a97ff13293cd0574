"""Writes the over-reader's page: one file, which holds its queue and needs nothing else."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipelines.common.disk import write_atomically
from pipelines.common.errors import UsageError
from pipelines.common.ordering import natural
from pipelines.common.wording import suggestion
from pipelines.report import drawing, opening, page_data, trace_charts
from pipelines.report.pages import turnover_ranges
from pipelines.report.review.queue import CAUSES, IS_DOUBT, METHODS, STAGE, Choice, queue
from pipelines.report.run import this_run
from pipelines.report.templating import render
from pipelines.store.older_runs import ADDED, up_to_date
from pipelines.store.results import (
    Results,
    fetch,
    fetch_arrow,
    identifier,
    no_such_subject,
    open_results,
)
from schemas.rules import RULES
from schemas.study import SUBJECTS

# A short list keeps reasons comparable between readers. Each is one key, with its decision.
_NO_FAULT = ("accept", "false alarm")
_REJECTED_FOR = {
    "spirometry": (
        "cough",
        "slow start",
        "submaximal effort",
        "early end",
        "glottic closure",
        "leak",
        "obstructed mouthpiece",
        "zero-flow error",
    ),
    "washout": (
        "leak",
        "sigh",
        "cough or swallow",
        "irregular breathing",
        "unsteady start",
        "ended early",
        "no phase III",
        "signal fault",
    ),
    "plethysmography": (
        "leak",
        "sigh",
        "cough or swallow",
        "irregular breathing",
        "panting",
        "drift",
        "open loop",
        "signal fault",
    ),
}
_CURVES = {
    "spirometry": ("flow_volume", "volume_time"),
    "washout": ("washout_tracer", "washout_volume", "expirogram"),
    "plethysmography": ("loop", "shutter"),
}


@dataclass(frozen=True)
class Written:
    path: Path
    queued: int
    undated: int
    """Recordings that a filter on dates left out for having none."""


def write_review(
    study: Path,
    choice: Choice,
    target: Path | None = None,
    *,
    hidden: Sequence[str] = (),
    blind: bool = False,
    reviewer: str = "",
) -> Written:
    """Columns of `subjects` that are `hidden`, or all covariates if `blind`, stay out of it."""
    path = target or study / "results/review.html"
    with open_results(study) as results:
        run = this_run(results)
        _check(results, choice)
        shown = page_data.shown_columns(results)
        shown["subjects"] = _unhidden(shown["subjects"], hidden, blind)
        for table, added in ADDED.items():
            shown[table] = list(dict.fromkeys([*shown[table], *added]))
        shown["findings"].append("code")
        placed = (
            f"select dense_rank() over (order by {STAGE}, method) - 1 as place, * "
            f"from ({queue(results, run, choice)})"
        )
        items = _items(results, placed)
        stages: defaultdict[int, list[str]] = defaultdict(list)
        for place, piece in _pieces(results, placed, shown):
            stages[place].append(piece.decode())
        settings = {
            "study": run.study,
            "reviewer": reviewer,
            "items": items,
            "files": _files(results, placed),
            "causes": list(CAUSES.values()),
            "reasons": {
                method: [*(("reject", x) for x in faults), _NO_FAULT]
                for method, faults in _REJECTED_FOR.items()
            },
            "rules": RULES,
            "turnovers": turnover_ranges(run),
            "charts": trace_charts.of_review(),
        }
        html = render(
            "review.html",
            kicker=run.study,
            title="Review",
            library=drawing.library(),
            stages=[",".join(stages[place]) for place in range(len(stages))],
            settings=settings,
        )
        write_atomically(path, opening.with_parts(html, results, run))
        if target is None:
            (study / "overrides").mkdir(exist_ok=True)
        undated = 0
        if choice.since or choice.until:
            any_day = queue(results, run, replace(choice, since=None, until=None))
            ((undated,),) = fetch(results, f"select count(*) {any_day} and visit_date is null")[1]
    return Written(path, len(items), undated)


def _check(results: Results, choice: Choice) -> None:
    """A misspelt filter must not look like an empty queue."""
    people = fetch(results, "select distinct centre, subject from subjects")[1]
    centres = {centre for centre, _ in people}
    for name in set(choice.centres) - centres:
        raise UsageError(f"There is no centre '{name}'.{suggestion(name, centres)}")
    for who in set(choice.subjects) - {"/".join(row) for row in people}:
        raise no_such_subject(results, who)


def _unhidden(columns: list[str], hidden: Sequence[str], blind: bool) -> list[str]:
    known = [name for name in columns if name not in ("visit", "listed")]
    for name in set(hidden) - set(known):
        raise UsageError(f"There is no covariate '{name}' to hide.{suggestion(name, known)}")
    return ["visit", *(x for x in known if x not in hidden and (x in SUBJECTS.names or not blind))]


def _items(results: Results, placed: str) -> list[list[object]]:
    """The most urgent cause first, and within it by subject."""
    _, rows = fetch(
        results,
        f"select place, method, {STAGE}, file_id, recording, [{', '.join(CAUSES)}], excluded, "
        f"near_rules, position, label from ({placed}) "
        "join (select file_id, label from files) using (file_id)",
    )

    def order(row: Any) -> tuple[object, ...]:
        place, _, centre, subject, visit, stage, _, _, causes, _, _, position, label = row
        urgency = next((at for at, words in enumerate(causes) if words), len(causes))
        who = (natural(x) for x in (centre, subject, visit))
        return urgency, *who, stage != "pre", place, position, natural(label)

    return [list(row[:11]) for row in sorted(rows, key=order)]


def _files(results: Results, placed: str) -> dict[str, list[str]]:
    """The masked name and the hash of each file on the page."""
    held = " union ".join(
        f"select file_id from {x.recordings} semi join (from queued where method = '{x.name}') "
        f"using ({STAGE})"
        for x in METHODS
    )
    sql = (
        f"with queued as ({placed}) "
        f"select file_id, label, sha256 from files semi join ({held}) using (file_id)"
    )
    return {file_id: rest for file_id, *rest in fetch(results, sql)[1]}


def _pieces(
    results: Results, placed: str, shown: dict[str, list[str]]
) -> Iterator[tuple[int, bytes]]:
    """The rows of each queued stage, since a recording is judged among the others."""
    stages = f"select distinct place, method, {STAGE} from ({placed})"
    sources = {
        table: f"using ({STAGE}) where method = '{x.name}'"
        for x in METHODS
        for table in filter(None, (x.name, x.recordings, x.breaths))
    }
    own_curves = " or ".join(f"method = '{x}' and curve in {_CURVES[x]}" for x in _CURVES)
    sources |= {
        "curves": f"using ({STAGE}) where {own_curves}",
        "findings": f"using ({STAGE}) where file_id is not null or {IS_DOUBT}",
        "plethysmography_shutters": f"using ({STAGE}) where method = 'plethysmography'",
        "decisions": f"using ({STAGE})",
        "subjects": "using (centre, subject, visit)",
    }
    for table in (table for table in sources if table in shown):
        columns = ", ".join(f"own.{identifier(name)}" for name in shown[table])
        rows = fetch_arrow(
            results,
            f"select queued.place as _pft_place, own.centre, own.subject, {columns} "
            f"from {up_to_date(results, table)} as own join ({stages}) as queued "
            f"{sources[table]} order by 1",
        )
        for batch in rows.to_batches(8_192):
            yield from page_data.pieces(table, batch, shown[table], batch[0].to_numpy())
