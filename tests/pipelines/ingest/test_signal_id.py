"""A recording is known by its samples, wherever it lies and in every release."""

import hashlib
import shutil
import struct
import zipfile

import numpy as np
import pytest

from pft_core.spirometry import simulate_blow
from pipelines.ingest.records import Recording
from pipelines.ingest.signal_id import signal_id
from tests.pipelines.methods.test_methods import add_loops, add_washouts
from tests.studies import blow_text

SAMPLES = {
    "time_s": [0, 0.01, 0.02, 0.03],
    "volume_l": [0, 0.25, 1.23456, 1.5],
    "flow_l_s": [0, -0.5, 2, -0.00001],
    "n2_pct": [78, 40, 20.5, 1],
    "co2_pct": [0, 1, 2, 3],
    "shift_volume_l": [0.001, 0.002, -0.003, 0],
}


@pytest.mark.parametrize(
    ("kind", "steps", "pinned"),
    [
        ("blow", [0, 25000, 123456, 150000], "657fb2947064f462ba5dbe60"),
        (
            "washout",
            [0, 50000, -200000, 1, 7800000, 4000000, 2050000, 100000],
            "c3d525b65711c2dff99dd80b",
        ),
        ("loops", [0, 50000, -200000, 1, 100, 200, -300, 0], "c07ea8496fd558a36809e7e7"),
    ],
)
def test_id_never_changes_as_stored_decisions_name_it(kind, steps, pinned):
    by_definition = hashlib.sha256(kind.encode() + struct.pack(f"<{len(steps)}q", *steps))
    recording = Recording(kind, {name: np.array(x, float) for name, x in SAMPLES.items()})
    assert signal_id(recording) == by_definition.hexdigest()[:24] == pinned


def test_ids_of_real_exports_never_change(study, real_data):
    folder = study.path / "raw/a/001/1"
    folder.mkdir(parents=True)
    shutil.copy(real_data / "spirometry/ndd_export.xml", folder)
    shutil.copy(next((real_data / "washout").glob("B-*")), folder)
    assert study.run().rows("blows")[0]["signal_id"] == "1756ca0bbfe1c146bc18ea6d"
    assert study.row("washout_tests")["signal_id"] == "4f2ebf4238ee3f2d1c5fbc4f"


def test_blow_has_one_id_in_every_form_and_under_any_btps_factor(study):
    time, volume = simulate_blow(4.0, 0.6)
    pairs = [(f"{t:.3f}", float(f"{v:.4f}")) for t, v in zip(time, volume, strict=True)]
    cell = " ".join(str(v) for _, v in pairs)
    study.settings(
        '[centres.b.input]\nbtps_factor = 1.087\nflow_sign = "inspiration_positive"\n'
        f"[centres.c.input]\nsampling_rate_hz = {round(1 / (time[1] - time[0]))}"
    )
    study.blow("a/own/1/blow.csv").blow("a/other/1/blow.csv", 4.001)
    with zipfile.ZipFile(study.path / "raw/a/sent.zip", "w") as archive:
        archive.writestr("zipped/1/x.csv", blow_text())
    german = "".join(f"{float(t) * 1000 + 500:.0f};{v * 1000:.1f}\n" for t, v in pairs)
    study.write("raw/a/german/1/b.csv", f"Zeit [ms];Volumen [mL]\n{german}".replace(".", ","))
    long = "".join(f"long,{t},{v}\n" for t, v in pairs)
    study.write("raw/a/long.csv", f"subject,time_s,volume_l\n{long}")
    turned = "".join(f"{t},{-v}\n" for t, v in pairs)
    study.write("raw/b/turned/1/b.csv", f"time_s,volume_l\n{turned}")
    study.write("raw/c/cells.csv", f"subject,btps_factor,volume_l\ncell,1.1,{cell}\n")
    ids = {row["subject"]: row["signal_id"] for row in study.run().rows("blows")}
    other = ids.pop("other")
    assert ids == dict.fromkeys(("own", "zipped", "german", "long", "turned", "cell"), ids["own"])
    assert other != ids["own"]


def test_tests_and_their_curves_carry_the_id_even_if_they_cannot_be_measured(study):
    add_washouts(study, seeds=(1, 2))
    add_loops(study, "with.csv", ambient_kpa=98)
    add_loops(study, "without.csv", sreff=2).blow("a/001/1/blow.csv").run()
    tables = ("blows", "washout_tests", "plethysmography_tests")
    ids = {row["file_id"]: row["signal_id"] for table in tables for row in study.rows(table)}
    assert len(set(ids.values()) - {None}) == 5
    del ids[study.file("without.csv")["file_id"]]
    assert {(x["file_id"], x["signal_id"]) for x in study.rows("curves")} == set(ids.items())
