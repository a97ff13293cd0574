"""Spiroware B-files from the Exhalyzer D."""

import re
from dataclasses import replace

from pipelines.common.errors import RejectedError
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.formats.samples import read_signals
from pipelines.ingest.records import (
    Export,
    Format,
    Recording,
)
from pipelines.ingest.vocabulary.meanings import Label, Vocabulary
from pipelines.ingest.vocabulary.words import squash

_COLUMNS = {
    "time": Label("time_s", unit="ms", factor=0.001),
    "flowbtps": Label("flow_l_s", unit="l/s", factor=-1.0),
    "n2": Label("n2_pct", unit="%"),
    "co2": Label("co2_pct", unit="%"),
}
_CROSSTALK_FIXED = (3, 3, 1)


def has_crosstalk(version: str) -> bool:
    """Whether this version of Spiroware leaves the cross-talk of its gas sensors in the N2."""
    return tuple(map(int, version.split("."))) < _CROSSTALK_FIXED


def recognises(sheet: Sheet) -> bool:
    names = set(map(squash, sheet.header))
    return {"time", "o2", "co2"} <= names and bool(names & {"mmss", "mmms", "sampleflow"})


def read(sheet: Sheet, vocabulary: Vocabulary) -> Export:
    """The device has already aligned the gases and converted to BTPS, so neither is done again."""
    # The settings token is no column, and a file saved with semicolons has it in pieces.
    start = next((at for at, text in enumerate(sheet.header) if "SPW_V" in text.upper()), None)
    token = "" if start is None else ";".join(sheet.header[start:])
    sheet = replace(sheet, header=sheet.header[:start])
    names = [squash(text) for text in sheet.header]
    if not {"flowbtps", "n2"} <= set(names):
        raise RejectedError(
            "spiroware_a_file",
            "this is an unprocessed Spiroware A-file, without Flow_BTPS and N2. Send the B-file",
        )
    wanted = {names.index(name): label for name, label in _COLUMNS.items()}
    values = {"gas_delay_s": 0.0}
    for side in ("pre", "post"):
        if match := re.search(rf";{side}=(\d+(?:[.,]\d+)?)", token, re.IGNORECASE):
            values[f"dead_space_{side}_l"] = float(match[1].replace(",", ".")) / 1000
    version = re.search(r"SPW_V(\d+(?:\.\d+)*)", token, re.IGNORECASE)
    columns = (
        "Time → time_s (ms); Flow_BTPS → flow_l_s (L/s, inspiration positive); N2 → n2_pct (%); "
        "CO2 → co2_pct (%)"
    )
    if version and has_crosstalk(version[1]):
        values["crosstalk"] = True
    if "crosstalk" in values or not version:
        # O2 serves only to correct the cross-talk, and marks a recording that may have it.
        wanted[names.index("o2")] = Label("o2_pct", unit="%")
        columns += "; O2 → o2_pct (%)"
    software = f"Spiroware {version[1]}" if version else None
    return Export(
        Format("washout", f"Spiroware B-file, {sheet.form}", columns, software),
        [Recording("washout", read_signals(sheet, wanted, vocabulary), values)],
    )
