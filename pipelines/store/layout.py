"""Where things are in `results/`, and which run is the current one.

CURRENT          name of the last complete run; replacing this file is what publishes a run
latest           a link to that run, for tools that want a fixed path
runs/<id>/       a Parquet file for each table, and manifest.json
frozen/<name>/   the same, kept for good
cache/           finished work; may be deleted
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.common.errors import PftError, UsageError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
ERASURES = "erased_withdrawals"
"""The list in a manifest that tells of each erasure from its run. It does not say who withdrew."""
PAGES = ("report.html", "status.html", "review.html", "subjects", "centres", "questions", "reports")
"""All that is made from the tables for people to read, and so can be made again."""
RUN_ID = re.compile(r"\d{5,}-\d{8}T\d{6}Z")
FROZEN_NAME = re.compile(r"\w[\w.-]{0,79}")


@dataclass(frozen=True)
class Manifest:
    format_version: int
    run_id: str
    inputs: str | None
    """A hash of all that the run was made from; None if some work has to be tried again."""
    summary: dict[str, dict[str, int]]
    """For each centre, the counts that `history.SUMMARY_COLUMNS` names."""
    sha256: dict[str, str]
    """Of each table."""


def require_study(study: Path) -> Path:
    if not study.is_dir():
        raise UsageError(f"{study} is not a folder. Start a study with: pft init {study}")
    return study.resolve()


def kept_runs(study: Path) -> list[Path]:
    try:
        folders = list((study / "results" / "runs").iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(folder for folder in folders if RUN_ID.fullmatch(folder.name))


def frozen_runs(study: Path) -> list[Path]:
    return sorted(x for x in (study / "results" / "frozen").glob("[!.]*") if x.is_dir())


def current_run(study: Path) -> Path | None:
    try:
        name = (study / "results" / "CURRENT").read_text(encoding="ascii", errors="replace").strip()
    except FileNotFoundError:
        name = ""
    named = study / "results" / "runs" / name
    if RUN_ID.fullmatch(name) and named.is_dir():
        return named
    # A run gets its final name only when it is complete, so the newest one is safe to use.
    return next(reversed(kept_runs(study)), None)


def find_run(study: Path, name: str | None = None) -> Path:
    """The current run, or one named by its frozen name, its id or its serial number."""
    study = require_study(study)
    if name is None:
        run = current_run(study)
        if run is None:
            raise PftError(f"{study.name} has no results yet. Make them with: pft run")
        return run
    frozen = study / "results" / "frozen" / name
    if FROZEN_NAME.fullmatch(name) and frozen.is_dir():
        return frozen
    for run in kept_runs(study):
        if name == run.name or name.lstrip("0") == run.name.partition("-")[0].lstrip("0"):
            return run
    raise UsageError(f"No kept or frozen run is called '{name}'. List them with: pft runs")


def read_manifest(run: Path) -> Manifest:
    try:
        stored = json.loads((run / MANIFEST).read_bytes())
        require_known_format(version := int(stored["format_version"]))
        summary = stored.get("summary", {})
        return Manifest(version, stored["run_id"], stored.get("inputs"), summary, stored["sha256"])
    except PermissionError:
        raise no_access(run) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise DamagedRunError(
            f"The run {run.name} is damaged. A new pft run replaces it."
        ) from None


def erasures_in(run: Path) -> list[dict[str, Any]]:
    return list(json.loads((run / MANIFEST).read_bytes()).get(ERASURES, ()))


def no_access(run: Path) -> PftError:
    return PftError(f"You have no permission to read the run {run.name}. Ask the study's owner.")


def require_known_format(version: int) -> None:
    if version > FORMAT_VERSION:
        raise PftError(
            f"These results have format version {version}, and this pft reads up to version "
            f"{FORMAT_VERSION}. They were written by a newer pft: install that from its source "
            "folder."
        )


class DamagedRunError(PftError):
    """A published run has lost or changed files."""
