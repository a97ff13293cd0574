"""The report and the pages, made from the published tables alone.

results/report.html            the cohort report
results/status.html            the data manager's morning page
results/questions/<centre>.txt the questions to send to a centre
results/centres/<centre>.html  a centre's feedback, written on request
results/subjects/index.html    shows any subject, from the scripts in data/ beside it
results/subjects/<name>.html   one subject as a file of its own, written on request
results/reports/<run>/         the same for a run that is not the current one
<study>-report-<run>/          in the working folder, for someone who may only read the study

What makes a page anew is imported late: a night with nothing new is spared pandas and SciPy.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from pipelines.common.disk import write_atomically
from pipelines.report import links, opening, questions
from pipelines.report.blocks import Text
from pipelines.report.run import Run, this_run
from pipelines.report.status import write_status
from pipelines.settings.blinding import blinded_plan
from pipelines.settings.labels import Labels
from pipelines.settings.load import blinded_columns, load_settings, study_labels
from pipelines.store import layout
from pipelines.store.results import Results, literal, open_results, reshape

if TYPE_CHECKING:
    from pipelines.report.contents import Report

REPORT = "report.html"


@dataclass(frozen=True)
class _Wishes:
    """What the study's settings ask of its report."""

    plan: dict[str, Any]
    labels: Labels
    blind: Sequence[str] = ()


def write_nightly_report(study: Path, unchanged: bool) -> Path:
    """`unchanged` says that the tables are those of the run before."""
    with _writing(study), open_results(study) as results:
        folder, run = study / "results", this_run(results)
        stored = run.settings
        blind = stored["privacy"].get("blind", ())
        wishes = _Wishes(stored["report"], Labels(stored.get("labels")), blind)
        if not unchanged:
            # They may hold a person who has withdrawn, or a question that is closed.
            shutil.rmtree(folder / links.CENTRES, ignore_errors=True)
        _write_questions(results, run, folder)
        if unchanged and _refresh(results, run, folder, _fingerprint(results, run, wishes)):
            return folder / REPORT
        return _write(results, run, wishes, folder, None)


def write_report(study: Path, run_name: str | None = None, export: Path | None = None) -> Path:
    from pipelines.report import document

    with _asked_for(study, run_name) as (results, run, wishes, folder):
        if export and not _may(os.W_OK, study / "results"):
            document.export(_report(results, run, wishes).sections, export)
            return export
        return _write(results, run, wishes, folder, export)


def export_with_covariates(study: Path, results: Results, export: Path) -> Path:
    """Of a run to which a list is joined, as after unblinding. It writes to `export` alone.

    Even a frozen run follows today's `[report]`, since its own lacks the blinded analyses.
    """
    from pipelines.report import document

    run = this_run(results)
    wishes = _Wishes(_plan(study, run, todays=True), study_labels(study, run.settings))
    sections = _report(results, run, wishes).sections
    document.export(sections, export)
    page = document.report_alone(run, sections)
    write_atomically(export / REPORT, opening.with_parts(page, results, run))
    return export / REPORT


def write_subject_page(study: Path, who: str, run_name: str | None = None) -> Path:
    """`who` is CENTRE/SUBJECT."""
    from pipelines.report import pages

    with _asked_for(study, run_name) as (results, run, wishes, folder):
        return pages.write_own_page(results, run, who, folder, wishes.plan)


def write_centre_page(study: Path, centre: str, run_name: str | None = None) -> Path:
    from pipelines.report import centre_page

    with _asked_for(study, run_name) as (results, run, wishes, folder):
        return centre_page.write_page(results, run, centre, folder, wishes.labels)


@contextmanager
def _asked_for(study: Path, run_name: str | None) -> Iterator[tuple[Results, Run, _Wishes, Path]]:
    """A run as a command shows it, and the folder for its pages.

    The current run follows today's `[report]`, and a named run its own. Today's labels and
    blinding hold for both.
    """
    with open_results(study, run_name) as results, _place(study, results, run_name) as folder:
        run, blind = this_run(results), blinded_columns(study)
        _hide(results, blind)
        plan = blinded_plan(_plan(study, run, todays=run_name is None), blind)
        yield results, run, _Wishes(plan, study_labels(study, run.settings), blind), folder


def _plan(study: Path, run: Run, todays: bool) -> dict[str, Any]:
    if todays and _may(os.R_OK, study / "study.toml"):
        return asdict(load_settings(study).study.report)
    return dict(run.settings["report"])


def _hide(results: Results, blind: Sequence[str]) -> None:
    """A run from before a column was blinded holds it, and its findings may quote its values."""
    from pipelines.store.blinded_runs import held_by, hide

    hide(results, blind)
    if held := held_by(results.folder, blind):
        named = literal(rf"(?i)\b({'|'.join(map(re.escape, held))})\b")
        reshape(results, "findings", ["*"], f"not regexp_matches(message, {named})")


def _report(results: Results, run: Run, wishes: _Wishes) -> "Report":
    from pipelines.report import contents

    return contents.make_report(results, run, wishes.plan, wishes.labels, wishes.blind)


def _write_questions(results: Results, run: Run, folder: Path) -> None:
    screen = questions.Screen(run.settings, questions.centres_of(results))
    items = questions.open_items(results)
    questions.write_lists(folder / links.QUESTIONS, run.study, items, screen)


def _write(results: Results, run: Run, wishes: _Wishes, folder: Path, export: Path | None) -> Path:
    from pipelines.common.memory import release_unused
    from pipelines.report import document, pages

    release_unused()
    folder.mkdir(parents=True, exist_ok=True)
    alerts = [Text("The cohort report could not be written. Run pft report to see why.", "problem")]
    try:
        # The pages are mostly Parquet reading, which leaves Python free for the statistics.
        with _reopened(results) as second, ThreadPoolExecutor(1) as pool:
            _hide(second, wishes.blind)
            written = pool.submit(pages.write_viewer, second, run, folder, wishes.plan)
            report = _report(results, run, wishes)
            written.result()
        html = document.cohort_report(run, report.sections, _fingerprint(results, run, wishes))
        write_atomically(folder / REPORT, opening.with_parts(html, results, run))
        alerts = report.alerts
    finally:
        write_status(results, run, folder, alerts)
    if export:
        document.export(report.sections, export)
    return folder / REPORT


def _refresh(results: Results, run: Run, folder: Path, fingerprint: str) -> bool:
    """Renew only what tells of the run itself, if the rest is there and from these tables."""
    try:
        old = (folder / REPORT).read_text(encoding="utf-8")
        viewer = (folder / links.VIEWER).read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return False
    scripts = links.DATA_SCRIPT.findall(viewer)
    needed = [links.STATUS, *(f"{links.PAGES}/{script}" for script in scripts)]
    if fingerprint not in old or not all((folder / name).exists() for name in needed):
        return False
    write_status(results, run, folder, None)
    write_atomically(folder / links.VIEWER, opening.with_parts(viewer, results, run))
    write_atomically(folder / REPORT, opening.with_parts(old, results, run))
    return True


def _fingerprint(results: Results, run: Run, wishes: _Wishes) -> str:
    tables = layout.read_manifest(results.folder).sha256
    kept = {name: sha for name, sha in tables.items() if name not in ("runs", "changes")}
    described = json.dumps(
        [kept, run.settings, run.study, run.code_hash, wishes.plan, vars(wishes.labels)],
        sort_keys=True,
    )
    return hashlib.sha256(described.encode()).hexdigest()


def _reopened(results: Results) -> Results:
    """A connection serves one thread. A run's folder is STUDY/results/<kind>/<name>."""
    return open_results(results.folder.parents[2], results.folder.name)


@contextmanager
def _place(study: Path, results: Results, run_name: str | None) -> Iterator[Path]:
    if _may(os.W_OK, study / "results"):
        with _writing(study):
            yield study / "results" / ("" if run_name is None else f"reports/{results.run_id}")
    else:
        yield Path(f"{study.resolve().name}-report-{results.run_id}").absolute()


def _may(access: int, path: Path) -> bool:
    return os.access(path, access, effective_ids=os.access in os.supports_effective_ids)


def _writing(study: Path) -> AbstractContextManager[Any]:
    """A run and `pft report` take turns."""
    return FileLock(study / "results" / ".report.lock")
