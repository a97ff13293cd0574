"""Turns samples into a recording in our convention. A plain recording is a table of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply.above import Above
from pipelines.ingest.columns import Columns, from_records
from pipelines.ingest.formats.dates import age_at
from pipelines.ingest.formats.samples import Notation, Signals, Wanted, read_signals
from pipelines.ingest.formats.table import Table
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import Identity, Recording
from pipelines.ingest.vocabulary.meanings import PERSON, SIGNAL_NAMES, Meaning
from schemas.inputs import RECORDING_VALUES

PRESSURE = "mouth_pressure_kpa"
_NEEDS = {
    "washout": ("time_s", "flow_l_s", "n2_pct", "sf6_pct", "co2_pct"),
    "loops": ("time_s", "flow_l_s", "shift_volume_l", PRESSURE),
    "blow": ("time_s", "flow_l_s", "volume_l"),
}
_SIGNS = {"expiration_positive": 1.0, "inspiration_positive": -1.0}
_SET_ASIDE = 'Run pft confirm, or set one to "ignore" in input.columns'


def read_recording(
    table: Table, meanings: Sequence[Meaning], above: Above, vocabulary: Vocabulary
) -> tuple[Recording, Columns, list[Finding]]:
    """With a row for what its lines above say of the person, and findings."""
    kind, wanted = kind_and_signals(dict(enumerate(meanings)))
    notation, findings = notation_of(table, vocabulary), list(above.findings)
    signals = sparing_pressure(lambda own: read_signals(table, own, notation), wanted, findings)
    values = {name: x for name, x in above.values.items() if name in RECORDING_VALUES.names}
    signals = to_our_convention(signals, vocabulary, values.pop("sampling_rate_hz", None))
    identity = Identity._make(map(above.values.get, Identity._fields))
    accepted = False if above.rejected_in else None
    rows = _row_above(above, kind, findings) if above.values or above.measures else {}
    factor = vocabulary.settings.btps_factor
    return Recording(kind, signals, values, identity, accepted, btps_factor=factor), rows, findings


def notation_of(table: Table, vocabulary: Vocabulary) -> Notation:
    mark = vocabulary.settings.decimal if table.delimiter else "."
    return Notation(mark, vocabulary.missing_codes)


def sparing_pressure(
    read: Callable[[Wanted], Signals], wanted: Wanted, findings: list[Finding]
) -> Signals:
    """Only FRCpleth needs mouth pressure, so a fault in that column does not cost the loops."""
    try:
        return read(wanted)
    except RejectedError as fault:
        others = {at: signal for at, signal in wanted.items() if signal[0] != PRESSURE}
        if others == wanted:
            raise
        signals = read(others)
        message = f"mouth pressure was not read, so it gives no FRCpleth: {fault.message}."
        if all(found.code != "mouth_pressure_unread" for found in findings):
            findings.append(Finding("mouth_pressure_unread", message, line=fault.line))
        return signals


def to_our_convention(
    signals: Signals,
    vocabulary: Vocabulary,
    rate_hz: float | None = None,
    btps_factor: float | None = None,
) -> Signals:
    """With a time column, cumulative volume, BTPS and expiration positive."""
    settings = vocabulary.settings
    if settings.volume_increments and list(signals) == ["volume_l"] and signals["volume_l"][0]:
        # The first step was exhaled too, so the volume starts one sample before it.
        signals["volume_l"] = np.concatenate([[0.0], signals["volume_l"]])
    if "time_s" not in signals:
        length = len(next(iter(signals.values())))
        signals["time_s"] = np.arange(length) / sampling_rate(vocabulary, rate_hz)
    if settings.volume_increments and "volume_l" in signals:
        signals["volume_l"] = np.cumsum(signals["volume_l"])
    factor = _SIGNS[settings.flow_sign] * (btps_factor or settings.btps_factor)
    factors = dict.fromkeys(("flow_l_s", "volume_l"), factor)
    factors["shift_volume_l"] = _SIGNS[settings.shift_volume_sign or settings.flow_sign]
    return {
        name: x * factors[name] if factors.get(name, 1) != 1 else x for name, x in signals.items()
    }


def sampling_rate(vocabulary: Vocabulary, own_hz: float | None) -> float:
    stated_hz = vocabulary.settings.sampling_rate_hz or vocabulary.layout.sampling_rate_hz
    if rate_hz := own_hz or stated_hz:
        return rate_hz
    advice = "Run pft confirm, or set input.sampling_rate_hz"
    raise RejectedError("no_time", "there is no time column", advice=advice, doubt=Doubt("rate"))


def kind_and_signals(meanings: Mapping[int, Meaning]) -> tuple[str, Wanted]:
    found = {at: x for at, x in meanings.items() if x.quantity in SIGNAL_NAMES}
    names = [meaning.quantity for meaning in found.values()]
    if "n2_pct" in names or "sf6_pct" in names:
        kind = "washout"
    elif "co2_pct" in names:
        raise RejectedError(
            "no_tracer",
            "it has gas columns but no N2 or SF6. For a Spiroware A-file, send the B-file instead",
        )
    else:
        kind = "loops" if "shift_volume_l" in names else "blow"
    if "flow_l_s" not in names and (kind != "blow" or "volume_l" not in names):
        advice = "Run pft confirm, or name it in input.columns"
        raise RejectedError("no_flow", "it has no flow column", advice=advice)
    wanted = {at: x for at, x in found.items() if x.quantity in _NEEDS[kind]}
    for meaning in wanted.values():
        doubt = Doubt("meaning", meaning.label)
        if meaning.quantity == "sf6_pct" and "n2_pct" in names:
            message = "it has both N2 and SF6"
            raise RejectedError("two_tracers", message, advice=_SET_ASIDE, doubt=doubt)
        if names.count(meaning.quantity) > 1:
            message = f"two columns mean {meaning.quantity}"
            raise RejectedError("rival_columns", message, advice=_SET_ASIDE, doubt=doubt)
    return kind, {at: (x.quantity, x.factor or 1.0) for at, x in wanted.items()}


def measure_in(kind: str, quantity: str) -> str:
    """Beside body-box loops, an FRC is FRCpleth."""
    return "frc_pleth_l" if (kind, quantity) == ("loops", "frc_l") else quantity


def _row_above(above: Above, kind: str, findings: list[Finding]) -> Columns:
    known = {name: x for name, x in above.values.items() if name in (*Identity._fields, *PERSON)}
    age = age_at(known.pop("birth_date", None), known.get("visit_date"), known.pop("age", None))
    if age != age:
        message = "age does not agree with the birth date and the visit date."
        findings.append(Finding("bad_value", message, severity="warning"))
    elif age is not None:
        known["age"] = age
    rows: dict[str | None, dict[str, Any]] = (
        {None: {}} if known.keys() & {*PERSON, "visit_date"} else {}
    )
    for meaning, value in above.measures.items():
        row = rows.setdefault(meaning.stage, {"stage": meaning.stage} if meaning.stage else {})
        row[measure_in(kind, meaning.quantity)] = value
    return from_records([{"line": above.first_line} | known | row for row in rows.values()])
