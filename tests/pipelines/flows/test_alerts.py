"""Each study here fails at once, as it is no folder or has wrong settings, and that is told."""

import os
import signal

import pytest

from tests.processes import PFT, eventually, mailbox, started, trickling
from tests.studies import Study, cli


def test_trickling_server_is_given_up_on_and_holds_up_no_other_address(tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.flows.alerts.SEND_WITHIN_S", 4)
    with trickling() as (slow, callers), mailbox() as (quick, received):
        monkeypatch.setenv("PFT_NOTIFY_URLS", f"{slow}/1 {slow}/2 {quick}")
        finished = cli("run", tmp_path / "gone", "--no-prefect")
        eventually(lambda: not callers, 5)
    assert (finished.status, len(received)) == (2, 1)
    assert "1 of 3 notifications sent. Gave up waiting for an answer after 4 s" in finished.err


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_sending_ends_with_the_command(tmp_path, stop, status):
    command = [*PFT, "run", tmp_path / "gone", "--no-prefect"]
    with (
        trickling() as (slow, callers),
        started(command, tmp_path / "log", env=os.environ | {"PFT_NOTIFY_URLS": slow}) as run,
    ):
        eventually(lambda: callers, 60)
        run.send_signal(stop)
        assert run.wait(10) == status
        eventually(lambda: not callers, 5)
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_address_with_an_unset_variable_gets_nothing_and_the_variable_is_named(
    tmp_path, monkeypatch
):
    with mailbox() as (half, unwanted), mailbox() as (whole, received):
        urls = [f"{half}/${{NO_TOKEN}}", f"{half}/${{BLANK}}", f"{half}/${{A:-Secrettoken}}"]
        study = Study(tmp_path, f"[notify]\nurls = {[*urls, '${WHOLE}/pa$$word']}\n[nonsense]")
        monkeypatch.setenv("BLANK", "")
        monkeypatch.setenv("WHOLE", whole)
        monkeypatch.setenv("PFT_NOTIFY_URLS", f"{half}/${{NO_KEY}}")
        said = study.attempt().err
    assert (len(unwanted), len(received)) == (0, 1)
    assert all(f"no value for ${{{name}}}" in said for name in ("NO_TOKEN", "BLANK", "NO_KEY"))
    assert ("Secrettoken" in said, "127.0.0.1" in said) == (False, False)
