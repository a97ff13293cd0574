import contextlib
import sys

import pytest
from distributed import Client

from pipelines.common.errors import PftError
from pipelines.execution.batches import run_jobs
from pipelines.execution.cluster import DaskWorkers
from tests.pipelines.methods.test_methods import add_washouts
from tests.pipelines.store.test_incremental import assert_same_tables, fresh_copy
from tests.processes import free_port, started

pytestmark = pytest.mark.stress

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_cluster_loses_one_worker_then_the_other_then_its_scheduler(study, tmp_path, monkeypatch):
    add_washouts(study)
    for number in range(40):
        study.blow(f"a/{number}/1/blow.csv", 3 + number / 50)
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            started([*DASK, "scheduler", "--port", port, *LOOPBACK], tmp_path / "scheduler.log")
        )
        worker = [*DASK, "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK]
        victim, last = (
            stack.enter_context(started(worker, tmp_path / f"{n}.log", cwd=tmp_path)) for n in "ab"
        )
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        submit, sent = DaskWorkers.submit, []

        def submit_and_kill(workers, jobs):
            if len(sent) == 1:
                victim.kill()
            sent.append(submit(workers, jobs))
            return sent[-1]

        monkeypatch.setattr(DaskWorkers, "submit", submit_and_kill)
        study.run("--dask", address)
        assert (victim.wait(10), len(sent) > 4) == (-9, True)
        assert_same_tables(study, fresh_copy(study, tmp_path / "local").run())

        monkeypatch.setattr("pipelines.execution.cluster._PATIENCE_S", 2)
        workers = stack.enter_context(contextlib.closing(DaskWorkers(address, str(study.path))))
        for process, said in ((last, "no worker left"), (scheduler, "scheduler stopped answering")):
            process.kill()
            process.wait()
            with pytest.raises(PftError, match=said):
                list(run_jobs(workers, [(int, 1)], 1, timeout_s=600))


def test_cluster_that_does_not_answer_gives_a_plain_message(study, monkeypatch):
    monkeypatch.setattr("pipelines.execution.cluster._CONNECT_S", 1)
    finished = study.blow("a/1/1/blow.csv").attempt("--dask", f"tcp://127.0.0.1:{free_port()}")
    assert (finished.status, "No Dask worker" in finished.err) == (1, True)
