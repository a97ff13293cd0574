"""Reads a table by its layout, whatever its shape."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.apply.above import Above
from pipelines.ingest.apply.body import Body, filled_down, read_body
from pipelines.ingest.apply.cells import CellReader
from pipelines.ingest.apply.curves import CurveTable
from pipelines.ingest.apply.long_table import gathered, long_trials
from pipelines.ingest.apply.rows import Rows
from pipelines.ingest.apply.trials import SOURCE, read_columns, wide_trials
from pipelines.ingest.columns import Columns
from pipelines.ingest.formats.table import SPACES, Table, numbered_runs, without_samples
from pipelines.ingest.layout.model import CURVE_SHAPES
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import summed_up
from pipelines.ingest.vocabulary.meanings import UNIT_OF, Meaning
from pipelines.ingest.vocabulary.words import is_rejection, mentions_rejection, stage_words

_HAS_WORDS = re.compile(r"[^\W\d_]{2}.*[^\W\d_]{2}")


class Opened(NamedTuple):
    body: Body
    curves: CurveTable | None = None


class Applied(NamedTuple):
    body: Body
    meanings: list[Meaning]
    rows: Columns
    findings: list[Finding]


def open_table(table: Table, vocabulary: Vocabulary) -> Opened:
    """The cells as text. Of a plain recording, only those of its first row."""
    shape, meanings = vocabulary.layout.shape, vocabulary.meanings(without_samples(table.labels))
    if shape in CURVE_SHAPES:
        curves = CurveTable(table, meanings, vocabulary)
        return Opened(curves.body, curves)
    rows = islice(table.rows(), 1) if shape == "recording" else table.rows_within_limits()
    if runs := numbered_runs(table.header):
        rest = {at for run in runs for at in range(run.start + 1, run.start + run.length)}
        rows = ((line, [x for at, x in enumerate(own) if at not in rest]) for line, own in rows)
    body = read_body(table, rows, meanings, vocabulary, has_headings=shape != "subject list")
    return Opened(body)


def read_table(table: Table, opened: Opened, above: Above, vocabulary: Vocabulary) -> Applied:
    layout, meanings = vocabulary.layout, vocabulary.meanings(opened.body.labels)
    body = filled_down(opened.body, meanings, layout.fill_down or ())
    columns = zip(meanings, body.columns, strict=True)
    numbers = [cells for x, cells in columns if x.quantity in (*UNIT_OF, "value")]
    reader = CellReader(vocabulary, numbers, table.delimiter is None, table.day_zero)
    pairs, quantities = read_columns(body, meanings, reader), {x.quantity for x in meanings}
    if opened.curves:
        rows = opened.curves.read(pairs, above, reader)
    elif layout.shape == "subject list":
        rows = Rows(wide_trials(body, pairs), reader, are_results=True)
        rows.settle({}, keep_birth_date=True)
    elif layout.shape == "measure in each row" and {"parameter", "value"} <= quantities:
        if table.delimiter == SPACES and any(x.code == "bad_row" for x in body.faults):
            raise RejectedError(
                "unknown_format",
                "this is a printed report: spaces align its columns, so a blank would shift its "
                "values. Export a table with commas, semicolons or tabs",
            )
        rows = Rows(long_trials(body, meanings, pairs, reader), reader).settle(above.values)
        rows.table = gathered(rows.table)
    else:
        rows = Rows(wide_trials(body, pairs), reader).settle(above.values)
    findings = [*above.findings, *body.faults, *rows.findings]
    findings += _comments(body, meanings, rows.table)
    return Applied(body, meanings, rows.table, findings)


def _comments(body: Body, meanings: Sequence[Meaning], rows: Columns) -> Iterator[Finding]:
    """Free text never changes a value, but someone should read it."""
    source = rows[SOURCE].numbers().astype(int)
    is_pre = rows["stage"].where(lambda x: x in (None, "pre")) if "stage" in rows else source >= 0
    keys = [key for key in ("line", "subject", "visit") if key in rows]
    advice = "Read it, and have the export corrected if it matters."
    for meaning, cells in zip(meanings, body.columns, strict=True):
        if meaning.quantity not in ("comment", "unread"):
            continue
        said = cells.map(partial(_spoken_of, meaning.quantity == "comment"))[source]
        for what, can_matter in (("a rejection", True), ("a stage", is_pre)):
            at = np.flatnonzero(said.where(what.__eq__) & can_matter)
            at = at[np.unique(source[at], return_index=True)[1]]
            message = f"the column '{meaning.label}' speaks of {what}. The row was used as it is."
            first = Finding("comment_needs_review", message, advice=advice)
            yield from summed_up(first, ({x: rows[x].at(row) for x in keys} for row in at), len(at))


def _spoken_of(is_comment: bool, text: str) -> str:
    """In a column that is not read, a bare stage is no sentence, and detection asks about it."""
    if not _HAS_WORDS.search(text):
        return ""
    if mentions_rejection(text) and not is_rejection(text):
        return "a rejection"
    said = stage_words(text)
    is_plain = (said.of_bronchodilator or said.agent) if said.rest else is_comment
    return "a stage" if said.stage in ("post", "both") and is_plain else ""
