"""What a run does for `[privacy] blind`, beyond not reading those columns."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.common.errors import UsageError
from pipelines.common.findings import Finding
from pipelines.common.progress import log
from pipelines.common.serial import dumps
from pipelines.common.wording import suggestion
from pipelines.ingest.layout.toml_form import Layouts
from pipelines.ingest.link.blinded import blinded_among
from pipelines.ingest.vocabulary.meanings import COVARIATE
from pipelines.ingest.vocabulary.words import label_key
from pipelines.settings.blinding import blinded_settings, is_blinded
from pipelines.settings.sections import Settings
from pipelines.store import blinded_runs
from schemas.covariates import RESERVED

_MOVE_THEM = "Move them to where only unblinded staff can read."


def require_blindable(settings: Settings, layouts: Mapping[str | None, Layouts]) -> None:
    """Before anything is read, refuse a name that would hide nothing although it seems to."""
    blind = settings.study.privacy.blind
    stated = [own.input.columns for own in (settings.study, *settings.centres.values())]
    stated += [layout.meanings for own in layouts.values() for layout in own.values()]
    for name in blind:
        if is_blinded(name, RESERVED):
            raise UsageError(
                f"study.toml: privacy.blind: '{name}' is a column of pft's own, and only a "
                f"covariate can be blinded. A covariate of that name is called {name}_listed."
            )
        key = label_key(name)
        meanings = [x for own in stated for label, x in own.items() if label_key(label) == key]
        for meaning in meanings:
            if meaning.startswith(COVARIATE) and not blinded_among([meaning], blind):
                raise UsageError(
                    f"study.toml: privacy.blind: the column '{name}' is published as "
                    f"'{meaning.removeprefix(COVARIATE)}'. Give that name."
                )


def still_held(study: Path, settings: Settings) -> dict[str, list[str]]:
    own = settings.study
    return blinded_runs.runs_that_hold(study, own.privacy.blind, own.run.keep_runs)


def findings(
    study: Path, settings: Settings, layouts: Sequence[Mapping[str, Any]]
) -> Iterator[Finding]:
    """`layouts` are the rows of that table."""
    blind, held = settings.study.privacy.blind, still_held(study, settings)
    readings = [json.loads(row["reading"]) for row in layouts if blind and row["reading"]]
    read = {x for own in readings for part in ("columns", "lines") for x in own[part].values()}
    covariates = sorted(x.removeprefix(COVARIATE) for x in read if x.startswith(COVARIATE))
    for name in blind:
        if name in held:
            message = (
                f"'{name}' is blinded, but earlier runs still hold it: {', '.join(held[name])}."
            )
            log(f"  Warning: {message} {_MOVE_THEM}")
            yield Finding("blind_in_stored_runs", message, advice=_MOVE_THEM, about=(name,))
        if not blinded_among(read, [name]):
            message = f"privacy.blind names '{name}', but no such covariate was read."
            message += suggestion(name, covariates)
            log(f"  Warning: {message}")
            yield Finding("blind_unmatched", message, source="study.toml", about=(name,))


def remove_unblinded_pages(study: Path, last_run: Path | None, blind: Collection[str]) -> None:
    if blind and last_run and blinded_runs.held_by(last_run, blind):
        blinded_runs.remove_pages(study)
        log("  The pages from before the blinding were removed.")


def blinded_changes(changes: pa.Table, blind: Collection[str]) -> pa.Table:
    """On the night that a column is blinded, each of its values would be listed as removed."""
    names = [x for x in changes["column_name"].unique().to_pylist() if is_blinded(x, blind)]
    if not names:
        return changes
    return changes.filter(pc.invert(pc.is_in(changes["column_name"], pa.array(names))))


def blinded_json(settings: str, blind: Collection[str]) -> str:
    return dumps(blinded_settings(json.loads(settings), blind)).decode() if blind else settings


def blinded_history(runs: pa.Table, blind: Collection[str]) -> pa.Table:
    """Each run copies the settings of all before it."""
    if not blind:
        return runs
    blinded = cache(lambda settings: settings and blinded_json(settings, blind))
    column = pa.array(map(blinded, runs["settings"].to_pylist()), pa.string())
    return runs.set_column(runs.schema.get_field_index("settings"), runs.field("settings"), column)
