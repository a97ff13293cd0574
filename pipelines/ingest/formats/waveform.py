"""`.wf` test waveforms: `[Header]`, `[Parameters]` and one sample on each line of `[Data]`."""

import re

import numpy as np

from pipelines.common.errors import RejectedError
from pipelines.common.text import decode
from pipelines.ingest.formats.samples import Notation, number_or_nan, read_signals
from pipelines.ingest.formats.table import Table
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import Export, Recording, device_format
from pipelines.settings.input import Limits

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
    rate_hz, settings = number_or_nan(header.get("FREQ", ""), None), vocabulary.settings
    if signal is None or not rate_hz > 0:
        raise RejectedError("bad_header", "the waveform's header needs Type=VT or FT, and Freq")
    body = text[start.end() :].encode()
    table = Table(form, [signal], 0, [], head.count("\n") + 1, limits, ";", body)
    notation = Notation(settings.decimal, settings.missing)
    samples = read_signals(table, {0: (signal, 1)}, notation)[signal] * settings.btps_factor
    signals = {signal: samples, "time_s": np.arange(len(samples)) / rate_hz}
    described = device_format("blow", "waveform file", f"{form} text", {"[Data]": signal})
    return Export(described, [Recording("blow", signals, btps_factor=settings.btps_factor)])
