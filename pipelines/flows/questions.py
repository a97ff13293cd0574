"""The question lists of `pft check`: what it found, and what the last run found by measuring."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path

from pipelines.common.errors import PftError
from pipelines.common.findings import Finding, finding_rows
from pipelines.decisions.applying import Decided
from pipelines.decisions.findings import statuses
from pipelines.report import links
from pipelines.report.questions import Item, Screen, open_items, write_lists
from pipelines.settings.sections import Settings
from pipelines.store.results import fetch, open_results
from schemas.findings import files, people, recordings, running, tables

_READING = (files.AREA, tables.LAYOUTS, tables.VALUES, people.AREA, recordings.AREA, running.AREA)
# A check looks for these itself, so the last run's are out of date.
_CHECKED = {code.name for area in _READING for code in area.codes}


def write_questions(
    study: Path, settings: Settings, intake: Decided, findings: Iterable[Finding]
) -> dict[str, Path]:
    """`findings` are those of the check that are not closed."""
    items = list(_of_the_check(intake, findings))
    known = {item.finding_id for item in items} - {None}
    # Before the first run, or after a damaged one, the check's own findings are all there is.
    with contextlib.suppress(PftError):
        items += [item for item in _of_the_last_run(study, intake) if item.finding_id not in known]
    centres = {*intake.catalogue.centres, *intake.subjects["centre"].unique().to_pylist()}
    screen = Screen(asdict(settings.study), centres)
    folder = study / "results" / links.QUESTIONS
    return write_lists(folder, settings.study.name or study.name, items, screen)


def _of_the_check(intake: Decided, findings: Iterable[Finding]) -> Iterator[Item]:
    known = intake.catalogue.files
    plain = (replace(found, advice="") for found in findings if found.centre)
    for row in finding_rows(plain, {key: file.label for key, file in known.items()}):
        file = known.get(row["file_id"])
        own = {name: row[name] for name in Item.__dataclass_fields__ if name != "size_bytes"}
        yield Item(**own, size_bytes=file.size_bytes if file else None)


def _of_the_last_run(study: Path, intake: Decided) -> Iterator[Item]:
    """Without those that were closed since, or whose file or subject is no longer as it was."""
    with open_results(study) as results:
        items = open_items(results)
        then = dict(fetch(results, "select file_id, sha256 from files")[1])
    now = {key: file.sha256 for key, file in intake.catalogue.files.items()}
    present = set(
        zip(*(intake.subjects[x].to_pylist() for x in ("centre", "subject")), strict=True)
    )
    answers = statuses(intake.decisions)
    for item in items:
        status = answers.get(item.finding_id or "", item.status)
        is_current = then.get(item.file_id) == now.get(item.file_id or "")
        is_present = not item.subject or (item.centre, item.subject) in present
        if item.code not in _CHECKED and status != "closed" and is_current and is_present:
            yield replace(item, status=status)
