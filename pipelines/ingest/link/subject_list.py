"""Reads `subjects.csv` by its layout."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply.above import read_above
from pipelines.ingest.apply.tables import Applied, Opened, open_table, read_table
from pipelines.ingest.apply.trials import SOURCE
from pipelines.ingest.centre import Centre, held
from pipelines.ingest.columns import Column, Columns
from pipelines.ingest.formats.table import Table
from pipelines.ingest.formats.unpack import single_grid
from pipelines.ingest.layout.model import Layout
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.layout.toml_form import Layouts
from pipelines.ingest.link.blinded import blinded_among, revealing_columns
from pipelines.ingest.link.filing import finding_of
from pipelines.ingest.link.frames import frame_of
from pipelines.ingest.link.identifiers import left_out
from pipelines.ingest.read import new_columns
from pipelines.ingest.records import Reading
from pipelines.ingest.study import ListFile
from pipelines.ingest.vocabulary.privacy import names_a_person
from pipelines.settings.sections import Settings


@dataclass(frozen=True)
class SubjectList:
    rows: pd.DataFrame
    findings: Sequence[Finding] = ()
    reading: Reading | None = None


def read_subject_list(
    file: ListFile,
    settings: Settings,
    layouts: Layouts,
    centres: set[str],
    visits: Collection[str],
    draft: Layout | None = None,
) -> SubjectList:
    """`centres` and `visits` are those of the data. A single centre need not be named."""
    if file.is_blank:
        return SubjectList(frame_of([]))
    study, reading, findings, tables = settings.study, None, [], []
    try:
        grid = single_grid(file.data or b"", study.input, study.limits)
        reader = Centre(study.input, layouts, draft, is_list=True)
        table, reading, proposal = reader.reading(grid, (), visits)
        vocabulary = Vocabulary(study.input, reading.layout)
        opened = proposal.opened if proposal else open_table(table, vocabulary)
        if reading.status == "held":
            findings = [finding_of(held(reading))]
        elif isinstance(opened, RejectedError):
            raise opened
        else:
            whole = Applied(opened.body, vocabulary.meanings(opened.body.labels), {}, [])
            _require_keys(whole, reading.layout, centres)
            new = () if proposal else new_columns(whole, vocabulary)
            findings = list(proposal.findings if proposal else new)
            for applied in _by_centre(table, whole, reading.layout, settings):
                findings += applied.findings
                tables.append(_owned(applied.rows, centres, settings, findings))
    except RejectedError as error:
        message = f"the list cannot be used, as {error.message}"
        refusal = replace(error.refusal, code="subjects_unreadable", message=message)
        findings, tables = [finding_of(refusal)], []
    rows = frame_of(tables)
    rows = rows[rows.centre.notna() & rows.subject.notna()].sort_values("line", ignore_index=True)
    findings += revealing_columns(rows, study.privacy.blind)
    rows = rows.drop(columns=blinded_among(rows.columns, study.privacy.blind))
    return SubjectList(rows, [replace(found, source=file.name) for found in findings], reading)


def _require_keys(whole: Applied, layout: Layout, centres: set[str]) -> None:
    given = {meaning.quantity for meaning in whole.meanings}
    needed: Any = {"subject": not layout.subject, "centre": len(centres) > 1}
    for key in (key for key in needed if needed[key] and key not in given):
        message = f"it has no column {key}"
        raise RejectedError("missing_column", message, advice="Run pft confirm", doubt=Doubt(key))


def _by_centre(
    table: Table, whole: Applied, layout: Layout, settings: Settings
) -> Iterator[Applied]:
    """Each centre's rows are read with that centre's codes and date order."""
    body, usual = whole.body, settings.study.input
    named = (
        x for x, own in zip(body.columns, whole.meanings, strict=True) if own.quantity == "centre"
    )
    centres = next(named, Column.constant(None, len(body.lines)))
    parts = list(centres.map(lambda x: x if settings.of(x).input != usual else None).rows_of_each())
    for centre, rows in parts:
        # Units and column maps describe a centre's exports; this list has one header for all.
        own = replace(settings.of(centre).input, units=usual.units, columns=usual.columns)
        vocabulary, opened = Vocabulary(own, layout), Opened(body[rows] if parts[1:] else body)
        yield read_table(table, opened, read_above([], vocabulary), vocabulary)


def _owned(
    rows: Columns, centres: set[str], settings: Settings, findings: list[Finding]
) -> Columns:
    """With a centre for each row, and no subject where it would be a person's name."""
    length = len(rows["line"])
    rows = {name: x for name, x in rows.items() if name != SOURCE}
    rows["layout"] = Column.constant(0, length)
    rows.setdefault("centre", Column.constant(next(iter(centres), None), length))
    is_checked = rows["centre"].where(lambda x: settings.of(x).privacy.check_identifiers)
    is_named = rows["subject"].where(names_a_person) & is_checked
    names = set(rows["subject"][is_named].tolist())
    findings[:] = [found for found in findings if found.subject not in names]
    findings += (
        left_out(rows["centre"].at(at), rows["line"].at(at)) for at in np.flatnonzero(is_named)
    )
    return rows | {"subject": rows["subject"].put(is_named, None)}
