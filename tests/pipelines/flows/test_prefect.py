import contextlib
import os
import sqlite3
import subprocess
import sys

import httpx
import pytest

from tests.pipelines.store.test_incremental import assert_same_tables, fresh_copy
from tests.processes import PFT, eventually, free_port, marked, started
from tests.studies import Study, cli


@pytest.fixture
def environment(tmp_path):
    own = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT")}
    return own | {"PREFECT_HOME": str(tmp_path / "prefect")}


@pytest.fixture
def studies(tmp_path):
    broken, good = Study(tmp_path / "broken"), Study(tmp_path / "good")
    (broken.path / "raw").rmdir()
    good.blow("a/Subject7/1/Secretname.csv").write("raw/a/Subject7/1/Secretname 2.csv", "?")
    return broken, good


def stored_by_prefect(tmp_path):
    return b"".join(path.read_bytes() for path in (tmp_path / "prefect").glob("prefect.db*"))


# The share fails until Prefect has had to try the task again, with an error that names a patient.
FLAKY_SHARE = """
import errno, os, sys
from pipelines.cli import main
from pipelines.common import disk
from pipelines.flows import nightly
nightly.RETRY_DELAYS_S, disk.RETRY_DELAYS_S, real, faults = [0.1, 0.1], (), os.scandir, [1, 1]
def flaky(path):
    if str(path).endswith("raw") and faults and faults.pop():
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), "Secretname")
    return real(path)
os.scandir = flaky
sys.exit(main(["run", *sys.argv[1:], "--workers", "0"]))
"""


def test_prefect_starts_by_itself_and_leaves_nothing_behind(studies, environment, tmp_path):
    _, good = studies
    command = [sys.executable, "-c", FLAKY_SHARE, "broken", "good"]
    finished = subprocess.run(
        command, env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert (finished.returncode, "no folder raw/" in finished.stderr) == (1, True), finished.stderr
    assert "Traceback" not in finished.stderr + finished.stdout
    eventually(lambda: not marked(tmp_path / "prefect"), 5)
    assert_same_tables(good, fresh_copy(good, tmp_path / "direct").run())

    database = sqlite3.connect(tmp_path / "prefect/prefect.db")
    flows = dict(database.execute("select name, state_type from flow_run"))
    tasks = {name.partition("-")[0] for (name,) in database.execute("select name from task_run")}
    progress = dict(
        database.execute("select description, data from artifact where type = 'progress'")
    )
    tries = dict(
        database.execute("select substr(name, 1, 4), max(run_count) from task_run group by 1")
    )
    logged = " ".join(message for (message,) in database.execute("select message from log"))
    database.close()
    assert {name: float(x) for name, x in progress.items()} == {
        "Reading: a": 100,
        "Combining: a": 100,
    }
    assert (tries["scan"], tries["star"]) == (3, 1)
    assert "files: 2 files, to do: 2 new" in logged
    assert (flows["broken"], flows["good"]) == ("FAILED", "COMPLETED")
    assert tasks >= {"scan", "read", "validate", "combine", "score", "publish"}
    assert not any(word in stored_by_prefect(tmp_path) for word in (b"Secretname", b"Subject7"))


def test_killed_run_takes_its_server_and_workers_with_it(studies, environment, tmp_path):
    (tmp_path / "schemas.py").write_text("raise RuntimeError('the user has a module of this name')")
    with started([*PFT, "run", "good"], tmp_path / "log", env=environment, cwd=tmp_path) as run:
        eventually(lambda: "files:" in (tmp_path / "log").read_text())
        eventually(lambda: len(marked(tmp_path / "prefect")) > 2)
        run.kill()
        eventually(lambda: not marked(tmp_path / "prefect"), 30)
    assert studies[1].attempt().status == 0


def ask(url, path, body=None):
    """None while the server is starting, or is busy with its SQLite file."""
    try:
        answer = httpx.post(f"{url}/{path}", json=body or {}, trust_env=False, timeout=30)
        return answer.raise_for_status().json()
    except httpx.HTTPError:
        return None


@pytest.mark.parametrize("server", ["users", "local"])
def test_schedule_serves_a_cron_deployment(studies, environment, tmp_path, server):
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    schedule = [
        *PFT,
        "schedule",
        *(x.path for x in studies),
        "--cron",
        "0 2 * * *",
        "--timezone",
        "Europe/Zurich",
    ]
    real_server = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        port,
    ]
    quiet = {
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_UI_ENABLED": "false",
    }
    environment["PREFECT_RUNNER_POLL_FREQUENCY"] = "1"
    with contextlib.ExitStack() as stack:
        if server == "users":
            environment["PREFECT_API_URL"] = url
            stack.enter_context(
                started(real_server, tmp_path / "server.log", env=environment | quiet)
            )
            eventually(lambda: ask(url, "deployments/filter") is not None)
        else:
            schedule += ["--port", port]
        serving = stack.enter_context(started(schedule, tmp_path / "log", env=environment))
        (deployment,) = eventually(lambda: ask(url, "deployments/filter"))
        cron = deployment["schedules"][0]["schedule"]
        assert (cron["cron"], cron["timezone"]) == ("0 2 * * *", "Europe/Zurich")
        planned = {"flow_runs": {"state": {"type": {"any_": ["SCHEDULED"]}}}}
        eventually(lambda: ask(url, "flow_runs/filter", planned))

        now = {"state": {"type": "SCHEDULED"}, "idempotency_key": "now"}
        eventually(lambda: ask(url, f"deployments/{deployment['id']}/create_flow_run", now))
        eventually(lambda: "pft-good" in [x["key"] for x in ask(url, "artifacts/filter") or ()])
        summaries = {x["key"]: x["data"] for x in eventually(lambda: ask(url, "artifacts/filter"))}
        assert "Failed" in summaries["pft-broken"]
        assert "| a | 1 | 1 | 2 | 1 |" in summaries["pft-good"]
        serving.terminate()
        serving.wait(60)
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert not any(word in stored_by_prefect(tmp_path) for word in (b"Secretname", b"Subject7"))
    eventually(lambda: not marked(tmp_path / "prefect"), 30)


@pytest.mark.parametrize(
    "flags", [("--cron", "nightly"), ("--cron", "0 2 * * *", "--timezone", "Mars")]
)
def test_wrong_schedule_is_a_wrong_call(study, flags):
    assert cli("schedule", study.path, *flags).status == 2
