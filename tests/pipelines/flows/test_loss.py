import shutil

import pytest

from tests.processes import free_port, mailbox
from tests.studies import Study

LIST = "centre,subject,sex,age,height_cm\na,1,male,40,175\nb,1,female,50,165\n"
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("template")).write("subjects.csv", LIST)
    return study.blow("a/1/1/one.csv").blow("a/1/1/two.csv", 3.9).blow("b/1/1/one.csv", 3).run()


@pytest.fixture
def ran(template, tmp_path):
    return Study(shutil.copytree(template.path, tmp_path / "study", symlinks=True))


@pytest.fixture
def messages(ran):
    with mailbox() as (address, received):
        ran.settings(f'[notify]\nurls = ["{address}"]')
        yield received


@pytest.mark.parametrize("left", [None, ".DS_Store", "notes.pdf"])
def test_empty_centre_folder_fails_the_run(ran, left):
    shutil.rmtree(ran.path / "raw/b/1")
    if left:
        ran.write(f"raw/b/{left}", "x")
    finished = ran.attempt()
    assert (finished.status, "raw/b holds no" in finished.err) == (1, True)
    assert len(ran.rows("runs")) == 1


@pytest.mark.parametrize("content", ["", "centre,subject,sex\n", b"\0\1\2" * 99, "who,sex\nx,m\n"])
def test_empty_or_unreadable_subject_list_fails_the_run(ran, content):
    finished = ran.write("subjects.csv", content).attempt()
    assert (finished.status, "subjects.csv is empty or" in finished.err) == (1, True)
    assert all(row["fev1_z"] is not None for row in ran.rows("visits"))


def test_deleted_centre_is_published_with_an_error_and_told_once(ran, messages):
    shutil.rmtree(ran.path / "raw/b")
    assert ran.attempt("--strict").status == 1
    assert [row["centre"] for row in ran.rows("visits")] == ["a"]
    assert ran.row("findings", severity="error", code="centre_lost")["centre"] == "b"
    ran.run("--strict")
    assert [x["title"] for x in messages] == ["pft: study: 1 new error, 1 visit lost results"]


def test_deleted_subject_list_is_published_with_an_error(ran):
    (ran.path / "subjects.csv").unlink()
    assert "2 visits lost results" in ran.run().last.err
    assert ran.codes(severity="error") == {"subjects_lost"}


def test_strict_fails_on_a_lost_blow_but_not_on_a_renamed_or_new_one(ran, messages):
    (ran.path / "raw/a/1/1/two.csv").rename(ran.path / "raw/a/1/1/2.csv")
    ran.blow("b/1/1/two.csv", 3.05).run("--strict")
    assert messages == []
    (ran.path / "raw/a/1/1/2.csv").unlink()
    assert ran.attempt("--strict").status == 1


def test_only_new_errors_are_told_with_counts_and_the_address_is_kept_nowhere(ran, messages):
    logged = ran.write("raw/a/Subject7/1/Secretname.csv", "time_s,volume_l\n0,0\n").run().last.err
    ran.blow("a/1/1/three.csv", 3.95).run()
    (message,) = messages
    assert message["title"] == "pft: study: 1 new error"
    assert message["message"].endswith("with 2 visits, 1 rejected file and 1 error in all.")
    stored = [x.read_bytes() for x in (ran.path / "results").rglob("*") if x.is_file()]
    assert "Secrettoken" not in f"{logged}{ran.rows('runs')}{stored}"


def test_failure_is_told_even_if_the_settings_are_wrong_or_the_study_is_gone(tmp_path, monkeypatch):
    with mailbox() as (address, received):
        monkeypatch.setenv("MINE", address)
        study = Study(tmp_path / "study", '[notify]\nurls = ["${MINE}"]\n[nonsense]')
        assert (study.attempt().status, len(received)) == (2, 1)
        monkeypatch.setenv("PFT_NOTIFY_URLS", address)
        shutil.rmtree(study.path)
        assert (study.attempt().status, len(received)) == (2, 2)
    assert {x["title"] for x in received} == {"pft: study: the run failed"}


def test_address_that_is_wrong_or_dead_is_a_warning_that_does_not_quote_it(ran, caplog):
    dead = f"json://127.0.0.1:{free_port()}/Secrettoken"
    ran.settings(f'[notify]\nurls = ["{dead}", "Secrettoken"]').write("raw/a/9/1/x.csv", "?")
    with caplog.at_level("DEBUG"):
        logged = ran.run().last.err
    assert ("address 2 of" in logged, "0 of 2 notifications" in logged) == (True, True)
    assert "Secrettoken" not in logged + caplog.text
