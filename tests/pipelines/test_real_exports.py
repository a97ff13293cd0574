"""The main job on real exports, against the devices' own results and independent software."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from tests.studies import Study, cli

B_FILE = "washout/B--20000101-120000-W001-N2MultiBreathWashoutTest-Set3.txt"


@pytest.fixture(scope="module")
def real(tmp_path_factory, real_data):
    study = Study(tmp_path_factory.mktemp("real"), '[centres.free.washout]\nprotocol = "consensus"')
    for waveform in (real_data / "spirometry/ats24").glob("*.wf"):
        study.write(f"raw/ats/{waveform.stem}/1/{waveform.name}", waveform.read_bytes())
    study.write("raw/ndd/export.xml", (real_data / "spirometry/ndd_export.xml").read_bytes())
    for centre in ("free", "litre"):
        name = f"raw/{centre}/W1/1/B-Surname-15021972.txt"
        study.write(name, (real_data / B_FILE).read_bytes())
    return study.run()


@pytest.mark.parametrize("number", range(2401, 2425))
def test_ats_waveforms(real, real_data, number):
    text = (real_data / f"spirometry/ats24/{number}.wf").read_text()
    expected = {name: float(x) for name, x in re.findall(r"(F\w+)=([\d.]+)", text)}
    if number == 2403:
        # Its header has two mistyped values; these are what its samples give.
        expected |= {"FVC": 3.498, "FEF2575": 0.663}
    blow = real.row("blows", subject=str(number))
    assert blow["fev1_l"] == pytest.approx(expected["FEV1"], abs=0.010)
    assert blow["fvc_l"] == pytest.approx(expected["FVC"], abs=0.010)
    assert blow["fef25_75_l_s"] == pytest.approx(expected["FEF2575"], rel=0.02)


@pytest.mark.parametrize(("subject", "esi"), [("2417", 5.1), ("2419", 2.6), ("2423", 5.7)])
def test_esi_of_obstructed_waveforms(real, subject, esi):
    assert real.row("visits", subject=subject)["esi"] == pytest.approx(esi, abs=0.1)
    assert "esi_misses_peak" not in real.codes(subject=subject)


def test_ndd_blows_match_the_device(real, real_data):
    trials = ElementTree.parse(real_data / "spirometry/ndd_export.xml").iter("Trial")
    for blow, trial in zip(real.rows("blows", centre="ndd"), trials, strict=True):
        for name in ("FEV1", "FVC", "BEV"):
            device = float(trial.findtext(f".//ResultParameter[@ID='{name}']/DataValue"))
            assert blow[f"{name.lower()}_l"] == pytest.approx(device, abs=0.005)
    visit = real.row("visits", centre="ndd")
    assert (visit["subject"], visit["sex"], visit["height_cm"]) == ("N001", "female", 170)
    assert (visit["age"], visit["fvc_l"]) == pytest.approx((39.44, 4.007), abs=0.005)
    assert visit["fev1_z"] is not None
    assert real.codes(centre="ndd") == set()


def test_washout_matches_the_device(real, real_data):
    device = pd.read_csv(real_data / "washout/device_results.csv", index_col=0).device_value
    for table in ("washout_tests", "washout", "visits"):
        row = real.row(table, centre="free")
        assert row["frc_l"] == pytest.approx(device["FRC [l]"], abs=0.005)
        assert row["lci"] == pytest.approx(device["LCI-2.5"], abs=0.01)
        assert row["scond_per_l"] == pytest.approx(device["Scond"], abs=0.0005)
        assert row["sacin_per_l"] == pytest.approx(device["Sacin"], abs=0.002)
    assert len(real.rows("washout_breaths", centre="free")) == device["# Washout Breaths"]
    assert real.row("files", centre="free")["software_version"] == "Spiroware 3.2.0"


def test_free_breathing_is_excluded_by_default_and_the_finding_names_the_other_protocol(real):
    assert real.row("washout_tests", centre="litre")["included"] is False
    stage = real.row("washout", centre="litre")
    assert (stage["lci"], stage["n_tests"]) == (None, 0)
    assert stage["reason"]
    assert any("consensus" in row["message"] for row in real.rows("findings", centre="litre"))


def test_names_and_birth_dates_stay_out_of_everything_but_the_paths_in_files(real):
    personal = re.compile("Surname|Givenname|1972-02-15|15021972")
    tables = real.tables()
    tables["files"] = tables["files"].drop_columns("path")
    for table in tables.values():
        assert not personal.search(str(table.to_pylist()))
    assert not personal.search(real.last.out + real.last.err)
    assert cli("check", real.path, "--workers", "0").status == 0
    for path in (real.path / "results").rglob("*"):
        if path.is_file() and path.suffix != ".parquet":
            assert not personal.search(path.read_bytes().decode("latin-1")), path.name


def test_nhanes_z_scores_and_responders(nhanes_study, real_data):
    study = Study(nhanes_study)
    expected = pd.read_csv(real_data / "cohort/nhanes_expected_zscores.csv", dtype={"SEQN": str})
    expected = expected.set_index("SEQN")
    ours = study.query("from zscores").set_index(["equation", "measure", "stage", "subject"]).z
    ours = ours.sort_index()
    measures = {"fev1": "fev1_l", "fvc": "fvc_l", "fev1fvc": "fev1_fvc", "fef2575": "fef25_75_l_s"}
    equations = {"z2012": "gli_2012", "z2022": "gli_global_2022"}
    columns = [name for name in expected if name.startswith("z20")]
    assert len(columns) == 14
    for column in columns:
        equation, measure, stage = column.split("_")
        z = ours[equations[equation], measures[measure], stage].reindex(expected.index)
        np.testing.assert_allclose(z, expected[column], atol=0.005, rtol=0)

    visits = study.query("from visits where stage = 'pre'").set_index("subject")
    assert (len(visits), visits.centre.nunique()) == (20_050, 3)
    pairs = visits.loc[expected.index]
    assert (pairs.responder_2005.sum(), pairs.responder_2022.sum()) == (341, 391)
    assert (pairs.responder_2005 == expected.bdr2005.astype(bool)).all()
    assert (pairs.responder_2022 == expected.bdr2022.astype(bool)).all()
