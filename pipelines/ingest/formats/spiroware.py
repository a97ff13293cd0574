"""Spiroware B-files from the Exhalyzer D."""

import re
from dataclasses import replace

from pipelines.common.errors import RejectedError
from pipelines.ingest.formats.grid import Grid, Header
from pipelines.ingest.formats.samples import Notation, read_signals
from pipelines.ingest.formats.table import Table
from pipelines.ingest.records import Export, Recording, device_format
from pipelines.ingest.vocabulary.words import squash
from pipelines.settings.input import InputSettings

# Flow is inspiration positive.
_COLUMNS = {
    "Time": ("time_s", 0.001),
    "Flow_BTPS": ("flow_l_s", -1.0),
    "N2": ("n2_pct", 1.0),
    "CO2": ("co2_pct", 1.0),
}
_CROSSTALK_FIXED = (3, 3, 1)


def has_crosstalk(version: str) -> bool:
    """Whether this version of Spiroware leaves the cross-talk of its gas sensors in the N2."""
    return tuple(map(int, version.split("."))) < _CROSSTALK_FIXED


def header_in(grid: Grid) -> Header | None:
    """If the grid is one of Spiroware's."""
    if grid.text is not None and b"co2" not in grid.text[:4096].lower():
        return None
    for at, splits in zip(range(10), grid.top(), strict=False):
        for delimiter, cells in splits.items():
            names = set(map(squash, cells[:100]))
            if {"time", "o2", "co2"} <= names and names & {"mmss", "mmms", "sampleflow"}:
                return Header(at, 1, delimiter, cells)
    return None


def read(table: Table, settings: InputSettings) -> Export:
    """The device has already aligned the gases and converted to BTPS, so neither is done again."""
    # The settings token is no column, and a file saved with semicolons has it in pieces.
    start = next((at for at, text in enumerate(table.header) if "SPW_V" in text.upper()), None)
    token = "" if start is None else ";".join(table.header[start:])
    table = replace(table, header=table.header[:start])
    names = [squash(text) for text in table.header]
    if not {"flowbtps", "n2"} <= set(names):
        raise RejectedError(
            "spiroware_a_file",
            "this is an unprocessed Spiroware A-file, without Flow_BTPS and N2. Send the B-file",
        )
    values = {"gas_delay_s": 0.0}
    for side in ("pre", "post"):
        if match := re.search(rf";{side}=(\d+(?:[.,]\d+)?)", token, re.IGNORECASE):
            values[f"dead_space_{side}_l"] = float(match[1].replace(",", ".")) / 1000
    version = re.search(r"SPW_V(\d+(?:\.\d+)*)", token, re.IGNORECASE)
    columns = dict(_COLUMNS)
    if version and has_crosstalk(version[1]):
        values["crosstalk"] = True
    if "crosstalk" in values or not version:
        # O2 serves only to correct the cross-talk, and marks a recording that may have it.
        columns["O2"] = "o2_pct", 1.0
    wanted = {names.index(squash(label)): signal for label, signal in columns.items()}
    signals = read_signals(table, wanted, Notation(settings.decimal, settings.missing))
    read_as = {label: name for label, (name, _) in columns.items()}
    software = f"Spiroware {version[1]}" if version else None
    described = device_format("washout", "Spiroware B-file", table.form, read_as, software)
    return Export(described, [Recording("washout", signals, values)])
