import json
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from tests.studies import Study, cli


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("finished"))
    return study.write("raw/a/t.csv", "subject,fvc_l,fev1_l\n001,4.5,\n=1+1,3,2\no'x,3,2\n").run()


def test_init_writes_a_study_that_runs_and_overwrites_nothing(tmp_path):
    assert cli("init", tmp_path / "new").status == 0
    (tmp_path / "new/study.toml").write_text('name = "mine"')
    assert cli("init", tmp_path / "new").status == 0
    run = cli("run", tmp_path / "new", "--no-prefect")
    assert (run.status, "mine" in run.out, "no exports yet" in run.err) == (0, True, True)


def test_demo_refuses_a_folder_in_use(study):
    assert cli("demo", study.path).status == 2


def test_query_formats(finished):
    sql = "select subject, fvc_l, fev1_l from visits limit 1"
    as_json, as_csv, table = (
        cli("query", finished.path, sql, "--format", x).out for x in ("json", "csv", "table")
    )
    assert json.loads(as_json) == [{"subject": "001", "fvc_l": 4.5, "fev1_l": None}]
    assert as_csv == "subject,fvc_l,fev1_l\n001,4.5,\n"
    assert table.splitlines()[2].split() == ["001", "4.5", "null"]
    assert "washout_breaths" in cli("query", finished.path, "show tables").out


def test_saved_text_stays_text(finished, tmp_path):
    for name in ("x.csv", "x.xlsx", "x.parquet"):
        assert (
            cli(
                "query", finished.path, "select subject from visits", "--out", tmp_path / name
            ).status
            == 0
        )
    subjects = ["001", "=1+1", "o'x"]
    assert pd.read_parquet(tmp_path / "x.parquet").subject.tolist() == subjects
    assert (
        pd.read_excel(tmp_path / "x.xlsx", engine="calamine", dtype=str).subject.tolist()
        == subjects
    )
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "x.xlsx").read("xl/worksheets/sheet1.xml")
    assert "\n'=1+1\n" in (tmp_path / "x.csv").read_text()
    assert cli("explain", finished.path, "a", "o'x").status == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("query", "selec 1"), "syntax error"),
        (("query", "from visit"), "Did you mean 'visits'"),
        (("query", "select fev1 from visits"), "fev1_l"),
        (("query", "copy visits to 'x.csv'"), "only read"),
        (("query", "from visits", "--out", "x.doc"), ".xlsx"),
        (("query", "from visits", "--run", "never"), "pft runs"),
        (("explain", "a", "01"), "Did you mean 'a/001'"),
    ],
)
def test_wrong_calls_exit_2_with_a_plain_message(finished, arguments, said):
    result = cli(arguments[0], finished.path, *arguments[1:])
    assert (result.status, result.out) == (2, "")
    assert said in result.err


def test_one_failing_study_does_not_stop_the_next(tmp_path, no_report):
    broken, good = (
        Study(tmp_path / "broken", "[nonsense]"),
        Study(tmp_path / "good").blow("a/1/1/b.csv"),
    )
    assert cli("run", broken.path, good.path, "--no-prefect", "--workers", "0").status == 2
    assert len(good.rows("blows")) == 1


def test_check_describes_each_file_and_writes_questions_without_publishing(study):
    study.write("raw/a/t.csv", "Patient ID;FEV 1 [mL];FEV1 Soll;sex\n1;3450;4000;2\n")
    study.write("raw/b/7/1/Secretname.csv", "time_s,volume_l\n0,0\n0.02,1\n0.01,2\n")
    checked = cli("check", study.path, "--workers", "0")
    assert "FEV 1 [mL] → fev1_l (×0.001 to L)" in checked.out
    assert "→ not read, harmless" in checked.out
    first, second = ((study.path / f"results/questions/{x}.txt").read_text() for x in "ab")
    assert ("sex is a numeric code" in first, "input." in first) == (True, False)
    assert ("b/7/1, ….csv, line 4: time runs backwards" in second, "Secretname" in second) == (
        True,
        False,
    )
    assert cli("query", study.path, "from visits").status == 1
    assert cli("check", study.path, "--workers", "0", "--strict").status == 1


def test_help_and_query_import_nothing_heavy(finished):
    script = (
        "import sys; from pipelines.cli import build_parser, main; build_parser()\n"
        "assert not {'numpy', 'duckdb'} & set(sys.modules)\n"
        "main(['query', sys.argv[1], 'select count(*) from visits'])\n"
        "assert not {'pandas', 'pandera', 'prefect', 'scipy', 'schemas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, finished.path]).returncode == 0
