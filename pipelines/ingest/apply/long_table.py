"""Summary tables with a measure in each row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pipelines.ingest.apply.body import Body
from pipelines.ingest.apply.cells import CellReader
from pipelines.ingest.apply.rows import key_ids
from pipelines.ingest.apply.trials import Pairs, Slot, in_order, places, taken, trial_columns
from pipelines.ingest.columns import (
    Column,
    Columns,
    Mask,
    Positions,
    groups,
    last_where,
    rank_within,
)
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.labels import is_derived
from pipelines.ingest.vocabulary.meanings import JUDGEMENTS, KEYS, PERSON, UNIT_OF, Meaning
from schemas.measures import MEASURES

_PARAMETER = "parameter"
_OF_A_COLUMN = (*KEYS[2:], "visit_date", *JUDGEMENTS, "unread")


def parameter_names(body: Body, meanings: Sequence[Meaning], vocabulary: Vocabulary) -> Column:
    """CDISC has a code, and a text that may say more."""
    columns = [body.columns[at] for at, x in enumerate(meanings) if x.quantity == "parameter"]
    names = Column.zipped(columns)
    return names.map(lambda x: x[0] if vocabulary.is_in_settings(x[0]) else " / ".join(x)).compact()


def long_trials(
    body: Body, meanings: Sequence[Meaning], pairs: Pairs, reader: CellReader
) -> Columns:
    """A row for each value. `gathered` makes trials of them."""
    names = parameter_names(body, meanings, reader.vocabulary)
    none, where = Column.constant("", len(body.lines)), places(body)
    columns = list(zip(meanings, body.columns, strict=True))
    units = next((cells for x, cells in columns if x.quantity == "unit" and not x.of), none)
    keys = (cells for x, cells in pairs if x.quantity in (*KEYS, "visit_date", "trial"))
    owners, stated = groups([none, *keys]), reader.vocabulary.stated
    parameters = [(x, rows) for name, rows in names.rows_of_each() if (x := stated(name))]
    about = [x for x in parameters if x[0].quantity in _OF_A_COLUMN]
    tables = [taken(where | {_PARAMETER: none}, np.zeros(0, int))]
    for column, cells in (x for x in columns if x[0].quantity == "value"):
        shared = [*pairs, *(_for_its_column(x, at, cells, owners, reader) for x, at in about)]
        for meaning, rows in (x for x in parameters if x[0].quantity in (*MEASURES, *PERSON)):
            # `FEV1` with the unit `% pred` is no measurement.
            rows = rows[~units[rows].where(partial(_is_of_another_kind, meaning))]
            in_units = units[rows].used() if meaning.quantity in UNIT_OF else None
            values = reader.column(meaning, cells[rows].used(), in_units)
            slot = Slot(*(a or b for a, b in zip(Slot.of(meaning), Slot.of(column), strict=True)))
            own = [(x, other[rows]) for x, other in shared if x.quantity != meaning.quantity]
            own.append((replace(meaning, **slot._asdict()), values))
            table = taken(where, rows) | trial_columns(own, slot, slot.visit, len(rows))
            table[_PARAMETER] = Column.constant(meaning.quantity, len(rows))
            tables.append(taken(table, values.filled()))
    return in_order(tables)


def gathered(table: Columns) -> Columns:
    """The values of one key as one trial. A measure that comes again starts another."""
    table = dict(table)
    keys = key_ids(table, "trial", "visit_date")
    parameters = table.pop(_PARAMETER).compact()
    again = rank_within(keys * len(parameters.levels) + parameters.codes)
    trials = keys * (again.max(initial=0) + 1) + again
    _, first, trial_of = np.unique(trials, return_index=True, return_inverse=True)

    def first_filled(column: Column) -> Column:
        source, filled = first.copy(), np.flatnonzero(column.filled())[::-1]
        source[trial_of[filled]] = filled
        return column[source[np.argsort(first)]]

    return {name: first_filled(column) for name, column in table.items()}


def _is_of_another_kind(meaning: Meaning, unit: str) -> bool:
    return meaning.quantity in UNIT_OF and is_derived(unit) and not meaning.in_unit(unit)


def _for_its_column(
    meaning: Meaning, rows: Positions, cells: Column, owners: Positions, reader: CellReader
) -> tuple[Meaning, Column]:
    """A row such as `Date` or `Accepted` is about all values of its owner in the same column.

    Where it comes again, it holds from there on.
    """
    said: Mask = np.isin(np.arange(len(cells)), rows)
    order = np.argsort(owners, kind="stable")
    above = order[last_where(said[order])]
    below = order[::-1][last_where(said[order][::-1])][::-1]
    source = np.empty_like(order)
    source[order] = np.where(said[above] & (owners[above] == owners[order]), above, below)
    is_said = said[source] & (owners[source] == owners)
    return meaning, reader.column(meaning, cells[source].used()).put(~is_said, None)
