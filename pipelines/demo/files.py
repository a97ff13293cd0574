"""Writes synthetic recordings as centres would send them."""

import io
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pipelines.demo.people import Signals

_GERMAN = {
    "time_s": ("Zeit [ms]", 1000),
    "volume_l": ("Volumen [mL]", 1000),
    "flow_l_s": ("Fluss [mL/s]", 1000),
    "shift_volume_l": ("Verschiebevolumen [mL]", 1000),
    "n2_pct": ("N2 [%]", 1),
    "co2_pct": ("CO2 [%]", 1),
}


def write_recording(path: Path, signals: Signals, german: bool = False, **values: float) -> None:
    """A plain recording; `german` gives other labels and units, semicolons and decimal commas."""
    columns = {}
    for name, samples in signals.items():
        label, factor = _GERMAN[name] if german else (name, 1)
        decimals = 6 if name == "shift_volume_l" else 4
        columns[label] = np.round(samples * factor, decimals - 3 * (factor > 1))
    body = io.BytesIO()
    pyarrow.csv.write_csv(pa.table(columns), body, pyarrow.csv.WriteOptions(include_header=False))
    above = "".join(f"# {name}: {value}\n" for name, value in values.items())
    text = f"# synthetic recording\n{above}{','.join(columns)}\n{body.getvalue().decode()}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text.replace(",", ";").replace(".", ",") if german else text, encoding="utf-8")
