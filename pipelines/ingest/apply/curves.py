"""Tables of many curves, in any layout. They are read twice, so that neither pass holds samples.

The first pass finds out whose each curve is, which takes the whole table. The second gives the
recordings one by one.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.text import LOST
from pipelines.ingest.apply import blows_in_columns as curves_side_by_side
from pipelines.ingest.apply import curve_owners, curves_in_rows
from pipelines.ingest.apply import recording as plain
from pipelines.ingest.apply import samples_in_rows as curves_in_columns
from pipelines.ingest.apply.above import read_above
from pipelines.ingest.apply.curve_owners import About
from pipelines.ingest.apply.curve_table import Curve, CurveTable, forgiving_rows
from pipelines.ingest.apply.rows import Records, describe_label, no_values
from pipelines.ingest.detect import surveys
from pipelines.ingest.detect.shape import holds_samples, numbered_runs
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.samples import first_problem
from pipelines.ingest.records import Doubt, Export, Format, Identity, Recording
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary

_HELD_IN_MEMORY = 50
_IN_PIECES = "its rows are not together. Sort the table by subject, visit, trial and time"


class _Index(NamedTuple):
    """A record for each curve."""

    records: Records
    numbers: list[int]
    """Which of the table's curves each record is about."""
    marks: list[int]
    strays: dict[int, int]
    """By the line of a curve, that of a piece of it which lies elsewhere."""


def table_in(sheet: Sheet, vocabulary: Vocabulary) -> CurveTable | None:
    """As in a plain recording, a fault in mouth pressure does not cost the loops."""
    try:
        table = _in_any_layout(sheet, vocabulary)
        for curve in table.curves() if table and sheet.column(plain.PRESSURE) is not None else ():
            try:
                curve.signals()
            except RejectedError as fault:
                if plain.PRESSURE in fault.message:
                    raise
        return table
    except RejectedError as fault:
        if plain.PRESSURE not in fault.message:
            raise
        table = _in_any_layout(
            replace(sheet, labels=plain.without_pressure(sheet.labels)), vocabulary
        )
        return table and replace(table, findings=(plain.pressure_unread(fault),))


def _in_any_layout(sheet: Sheet, vocabulary: Vocabulary) -> CurveTable | None:
    layouts = curves_side_by_side, curves_in_rows, curves_in_columns
    return next(filter(None, (layout.table_in(sheet, vocabulary) for layout in layouts)), None)


def advice(sheet: Sheet) -> str | None:
    """For a table with no known signal, in which some column plainly holds samples."""
    names = [sheet.header[run.start] for run in numbered_runs(sheet.header)] or [
        text
        for _, cells in islice(forgiving_rows(sheet), 20)
        for text, cell in zip(sheet.header, cells, strict=False)
        if holds_samples(cell)
    ]
    if not names:
        return None
    return (
        f"Its samples seem to start in the column '{names[0]}'. Say what they are in "
        'input.columns, such as "volume [mL]", and set input.sampling_rate_hz'
    )


def read(table: CurveTable, vocabulary: Vocabulary) -> Export:
    sheet, settings = table.sheet, vocabulary.settings
    surveys.require_columns(sheet.header, sheet.labels, settings)
    above, values, findings = read_above(sheet, vocabulary)
    if table.rate_hz:
        values.setdefault("sampling_rate_hz", table.rate_hz)
    has_clock = sheet.column("time_s") is not None or sheet.column("sampling_rate_hz") is not None
    if not (has_clock or "sampling_rate_hz" in values or settings.sampling_rate_hz):
        raise RejectedError("no_time", "there is no time column. Set input.sampling_rate_hz")

    records, numbers, marks, strays = _first_pass(table, vocabulary)
    about, rows = curve_owners.describe_curves(records, above)
    doubts = curve_owners.doubts(records, about, above)
    if not (doubts or settings.assume_trials):
        about |= dict(curve_owners.with_repeated_trials(about, marks))
    for at, each in about.items():
        if line := strays.get(each.line):
            about[at] = replace(each, damage=Refusal("several_recordings", _IN_PIECES, line=line))
    findings += [*records.findings(), *table.findings]
    form = _format(table, records, doubts)
    if not about:
        raise no_values(
            findings, "there are no samples below the header. Export it again", form.columns
        )
    wanted = {numbers[at]: each for at, each in about.items()}
    recordings = (
        _recording(curve, wanted[number], table.kind, values, vocabulary)
        for number, curve in enumerate(table.curves())
        if number in wanted
    )
    rows = [plain.in_box(row) for row in rows] if table.kind == "loops" else rows
    return Export(
        form, list(recordings) if len(about) <= _HELD_IN_MEMORY else recordings, rows, findings
    )


def _first_pass(table: CurveTable, vocabulary: Vocabulary) -> _Index:
    sheet, limits = table.sheet, table.sheet.limits
    heads: list[tuple[int, list[str]]] = []
    keys = [at for at, x in enumerate(sheet.labels) if x and x.quantity in Identity._fields]
    lost, marks, strays = [], [], dict[int, int]()
    for number, curve in enumerate(table.curves()):
        if number >= limits.curves:
            raise RejectedError("too_large", f"it has over {limits.curves} curves (limits.curves)")
        if len(heads) * len(sheet.header) > limits.cells:
            raise RejectedError("too_large", f"it has over {limits.cells} cells (limits.cells)")
        marks.append(curve.mark)
        if curve.cells is None:
            lost.append(curve)
        elif any(LOST in curve.cells[at] for at in keys):
            lost.append(curve._replace(trouble="a key has a byte that is no letter"))
        elif curve.continues:
            strays.setdefault(curve.continues, curve.line)
        else:
            # The curve's number stands in for its samples.
            cells = [str(number) if at in table.signals else x for at, x in enumerate(curve.cells)]
            heads.append((curve.line, cells))
    labels = list(sheet.labels)
    for at, label in enumerate(sheet.labels):
        is_key = label is not None and label.quantity in ("subject", "centre")
        # An empty column names nobody, and the centre of one recording is a mere title.
        is_idle = is_key and not any(cells[at] for _, cells in heads)
        if at in table.signals or is_idle or (at == sheet.column("centre") and len(heads) == 1):
            labels[at] = Label("ignore", mapped=True)
    # Records are told apart by their lines, which curves that stand side by side share.
    rows = [cells for _, cells in heads]
    described = replace(sheet, labels=labels, numbered=lambda: enumerate(rows), body=b"")
    records = Records(described, curve_owners.WANTED, vocabulary)
    records.lines = [heads[at][0] for at in records.lines]
    for curve in lost:
        records.complain("bad_row", f"{curve.trouble}, so its curve was left out.", curve.line)
    numbers = list(map(int, records.texts(next(iter(table.signals)))))
    return _Index(records, numbers, [marks[number] for number in numbers], strays)


def _format(table: CurveTable, records: Records, doubts: tuple[Doubt, ...]) -> Format:
    header, matters = table.sheet.header, {x.label: f"and it matters: it {x.why}" for x in doubts}
    columns = [records.describe()]
    for at, text in enumerate(header):
        if at in table.signals:
            columns.append(describe_label(text, table.signals[at]))
        elif at == table.sheet.column("sample_count"):
            columns.append(f"{text} → sample_count")
        elif text and at not in records.columns:
            columns.append(f"{text} → not read, {matters.get(text, 'harmless')}")
    return Format(
        table.kind,
        f"table of curves ({table.layout}), {table.sheet.form}",
        "; ".join(filter(None, columns)),
        centre_is_mapped=any(x.quantity == "centre" and x.mapped for x in records.labels.values()),
        doubts=doubts,
    )


def _recording(
    curve: Curve, about: About, kind: str, above: Mapping[str, float], vocabulary: Vocabulary
) -> Recording:
    values, damage, signals = {**above, **about.values}, about.damage, {}
    own = values.pop("sampling_rate_hz", None), values.pop("btps_factor", None)
    try:
        if not damage:
            signals = plain.to_our_convention(curve.signals(), vocabulary.settings, *own)
            if vocabulary.settings.volume_increments and (problem := first_problem(signals)):
                raise RejectedError(*problem[1:], curve.line)
    except RejectedError as error:
        signals, damage = {}, error.refusal
    return Recording(kind, signals, values, about.identity, about.accepted, curve.line, damage)
