"""Proposes the meanings in a table that has a measure in each row."""

from dataclasses import replace

import numpy as np

from pipelines.common.findings import Finding
from pipelines.ingest.apply.long_table import parameter_names
from pipelines.ingest.columns import Column
from pipelines.ingest.detect.columns import Evidence, by_cells
from pipelines.ingest.detect.measures import in_company, is_private_label
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.samples import Notation, parse_samples
from pipelines.ingest.vocabulary.labels import is_derived
from pipelines.ingest.vocabulary.meanings import JUDGEMENTS, KEYS, PERSON, Meaning
from pipelines.ingest.vocabulary.words import is_rejection
from schemas.measures import MEASURES

_READ = frozenset((*MEASURES, *PERSON[:2], *PERSON[3:], *KEYS[2:], "visit_date", *JUDGEMENTS))


def with_names_and_values(evidence: Evidence, has_header: bool) -> list[Meaning]:
    """Finds the column that names the measures and, with no header to say, that of their values."""
    meanings, columns = list(evidence.meanings), evidence.body.columns
    unclear = ("unread", "comment")
    free = [at for at, x in enumerate(meanings) if not x.stated and x.quantity in unclear]

    def is_measure(cell: str) -> bool:
        return getattr(evidence.vocabulary.meaning(cell), "quantity", "") in MEASURES

    counts = {at: sum(map(is_measure, columns[at].levels[:500])) for at in free}
    if evidence.of("parameter") or not (free and (evidence.of("value") or any(counts.values()))):
        return meanings
    named = max(counts, key=counts.__getitem__)
    meanings[named] = meanings[named].as_a("parameter")
    if not evidence.of("value") and not has_header:
        own = {at: columns[at][columns[named].where(is_measure)].tolist() for at in free}
        numeric = {at: cells for at, cells in own.items() if any(map(looks_numeric, cells))}
        measured = _measured_column(numeric)
        for at in numeric if measured is not None else ():
            meanings[at] = meanings[at].as_a("value" if at == measured else "ignore")
    return meanings


def _measured_column(numeric: dict[int, list[str]]) -> int | None:
    """The only one; or, of three, the one that the last gives as a percentage of the other."""
    if len(numeric) != 3:
        return next(iter(numeric)) if len(numeric) == 1 else None
    texts = ([x.replace(",", ".") for x in own] for own in numeric.values())
    numbers = np.array([parse_samples(own, Notation(".")) for own in texts])
    *pair, percent = numbers[:, np.isfinite(numbers).all(axis=0)]
    fitting = [
        at
        for at, value, predicted in zip(numeric, pair, pair[::-1], strict=False)
        if len(percent) and (abs(100 * value - percent * predicted) <= 1.5 * predicted).all()
    ]
    return fitting[0] if len(fitting) == 1 else None


def parameters(evidence: Evidence, findings: list[Finding]) -> list[tuple[Meaning, Column]]:
    """Each row's name that is known or has numbers, with the cells that it has."""
    if not (evidence.of("parameter") and evidence.of("value")):
        return []
    names = parameter_names(evidence.body, evidence.meanings, evidence.vocabulary)
    parts, meanings, columns = Column.zipped([x for _, x in evidence.of("parameter")]), [], []
    for name, rows in names.rows_of_each():
        cells = Column.stacked([column[rows] for _, column in evidence.of("value")]).compact()
        meaning = evidence.vocabulary.stated(name) or _by_names(parts.at(rows[0]), evidence)
        if not meaning or not (meaning.stated or meaning.quantity in _READ):
            meaning = _unknown(name, parts.at(rows[0]), cells, evidence)
        if meaning:
            meanings.append(replace(meaning, label=name))
            columns.append(cells)
    return list(zip(in_company(meanings, findings), columns, strict=True))


def _unknown(name: str, parts: tuple[str, ...], cells: Column, of: Evidence) -> Meaning | None:
    """None for a row that may hold a person's name, as a layout keeps no such thing."""
    own = Evidence(replace(of.body, lines=np.arange(len(cells))), [], of.vocabulary)
    if (meaning := by_cells(name, cells, own)).quantity in ("grade", "rejected"):
        return meaning
    has_verdict, has_numbers = (any(map(x, cells.levels)) for x in (is_rejection, looks_numeric))
    if not name or not (has_verdict or has_numbers) or is_private_label(name):
        return None
    is_idle = meaning.quantity == "ignore" or any(map(is_derived, parts))
    return Meaning("comment" if has_verdict else "ignore" if is_idle else "unread")


def _by_names(names: tuple[str, ...], evidence: Evidence) -> Meaning | None:
    """The meaning that says most, unless one of the names speaks of a prediction."""
    known = list(map(evidence.vocabulary.meaning, names))
    if any(is_derived(name) and not x for name, x in zip(names, known, strict=True)):
        return None
    return max(filter(None, known), key=lambda x: bool(x.stage) + bool(x.factor), default=None)
