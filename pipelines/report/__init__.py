"""The cohort report and the subject pages, made from the published tables alone.

results/report.html            the cohort report
results/subjects/index.html    shows any subject, from the scripts in data/ beside it
results/subjects/<name>.html   one subject as a file of its own, written on request
results/reports/<run>/         the same for a run that is not the current one
<study>-report-<run>/          in the working folder, for someone who may only read the study

What makes a page anew is imported late: a night with nothing new is spared pandas and SciPy.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock

from pipelines.common.disk import write_atomically
from pipelines.report import links, opening
from pipelines.report.run import Run, this_run
from pipelines.settings.load import load_settings
from pipelines.store import layout
from pipelines.store.results import Results, open_results

REPORT = "report.html"


def write_nightly_report(study: Path, unchanged: bool) -> Path:
    """`unchanged` says that the tables are those of the run before."""
    with _writing(study), open_results(study) as results:
        folder, run = study / "results", this_run(results)
        plan = run.settings["report"]
        if unchanged and _refresh(results, run, folder, _fingerprint(results, run, plan)):
            return folder / REPORT
        return _write(results, run, plan, folder, None)


def write_report(study: Path, run_name: str | None = None, export: Path | None = None) -> Path:
    """The current run follows today's `[report]` settings; a named run follows its own."""
    from pipelines.report import contents, document

    with open_results(study, run_name) as results, _place(study, results, run_name) as folder:
        run = this_run(results)
        plan = run.settings["report"]
        if run_name is None and _may(os.R_OK, study / "study.toml"):
            plan = asdict(load_settings(study).study.report)
        if export and not _may(os.W_OK, study / "results"):
            document.export(contents.all_sections(results, run, plan), export)
            return export
        return _write(results, run, plan, folder, export)


def write_subject_page(study: Path, who: str, run_name: str | None = None) -> Path:
    """`who` is CENTRE/SUBJECT."""
    from pipelines.report import pages

    with open_results(study, run_name) as results, _place(study, results, run_name) as folder:
        return pages.write_own_page(results, this_run(results), who, folder)


def _write(
    results: Results, run: Run, plan: dict[str, Any], folder: Path, export: Path | None
) -> Path:
    from pipelines.common.memory import release_unused
    from pipelines.report import contents, document, pages

    release_unused()
    # The pages are mostly Parquet reading, which leaves Python free for the statistics.
    with _reopened(results) as second, ThreadPoolExecutor(1) as pool:
        written = pool.submit(pages.write_viewer, second, run, folder)
        sections = contents.all_sections(results, run, plan)
        written.result()
    fingerprint = _fingerprint(results, run, plan)
    html = document.cohort_report(run, sections, fingerprint)
    write_atomically(folder / REPORT, opening.with_parts(html, results, run))
    if export:
        document.export(sections, export)
    return folder / REPORT


def _refresh(results: Results, run: Run, folder: Path, fingerprint: str) -> bool:
    """Renew only what tells of the run itself, if the rest is there and from these tables."""
    try:
        old = (folder / REPORT).read_text(encoding="utf-8")
        viewer = (folder / links.VIEWER).read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return False
    scripts = links.DATA_SCRIPT.findall(viewer)
    if fingerprint not in old or not all((folder / links.PAGES / x).exists() for x in scripts):
        return False
    write_atomically(folder / links.VIEWER, opening.with_parts(viewer, results, run))
    write_atomically(folder / REPORT, opening.with_parts(old, results, run))
    return True


def _fingerprint(results: Results, run: Run, plan: dict[str, Any]) -> str:
    tables = layout.read_manifest(results.folder).sha256
    kept = {name: sha for name, sha in tables.items() if name not in ("runs", "changes")}
    described = json.dumps([kept, run.settings, run.study, run.code_hash, plan], sort_keys=True)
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
