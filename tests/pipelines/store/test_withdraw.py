"""`pft withdraw`: what it removes, what it leaves, and that it says so."""

import hashlib
import json
import os
import shutil
import struct
import subprocess
import sys
import tarfile
import zipfile

import pyarrow.parquet as pq
import pytest

import pft
import pipelines.report
from pipelines.store import swapping
from tests.conftest import built_once
from tests.pipelines.store.nights import RATE, THOROUGH, export_text
from tests.releases.test_releases import RELEASES
from tests.studies import Study, blow_text, cli

WHO = "QX7731"
# Their height, a covariate, a reported FVC and its correction.
VALUES = (163.37, 41.8293, 4.32171, 4.23171)
WITH_REPORT = pipelines.report.write_nightly_report


def withdraw(study, *flags, who=f"a/{WHO}"):
    return cli("withdraw", study.path, who, "--reason", "consent withdrawn", "--workers", 0, *flags)


def build(folder):
    """The person is in every kind of file."""
    study = Study(folder, f"{RATE}[airway]\nenabled = false")
    listed = f"a,{WHO},female,50,163.37,41.8293\na,002,male,40,175,3\nb,003,male,40,175,4\n"
    study.write("subjects.csv", f"centre,subject,sex,age,height_cm,laa950_pct\n{listed}")
    study.blow(f"a/{WHO}/1/blow.csv", 3.3137).write(f"raw/a/{WHO}/1/notes.txt", "seen at noon")
    study.write(f"raw/a/{WHO}/1/broken.csv", "time_s,volume_l\n0,x\n").blow("b/003/1/b.csv", 2)
    # A copy under another person, whose finding names them.
    study.blow("a/002/1/blow.csv", 4).blow(f"a/{WHO}/1/copy.csv", 4)
    study.write("raw/a/table.csv", f"subject,visit,fvc_l\n002,2,3.5\n{WHO},2,4.32171\n")
    with zipfile.ZipFile(study.path / "raw/a/sent.zip", "w") as archive:
        archive.writestr(f"{WHO}/3/blow.csv", blow_text(3.4173))
        archive.writestr("002/3/blow.csv", blow_text(3.9))
    curves = [("002", "4", "pre", 3.8, "yes"), (WHO, "4", "pre", 3.2347, "yes")]
    study.write("raw/a/export.csv", export_text(curves[:1])).run()
    study.write("raw/a/export.csv", export_text(curves)).run()
    assert cli("freeze", study.path, "paper").status == 0
    correction = f"correct,a,{WHO},2,fvc_l,4.32171,4.23171,a slip\n"
    study.write(
        "overrides/typed.csv", f"action,centre,subject,visit,field,old,new,reason\n{correction}"
    )
    study.run().run()


@pytest.fixture
def held(tmp_path_factory, tmp_path):
    folder = built_once(tmp_path_factory, "withdrawal", build)
    return Study(shutil.copytree(folder, tmp_path / "study", symlinks=True))


def files_with(study, needles):
    """Searches every byte outside raw/, and every cell of the tables, which are compressed."""
    found = set()
    for path in study.path.rglob("*"):
        name = path.relative_to(study.path).as_posix()
        if path.is_file() and not name.startswith(("raw/", "results/latest/")):
            data = name.encode() + path.read_bytes()
            if path.suffix == ".parquet":
                data += repr(pq.read_table(path).to_pydict()).encode()
            if any(needle in data for needle in needles):
                found.add(name)
    return found


def traces(study):
    """The person's own numbers, as text and as they lie in memory, and their recordings' ids."""
    blows = [x for x in study.rows("blows", subject=WHO) if x["fvc_l"] < 3.5]
    numbers = [*VALUES, *(blow[name] for blow in blows for name in ("fev1_l", "fvc_l"))]
    assert len(blows) == 3
    return [
        *(repr(x).encode() for x in numbers),
        *(struct.pack("<d", x) for x in numbers),
        *(blow["signal_id"].encode() for blow in blows),
    ]


def stored_runs(study):
    return sorted((study.path / "results").glob("*/[!.]*/manifest.json"))


def assert_checksums_hold(study):
    for manifest in stored_runs(study):
        for name, known in json.loads(manifest.read_text())["sha256"].items():
            table = manifest.with_name(f"{name}.parquet")
            assert hashlib.sha256(table.read_bytes()).hexdigest() == known


def contents(folder):
    return {x: (x.read_bytes(), x.stat().st_mtime_ns) for x in folder.rglob("*") if x.is_file()}


def rows_of_others(run, who=WHO):
    tables = (
        pq.read_table(run / f"{x}.parquet") for x in ("visits", "blows", "reported", "curves")
    )
    return [row for table in tables for row in table.to_pylist() if row["subject"] != who]


def assert_only_decisions_name_them(study, who=WHO):
    named = files_with(study, [who.encode()])
    assert {x for x in named if x.startswith("results/") and "/decisions." not in x} == set()


def test_no_byte_of_the_person_is_left_and_nobody_else_is_touched(held, monkeypatch):
    monkeypatch.setattr(pipelines.report, "write_nightly_report", WITH_REPORT)
    for command in (
        ("report", "--run", "paper"),
        ("report", "--subject", f"a/{WHO}"),
        ("review", "--all"),
        ("check", "--workers", 0),
    ):
        assert cli(command[0], held.path, *command[1:]).status in (0, 1)
    held.write("results/mine.csv", f"subject\n{WHO}\n").write("notes/other.txt", "nothing")
    needles, frozen = traces(held), held.path / "results/frozen/paper"
    kinds = {
        name.split("/")[1] for name in files_with(held, [*needles, WHO.encode()]) if "/" in name
    }
    assert kinds >= {"runs", "frozen", "cache", "subjects", "reports", "review.html", "questions"}
    raw = contents(held.path / "raw")
    others = {x.parent: rows_of_others(x.parent) for x in stored_runs(held)}

    finished = withdraw(held, "--erase", "--frozen")

    assert finished.status == 0, finished.err
    listed = {line.strip() for line in finished.out.splitlines() if line.startswith("    ")}
    (decision,) = (f"overrides/{x.name}" for x in held.path.glob("overrides/withdraw*"))
    own = {f"raw/a/{WHO}/1/{x}" for x in ("blow.csv", "notes.txt", "broken.csv", "copy.csv")}
    shared = {"raw/a/table.csv", "raw/a/sent.zip", "raw/a/export.csv"}
    lists = {"subjects.csv", "overrides/typed.csv"}
    assert listed == own | shared | lists | {decision, "results/mine.csv"}
    assert contents(held.path / "raw") == raw
    assert {run: rows_of_others(run) for run in others if run.exists()}.items() <= others.items()
    assert (frozen / "blows.parquet").stat().st_mode & 0o777 == 0o444
    assert "withdrawal erased" in cli("runs", held.path).out
    assert_checksums_hold(held)
    (held.path / "results/mine.csv").unlink()
    assert (held.path / "results/report.html").exists()
    assert files_with(held, needles) == lists
    assert_only_decisions_name_them(held)
    # The exports still hold them, so the next night must not bring them back.
    held.blow("b/003/2/b.csv", 2.1).run()
    assert files_with(held, needles) == lists
    assert_only_decisions_name_them(held)


def test_frozen_run_changes_only_on_request_and_then_says_so_itself(held):
    frozen = held.path / "results/frozen/paper"
    before, manifest = contents(frozen), json.loads((frozen / "manifest.json").read_text())
    n_blows = sum(x["subject"] == WHO for x in pq.read_table(frozen / "blows.parquet").to_pylist())
    assert "results/frozen/paper" in withdraw(held, "--erase").out.partition("Not removed")[2]
    assert contents(frozen) == before

    finished = withdraw(held, "--erase", "--frozen", "--reviewer", "manager 1")
    assert "withdrawn already" in finished.out and f"blows {n_blows}," in finished.out
    (record,) = json.loads((frozen / "manifest.json").read_text())["erased_withdrawals"]
    assert (record["by"], record["reason"]) == ("manager 1", "consent withdrawn")
    assert record["rows"]["blows"] == n_blows == 4
    assert record["sha256_before"].items() <= manifest["sha256"].items()
    assert len(held.rows("decisions", action="withdraw")) == 1


def test_without_erase_only_the_decision_is_added(held):
    before = contents(held.path / "results")
    assert "Nothing was removed" in withdraw(held).out
    assert contents(held.path / "results") == before
    assert {row["subject"] for row in held.run().rows("visits")} == {"002", "003"}


@pytest.mark.parametrize(
    ("who", "flags", "said"),
    [
        ("a/QX7713", ["--erase"], f"Did you mean 'a/{WHO}'"),
        (WHO, [], "CENTRE/SUBJECT"),
        (f"a/{WHO}", ["--frozen"], "needs --erase"),
    ],
)
def test_wrong_call_withdraws_nobody(held, who, flags, said):
    finished = withdraw(held, *flags, who=who)
    assert (finished.status, said in finished.err) == (2, True)
    assert not list(held.path.glob("overrides/withdraw*"))


def test_person_who_came_since_the_last_run_can_withdraw(study):
    study.blow("a/1/1/b.csv", 3).blow("a/2/1/b.csv", 4).write("raw/a/2/1/x.txt", "note")
    finished = withdraw(study, "--erase", who="a/1")
    assert [row["subject"] for row in study.rows("blows")] == ["2"]
    assert "raw/a/1/1/b.csv" in finished.out and "raw/a/2" not in finished.out


def test_shared_file_that_is_named_for_the_person_is_pointed_out(study):
    study.write(f"raw/a/{WHO}_and_002.csv", f"subject,fvc_l\n{WHO},4\n002,3\n")
    left = withdraw(study, "--erase").out.partition("the table files still has")[2]
    assert f"raw/a/{WHO}_and_002.csv" in left
    assert study.row("visits")["subject"] == "002"


def test_data_refiled_to_the_person_go_from_old_runs_but_not_their_successors(study):
    study.blow(f"a/{WHO}/1/b.csv", 3).blow("a/002/1/b.csv", 4).blow("a/002/2/b.csv", 3.1).run()
    refile = "--visit", 2, "--reason", "misfiled"
    assert cli("correct", study.path, "a/002", "subject", WHO, *refile).status == 0
    study.run().blow("a/004/2/b.csv", 4.1).run()
    assert cli("correct", study.path, "a/004", "subject", "002", *refile).status == 0
    assert study.run().rows("blows", subject="002", visit="2")
    assert "all rows of a/002/2/pre" in withdraw(study, "--erase").out
    assert "No stored run had to be changed" in withdraw(study, "--erase").out
    sizes = [
        sorted(pq.read_table(x.with_name("blows.parquet"))["fvc_l"].to_numpy().round(1))
        for x in stored_runs(study)
    ]
    assert sizes == [[4], [4], *[[4, 4.1]] * (len(sizes) - 2)] and len(sizes) > 3


def test_damaged_kept_run_is_deleted_and_a_damaged_frozen_one_is_named(held):
    kept, frozen = held.path / "results/runs", held.path / "results/frozen/paper"
    oldest = min(kept.iterdir())
    for run in (oldest, frozen):
        (run / "zscores.parquet").unlink()
    before, finished = contents(frozen), withdraw(held, "--erase", "--frozen")
    assert (finished.status, oldest.exists(), contents(frozen)) == (1, False, before)
    assert "results/frozen/paper: it is damaged" in finished.out


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_runs_stored_by_a_release_are_erased_and_still_open(release, tmp_path):
    with tarfile.open(release / "study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    study = Study(tmp_path / "study")
    runs = [manifest.parent for manifest in stored_runs(study)]
    others = [rows_of_others(run, "001") for run in runs]
    schemas = {path: pq.read_schema(path) for run in runs for path in run.glob("*.parquet")}
    blows = study.rows("blows", centre="north", subject="001")
    needles = [
        b"north/001",
        *(
            x
            for row in blows
            for x in (struct.pack("<d", row["fev1_l"]), repr(row["fev1_l"]).encode())
        ),
    ]
    assert len(files_with(study, needles)) > 10

    finished = withdraw(study, "--erase", "--frozen", who="north/001")

    assert finished.status == 0, finished.err
    assert files_with(study, needles) == set()
    assert [rows_of_others(run, "001") for run in runs] == others
    assert all(pq.read_schema(x).equals(was, check_metadata=True) for x, was in schemas.items())
    assert_checksums_hold(study)
    with pft.open_results(study.path, "lock-1") as results:
        assert set(results.table("visits").centre) == {"south"}


def test_at_every_step_each_run_is_whole(held, monkeypatch):
    """A kill leaves the folder as it is at that moment."""
    looks, frozen = [], held.path / "results/frozen/paper/manifest.json"

    def after_a_look(step):
        def looked(*arguments, **options):
            assert_checksums_hold(held)
            looks.append(frozen.read_text())
            return step(*arguments, **options)

        return looked

    if not swapping._exchange(held.path / "raw/b", held.path / "raw/b"):
        pytest.skip("this file system cannot swap two folders in one step")
    for name in ("rename", "replace", "rmdir", "link"):
        monkeypatch.setattr(os, name, after_a_look(getattr(os, name)))
    assert withdraw(held, "--erase", "--frozen").status == 0
    assert len(set(looks)) == 2


# Dies just before the first step whose path has the given ending. Folders swap in three steps.
KILLED = """
import os, sys
import pipelines.report, pipelines.store.swapping
from pipelines.cli import main
name, ending, *arguments = sys.argv[1:]
real = getattr(os, name)
def step(path, *rest, **options):
    if str(path).endswith(ending):
        os.kill(os.getpid(), 9)
    return real(path, *rest, **options)
setattr(os, name, step)
pipelines.store.swapping._exchange = lambda *_: False
pipelines.report.write_nightly_report = lambda study, **_: study
main(["withdraw", *arguments, "--reason", "x", "--erase", "--frozen", "--workers", "0"])
"""


@pytest.mark.parametrize(
    "step",
    [
        pytest.param(("replace", "work.draft"), id="cache", marks=THOROUGH),
        pytest.param(("chmod", "Z.spare"), id="kept run", marks=THOROUGH),
        pytest.param(("rename", ".paper.ready"), id="between the renames of a frozen run"),
    ],
)
def test_same_command_finishes_after_a_kill(held, step):
    needles, frozen = traces(held), held.path / "results/frozen/paper"
    others = rows_of_others(frozen)
    command = [sys.executable, "-c", KILLED, *step, held.path, f"a/{WHO}"]
    killed = subprocess.run(command, capture_output=True)
    assert killed.returncode == -9, killed.stderr
    assert_checksums_hold(held)
    assert held.rows("visits", subject=WHO) == []

    assert withdraw(held, "--erase", "--frozen").status == 0
    assert files_with(held, needles) == {"subjects.csv", "overrides/typed.csv"}
    assert_only_decisions_name_them(held)
    assert rows_of_others(frozen) == others
    assert len(json.loads((frozen / "manifest.json").read_text())["erased_withdrawals"]) == 1
