"""The run that a report tells of."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from pipelines.store.results import Results, fetch


@dataclass(frozen=True)
class Run:
    """Its row of `runs`. The settings are as stored, so an earlier release's may lack keys."""

    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    run_id: str
    started: datetime
    finished: datetime
    study: str
    pft_version: str
    code_hash: str
    n_files: int
    n_rejected: int
    n_subjects: int
    n_visits: int
    n_errors: int
    n_warnings: int
    n_added: int | None
    n_changed: int | None
    n_removed: int | None


def this_run(results: Results) -> Run:
    columns = ", ".join(field.name for field in fields(Run))
    _, (row,) = fetch(results, f"select {columns} from runs order by run_id desc limit 1")
    return Run(json.loads(row[0]), json.loads(row[1]), *row[2:])
