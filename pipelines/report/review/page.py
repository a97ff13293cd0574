"""Writes the over-reader's page: one file, which holds its queue and needs nothing else."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipelines.common.disk import write_atomically
from pipelines.common.errors import UsageError
from pipelines.common.ordering import natural
from pipelines.common.wording import suggestion
from pipelines.report import drawing, opening, page_data, trace_charts
from pipelines.report.pages import page_labels, turnover_ranges
from pipelines.report.review.queue import CAUSES, Choice, queue
from pipelines.report.review.stages import QUEUED, files_of, stages_of
from pipelines.report.review.tables import STAGE, Tables
from pipelines.report.run import this_run
from pipelines.report.templating import render
from pipelines.settings.blinding import is_blinded
from pipelines.settings.load import blinded_columns, study_labels
from pipelines.store.results import Results, fetch, no_such_subject, open_results
from schemas.rules import RULES
from schemas.study import SUBJECTS

_SECOND_READING = (
    "Second reading: other readers' decisions, and all that follows from them, are hidden."
)
_ADJUDICATION = "Adjudication: two readers disagree on each of these recordings."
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
    """Columns of `subjects` that are `hidden`, or all covariates if `blind`, stay out of it.

    A page that holds reviewed recordings is a second reader's, and shows no decision but their own.
    """
    path = target or study / "results/review.html"
    with open_results(study) as results:
        run = this_run(results)
        _check(results, choice)
        alone = choice.reviewed_too and not choice.disputed
        tables = Tables(results, reviewer.strip() if alone else None)
        details = _unhidden(results, hidden, blind)
        fetch(
            results,
            f"create temp table {QUEUED} as select dense_rank() over (order by {STAGE}, method) "
            f"- 1 as place, * from ({queue(tables, run, choice)})",
        )
        items = _items(results)
        settings = {
            "study": run.study,
            "page": secrets.token_hex(8),
            "reviewer": reviewer.strip(),
            "adjudicating_since": f"{run.finished:%Y-%m-%dT%H:%M:%S}" if choice.disputed else None,
            "items": items,
            "files": files_of(tables),
            "labels": page_labels(study_labels(study, run.settings), details),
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
            purpose=_ADJUDICATION if choice.disputed else _SECOND_READING if alone else "",
            stages=stages_of(tables, details),
            settings=settings,
        )
        write_atomically(path, opening.with_parts(html, results, run))
        if target is None:
            (study / "overrides").mkdir(exist_ok=True)
        undated = 0
        if choice.since or choice.until:
            any_day = queue(tables, run, replace(choice, since=None, until=None))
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


def _unhidden(results: Results, hidden: Sequence[str], blind: bool) -> list[str]:
    known = [
        x for x in page_data.shown_columns(results)["subjects"] if x not in ("visit", "listed")
    ]
    blinded = blinded_columns(page_data.study_of(results))
    for name in {x for x in hidden if x not in known and not is_blinded(x, blinded)}:
        raise UsageError(f"There is no covariate '{name}' to hide.{suggestion(name, known)}")
    return ["visit", *(x for x in known if x not in hidden and (x in SUBJECTS.names or not blind))]


def _items(results: Results) -> list[list[object]]:
    """The most urgent cause first, and within it by subject."""
    _, rows = fetch(
        results,
        f"select place, method, {STAGE}, file_id, recording, [{', '.join(CAUSES)}], "
        f"coalesce(disputed_parts, failed), near_rules, "
        f"reviewed and not disputed, position, label from {QUEUED} "
        "join (select file_id, label from files) using (file_id)",
    )

    def order(row: Any) -> tuple[object, ...]:
        place, _, centre, subject, visit, stage, _, _, causes, *_, position, label = row
        urgency = next((at for at, words in enumerate(causes) if words), len(causes))
        who = (natural(x) for x in (centre, subject, visit))
        return urgency, *who, stage != "pre", place, position, natural(label)

    return [list(row[:-1]) for row in sorted(rows, key=order)]
