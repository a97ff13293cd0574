"""Tables of many curves, in any shape. They are read twice, so that neither pass holds samples.

The first pass gives a body with a row for each piece of the table, in which a hash stands for the
samples. It is read like a summary table. The second pass gives the recordings one by one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply import curves_in_rows, samples_in_rows
from pipelines.ingest.apply.above import Above
from pipelines.ingest.apply.body import Body, read_body
from pipelines.ingest.apply.cells import CellReader, is_unreadable
from pipelines.ingest.apply.recording import (
    kind_and_signals,
    measure_in,
    sampling_rate,
    sparing_pressure,
    to_our_convention,
)
from pipelines.ingest.apply.rows import Rows, key_ids
from pipelines.ingest.apply.trials import (
    SOURCE,
    Pairs,
    Slot,
    has_values,
    in_order,
    places,
    taken,
    trial_columns,
)
from pipelines.ingest.columns import Column, Columns, groups, varies
from pipelines.ingest.formats.samples import Piece, Wanted, first_problem, number_or_nan
from pipelines.ingest.formats.table import Row, Table, numbered_runs
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import Identity, Recording
from pipelines.ingest.vocabulary.meanings import (
    BELIEVABLE,
    JUDGEMENTS,
    PERSON,
    SIGNAL_NAMES,
    Meaning,
)
from schemas.inputs import RECORDING_VALUES

_PIECES = {
    "sample in each row": samples_in_rows.pieces,
    "curve in each row": curves_in_rows.pieces,
    "blow in each column": curves_in_rows.whole_table,
}
_OF_A_CURVE = {x: BELIEVABLE[x] for x in RECORDING_VALUES.names} | {"btps_factor": (0.8, 1.3)}
_SLOT, _MARK, _ACCEPTED = "slot", "mark", "device_accepted"
_SAME_TRIAL = "another curve of this stage has the same trial number, so they may be of two tests"
_IN_PIECES = "its rows are not together. Sort the table by subject, visit, trial and time"


class CurveTable:
    def __init__(self, table: Table, meanings: Sequence[Meaning], vocabulary: Vocabulary) -> None:
        """`meanings` are of the labels without the numbered samples."""
        self.table, self.meanings, self.vocabulary = table, meanings, vocabulary
        signals = {at: x for at, x in enumerate(meanings) if x.quantity in SIGNAL_NAMES}
        slots = dict.fromkeys(Slot.of(x) for x in signals.values() if x.quantity != "time_s")
        self.wanted: dict[Slot, Wanted] = {}
        for slot in slots or [Slot()]:
            own = {at: x for at, x in signals.items() if slot.takes(x)}
            if sum(x.quantity == "time_s" for x in own.values()) > 1 and any(slot):
                own = {at: x for at, x in own.items() if x.quantity != "time_s" or any(Slot.of(x))}
            self.kind, self.wanted[slot] = kind_and_signals(own)
        self.strays: dict[int, int] = {}
        """By the line of a curve, that of a piece of it which lies elsewhere."""
        self.numbers: list[int] = []
        self.body = self._first_pass()

    def read(self, pairs: Pairs, above: Above, reader: CellReader) -> Rows:
        """A row for each curve that has an owner."""
        body, tables, where = self.body, [], places(self.body)
        length, first_visit = len(body.lines), next(iter(self.wanted)).visit
        pairs = [*((x, Column.constant(y, length)) for x, y in above.measures.items()), *pairs]
        pairs = [(replace(x, quantity=measure_in(self.kind, x.quantity)), y) for x, y in pairs]
        # An empty column names nobody, so the path may.
        pairs = [
            x for x in pairs if x[0].quantity not in ("subject", "centre") or x[1].filled().any()
        ]
        for number, (slot, wanted) in enumerate(self.wanted.items()):
            marks = [body.columns[at] for at, (name, _) in wanted.items() if name != "time_s"]
            table = where | trial_columns(pairs, slot, first_visit, length)
            table |= {_SLOT: Column.constant(number, length), _MARK: Column.zipped(marks)}
            table[_ACCEPTED] = _device_verdict(pairs, slot, length)
            # Side by side stand as many blows as were made, and often none.
            tables.append(taken(table, table[_MARK].where(any) | (not any(slot))))
        rows = Rows(in_order(tables), reader, are_results=True).settle(above.values)
        for why in filter(is_unreadable, rows.table[_ACCEPTED].levels):
            message = f"{why.why}. It was not stored with the curves."
            rows.findings.append(
                Finding("bad_value", message, severity="warning", advice=why.advice)
            )
        return rows

    def recordings(
        self, rows: Columns, withheld: Column, findings: list[Finding]
    ) -> Iterator[Recording]:
        """It fails at once without a clock, and reads samples only as they are asked for."""
        runs = numbered_runs(self.table.header)
        rate_hz = runs[0].rate_hz if runs else None
        if not ("sampling_rate_hz" in rows or any(x.quantity == "time_s" for x in self.meanings)):
            rate_hz = sampling_rate(self.vocabulary, rate_hz)
        return self._second_pass(rows, withheld, rate_hz, findings)

    def _first_pass(self) -> Body:
        limits, lost = self.table.limits, []

        def rows() -> Iterator[Row]:
            curves = 0
            for number, piece in enumerate(self._pieces()):
                curves += sum(
                    bool(piece.cells and any(piece.cells[at] for at in x))
                    for x in self.wanted.values()
                )
                if curves > limits.curves:
                    message = f"it has over {limits.curves} curves"
                    raise RejectedError("too_large", message, advice="(limits.curves)")
                if number * len(self.meanings) > limits.cells:
                    message = f"it has over {limits.cells} cells"
                    raise RejectedError("too_large", message, advice="(limits.cells)")
                if piece.cells is None:
                    message = f"{piece.trouble}, so its curve was left out."
                    lost.append(Finding("bad_row", message, line=piece.line))
                elif piece.continues:
                    self.strays.setdefault(piece.continues, piece.line)
                else:
                    self.numbers.append(number)
                    yield piece.line, piece.cells

        # Without its text, as the end of the file is the last curve's affair.
        body = read_body(
            replace(self.table, body=b""), rows(), self.meanings, self.vocabulary, False
        )
        return replace(body, faults=[*body.faults, *lost])

    def _pieces(self) -> Iterator[Piece]:
        pieces = _PIECES[self.vocabulary.layout.shape or ""]
        return pieces(self.table, self.meanings, self.vocabulary)

    def _second_pass(
        self, rows: Columns, withheld: Column, rate_hz: float | None, findings: list[Finding]
    ) -> Iterator[Recording]:
        numbers = np.array(self.numbers, int)[self.body.numbers[rows[SOURCE].numbers().astype(int)]]
        slots, repeated = list(self.wanted.values()), self._repeated_trials(rows)
        pieces = enumerate(self._pieces())
        number, piece = -1, Piece(0, None, lambda _: {})
        for at, wanted in enumerate(numbers.tolist()):
            while number < wanted:
                number, piece = next(pieces)
            row = {name: column.at(at) for name, column in rows.items()}
            identity = Identity._make(map(row.get, Identity._fields))
            accepted = None if is_unreadable(row[_ACCEPTED]) else row[_ACCEPTED]
            signals, values, damage, factor = {}, {}, None, self.vocabulary.settings.btps_factor
            try:
                if stray := self.strays.get(piece.line):
                    raise RejectedError("several_recordings", _IN_PIECES, stray)
                if repeated[at] and not withheld.at(at):
                    advice = "Run pft confirm, or set input.assume_trials"
                    said: Any = {"advice": advice, "doubt": Doubt("several_rows")}
                    raise RejectedError("several_recordings", _SAME_TRIAL, piece.line, **said)
                values = _single_values(row, piece.line)
                factor = values.pop("btps_factor", factor)
                own = values.pop("sampling_rate_hz", rate_hz), factor
                signals = sparing_pressure(piece.signals, slots[row[_SLOT]], findings)
                signals = to_our_convention(signals, self.vocabulary, *own)
                if self.vocabulary.settings.volume_increments and (
                    problem := first_problem(signals)
                ):
                    raise problem[1]
            except RejectedError as error:
                signals, damage = {}, replace(error.refusal, line=error.line or piece.line)
            state = damage, withheld.at(at), factor
            yield Recording(self.kind, signals, values, identity, accepted, piece.line, *state)

    def _repeated_trials(self, rows: Columns) -> Any:
        """The curves of each stage in which two different ones have one trial number."""
        are_trials = self.vocabulary.layout.several_rows == "trials"
        if "trial" not in rows or are_trials or self.vocabulary.settings.assume_trials:
            return np.zeros(len(rows["line"]), bool)
        stages = key_ids(rows)
        differ = varies(key_ids(rows, "trial"), rows[_MARK].compact().codes)
        return np.isin(stages, stages[differ & rows["trial"].filled()])


def reported_beside(rows: Columns) -> Columns:
    """What the rows of curves say of people and of their values, with each statement once."""
    ours = (_SLOT, _MARK, _ACCEPTED, "sample_count", "trial", SOURCE, *_OF_A_CURVE)
    table = {name: column for name, column in rows.items() if name not in ours}
    said = [table[name].filled() for name in (*PERSON, "visit_date") if name in table]
    table = taken(table, np.any([has_values(table), *said], axis=0))
    content = [
        Column.constant(None, len(table["line"])),
        *(x for name, x in table.items() if name != "line"),
    ]
    return taken(table, np.sort(np.unique(groups(content), return_index=True)[1]))


def _device_verdict(pairs: Pairs, slot: Slot, length: int) -> Column:
    """A verdict rules out a reported value, but of a curve it is only noted."""
    said = [x for meaning, x in pairs if meaning.quantity in JUDGEMENTS and slot.takes(meaning)]

    def verdict(answers: tuple[Any, ...]) -> Any:
        unknown = next(filter(is_unreadable, answers), None)
        return False if False in answers else unknown or (True if True in answers else None)

    return Column.zipped([Column.constant(None, length), *said]).map(verdict)


def _single_values(row: dict[str, Any], line: int) -> dict[str, float]:
    """A curve cannot do without a value that the other curves of its table have."""
    values = {}
    for name in sorted(row.keys() & _OF_A_CURVE.keys()):
        value, (low, high) = row[name], _OF_A_CURVE[name]
        if type(value) is str:
            value = number_or_nan(value.replace(",", "."), ".")
        if not (isinstance(value, float) and low <= value <= high):
            raise RejectedError(
                "bad_value", f"{name} is missing, or outside {low:g} to {high:g}", line
            )
        values[name] = value
    return values
