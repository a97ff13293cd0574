"""Proposes the columns of the subject list. Any that is not ours is a covariate, if it is safe."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from pipelines.common.findings import Finding, Severity
from pipelines.ingest.apply.cells import CellReader, is_unreadable
from pipelines.ingest.columns import Column, Positions, groups
from pipelines.ingest.detect.columns import Evidence
from pipelines.ingest.formats.cell_formats import STRUCK
from pipelines.ingest.formats.table import Table
from pipelines.ingest.vocabulary.meanings import COVARIATE, PERSON, Meaning
from pipelines.ingest.vocabulary.privacy import Cell, is_personal, why_personal

LISTED = frozenset(("centre", "subject", "visit", "visit_date", *PERSON))
# Enough to judge a column by, and few enough to judge each of them.
_MOST_PEOPLE = 5000


def with_covariates(
    table: Table, evidence: Evidence, visits: Collection[str], findings: list[Finding]
) -> Iterator[Meaning]:
    """`visits` are those that the data name."""
    ours = {label.casefold() for label in table.labels} & LISTED
    texts = dict(zip(table.labels, table.header, strict=True))
    described = {variable.name: variable.description for variable in table.variables}
    for meaning, cells in evidence.of():
        label, known = meaning.label, evidence.vocabulary.meaning(meaning.label) or meaning
        is_ours = meaning.quantity in LISTED
        if label.casefold() != meaning.quantity:
            # Beside our own `subject` or `centre`, a synonym such as `site` is another column.
            is_ours &= meaning.quantity not in ours
            is_ours &= meaning.quantity != "visit" or _names_visits(cells, evidence, visits)
        is_named_so = is_personal(label) or is_personal(described.get(label, ""))
        if meaning.stated or is_ours:
            yield meaning
        elif not texts.get(label):
            yield meaning.as_a("ignore")
        elif is_named_so or known.quantity in ("birth_date", "subject"):
            yield _withheld(meaning, "info", "could identify a person", findings)
        elif why := why_personal(label, list(_of_each_person(cells, evidence))):
            yield _withheld(meaning, "warning", f"holds {why}", findings)
        else:
            yield meaning.as_a(COVARIATE + label.removeprefix(STRUCK))


def _people(cells: Column, evidence: Evidence) -> Positions:
    return groups([x for _, x in evidence.of("centre", "subject")] or [cells])


def _names_visits(cells: Column, evidence: Evidence, visits: Collection[str]) -> bool:
    """A list's `wave` may as well say when each person was recruited."""
    given = {x.removesuffix(".0") for x in cells.levels if x}
    fits = given & set(visits) if visits else evidence.of("visit_date") or given <= {"1"}
    return bool(fits) or len(np.unique(_people(cells, evidence))) < len(cells)


def _of_each_person(cells: Column, evidence: Evidence) -> Iterator[Cell]:
    """The first that is filled, with what its row says of their birth."""
    filled = np.flatnonzero(evidence.filled(cells))
    rows = filled[np.sort(np.unique(_people(cells, evidence)[filled], return_index=True)[1])]
    rows, reader = (
        rows[:: 1 + len(rows) // _MOST_PEOPLE],
        CellReader(evidence.vocabulary, [], False),
    )
    reader.order = reader.order or "dmy"  # Only the year counts.
    known = {x: [None] * len(rows) for x in ("age", "birth_date", "visit_date")}
    for meaning, column in evidence.of(*known):
        values = reader.column(meaning, column[rows].used())
        known[meaning.quantity] = values.put(values.where(is_unreadable), None).tolist()
    facts: Any = zip(cells[rows].tolist(), *known.values(), strict=True)
    for text, age, born, day in facts:
        year = float(born[:4]) if born else int(day[:4]) - age if day and age is not None else None
        yield Cell(text, age, year)


def _withheld(meaning: Meaning, severity: Severity, why: str, findings: list[Finding]) -> Meaning:
    message = f"the column '{meaning.label}' {why}, so it stays out of the results."
    advice = 'To keep it, give it the meaning "covariate:NAME" in pft confirm or in input.columns.'
    findings.append(
        Finding(
            "personal_column", message, severity=severity, advice=advice, about=(meaning.label,)
        )
    )
    return meaning.as_a("ignore")
