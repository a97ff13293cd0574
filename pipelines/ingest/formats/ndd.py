"""XML exports of ndd spirometers. Signals are already BTPS. Names are never read."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pft_core.common import Floats
from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding, Severity
from pipelines.ingest.columns import from_records
from pipelines.ingest.formats.dates import NotADateError, age_at, parse_date
from pipelines.ingest.formats.numbers import NotANumberError, parse_number
from pipelines.ingest.formats.samples import first_problem
from pipelines.ingest.formats.xml_tree import LINE, parse_xml
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import Export, Identity, Recording, device_format, nothing_read
from pipelines.ingest.vocabulary.labels import parse_label
from pipelines.settings.input import Limits
from schemas.measures import MEASURES

Row = dict[str, Any]

_FORCED = ("FVC", "FVL")
_RESULTS = ("FEV1", "FEV6", "FVC", "PEF", "FEF25", "FEF50", "FEF75", "FEF2575", "VC", "IVC")
# GLI-2012 counts Mexican Americans as Caucasian. "Asian" and "Hispanic" fit several groups.
_ETHNICITIES = {"african": "african_american", "mexican": "caucasian"}
_CHANNELS = {"flow_l_s": "ChannelFlow", "volume_l": "ChannelVolume"}


def recognises(head: str) -> bool:
    return "ndd" in head and re.search(r"<(\w+:)?ndd[\s>]", head) is not None


def read(data: bytes, vocabulary: Vocabulary, limits: Limits) -> Export:
    root = parse_xml(data, vocabulary.settings.encoding, limits)
    found: list[Row | Recording | Finding] = []
    software = None
    for patient in root.iter("Patient"):
        if _text(patient, "IsBioCal").lower() == "true":
            found.append(_skip(patient, "info", "a biological calibration is no subject."))
            continue
        for test in patient.iter("Test"):
            found += _read_test(patient, test, vocabulary, limits)
            if version := re.fullmatch(r"[\d.]+", _text(test, "SWVersion")):
                software = f"ndd {version[0]}"
    recordings = [each for each in found if isinstance(each, Recording)]
    rows = [each for each in found if isinstance(each, dict)]
    findings = [each for each in found if isinstance(each, Finding)]
    if not recordings and not any(row.keys() & MEASURES.keys() for row in rows):
        raise nothing_read(findings, "it holds no spirometry")
    columns = {tag: name for name, tag in _CHANNELS.items()}
    described = device_format("blow", "ndd XML", "", columns, software)
    return Export(described, recordings, from_records(rows), findings)


def _read_test(
    patient: Element, test: Element, vocabulary: Vocabulary, limits: Limits
) -> Iterator[Row | Recording | Finding]:
    kind = test.get("TypeOfTest", "").strip().upper()
    stage = test.get("StageType", "").strip()
    if kind not in (*_FORCED, "SVC"):
        yield _skip(test, "info", "a test that is neither FVC, FVL nor SVC was skipped.")
        return
    if stage and vocabulary.word("stage", stage) is None:
        yield _skip(test, "error", "its StageType is not known.", "Set input.codes.stage.")
        return
    identity = Identity(
        subject=patient.get("ID", "").strip() or None,
        stage=vocabulary.word("stage", stage),
        visit_date=_date(_text(test, "TestDate")),
    )
    data = test.find("PatientDataAtTestTime")
    data = patient.find("PatientDataAtPresent") if data is None else data
    person = {} if data is None else _person(data, identity.visit_date, vocabulary)
    group = "" if data is None else _text(data, "Ethnicity")
    if data is not None and not person["ethnicity"] and not vocabulary.is_missing(group):
        message, advice = "Ethnicity is no GLI group, so it is null.", "Set input.codes.ethnicity."
        yield Finding("bad_value", message, line=_line(data), severity="warning", advice=advice)
    who = {name: x for name, x in identity._asdict().items() if x}
    # An export may be set to hold only the best values. Beside its trials they would count twice.
    best = test.find("BestValues")
    has_trials = any(map(_device_results, test.iter("Trial")))
    results = {} if best is None or has_trials else _device_results(best)
    yield {"line": _line(test), **who, **person, **results}
    for trial in sorted(test.iter("Trial"), key=lambda x: _number(_text(x, "Number")) or 0):
        accepted = {"true": True, "false": False}.get(_text(trial, "Accepted").lower())
        if accepted is not False:
            yield {"line": _line(trial), **who, **_device_results(trial)}
        if kind in _FORCED:
            try:
                yield Recording("blow", _signals(trial, limits), {}, identity, accepted)
            except RejectedError as error:
                yield _skip(trial, "warning", f"a trial gives no curve: {error.message}.")


def _skip(element: Element, severity: Severity, message: str, advice: str = "") -> Finding:
    return Finding("ndd_skipped", message, line=_line(element), severity=severity, advice=advice)


def _line(element: Element) -> int:
    return int(element.get(LINE, 0))


def _person(data: Element, day: str | None, vocabulary: Vocabulary) -> Row:
    group = _text(data, "Ethnicity")
    height_m = _number(_text(data, "Height"))
    return {
        "sex": vocabulary.word("sex", _text(data, "Gender")),
        "ethnicity": vocabulary.word("ethnicity", group) or _ETHNICITIES.get(group.casefold()),
        "height_cm": round(100 * height_m, 6) if height_m else None,
        "weight_kg": _number(_text(data, "Weight")) or None,
        "age": age_at(_date(_text(data, "DateOfBirth")), day, None),
    }


def _device_results(trial: Element) -> dict[str, float]:
    # The format fixes labels and units, so the centre's column map and units do not apply.
    measures: dict[str, float] = {}
    for result in trial.iter("ResultParameter"):
        value = _number(_text(result, "DataValue"))
        if result.get("ID") in _RESULTS and value is not None:
            meaning = parse_label(f"{result.get('ID')} {_text(result, 'Unit')}")
            if meaning and not meaning.problem:
                measures.setdefault(meaning.quantity, value * (meaning.factor or 1))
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
        raise problem[1]
    return signals


def _channel(channel: Element, limits: Limits) -> tuple[float, Floats]:
    step = _number(_text(channel, "SamplingInterval"))
    cells = _text(channel, "SamplingValues").replace(",", ".").split()
    if len(cells) > limits.samples:
        raise RejectedError(
            "too_large", f"it has over {limits.samples} samples", advice="(limits.samples)"
        )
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
