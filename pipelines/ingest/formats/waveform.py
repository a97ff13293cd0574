"""`.wf` test waveforms: `[Header]`, `[Parameters]` and one sample on each line of `[Data]`."""

import re

from pipelines.common.errors import RejectedError
from pipelines.common.text import decode
from pipelines.ingest.apply.recording import to_our_convention
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.numbers import NotANumberError, parse_number
from pipelines.ingest.formats.samples import read_signals
from pipelines.ingest.records import (
    Export,
    Format,
    Recording,
)
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary
from pipelines.settings.input import InputSettings, Limits

_SIGNAL_OF_TYPE = {"VT": "volume_l", "FT": "flow_l_s"}


def recognises(head: str) -> bool:
    return "[header]" in head.lower()


def read(data: bytes, vocabulary: Vocabulary, limits: Limits) -> Export:
    """The expected values under `[Parameters]` are not results of a device, and are not read."""
    text, form = decode(data, vocabulary.settings.encoding)
    start = re.search(r"^[ \t]*\[data\][ \t]*\n", text, re.IGNORECASE | re.MULTILINE)
    if start is None:
        raise RejectedError("truncated", "the waveform has no [Data] section. Send the whole file")
    head = text[: start.end()]
    header = dict(re.findall(r"^[ \t]*(\w+)[ \t]*=[ \t]*(\S+)", head.upper(), re.MULTILINE))
    signal = _SIGNAL_OF_TYPE.get(header.get("TYPE", ""))
    try:
        rate_hz = parse_number(header.get("FREQ", ""), None)
    except NotANumberError:
        rate_hz = 0
    if signal is None or rate_hz <= 0:
        raise RejectedError("bad_header", "the waveform's header needs Type=VT or FT, and Freq")
    body = text[start.end() :].encode()
    sheet = Sheet(form, [signal], [], [], head.count("\n") + 1, limits, ";", body)
    signals = read_signals(sheet, {0: Label(signal)}, vocabulary)
    convention = InputSettings(btps_factor=vocabulary.settings.btps_factor)
    return Export(
        Format("blow", f"waveform file, {form} text", f"{signal} at {rate_hz:g} Hz"),
        [Recording("blow", to_our_convention(signals, convention, rate_hz))],
    )
