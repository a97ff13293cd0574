import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

import pft
from tests.pipelines.analysis.helpers import publish_tables
from tests.studies import cli

GUIDE = Path(__file__).resolve().parents[3] / "docs/analysis.md"
COPD = ("--case", "diagnosis = 'copd'")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    visits = [
        {"diagnosis": ("copd", "=1+1")[at % 2], "esi": float(at), "age": 40.0 + at}
        for at in range(8)
    ]
    return publish_tables(tmp_path_factory.mktemp("small"), visits=visits)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("roc", "--marker", "eis", *COPD), "no column 'eis'"),
        (("roc", "--marker", "fev1", *COPD), "Did you mean 'fev1_"),
        (("roc", "--marker", "diagnosis", *COPD), "does not hold numbers"),
        (("roc", "--marker", "lci", *COPD), "No marker has values"),
        (("roc", "--marker", "esi", "--case", "age > 0"), "8 cases and 0 controls"),
        (("roc", "--marker", "esi", "--case", "age"), "not true or false"),
        (("roc", "--marker", "esi", "--case", "age >"), "one SQL expression"),
        (("roc", "--marker", "esi", "--case", "agee > 3"), "agee"),
        (("roc", "--marker", "esi", "--case", "diagnosis = 3"), "copd"),
        (("roc", "--marker", "esi", *COPD, "--where", "age > 99"), "No row of visits matches"),
        (("roc", "--marker", "esi", *COPD, "--where", "true); select (1"), "one SQL expression"),
        (("roc", "--marker", "esi", *COPD, "--run", "lock"), "No kept or frozen run"),
        (("stats", "compare", "--by", "centre"), "'centre' has 1"),
        (("stats", "paired"), "no visit with a pre and a post stage"),
        (("stats", "correlate", "--measure", "esi"), "two measures"),
        (("stats", "emphysema", "--ct", "esi / 100"), "must be in percent"),
        (("stats", "age"), "Nobody has a washout"),
    ],
)
def test_a_mistake_gets_a_plain_message(small, arguments, message):
    finished = cli(*arguments, small)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_json_holds_only_the_markers_and_notes_go_to_standard_error(small):
    finished = cli(
        "roc", small, "--marker", "esi", *COPD, "--direction", "higher", "--format", "json"
    )
    (row,) = json.loads(finished.out)
    assert (row["marker"], row["direction"], row["auc"]) == ("esi", "higher", 6 / 16)
    assert "One row for each of 8 people" in finished.err


def test_a_workbook_holds_every_table_and_keeps_text_as_text(small, tmp_path):
    target = tmp_path / "groups.xlsx"
    assert cli("stats", "compare", small, "--by", "diagnosis", "--out", target).status == 0
    workbook = CalamineWorkbook.from_path(target)
    assert workbook.sheet_names == ["overall", "pairs", "summary", "notes"]
    assert workbook.get_sheet_by_name("pairs").to_python()[1][:3] == ["esi", "=1+1", "copd"]


def test_people_read_the_studys_words_and_programs_get_the_names(tmp_path):
    visits = [{"diagnosis": "copd", "laa": 3.0, "smoker": "y"}]
    (publish_tables(tmp_path, visits=visits) / "study.toml").write_text(
        '[labels]\ncolumns.laa = "Emphysema"\nunits.laa = "%"\n'
        'values = { diagnosis.copd = "COPD", smoker.y = "Current" }'
    )
    asked = "stats", "describe", tmp_path, "--by", "diagnosis", "--measure", "laa"
    printed = cli(*asked, "--measure", "smoker").out
    assert re.search(r"Emphysema, % +COPD +1.*smoker +COPD +Current +1", printed, re.DOTALL)
    assert "laa,copd,1" in cli(*asked, "--format", "csv").out
    cli(*asked, "--out", tmp_path / "x.xlsx")
    cells = CalamineWorkbook.from_path(tmp_path / "x.xlsx").get_sheet_by_index(0).to_python()
    assert cells[1][:2] == ["Emphysema, %", "COPD"]


def test_statistics_work_beside_a_users_own_schemas_module(small, tmp_path):
    (tmp_path / "schemas.py").write_text("raise RuntimeError('the wrong module')")
    (tmp_path / "mine.py").write_text(
        "import sys, pft\nprint(pft.stats.describe(pft.open_results(sys.argv[1]), 'esi').n[0])"
    )
    command = [sys.executable, "-W", "error::UserWarning", tmp_path / "mine.py", small]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "8\n"


def examples(language):
    found = re.findall(rf"```{language}\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)
    assert found
    return found


def test_the_guides_examples_run(demo_study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("pft-demo").symlink_to(demo_study)
    with pft.open_results("pft-demo") as results:
        assert all(len(results.query(sql)) for sql in examples("sql"))
    exec("\n".join(examples("python")), {})
    assert "Empty DataFrame" not in capsys.readouterr().out
    for line in "".join(examples("sh")).splitlines():
        finished = cli(*shlex.split(line)[1:])
        assert finished.status == 0, finished.err
        assert re.search("One row for each of|The pre stage of|Saved", finished.out + finished.err)
