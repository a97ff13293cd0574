import contextlib
import multiprocessing
import os
import subprocess
import sys
from functools import partial

import pytest

from pipelines.execution.batches import run_batch, run_jobs
from pipelines.execution.local import LocalWorkers
from tests.pipelines.execution.jobs import DyingVisitJob, Job
from tests.processes import eventually, marked

pytestmark = pytest.mark.stress


def outcomes(actions, timeout_s, cost_s):
    with contextlib.closing(LocalWorkers(2)) as workers:
        batches = run_jobs(workers, [(Job(x), cost_s) for x in actions], 100, timeout_s)
        return {job.does: result for batch in batches for job, result in batch}


def test_death_or_exception_in_a_batch_costs_only_that_job():
    results = outcomes(["a", "die", "b", "raise", "c"], timeout_s=120, cost_s=0.001)
    assert [results[name] for name in "abc"] == ["a", "b", "c"]
    assert (results["die"].code, results["raise"].code) == ("worker_died", "internal_error")
    assert "Secretname" not in results["raise"].message


def test_jobs_in_steps_take_turns_and_fail_alone():
    order = []

    def job(name, steps):
        for step in range(steps):
            order.append(f"{name}{step}")
            yield
        return 1 / (name != "b")

    first, failed, plain, last = run_batch(
        [partial(job, "a", 2), partial(job, "b", 1), Job("c"), partial(job, "d", 2)]
    )
    assert (first, failed.code, plain, last) == (1, "internal_error", "c", 1)
    assert order == ["a0", "b0", "d0", "a1", "d1"]


def test_hung_worker_is_killed():
    results = outcomes(["hang", "a", "b"], timeout_s=10, cost_s=1)
    assert (results["hang"].code, results["a"], results["b"]) == ("worker_hung", "a", "b")
    assert multiprocessing.active_children() == []


def test_dead_worker_costs_one_visit_leaves_a_finding_and_is_tried_again(study, monkeypatch):
    study.blow("a/001/1/blow.csv", 3).blow("a/002/1/blow.csv", 4)
    with monkeypatch.context() as patch:
        patch.setattr("pipelines.execution.combining.VisitJob", DyingVisitJob)
        study.run("--workers", "2")
    assert [row["subject"] for row in study.rows("spirometry")] == ["001"]
    assert study.row("findings", code="worker_died")["subject"] == "002"
    assert len(study.run().rows("spirometry")) == 2


def test_run_fails_if_no_worker_can_even_start(study, monkeypatch):
    study.blow("a/001/1/blow.csv").blow("a/002/1/blow.csv").run().blow("a/002/1/blow.csv", 3)
    monkeypatch.setattr("pipelines.execution.local._start_worker", partial(os._exit, 1))
    finished = study.attempt("--workers", "1")
    assert (finished.status, "No worker is left" in finished.err) == (1, True)
    assert len(study.rows("blows")) == 2


def test_workers_end_with_a_killed_run(tmp_path):
    script = (
        "import os; from pipelines.execution.local import LocalWorkers\n"
        "workers = LocalWorkers(1); workers.submit([]).result(); os.kill(os.getpid(), 9)"
    )
    killed = subprocess.run([sys.executable, "-c", script], env=os.environ | {"MARK": tmp_path})
    assert killed.returncode == -9
    eventually(lambda: not marked(tmp_path), 20)
