import contextlib
import multiprocessing

from pipelines.execution.batches import run_jobs
from pipelines.execution.local import LocalWorkers
from tests.pipelines.execution.jobs import DyingVisitJob, Job


def outcomes(actions, timeout_s, cost_s):
    with contextlib.closing(LocalWorkers(2)) as workers:
        batches = run_jobs(workers, [(Job(x), cost_s) for x in actions], 100, timeout_s)
        return {job.does: result for batch in batches for job, result in batch}


def test_death_or_exception_in_a_batch_costs_only_that_job():
    results = outcomes(["a", "die", "b", "raise", "c"], timeout_s=120, cost_s=0.001)
    assert [results[name] for name in "abc"] == ["a", "b", "c"]
    assert (results["die"].code, results["raise"].code) == ("worker_died", "internal_error")
    assert "Secretname" not in results["raise"].message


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
