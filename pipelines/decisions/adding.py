"""Adds decisions to `overrides/`."""

import csv
import getpass
import io
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from uuid import uuid4

from pipelines.common.disk import flush
from pipelines.common.errors import UsageError
from schemas.inputs import OVERRIDES_INPUT

_FORMULA = re.compile(r"^(?='*[=+\-@])")
_ALWAYS = ("action", "centre", "subject", "reason")


def add_decisions(
    study: Path, rows: Sequence[Mapping[str, object]], reason: str, reviewer: str | None = None
) -> Path:
    """Saves rows with the columns of `OVERRIDES_INPUT` in a new file, whole or not at all.

    No existing file is touched, so neither a kill nor a second command can lose a decision."""
    if not _cell(reason):
        raise UsageError("--reason must say why.")
    now = datetime.now(UTC)
    signed = {"reason": reason, "reviewer": reviewer or user_name(), "decided_at": now.isoformat()}
    rows = [{**row, **signed} for row in rows]
    names = [x for x in OVERRIDES_INPUT.names if x in _ALWAYS or any(x in row for row in rows)]
    text = io.StringIO()
    csv.writer(text).writerows([names, *([_cell(row.get(x)) for x in names] for row in rows)])

    folder, stem = study / "overrides", f"{rows[0]['action']}-{now:%Y%m%dT%H%M%SZ}"
    folder.mkdir(exist_ok=True)
    # Runs skip hidden files, and take an empty one for a file without rows.
    draft = folder / f".{stem}-{uuid4().hex}.draft"
    try:
        draft.write_text(text.getvalue(), encoding="utf-8-sig", newline="")
        flush(draft)
        path = draft.replace(_reserve(folder, stem))
    finally:
        draft.unlink(missing_ok=True)
    flush(folder)
    return path


def _reserve(folder: Path, stem: str) -> Path:
    for number in count(1):
        path = folder / (f"{stem}.csv" if number == 1 else f"{stem}-{number}.csv")
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            continue
        break
    return path


def _cell(value: object) -> str:
    """On one line. The apostrophe keeps a spreadsheet from running it, and a run takes it off."""
    text = "" if value is None else "".join(x if x.isprintable() else " " for x in str(value))
    return _FORMULA.sub("'", text.strip())


def user_name() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return None
