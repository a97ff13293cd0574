"""Every exported file is read back, and held against the run's Parquet."""

import re
import tarfile
import zipfile
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from python_calamine import CalamineWorkbook

from pipelines.export.names import valid_names
from tests.studies import Study, cli

READERS = {"sav": pyreadstat.read_sav, "dta": pyreadstat.read_dta, "xpt": pyreadstat.read_xport}
FORMATS = (*READERS, "xlsx")
LONG = "score on the scale of breathlessness item "
NAMES = {
    "diagnosis": "diagnosis",
    "smoker": "smoker",
    "% LAA-950": "pct_LAA_950",
    "Größe der Lunge": "Grosse_der_Lunge",
    "6MWD": "v_6MWD",
    "by": "v_by_2",
    "v_by": "v_by",
    "pack years": "pack_years",
    LONG + "1": "score_on_the_scale_of_breathless",
    LONG + "2": "score_on_the_scale_of_breathle_2",
    "drug": "drug",
}
DRUGS = ("=1+1", "<r><t>x</r>", "Bäcker 肺 'a'")
SETTINGS = f"""
[airway]
enabled = false
[input.columns]
drug = "covariate:drug"
[labels]
columns = {{ "% LAA-950" = "Emphysem {"ä" * 300}", diagnosis = "Diagnosis" }}
units = {{ "% LAA-950" = "%", fev1_l = "mL" }}
[labels.values]
diagnosis = {{ healthy = "Healthy", copd = "COPD, as the investigator diagnosed it" }}
smoker = {{ 0 = "Never", 1 = "Ever" }}
visit = {{ 2 = "Week 12" }}
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("export") / "study", SETTINGS)
    listed = [f"subject,sex,age,height_cm,{','.join(NAMES)}"]
    for who, diagnosis in enumerate(("copd", "asthma", "")):
        listed.append(f"00{who},male,50,175,{diagnosis},{who % 2},1.5,2,3,4,5,6,7,8,{DRUGS[who]}")
    tests = "000,1,2024-02-29,3.1,4\n000,2,2024-06-01,3.0,\n001,1,,2.123456789,4\n"
    study.write("subjects.csv", "\n".join(listed)).blow("a/002/1/b.csv")
    study.write("raw/a/t.csv", f"subject,visit,visit_date,fev1_l,fvc_l\n{tests}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        study.run()
    for form in FORMATS:
        done = cli("export", study.path, study.path.parent / "out", "--format", form)
        assert done.status == 0, done.err
    return study, study.path.parent / "out"


def sheet(path, name):
    header, *rows = CalamineWorkbook.from_path(path).get_sheet_by_name(name).to_python()
    return pd.DataFrame(rows, columns=header, dtype=object)


def read(path):
    form = path.suffix[1:]
    return sheet(path, path.stem) if form == "xlsx" else READERS[form](path)[0]


def comparable(value):
    if pd.isna(value) or value == "":
        return None
    if isinstance(value, date):
        return pd.Timestamp(value).floor("s")
    return value if isinstance(value, str) else approx(float(value), rel=1e-14)


def assert_whole(run, out, form):
    stored = [path for path in run.glob("*.parquet") if path.stem != "curves"]
    assert len(stored) >= 20
    for path in stored:
        table, found = pq.read_table(path), read(out / f"{path.stem}.{form}")
        assert len(found) == len(table)
        for name in table.column_names:
            if f"{path.stem}.{name}" in ("files.path", "runs.settings"):
                assert name not in found
                continue
            cells = [None if pd.isna(x) or x == "" else x for x in found[NAMES.get(name, name)]]
            cells = [comparable(x) if isinstance(x, date) else x for x in cells]
            assert cells == list(map(comparable, table[name].to_pylist())), (path.stem, name)


@pytest.mark.parametrize("form", FORMATS)
def test_every_value_of_every_table_comes_back(exported, form):
    study, out = exported
    assert {x["drug"] for x in study.rows("visits")} == set(DRUGS)
    assert not any(x["lci"] or x["airway_status"] for x in study.rows("visits"))
    assert not study.rows("washout")
    assert_whole(study.path / "results/latest", out, form)


@pytest.mark.parametrize("form", READERS)
def test_variables_have_their_words_and_units(exported, form):
    labels = READERS[form](exported[1] / f"visits.{form}")[1].column_names_to_labels
    assert all(labels.values())
    assert (labels["fev1_l"], labels["diagnosis"], labels["v_6MWD"]) == (
        "FEV1, L",
        "Diagnosis",
        "6MWD",
    )
    assert re.fullmatch(r"Emphysem ä+\.\.\., %", labels["pct_LAA_950"])


def test_values_have_their_words(exported):
    out, copd = exported[1], "COPD, as the investigator diagnosed it"
    in_spss = pyreadstat.read_sav(out / "visits.sav", apply_value_formats=True)[0]
    in_stata = pd.read_stata(out / "visits.dta")
    for diagnosis, smoker in (
        (in_spss.diagnosis, in_spss.smoker),
        (in_stata.diagnosis_n, in_stata.smoker),
    ):
        assert list(diagnosis[:3]) == [copd, copd, "asthma"]
        assert list(smoker) == ["Never", "Never", "Ever", "Never"]
    formats = set(map(tuple, pyreadstat.read_xport(out / "formats.xpt")[0].values))
    assert {("diagnosis_f", "C", "copd", copd), ("smoker_f", "N", "1", "Ever")} < formats
    for book in ("codebook.xlsx", "visits.xlsx"):
        values = sheet(out / book, "values").query("table == 'visits' and variable == 'diagnosis'")
        assert list(zip(values.value, values.number_in_stata, strict=True)) == [
            ("healthy", 1),
            ("copd", 2),
            ("asthma", 3),
        ]


def test_the_codebook_describes_every_variable(exported):
    book = sheet(exported[1] / "codebook.xlsx", "codebook").query("table == 'visits'")
    assert list(book.variable[-len(NAMES) :]) == list(NAMES.values())
    assert list(book.variable) == list(read(exported[1] / "visits.sav"))
    fvc = book.set_index("name_in_pft").loc["fvc_l"]
    assert (fvc.label, fvc.unit, fvc.missing, fvc.meaning) == (
        "FVC",
        "L",
        1,
        "Forced vital capacity.",
    )


def test_a_workbook_holds_no_formula(exported):
    with zipfile.ZipFile(exported[1] / "visits.xlsx") as book:
        assert not re.search(rb"<f[ >]", book.read("xl/worksheets/sheet1.xml"))


def test_rows_go_on_in_further_sheets(exported, tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.store.saving.SHEET_ROWS", 3)
    monkeypatch.setattr("pipelines.export.save_workbook", lambda *_: None)
    cli("export", exported[0].path, tmp_path, "--format", "xlsx", "--table", "visits")
    parts = [list(sheet(tmp_path / "visits.xlsx", x).subject) for x in ("visits", "visits 2")]
    assert parts == [["000", "000", "001"], ["002"]]


@pytest.mark.parametrize("form", FORMATS)
def test_a_full_disk_leaves_the_earlier_export_whole(exported, tmp_path, form):
    """Only the last bytes of the largest file do not fit."""
    resource = pytest.importorskip("resource")
    asked = "export", exported[0].path, tmp_path, "--format", form, "--table", "visits"
    for name in ("visits", "subjects"):
        (tmp_path / f"{name}.{form}").write_text("earlier")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    room = (exported[1] / f"visits.{form}").stat().st_size - 5
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        failed = cli(*asked, "--table", "subjects")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert failed.status == 1 and f"visits.{form} was not saved" in failed.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 2


def test_it_never_writes_among_the_inputs(exported):
    """In the study's own folder, `subjects.xlsx` would be taken for the subject list."""
    study = exported[0]
    for folder in (study.path, study.path / "raw/out"):
        assert cli("export", study.path, folder, "--format", "xlsx").status == 2
    assert not list(study.path.rglob("*.xlsx"))


def test_a_run_of_the_first_release_is_exported_whole(tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "releases/d9d909a/study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    run = next((tmp_path / "study/results/frozen").iterdir())
    asked = "export", tmp_path / "study", tmp_path / "out", "--format", "sav", "--run", run.name
    assert cli(*asked).status == 0
    assert_whole(run, tmp_path / "out", "sav")


@given(
    st.lists(
        st.text("aZ9_ %-.äßµ肺½\n")
        | st.text("aA_1 " * 3, min_size=30)
        | st.sampled_from(["in", "TO", "str8"]),
        unique=True,
    )
)
def test_names_are_valid_and_differ(columns):
    names = [name.lower() for name in valid_names(columns).values()]
    assert len(set(names)) == len(columns)
    assert all(re.fullmatch(r"[a-z]([a-z0-9_]{0,30}[a-z0-9])?", name) for name in names)
    assert not {"in", "to", "str8"}.intersection(names)
