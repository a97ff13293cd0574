"""Deals the columns of a line out to its trials: `FEV1 pre` to one, and `FEV1 post` to another."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pipelines.common.findings import Doubt
from pipelines.ingest.apply.body import Body
from pipelines.ingest.apply.cells import USABLE, CellReader, Unreadable, is_unreadable, units_for
from pipelines.ingest.columns import Column, Columns, Positions, stacked
from pipelines.ingest.records import VERDICT
from pipelines.ingest.vocabulary.meanings import (
    AT_A_VISIT,
    CONDITION_NAMES,
    JUDGEMENTS,
    LIFELONG,
    SIGNAL_NAMES,
    UNIT_OF,
    Meaning,
)
from schemas.measures import MEASURES

SOURCE = "source"
"""The column that says from which row of the body a trial comes."""
Pairs = list[tuple[Meaning, Column]]

_NOT_VALUES = ("ignore", "unit", "parameter", "value", "row number", *SIGNAL_NAMES)
# A verdict on FEV1 or FVC also holds for what is worked out from them.
_FOLLOWING = {"fev1_l": ("fev1_fvc",), "fvc_l": ("fev1_fvc", "fev6_l", "fef", "fet_s")}


class Slot(NamedTuple):
    """The visit, stage and trial that a column's own meaning gives."""

    visit: str | None = None
    stage: str | None = None
    trial: str | None = None

    @classmethod
    def of(cls, meaning: Meaning) -> "Slot":
        return cls(meaning.visit, meaning.stage, meaning.trial)

    def takes(self, meaning: Meaning) -> bool:
        return all(x in (None, own) for x, own in zip(Slot.of(meaning), self, strict=True))


class Verdict(NamedTuple):
    code: str
    reason: str | None = None


def read_columns(body: Body, meanings: Sequence[Meaning], reader: CellReader) -> Pairs:
    pairs = []
    for at, meaning in enumerate(meanings):
        if meaning.quantity not in _NOT_VALUES:
            units = units_for(at, meanings, body.columns) if meaning.quantity in UNIT_OF else None
            pairs.append((meaning, reader.column(meaning, body.columns[at], units)))
    return pairs


def places(body: Body) -> Columns:
    rows = np.arange(len(body.lines))
    return {"line": Column(body.lines.tolist(), rows), SOURCE: Column(rows.tolist(), rows)}


def wide_trials(body: Body, pairs: Pairs) -> Columns:
    """Of a table with a column for each measure. A line without values stays, for its person."""
    plain = {x.quantity for x, _ in pairs if x.quantity in MEASURES and not any(Slot.of(x))}
    is_staged = any(x.quantity in ("stage", *CONDITION_NAMES) for x, _ in pairs)
    with_pre = {x.quantity for x, _ in pairs if Slot.of(x) == (None, "pre", None)} & plain
    if not is_staged:
        # Beside `FEV1 pre`, a plain `FEV1` is pre too, and so its rival.
        pairs = [
            (replace(x, stage=x.stage or "pre") if x.quantity in with_pre else x, cells)
            for x, cells in pairs
        ]
    slots = list(dict.fromkeys(Slot.of(x) for x, _ in pairs if x.quantity in MEASURES)) or [Slot()]
    slots.sort(key=lambda slot: slot.visit is not None)
    tables, is_unused, where = [], np.ones(len(body.lines), bool), places(body)
    for slot in slots:
        own = [x for x in pairs if x[0].quantity not in MEASURES or Slot.of(x[0]) == slot]
        if with_pre and slot.stage == "pre":
            # The row's dose or time is that of the plain column, and not of the baseline beside it.
            own = [x for x in own if x[0].quantity not in CONDITION_NAMES]
        table = where | trial_columns(own, slot, slots[0].visit, len(body.lines))
        kept = has_values(table)
        is_unused &= ~kept
        tables.append(taken(table, kept))
    if is_unused.any() and not slots[0].visit:
        others = [x for x in pairs if x[0].quantity not in MEASURES]
        tables.append(taken(where | trial_columns(others, Slot(), None, len(is_unused)), is_unused))
    return in_order(tables)


def trial_columns(pairs: Pairs, slot: Slot, first_visit: str | None, length: int) -> Columns:
    """A column for each quantity, and for each measure the verdict on it."""
    by_quantity: dict[str, Pairs] = defaultdict(list)
    for meaning, cells in pairs:
        if meaning.quantity not in (*JUDGEMENTS, "unread"):
            by_quantity[meaning.quantity].append((meaning, cells))
    table = {}
    for quantity, own in by_quantity.items():
        if serving := _serving(own, slot, first_visit):
            table[quantity] = serving[0][1] if len(serving) == 1 else _where_they_agree(serving)
    table |= {key: Column.constant(x, length) for key, x in slot._asdict().items() if x}
    for measure in table.keys() & MEASURES.keys():
        if (verdict := verdict_on(measure, pairs, slot)) is not None:
            table[VERDICT + measure] = verdict
    return table


def verdict_on(measure: str | None, pairs: Pairs, slot: Slot) -> Column | None:
    """None for a value that counts. The first column that speaks against it gives the reason."""
    verdict = None
    for meaning, cells in pairs:
        follows = measure and measure.startswith(_FOLLOWING.get(meaning.of or "", ()))
        is_about = slot.takes(meaning) and (meaning.of in (None, measure) or follows)
        if meaning.quantity in (*JUDGEMENTS, "unread") and is_about:
            if set(cells.levels) <= {None, True}:
                continue
            reason = f"the column '{meaning.label}' marks the trial as rejected"
            known = {False: Verdict("rejected", reason), USABLE: Verdict(USABLE), True: None}
            own = Column([known.get(x, x) for x in cells.levels], cells.codes)
            if verdict is not None:
                is_open = verdict.where(lambda x: x in (None, Verdict(USABLE)))
                own = verdict.put(is_open & own.filled(), own)
            verdict = own
    return verdict


def has_values(table: Columns) -> Any:
    none = np.zeros(len(table["line"]), bool)
    return np.any([none, *(table[name].filled() for name in table if name in MEASURES)], axis=0)


def taken(table: Columns, rows: Positions) -> Columns:
    return {name: column[rows] for name, column in table.items()}


def in_order(tables: Sequence[Columns]) -> Columns:
    table = stacked(tables)
    return taken(table, np.argsort(table[SOURCE].numbers(), kind="stable"))


def _serving(pairs: Pairs, slot: Slot, first_visit: str | None) -> Pairs:
    """A sex holds for all visits. A height holds for its own, or if it names none, the first."""
    quantity = pairs[0][0].quantity
    own = [x for x in pairs if slot.takes(x[0])]
    if quantity in AT_A_VISIT:
        of_visit = [x for x in pairs if x[0].visit == slot.visit]
        own = [x for x in own if x[0].visit or slot.visit == first_visit] or of_visit[:1]
    own = own or pairs[: quantity in LIFELONG]
    most = max((sum(map(bool, Slot.of(x))) for x, _ in own), default=0)
    return [x for x in own if sum(map(bool, Slot.of(x[0]))) == most]


def _where_they_agree(rivals: Pairs) -> Column:
    names, last = " and ".join(f"'{x.label}'" for x, _ in rivals), rivals[-1][0]
    differ = Unreadable(
        f"the columns {names} both mean {last.quantity} but differ",
        'Run pft confirm to tell them apart, or set one to "ignore" in input.columns.',
        Doubt("rivals", last.label),
        "rival_columns",
    )

    def agreed(values: tuple[Any, ...]) -> Any:
        return values[0] if len(set(values)) == 1 or all(map(is_unreadable, values)) else differ

    return Column.zipped([cells for _, cells in rivals]).map(agreed)
