"""XML exports of ndd spirometers. Signals are already BTPS. Names are never read."""

import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pft_core.common import Floats
from pipelines.common.findings import Row, Severity, finding
from pipelines.ingest.readers.cells import with_age
from pipelines.ingest.readers.dates import NotADateError, parse_date
from pipelines.ingest.readers.labels import Vocabulary, parse_label
from pipelines.ingest.readers.numbers import NotANumberError, parse_number
from pipelines.ingest.readers.signals import first_problem
from pipelines.ingest.readers.types import Export, Recording, RejectedError
from pipelines.ingest.readers.xml_tree import LINE, parse_xml
from pipelines.settings.input import Limits

_FORCED = ("FVC", "FVL")
_RESULTS = ("FEV1", "FEV6", "FVC", "PEF", "FEF25", "FEF50", "FEF75", "FEF2575", "VC", "IVC")
_CHANNELS = {"flow_l_s": "ChannelFlow", "volume_l": "ChannelVolume"}


def recognises(head: str) -> bool:
    return "ndd" in head and re.search(r"<(\w+:)?ndd[\s>]", head) is not None


def read(data: bytes, vocabulary: Vocabulary, limits: Limits) -> Export:
    root = parse_xml(data, vocabulary.settings.encoding, limits)
    export = Export("blow", "ndd XML", "ChannelFlow → flow_l_s (L/s); ChannelVolume → volume_l (L)")
    for patient in root.iter("Patient"):
        if _text(patient, "IsBioCal").lower() == "true":
            _skip(export, patient, "info", "a biological calibration is no subject.")
            continue
        for test in patient.iter("Test"):
            _read_test(export, patient, test, vocabulary, limits)
    if not export.recordings and not any(row["measures"] for row in export.rows):
        cause: Row = (
            export.findings[0] if export.findings else {"message": "it holds no spirometry"}
        )
        raise RejectedError("no_values", cause["message"].rstrip("."), cause.get("line"))
    return export


def _read_test(
    export: Export, patient: Element, test: Element, vocabulary: Vocabulary, limits: Limits
) -> None:
    kind = test.get("TypeOfTest", "").strip().upper()
    stage = test.get("StageType", "").strip()
    if kind not in (*_FORCED, "SVC"):
        _skip(export, test, "info", "a test that is neither FVC, FVL nor SVC was skipped.")
        return
    if stage and vocabulary.word("stage", stage) is None:
        _skip(export, test, "error", "StageType is not known: set input.codes.stage.")
        return
    identity = {
        "subject": patient.get("ID", "").strip() or None,
        "stage": vocabulary.word("stage", stage),
        "visit_date": _date(_text(test, "TestDate")),
    }
    person = _person(patient, test, identity["visit_date"], vocabulary)
    export.rows.append(
        {"line": int(test.get(LINE, 0)), **identity, "person": person, "measures": []}
    )
    if version := re.fullmatch(r"[\d.]+", _text(test, "SWVersion")):
        export.software_version = f"ndd {version[0]}"
    trials = sorted(test.iter("Trial"), key=lambda trial: _number(_text(trial, "Number")) or 0)
    for trial in trials:
        accepted = {"true": True, "false": False}.get(_text(trial, "Accepted").lower())
        if accepted is not False:
            measures = _device_results(trial)
            line = int(trial.get(LINE, 0))
            export.rows.append({"line": line, **identity, "person": {}, "measures": measures})
        if kind in _FORCED:
            try:
                signals = _signals(trial, limits)
            except RejectedError as error:
                _skip(export, trial, "warning", f"a trial gives no curve: {error.message}.")
                continue
            export.recordings.append(
                Recording("blow", signals, {"device_accepted": accepted}, identity)
            )


def _skip(export: Export, element: Element, severity: Severity, message: str) -> None:
    export.findings.append(
        finding(severity, "ndd_skipped", message, line=int(element.get(LINE, 0)))
    )


def _person(patient: Element, test: Element, day: str | None, vocabulary: Vocabulary) -> Row:
    data = test.find("PatientDataAtTestTime")
    data = patient.find("PatientDataAtPresent") if data is None else data
    if data is None:
        return {}
    height_m = _number(_text(data, "Height"))
    person = {
        "sex": vocabulary.word("sex", _text(data, "Gender")),
        "ethnicity": vocabulary.word("ethnicity", _text(data, "Ethnicity")),
        "height_cm": height_m and round(100 * height_m, 6),
        "weight_kg": _number(_text(data, "Weight")),
        "birth_date": _date(_text(data, "DateOfBirth")),
    }
    return with_age({name: value for name, value in person.items() if value}, day)


def _device_results(trial: Element) -> list[list[Any]]:
    # The format fixes labels and units, so the centre's column map and units do not apply.
    measures = []
    for result in trial.iter("ResultParameter"):
        value = _number(_text(result, "DataValue"))
        if result.get("ID") in _RESULTS and value is not None:
            label = parse_label(f"{result.get('ID')} {_text(result, 'Unit')}")
            if label and not label.problem:
                measures.append([None, label.quantity, value * label.factor])
    return measures


def _signals(trial: Element, limits: Limits) -> dict[str, Floats]:
    """Both channels if they cover the same time, else the one that lasts longer."""
    channels = {
        name: _channel(element, limits)
        for name, tag in _CHANNELS.items()
        if (element := trial.find(tag)) is not None and _text(element, "SamplingValues")
    }
    if not channels:
        raise RejectedError("no_curve", "it has no samples. Export with curve data")
    longest = max(channels, key=lambda name: channels[name][0] * len(channels[name][1]))
    step, samples = channels[longest]
    signals = {
        name: values
        for name, (own_step, values) in channels.items()
        if own_step == step and len(values) == len(samples)
    }
    signals["time_s"] = step * np.arange(len(samples), dtype=np.float64)
    if problem := first_problem(signals):
        raise RejectedError(*problem[1:])
    return signals


def _channel(channel: Element, limits: Limits) -> tuple[float, Floats]:
    step = _number(_text(channel, "SamplingInterval"))
    cells = _text(channel, "SamplingValues").replace(",", ".").split()
    if len(cells) > limits.samples:
        raise RejectedError("too_large", f"it has over {limits.samples} samples (limits.samples)")
    if step is None or not 0 < step < 1:
        raise RejectedError("bad_value", "its SamplingInterval is missing or impossible")
    try:
        return step, np.array(cells, dtype=float)
    except ValueError:
        raise RejectedError("bad_value", "one of its samples is not a number") from None


def _text(element: Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _number(text: str) -> float | None:
    try:
        return parse_number(text.replace(",", "."), ".")
    except NotANumberError:
        return None


def _date(text: str) -> str | None:
    try:
        return parse_date(text, None).isoformat()
    except NotADateError:
        return None
