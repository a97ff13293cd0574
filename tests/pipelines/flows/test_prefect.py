"""A server costs 10 s to start and more to make its database, so two serve all these checks."""

import base64
import contextlib
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from tests.conftest import built_once
from tests.pipelines.store.test_incremental import assert_same_tables, fresh_copy
from tests.processes import Relay, eventually, free_port, mailbox, marked, started
from tests.studies import Study, cli

pytestmark = pytest.mark.stress

SECRETS = (b"Secretname", b"Subject7", b"Secrettoken")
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
IMPATIENT = """
from pft.__main__ import main
from pipelines.flows import launch, schedule, server
launch.GIVE_UP_AFTER_S, server.ASK_EVERY_S, schedule.TELL_OF_OUTAGE_AFTER_S = 1, 0.5, 0
schedule.PRUNE_EVERY_S = 0
main()
"""


def environment(home, **more):
    """With a proxy that is not there."""
    own = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("PREFECT") and not name.lower().endswith("_proxy")
    }
    proxy = f"http://127.0.0.1:{free_port()}"
    return own | {"PREFECT_HOME": str(home), "http_proxy": proxy} | more


def leaked(home):
    stored = b"".join(path.read_bytes() for path in home.glob("prefect.db*"))
    return [word for word in SECRETS if word in stored]


def good_study(path, address):
    study = Study(path, f'[notify]\nurls = ["{address}"]').blow("a/Subject7/1/Secretname.csv")
    return study.write("raw/a/Subject7/1/Secretname 2.csv", "?")


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """The folder of a machine's first `pft run`, of two studies."""

    def build(good):
        folder = good.parent / "first-run"
        with mailbox() as (address, received):
            good_study(good, address)
            (Study(folder / "broken").path / "raw").rmdir()
            finished = subprocess.run(
                [sys.executable, "-c", FLAKY_SHARE, "broken", good],
                env=environment(folder / "prefect", PFT_NOTIFY_URLS=address),
                cwd=folder,
                capture_output=True,
                text=True,
            )
        told = [x["title"] for x in received]
        (folder / "log").write_text(f"{finished.stderr}{told} exit {finished.returncode}")

    return built_once(tmp_path_factory, "good", build).parent / "first-run"


def test_prefect_starts_by_itself_and_leaves_nothing_behind(first_run, tmp_path):
    said, good = (first_run / "log").read_text(), Study(first_run.parent / "good")
    assert said.endswith("['pft: broken: the run failed', 'pft: good: 1 new error'] exit 1"), said
    assert ("no folder raw/" in said, "Traceback" in said) == (True, False)
    eventually(lambda: not marked(first_run / "prefect"), 5)
    assert_same_tables(good, fresh_copy(good, tmp_path / "direct").settings("").run())

    with contextlib.closing(sqlite3.connect(first_run / "prefect/prefect.db")) as database:
        ask = database.execute
        flows = dict(ask("select name, state_type from flow_run"))
        tasks = {name.partition("-")[0] for (name,) in ask("select name from task_run")}
        progress = dict(ask("select description, data from artifact where type = 'progress'"))
        tries = dict(ask("select substr(name, 1, 4), max(run_count) from task_run group by 1"))
        logged = " ".join(message for (message,) in ask("select message from log"))
    assert {name: float(x) for name, x in progress.items()} == {
        "Reading: a": 100,
        "Combining: a": 100,
    }
    assert (tries["scan"], tries["star"]) == (3, 1)
    assert "files: 2 files, to do: 2 new" in logged
    assert (flows["broken"], flows["good"]) == ("FAILED", "COMPLETED")
    assert tasks >= {"scan", "read", "validate", "combine", "score", "publish"}
    assert leaked(first_run / "prefect") == []


class Api:
    def __init__(self, port, secret):
        self.url = f"http://127.0.0.1:{port}/api"
        self.headers = {"Authorization": f"Basic {base64.b64encode(secret.encode()).decode()}"}

    def post(self, path, body=None, headers=None):
        headers = self.headers if headers is None else headers
        options = {"json": body or {}, "headers": headers, "trust_env": False, "timeout": 60}
        return httpx.post(f"{self.url}/{path}", **options)

    def ask(self, path, body=None):
        """Again, while the server is busy with its SQLite file."""
        return eventually(lambda: (x := self.post(path, body)).is_success and x).json()

    def deployments(self):
        return {x["name"]: x for x in self.ask("deployments/filter")}

    def start(self, name):
        now = {"state": {"type": "SCHEDULED"}, "idempotency_key": name}
        return self.ask(f"deployments/{self.deployments()[name]['id']}/create_flow_run", now)["id"]

    def state(self, run):
        (found,) = self.ask("flow_runs/filter", {"flow_runs": {"id": {"any_": [run]}}})
        return found["state_type"]


def assert_only_own_old_runs_are_pruned(api, home, of_second):
    """The machine's first run, with two subflows, is made a night of `nightly` 31 days ago.

    `of_second` is as old, but its schedule was pointed at this server and does not own it.
    """
    own = api.deployments()["nightly"]["id"]

    def days_ago(days):
        return f"{datetime.now(UTC) - timedelta(days):%Y-%m-%d %H:%M:%S.%f}"

    ended = {"state": {"type": "COMPLETED"}}
    recent, unowned = (api.ask(f"deployments/{own}/create_flow_run", ended)["id"] for _ in "12")
    database = sqlite3.connect(home / "prefect.db", timeout=60, isolation_level=None)
    with contextlib.closing(database):
        ask = database.execute
        old = [run for (run,) in ask("select id from flow_run order by created limit 3")]

        def counts():
            columns = dict.fromkeys(("task_run", "log", "artifact"), "flow_run_id")
            return [
                ask(f"select count(*) from {table} where {column} in (?, ?, ?)", old).fetchone()[0]
                for table, column in (columns | {"flow_run": "id"}).items()
            ]

        assert all(counts())
        second = api.deployments()["nightly-2"]["id"]
        ages = [(second, 31, of_second), (None, 31, unowned), (own, 29, recent), (own, 31, old[0])]
        for deployment, days, run in ages:
            change = "update flow_run set deployment_id = ?, start_time = ? where id = ?"
            ask(change, (deployment, days_ago(days), run))
        eventually(lambda: not any(counts()), 60)
        assert {of_second, unowned, recent} <= {run for (run,) in ask("select id from flow_run")}
        assert ask("select count(*) from task_run where flow_run_id is null").fetchone() == (0,)


def test_two_schedules_a_secret_an_outage_and_a_kill(first_run, tmp_path):
    """The first schedule brings its own server. The others reach it through a relay."""
    home, port = shutil.copytree(first_run / "prefect", tmp_path / "prefect"), free_port()
    (home / "pft-server.secret").chmod(0o644)
    exposed = (home / "pft-server.secret").read_text()
    (tmp_path / "schemas.py").write_text("raise RuntimeError('the user has a module of this name')")
    for name in ("endless", "waiting"):
        Study(tmp_path / name, "[run]\nsettle_s = 900").blow("a/1/1/blow.csv")
    nightly = ("--cron", "0 2 29 2 *", "--timezone", "Europe/Zurich", "--workers", "0")
    impatient = [sys.executable, "-P", "-c", IMPATIENT]

    def said(name):
        return (tmp_path / f"{name}.log").read_text()

    with contextlib.ExitStack() as stack:

        def begin(name, command, home, **more):
            env = environment(home, PREFECT_RUNNER_POLL_FREQUENCY="1", **more)
            return stack.enter_context(
                started(command, tmp_path / f"{name}.log", env=env, cwd=tmp_path)
            )

        address, received = stack.enter_context(mailbox())
        good_study(tmp_path / "good", address)
        first = begin("first", [*impatient, "schedule", "endless", *nightly, "--port", port], home)
        eventually(lambda: "password" in said("first") or first.poll())
        assert f"Dashboard: http://127.0.0.1:{port}\n" in said("first")
        page = httpx.get(f"http://127.0.0.1:{port}", trust_env=False, follow_redirects=True)
        assert "<html" in page.text
        secret = (home / "pft-server.secret").read_text().strip()
        assert (home / "pft-server.secret").stat().st_mode & 0o777 == 0o600
        assert secret not in exposed + said("first")
        api = Api(port, secret)
        assert api.post("deployments/filter", headers={}).status_code == 401

        relay = stack.enter_context(contextlib.closing(Relay(port)))
        users = {
            "PREFECT_API_URL": f"http://127.0.0.1:{relay.port}/api",
            "PREFECT_API_AUTH_STRING": secret,
        }
        away = tmp_path / "elsewhere"
        second = begin(
            "second", [*impatient, "schedule", "good", *nightly, "--strict"], away, **users
        )
        once = begin("once", [*impatient, "run", "waiting"], away, **users)
        eventually(lambda: "Serving" in said("second") and "waiting: run" in said("once"))
        assert set(api.deployments()) == {"nightly", "nightly-2"}
        cron = api.deployments()["nightly"]["schedules"][0]["schedule"]
        assert (cron["cron"], cron["timezone"]) == ("0 2 29 2 *", "Europe/Zurich")

        relay.close()
        missed = api.start("nightly-2")
        assert once.wait(60) == 1
        _, line = said("once").splitlines()
        assert line.startswith("pft: The Prefect server stopped answering")
        eventually(lambda: received)
        relay.mend()
        eventually(lambda: api.state(missed) == "FAILED")
        summaries = {
            x["key"]: x["data"]
            for x in api.ask("artifacts/filter", {"sort": "CREATED_DESC", "limit": 1})
        }
        assert "| a | 1 | 1 | 2 | 1 |" in summaries["pft-good"]
        assert "good: published run" in said("second")
        assert_only_own_old_runs_are_pruned(api, home, missed)
        api.start("nightly")
        second.send_signal(signal.SIGINT)
        assert (second.wait(60), api.deployments()["nightly-2"]["paused"]) == (130, True)
        assert [x["title"] for x in received] == [
            "pft: runs are waiting, as the Prefect server does not answer",
            "pft: good: 1 new error",
        ]

        eventually(lambda: "endless: run" in said("first"))
        first.kill()
        eventually(lambda: not marked(home) and not marked(away), 30)
    assert "Traceback" not in said("first") + said("second") + said("once")
    assert leaked(home) == []


@pytest.mark.parametrize(
    "flags", [("--cron", "nightly"), ("--cron", "0 2 * * *", "--timezone", "Mars")]
)
def test_wrong_schedule_is_a_wrong_call(study, flags):
    assert cli("schedule", study.path, *flags).status == 2
