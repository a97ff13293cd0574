"""Plain recordings: a column for each signal, and single values above the header."""

from dataclasses import replace

import numpy as np

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.apply.above import read_above
from pipelines.ingest.apply.rows import describe_label
from pipelines.ingest.detect import metadata_lines as asides
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.samples import read_signals
from pipelines.ingest.records import (
    Export,
    Format,
    Recording,
    Row,
)
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary
from pipelines.settings.input import InputSettings
from schemas.inputs import SIGNALS

_SIGNALS = frozenset(SIGNALS.names)
PRESSURE = "mouth_pressure_kpa"
_NEEDS = {
    "washout": ("time_s", "flow_l_s", "n2_pct", "sf6_pct", "co2_pct"),
    "loops": ("time_s", "flow_l_s", "shift_volume_l", "mouth_pressure_kpa"),
    "blow": ("time_s", "flow_l_s", "volume_l"),
}


def recognises(sheet: Sheet) -> bool:
    return any(label and label.quantity in _SIGNALS - {"time_s"} for label in sheet.labels)


def read(sheet: Sheet, vocabulary: Vocabulary) -> Export:
    """Only FRCpleth needs mouth pressure, so a fault in that column does not cost the loops."""
    try:
        return _read(sheet, sheet.labels, vocabulary)
    except RejectedError as fault:
        others = without_pressure(sheet.labels)
        if others == sheet.labels:
            raise
        export = _read(sheet, others, vocabulary)
        return replace(export, findings=[*export.findings, pressure_unread(fault)])


def without_pressure(labels: list[Label | None]) -> list[Label | None]:
    return [Label("ignore", mapped=True) if x and x.quantity == PRESSURE else x for x in labels]


def pressure_unread(fault: RejectedError) -> Finding:
    message = f"mouth pressure was not read, so it gives no FRCpleth: {fault.message}."
    return Finding("mouth_pressure_unread", message, line=fault.line)


def _read(sheet: Sheet, labels: list[Label | None], vocabulary: Vocabulary) -> Export:
    kind, wanted = kind_and_columns(labels)
    row, values, findings = read_above(sheet, vocabulary)
    signals = read_signals(sheet, wanted, vocabulary)
    row = in_box(row) if kind == "loops" else row
    signals = to_our_convention(signals, vocabulary.settings, values.pop("sampling_rate_hz", None))
    columns = "; ".join(describe_label(sheet.header[at], label) for at, label in wanted.items())
    lines, further = asides.above(sheet), asides.further_columns(sheet)
    known, unread = row.identity.known(), [*lines, *further]
    rejected = asides.line_of_rejection(sheet, unread, vocabulary)
    doubts = (
        # A blow keeps its device's verdict, beside ours.
        *asides.rejection_doubts(None if kind == "blow" else rejected),
        *asides.stage_doubts(lines, {}, known),
        *asides.column_doubts(further, known, vocabulary),
        *asides.ambient_doubts(unread, vocabulary),
    )
    name, tag = f"plain recording, {sheet.form}", asides.tag_of(unread)
    return Export(
        Format(kind, name, columns, doubts=doubts, tag=tag),
        [Recording(kind, signals, values, row.identity, False if rejected else None)],
        [row] if row.person.known() or row.values else [],
        findings,
    )


def in_box(row: Row) -> Row:
    values = [x._replace(measure="frc_pleth_l") if x.measure == "frc_l" else x for x in row.values]
    return row._replace(values=values)


def to_our_convention(
    signals: dict[str, Floats],
    settings: InputSettings,
    rate_hz: float | None = None,
    btps_factor: float | None = None,
) -> dict[str, Floats]:
    """With a time column, cumulative volume, BTPS and expiration positive."""
    if settings.volume_increments and list(signals) == ["volume_l"] and signals["volume_l"][0]:
        # The first step was exhaled too, so the volume starts one sample before it.
        signals["volume_l"] = np.concatenate([[0.0], signals["volume_l"]])
    if "time_s" not in signals:
        rate_hz = rate_hz or settings.sampling_rate_hz
        if rate_hz is None:
            raise RejectedError("no_time", "there is no time column. Set input.sampling_rate_hz")
        signals["time_s"] = np.arange(len(next(iter(signals.values())))) / rate_hz
    if settings.volume_increments and "volume_l" in signals:
        signals["volume_l"] = np.cumsum(signals["volume_l"])
    signs = {"expiration_positive": 1.0, "inspiration_positive": -1.0}
    factors = dict.fromkeys(
        ("flow_l_s", "volume_l"), signs[settings.flow_sign] * (btps_factor or settings.btps_factor)
    )
    factors["shift_volume_l"] = signs[settings.shift_volume_sign or settings.flow_sign]
    return {
        name: values * factors[name] if factors.get(name, 1) != 1 else values
        for name, values in signals.items()
    }


def kind_and_columns(labels: list[Label | None]) -> tuple[str, dict[int, Label]]:
    found = {at: x for at, x in enumerate(labels) if x and x.quantity in _SIGNALS}
    names = [label.quantity for label in found.values()]
    if "n2_pct" in names or "sf6_pct" in names:
        kind = "washout"
    elif "co2_pct" in names:
        raise RejectedError(
            "no_tracer",
            "it has gas columns but no N2 or SF6. For a Spiroware A-file, send the B-file instead",
        )
    else:
        kind = "loops" if "shift_volume_l" in names else "blow"
    wanted = {at: label for at, label in found.items() if label.quantity in _NEEDS[kind]}
    if kind != "blow" and "flow_l_s" not in names:
        raise RejectedError("no_flow", "it has no flow column. Name it in input.columns")
    if "n2_pct" in names and "sf6_pct" in names:
        raise RejectedError(
            "two_tracers", 'it has both N2 and SF6. Set the other one to "ignore" in input.columns'
        )
    for label in wanted.values():
        if label.problem:
            raise RejectedError(
                "unknown_unit", f"the unit of {label.quantity} is not known. Set input.units"
            )
        if names.count(label.quantity) > 1:
            raise RejectedError(
                "rival_columns",
                f'two columns mean {label.quantity}. Set one to "ignore" in input.columns',
            )
    return kind, wanted
