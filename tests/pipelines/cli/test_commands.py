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
    printed = cli("query", finished.path, "select '=1+1' as \"@a\", -1 as b", "--format", "csv")
    assert printed.out == "'@a,b\n'=1+1,-1\n"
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


def test_workbook_keeps_markup_as_text_and_says_what_it_cuts(finished, tmp_path, caplog):
    sql = "select '<r>a&b</r>' as a, repeat('x', 32767) as b, repeat('x', 32768) as c"
    assert cli("query", finished.path, sql, "--out", tmp_path / "x.xlsx").status == 0
    a, b, c = pd.read_excel(tmp_path / "x.xlsx", engine="calamine").iloc[0]
    assert (a, b, c.endswith("too long for a cell]")) == ("<r>a&b</r>", "x" * 32767, True)
    assert "1 text had to be cut" in caplog.text


def test_no_input_is_written_over_by_any_name(finished, tmp_path):
    other = Study(tmp_path / "other").write("subjects.csv", "mine").write("raw/a/t.csv", "mine")
    table = finished.path / "raw/a/t.csv"
    (tmp_path / "link.csv").symlink_to(table)
    (tmp_path / "folder").symlink_to(table.parent)
    before = table.read_bytes()
    for target in (
        *(table, tmp_path / "link.csv", tmp_path / "folder/new.csv"),
        *(finished.path / "results/../Subjects.xlsx", finished.path / "overrides.csv"),
        *(finished.path / "results/latest/visits.parquet", other.path / "subjects.csv"),
        other.path / "raw/a/t.csv",
    ):
        refused = cli("query", finished.path, "from visits", "--out", target)
        assert (refused.status, "never written over" in refused.err) == (2, True), target
    assert cli("report", finished.path, "--export", finished.path / "raw/a").status == 2
    assert (table.read_bytes(), (other.path / "subjects.csv").read_text()) == (before, "mine")
    for target in (tmp_path / "subjects.csv", other.path / "mine.csv"):
        assert cli("query", finished.path, "from visits", "--out", target).status == 0


@pytest.mark.parametrize(
    "sql",
    [
        "explain analyze copy visits to 'x.csv'",
        "EXPLAIN (analyze) /* ü */ COPY (select ')') TO 'x.csv'",
        "prepare p as copy (select 1) to 'x.csv'; execute p",
        "with a as (copy (select 1) to 'x.csv') select 1",
        "from query($$copy (select 1) to 'x.csv'$$)",
        "from query($$with a as (copy (select 1) to 'x.csv') select 1$$)",
        "explain analyze export database 'x'",
        "explain analyze attach 'x.db'",
        "explain analyze set log_query_path = 'x'; select 1",
        "call enable_logging(storage = 'file', storage_path = 'x'); select 1",
        "update extensions",
    ],
)
def test_query_never_writes(finished, tmp_path, monkeypatch, sql):
    monkeypatch.chdir(tmp_path)
    assert (cli("query", finished.path, sql).status, list(tmp_path.iterdir())) == (2, [])


def test_words_of_writing_statements_may_be_names_and_text(finished):
    sql = "select copy, (load), 'copy a to b' from (select 1 as copy, 2 as load) order by load desc"
    assert cli("query", finished.path, sql, "--format", "csv").out.endswith("1,2,copy a to b\n")
    assert cli("query", finished.path, "explain analyze from visits").status == 0


def test_one_failing_study_does_not_stop_the_next(tmp_path, no_report):
    broken, good = (
        Study(tmp_path / "broken", "[nonsense]"),
        Study(tmp_path / "good").blow("a/1/1/b.csv"),
    )
    assert cli("run", broken.path, good.path, "--no-prefect", "--workers", "0").status == 2
    assert len(good.rows("blows")) == 1


def test_failure_names_a_study_that_was_given_as_a_dot(tmp_path, monkeypatch):
    monkeypatch.chdir(Study(tmp_path / "broken", "[nonsense]").path)
    assert "pft: broken: study.toml" in cli("run", ".", "--no-prefect").err


def test_check_describes_each_file_and_writes_questions_without_publishing(study):
    study.write("raw/a/t.csv", "Patient ID;FEV 1 [mL];FEV1 Soll;sex\n1;3450;4000;2\n")
    study.write("raw/b/7/1/Secretname.csv", "time_s,volume_l\n0,0\n0.02,1\n0.01,2\n")
    checked = cli("check", study.path, "--workers", "0")
    assert "FEV 1 [mL] → FEV1 [mL]" in checked.out
    assert ("not read: FEV1 Soll" in checked.out, "raw/a/t.csv" in checked.out) == (True, False)
    assert "raw/a/t.csv" in cli("check", study.path, "--workers", "0", "--all").out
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
