"""Whole studies in the layouts that surveys and statistics programs have."""

import csv
import re
import shlex
import shutil
from itertools import groupby
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from pipelines.execution import jobs
from pipelines.execution.local import InProcess
from tests.pipelines.ingest.readers.test_forms import zipped
from tests.studies import NO_WAITING, Study, blow_text, cli

ROOT = Path(__file__).parents[3]
CASES = ROOT / "tests/cases"
NHANES = (CASES / "nhanes_raw_layout/raw/a/spxraw.csv").read_text()
NO_AIRWAY = "[airway]\nenabled = false\n"


def case(study, name):
    shutil.copytree(CASES / name, study.path, dirs_exist_ok=True)
    own = (study.path / "study.toml").read_text().replace(NO_WAITING, "")
    return study.settings(own + NO_AIRWAY)


def volumes(study, table="spirometry"):
    return [(x["stage"], round(x["fev1_l"], 2), round(x["fvc_l"], 2)) for x in study.rows(table)]


def test_file_that_is_a_single_row(study):
    assert volumes(case(study, "one_row_curve").run("--strict")) == [("pre", 3.62, 4.2)]


def test_long_table_of_two_blows(study):
    blows = case(study, "many_blows_one_file").run("--strict").rows("blows")
    assert [(x["recording"], round(x["fvc_l"], 2)) for x in blows] == [(1, 4.2), (2, 4.1)]


def test_nhanes_raw_curves_need_no_settings(study):
    case(study, "nhanes_raw_layout").run("--strict")
    assert sorted(volumes(study)) == [("post", 3.26, 4.49), ("pre", 2.63, 4.19)]
    assert ({x["device_accepted"] for x in study.rows("blows")}, study.codes()) == ({True}, set())


def test_each_statistics_format_gives_the_values(study):
    for centre in ("xpt", "dta", "sav"):
        study.write(f"raw/{centre}/t", (CASES / f"stat_formats/raw/a/t.{centre}").read_bytes())
    assert volumes(study.run("--strict")) == [("pre", 3.1, 4.2)] * 3


def test_subject_list_from_spss_keeps_its_labels_and_drops_its_missing_codes(study):
    listed = {
        "subject": [1, 2],
        "sex": [2, 1],
        "age": [40, 99],
        "height": 170,
        "arm": [1, 2],
        "v9": "Ann",
    }
    pyreadstat.write_sav(
        pd.DataFrame(listed),
        study.path / "subjects.sav",
        column_labels={"v9": "First name"},
        variable_value_labels={"sex": {1: "male", 2: "female"}, "arm": {1: "placebo", 2: "drug"}},
        missing_ranges={"age": [99]},
    )
    rows = study.write("raw/a/t.csv", "subject,fev1_l\n1,3\n2,3\n").run("--strict").rows("visits")
    assert [(x["sex"], x["age"], x["arm"]) for x in rows] == [
        ("female", 40, "placebo"),
        ("male", None, "drug"),
    ]
    assert "Ann" not in str(rows)


def test_real_long_table_gives_what_its_curves_give_in_single_files(study, real_data, tmp_path):
    folder, singles = real_data / "spirometry/young_adults", Study(tmp_path / "singles")
    _, *rows = csv.reader((folder / "curves.csv").read_text().splitlines())
    for (subject, visit, _), samples in groupby(rows, key=lambda row: row[:3]):
        text = "volume_l,flow_l_s,time_s\n" + "".join(",".join(x[3:]) + "\n" for x in samples)
        singles.write(f"raw/a/{subject}/{visit}/blow.csv", text)
    study.write("raw/a/curves.csv", (folder / "curves.csv").read_bytes())
    for each in (study, singles):
        each.write("subjects.csv", (folder / "people.csv").read_bytes()).run()
    assert len(study.rows("blows")) == 48
    assert study.rows("visits") == singles.rows("visits")
    elsewhere = {"file_id": None, "recording": None}
    assert [x | elsewhere for x in study.rows("blows")] == [
        x | elsewhere for x in singles.rows("blows")
    ]
    assert study.codes() == singles.codes()


@pytest.mark.parametrize(
    "names",
    [("eid", "{}-{}.{}"), ("f.eid", "f.{}.{}.{}"), ("participant.eid", "participant.p{}_i{}_a{}")],
    ids=lambda names: names[0],
)
def test_uk_biobank_profile(study, names):
    def blow(number, fvc_l, lost=0):
        samples = [round(1000 * float(x.split(",")[1])) for x in blow_text(fvc_l).split()[1:]]
        return f"blow{number},{len(samples) - 2}," + ",".join(
            map(str, samples[: len(samples) - lost])
        )

    columns = {
        (31, 0, 0): [0, 1],
        (21003, 0, 0): [50, 53],
        (21003, 2, 0): [58, None],
        (50, 0, 0): [165.5, 180],
        (3062, 0, 0): [3.5, 4.5],
        (3066, 0, 0): [blow(1, 3.5), blow(1, 4.5)],
        (3066, 0, 1): [blow(2, 3.55), blow(2, 4.9, lost=200)],
        (3066, 0, 2): [None, None],
        (3066, 2, 0): [blow(1, 3.2), None],
    }
    frame = pd.DataFrame(
        {names[0]: [1000011, 1000022]} | {names[1].format(*k): x for k, x in columns.items()}
    )
    study.settings('[centres.ukb]\nprofile = "uk_biobank"').write(
        "raw/ukb/x.csv", frame.to_csv(index=False)
    )
    shown = ("subject", "visit", "sex", "age", "height_cm", "fvc_l")
    assert [tuple(map(x.get, shown)) for x in study.run().rows("visits")] == [
        ("1000011", "0", "female", 50, 165.5, pytest.approx(3.55)),
        ("1000011", "2", "female", 58, None, pytest.approx(3.2)),
        ("1000022", "0", "male", 53, 180, pytest.approx(4.5)),
    ]
    assert study.row("findings", code="truncated")["line"] == 3


def test_worked_example_leads_from_the_downloads_to_the_tables(tmp_path, monkeypatch):
    """The zip holds the curves of `nhanes_raw_layout` as a SAS data set, written by ReadStat."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(CASES / "nhanes_raw_sas", "nhanes/raw/cdc")
    Path("nhanes/downloads").mkdir()
    files = {"DEMO": {"RIAGENDR": 1, "RIDAGEYR": [45, 3]}, "BMX": {"BMXHT": [178, 95]}}
    for name, columns in files.items():
        frame = pd.DataFrame({"SEQN": [1, 2]} | columns)
        pyreadstat.write_xport(frame, f"nhanes/downloads/{name}_E.xpt", file_format_version=5)
    page = (ROOT / "docs/curve-tables.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    study = Study("nhanes", NO_AIRWAY).run("--strict")
    for command in re.findall(r"(?m)^pft (query .*)", page):
        assert cli(*shlex.split(command)).status == 0
    assert sorted(volumes(study)) == [("post", 3.26, 4.49), ("pre", 2.63, 4.19)]
    assert pd.read_csv("esi.csv").esi.notna().sum() == 2
    assert "fev1_l" in set(pd.read_csv("bronchodilator.csv").measure)


def survey(people):
    header, *rows = NHANES.splitlines(keepends=True)
    own = (
        f"{n}{row[1:]}".replace(",1.08,", f",1.0{n},") for n in range(1, people + 1) for row in rows
    )
    return header + "".join(own).replace('"0,0,0', '"0,x,0', 1)


def test_curves_of_one_file_are_shared_out_and_give_the_same(study, tmp_path, monkeypatch):
    alone = Study(tmp_path / "alone", NO_AIRWAY).write("raw/a/s.csv", survey(4)).run()
    sent, submit = [], InProcess.submit
    monkeypatch.setattr(
        InProcess, "submit", lambda self, batch: sent.extend(batch) or submit(self, batch)
    )
    monkeypatch.setattr(jobs, "_BATCH_RECORDINGS", 3)
    monkeypatch.setattr(jobs, "SMALL_BYTES", 0)
    study.settings(NO_AIRWAY).write("raw/a/s.csv", survey(4)).run()
    assert sum(isinstance(job, jobs.MeasureJob) for job in sent) == 4
    assert study.tables() == alone.tables()
    assert (len(study.rows("blows")), study.row("findings", code="bad_value")["line"]) == (15, 2)
    assert not (study.path / "results/cache/shelf").exists()
    study.write("subjects.csv", "subject,age\n1,40\n").run()
    assert (study.rows("runs")[-1]["n_files_read"], len(study.rows("blows"))) == (0, 15)


def test_file_is_never_published_in_part_when_a_batch_fails(study, monkeypatch):
    def lost(path):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(jobs, "_BATCH_RECORDINGS", 3)
    study.settings(NO_AIRWAY).write("raw/a/s.csv", survey(2)).blow("a/9/1/blow.csv")
    with monkeypatch.context() as failing:
        failing.setattr(jobs.shelf, "take", lost)
        assert (study.run().file("s.csv")["code"], len(study.rows("blows"))) == ("unreadable", 1)
    assert len(study.run().rows("blows")) == 8


def test_names_of_members_and_sheets_stay_out_of_the_cache(study, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("empty")
        for name, fvc_l in (("Zaphod post-BD", 4.4), ("Zaphod pre-BD", 4.0)):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["subject", "fvc_l"])
            sheet.write_row(1, 0, ["003", fvc_l])
    workbook = (tmp_path / "book.xlsx").read_bytes()
    inner = zipped({"002/1/Zaphod_postBD.csv": blow_text(3), "Zaphod.xlsx": workbook})
    study.write(
        "raw/a/all.zip",
        zipped({"001/1/Zaphod.csv": blow_text(), "Zaphod.zip": inner, "../Zaphod": "x"}),
    )
    first = study.write("raw/b/book.xlsx", workbook).run().tables()
    assert not any(b"Zaphod" in x.read_bytes() for x in (study.path / "results/cache").iterdir())
    second = study.write("subjects.csv", "\n").run().tables()
    assert (study.rows("runs")[-1]["n_files_read"], len(first["visits"])) == (0, 6)
    assert (second["files"], second["visits"]) == (first["files"], first["visits"])
