"""Tables with columns of samples for each blow: `Time`, `Flow trial 1`, `Flow trial 2`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.ingest.apply.curve_table import Curve, CurveTable
from pipelines.ingest.apply.recording import kind_and_columns
from pipelines.ingest.detect.shape import SIGNAL_NAMES, holds_samples
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.samples import read_signals
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary


def table_in(sheet: Sheet, vocabulary: Vocabulary) -> CurveTable | None:
    signals = {at: x for at, x in enumerate(sheet.labels) if x and x.quantity in SIGNAL_NAMES}
    blows = list(dict.fromkeys((x.stage, x.trial) for x in signals.values() if x.trial))
    if not any(x.trial and x.quantity != "time_s" for x in signals.values()):
        return None
    if any(not x.trial and x.quantity != "time_s" for x in signals.values()):
        raise RejectedError(
            "rival_columns",
            'some of its signals are of numbered trials, and some of none. Set these to "ignore" '
            "in input.columns",
        )
    rows = [(line, x + [""] * (len(sheet.header) - len(x))) for line, x in sheet.rows()]
    if not rows or any(holds_samples(rows[0][1][at]) for at in signals):
        return None
    others = [at for at in range(len(sheet.header)) if at not in signals]
    for at in others:
        label, changes = sheet.labels[at], {x[at] for _, x in rows} - {"", rows[0][1][at]}
        if changes and not (label and label.quantity == "ignore"):
            raise RejectedError(
                "several_recordings",
                f"its blows stand side by side, and the column '{sheet.header[at]}' changes down "
                'the table too. Send a table for each test, or set it to "ignore" in input.columns',
            )
    # What is said of each curve: its trial and stage, the other columns, and a place for samples.
    kinds = {x.quantity: replace(x, stage=None, trial=0) for x in signals.values()}
    keys = [Label(name, text=name) for name in ("recording", "stage")]
    header = ["trial", "stage", *(sheet.header[at] for at in others), *kinds]
    labels = [*keys, *(sheet.labels[at] for at in others), *kinds.values()]

    def curves() -> Iterator[Curve]:
        for stage, trial in blows:
            own = {at: x for at, x in signals.items() if (x.stage, x.trial) == (stage, trial)}
            # A shorter blow leaves its columns empty below its end.
            samples = rows[:]
            while samples and all(vocabulary.is_missing(samples[-1][1][at]) for at in own):
                samples.pop()
            if not samples:
                continue
            if all(x.quantity != "time_s" for x in own.values()):
                own |= {
                    at: x for at, x in signals.items() if x.quantity == "time_s" and not x.trial
                }
            alone = replace(sheet, numbered=partial(iter, samples), body=b"")
            cells = [
                str(trial),
                stage or "",
                *(rows[0][1][at] for at in others),
                *[""] * len(kinds),
            ]
            mark = hash(tuple(x[at] for _, x in samples for at in own))
            yield Curve(rows[0][0], cells, partial(_signals, alone, own, vocabulary), mark)

    shown = dict(enumerate(kinds.values(), len(header) - len(kinds)))
    about = replace(sheet, header=header, labels=labels)
    return CurveTable("a blow in each column", "blow", about, shown, curves)


def _signals(sheet: Sheet, columns: dict[int, Label], vocabulary: Vocabulary) -> dict[str, Floats]:
    labels = [columns.get(at) for at in range(len(sheet.header))]
    return read_signals(sheet, kind_and_columns(labels)[1], vocabulary)
