import shlex

import pytest

from tests.processes import room_for
from tests.studies import Study, cli


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("saving"))
    return study.write("raw/a/t.csv", "subject,fvc_l,fev1_l\n1,4.5,3\n2,3,2\n").run().path


@pytest.mark.parametrize(
    "call",
    [
        *(f"query STUDY 'from visits' --out x.{x}" for x in ("csv", "parquet", "xlsx")),
        *(f"stats describe STUDY --out x.{x}" for x in ("csv", "parquet", "xlsx")),
        "review STUDY --out x.html",
    ],
)
def test_file_that_cannot_be_finished_leaves_the_earlier_one(finished, tmp_path, monkeypatch, call):
    monkeypatch.chdir(tmp_path)
    arguments = [finished if x == "STUDY" else x for x in shlex.split(call)]
    (target := tmp_path / arguments[-1]).write_text("earlier")
    with room_for(50):
        failed = cli(*arguments)
    (sentence,) = failed.err.splitlines()
    assert (failed.status, target.name in sentence, "File too large" in sentence) == (1, True, True)
    assert (target.read_text(), list(tmp_path.iterdir())) == ("earlier", [target])


def test_replaced_file_keeps_its_permissions_and_its_link(finished, tmp_path):
    (private := tmp_path / "private.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to(private)
    assert cli("query", finished, "select 1 as a", "--out", tmp_path / "link.csv").status == 0
    assert (private.read_text(), private.stat().st_mode & 0o777) == ("a\n1\n", 0o600)
