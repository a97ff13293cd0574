import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import pft
from pipelines.common import disk
from pipelines.store import publish
from schemas.published import TABLES
from tests.processes import room_for
from tests.studies import cli

pytestmark = pytest.mark.stress

# Dies, as by SIGKILL, just before the n-th step that makes something durable.
KILLED_RUN = """
import os, sys
left = int(sys.argv[2])
def counting(real):
    def step(*arguments, **options):
        global left
        left -= 1
        if left == 0:
            os.kill(os.getpid(), 9)
        return real(*arguments, **options)
    return step
os.fsync, os.rename, os.replace = map(counting, (os.fsync, os.rename, os.replace))
from pipelines.cli import main
import pipelines.report
pipelines.report.write_nightly_report = lambda study, **_: study
sys.exit(main(["run", sys.argv[1], "--no-prefect", "--workers", "0"]))
"""


@pytest.fixture
def ran(study):
    return study.blow("a/001/1/blow.csv").run()


def counts(results):
    return {len(results.table(name)) for name in ("files", "blows", "spirometry", "visits")}


# Steps count from the flush of the last table.
@pytest.mark.parametrize(("step", "published"), [(-9, False), (4, False), (7, False), (8, True)])
def test_kill_leaves_one_whole_run_and_the_finished_work(ran, step, published):
    ran.blow("a/002/1/blow.csv", 3)
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_RUN, ran.path, str(len(TABLES) + step)], capture_output=True
    )
    assert killed.returncode == -9, killed.stderr
    with pft.open_results(ran.path) as results:
        assert counts(results) == {2 if published else 1}
    ran.run()
    assert (len(ran.rows("visits")), ran.rows("runs")[-1]["n_files_read"]) == (2, 0)
    assert len(ran.rows("runs")) == 2 + published


def test_full_disk_fails_the_run_and_keeps_the_last(ran, monkeypatch):
    def full(path):
        if path.name == "visits.parquet":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = ran.tables()
    monkeypatch.setattr(publish, "flush", full)
    finished = ran.blow("a/002/1/blow.csv", 3).attempt()
    assert (finished.status, "No space left" in finished.err, ran.tables()) == (1, True, before)
    assert len(list((ran.path / "results/runs").iterdir())) == 1


def test_freeze_without_room_says_so_and_leaves_nothing(ran):
    frozen = ran.path / "results/frozen"
    ran.write("results/frozen/.killed.draft/visits.parquet", "half")
    with room_for(4096):
        failed = cli("freeze", ran.path, "lock")
    assert (failed.status, "was not frozen: File too large." in failed.err) == (1, True)
    assert list(frozen.iterdir()) == []
    assert cli("freeze", ran.path, "lock").status == 0


def test_open_results_keep_seeing_their_own_run(ran):
    with pft.open_results(ran.path) as results:
        results.table("files")
        ran.blow("a/002/1/blow.csv", 3).run()
        assert counts(results) == {1}


def test_second_run_is_turned_away(ran):
    with publish.exclusive(ran.path):
        finished = ran.attempt()
    assert (finished.status, "Another run" in finished.err) == (1, True)


@pytest.mark.parametrize("left", [None, "", "Thumbs.db"])
def test_unmounted_or_empty_raw_never_replaces_results(ran, left):
    shutil.rmtree(ran.path / "raw")
    if left is not None:
        (ran.path / "raw/a").mkdir(parents=True)
    if left:
        ran.write(f"raw/a/{left}", "x")
    assert (ran.attempt().status, len(ran.rows("visits"))) == (1, 1)


def test_file_still_being_copied_waits_for_the_next_run(ran):
    ran.settings("[run]\nsettle_s = 0.5").blow("a/002/1/blow.csv", 3)
    stop = threading.Event()

    def keep_writing():
        while not stop.wait(0.02):
            with (ran.path / "raw/a/002/1/blow.csv").open("a") as stream:
                stream.write("\n")

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        ran.run()
    finally:
        stop.set()
        writer.join()
    assert (ran.row("files", subject="002")["code"], len(ran.rows("blows"))) == ("still_copying", 1)
    assert len(ran.run().rows("blows")) == 2


@pytest.mark.parametrize(("faults", "status"), [(2, "ok"), (4, "rejected")])
def test_passing_read_fault_is_retried_and_never_cached(study, monkeypatch, faults, status):
    real, remaining = Path.read_bytes, [faults]

    def flaky(path):
        if path.name == "blow.csv" and remaining[0]:
            remaining[0] -= 1
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(path)

    monkeypatch.setattr(Path, "read_bytes", flaky)
    monkeypatch.setattr(disk, "RETRY_DELAYS_S", (0, 0, 0))
    assert study.blow("a/001/1/blow.csv").run().row("files")["status"] == status
    assert study.run().row("files")["status"] == "ok"


def test_lost_table_is_reported_and_made_again(ran):
    (ran.path / "results/latest/blows.parquet").unlink()
    assert "damaged" in cli("query", ran.path, "from blows").err
    assert len(ran.run().rows("blows")) == 1


def test_last_runs_are_kept_and_a_frozen_one_for_good(ran):
    assert cli("freeze", ran.path, "paper-1").status == 0
    assert cli("freeze", ran.path, "paper-1").status == cli("freeze", ran.path, "../x").status == 2
    ran.settings("[run]\nsettle_s = 0\nkeep_runs = 2").blow("a/002/1/blow.csv", 3).run().run().run()
    assert [x.name[:5] for x in sorted((ran.path / "results/runs").iterdir())] == ["00003", "00004"]
    for run, blows in (("paper-1", 1), ("3", 2)):
        with pft.open_results(ran.path, run) as results:
            assert counts(results) == {blows}
    assert "paper-1" in cli("runs", ran.path).out
    assert len(ran.rows("runs")) == 4


def test_newer_format_is_refused_by_every_command_and_left_alone(ran):
    path = ran.path / "results/latest/manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    for finished in (ran.attempt(), cli("query", ran.path, "from visits")):
        assert (finished.status, "newer pft" in finished.err) == (1, True)
    assert len(ran.rows("runs")) == 1


def test_settings_of_over_a_megabyte_are_stored(study, no_report):
    own = "".join(f'[centres.c{n}.input]\nmissing = ["{"9" * 9000}"]\n' for n in range(150))
    study.settings(own).write("raw/c1/t.csv", "subject,fev1_l\n1,3\n").run()
    assert len(study.row("runs")["settings"]) > 1_300_000
