"""Validates the rows of each layout with the pandera schema that it implies."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pipelines.common.findings import Finding
from pipelines.common.validation import failures
from pipelines.ingest.columns import Mask
from pipelines.ingest.layout.schema import checked_quantities, schema_of
from pipelines.ingest.records import Reading
from pipelines.ingest.vocabulary.meanings import BELIEVABLE, KEYS
from pipelines.settings.sections import Settings
from schemas.keys import VISIT_KEY


def out_of_range(
    rows: pd.DataFrame, readings: Sequence[tuple[str | None, Reading]], settings: Settings
) -> dict[str, Mask]:
    """By quantity, the rows that fail. Layouts with one schema go together: a call is slow."""
    places: dict[frozenset[str], list[int]] = defaultdict(list)
    for at in rows.layout.unique().tolist():
        centre, reading = readings[at]
        places[checked_quantities(reading.layout, settings.of(centre).input)].append(at)
    failing: dict[str, Mask] = defaultdict(lambda: np.zeros(len(rows), bool))
    for quantities, own in places.items():
        names = [name for name in quantities if name in rows]
        batch = rows.loc[rows.layout.isin(own), names]
        for row, name, _ in failures(schema_of(names), batch) if names else ():
            failing[name][row] = True
    return failing


def drop_impossible(rows: pd.DataFrame, failing: Mapping[str, Mask]) -> Iterator[Finding]:
    """In place: an age, height or weight outside its range."""
    for name in failing.keys() & {"age", "height_cm", "weight_kg"}:
        low, high = BELIEVABLE[name]
        own = rows.loc[failing[name] & rows[name].notna(), [*VISIT_KEY, "file_id", "line", name]]
        for *key, file_id, line, value in own.astype(object).replace({np.nan: None}).to_numpy():
            # A year in the age column is a birth date.
            shown = "" if name == "age" else f" {value:g}"
            message = f"{name}{shown} is outside {low:g} to {high:g}, so it was left out."
            advice = "If it has another unit, run pft confirm or set input.units."
            code = f"impossible_{name.partition('_')[0]}"
            found = Finding(code, message, *key, about=(name, shown))
            yield replace(found, file_id=file_id, line=line, advice=advice)
        rows.loc[failing[name], name] = np.nan


def with_impossible_keys(
    rows: pd.DataFrame, failing: Mapping[str, Mask]
) -> tuple[Mask, list[Finding]]:
    """The rows whose dose or time is impossible, so that their stage or visit is not known."""
    lost, findings = np.zeros(len(rows), bool), list[Finding]()
    for name in failing.keys() & KEYS:
        lost |= failing[name]
        low, high = BELIEVABLE[name]
        message = f"{name} is outside {low:g} to {high:g}. The row was left out."
        places = rows.loc[failing[name], ["centre", "subject", "file_id", "line"]]
        findings += (Finding("bad_row", message, **x) for x in places.to_dict("records"))
    return lost, findings
