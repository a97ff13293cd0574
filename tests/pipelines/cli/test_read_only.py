"""An analyst who may read a study, and write only to a folder of their own."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from tests.studies import Study, cli

NOBODY = 65534


@pytest.fixture
def shared(tmp_path, monkeypatch):
    """Outside pytest's own folder, which only its owner can enter."""
    built = Study(tmp_path / "study").write("raw/a/t.csv", "subject,fev1_l\n001,3\n").run()
    # As its owner first, since the analyst may be unable to import what this needs.
    assert cli("report", built.path, "--subject", "a/001").status == 0
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        monkeypatch.chdir(folder)
        study = shutil.copytree(built.path, Path(folder, "study"), symlinks=True)
        for path in (study, *study.rglob("*")):
            path.chmod(0o555)
        yield study


@contextlib.contextmanager
def as_analyst():
    """Permissions do not bind root."""
    before = os.geteuid()
    os.seteuid(before or NOBODY)
    try:
        yield
    finally:
        os.seteuid(before)


def test_unreadable_run_is_not_called_damaged(shared):
    run = (shared / "results/latest").resolve()
    for path in (run / "visits.parquet", run / "manifest.json", run):
        path.chmod(0)
        with as_analyst():
            refused = cli("query", shared, "from visits")
        assert (refused.status, "no permission" in refused.err) == (1, True), refused.err
    run.chmod(0o555)


def test_reports_go_to_the_working_folder(shared, monkeypatch):
    # Root stays root here, to read the templates, and is only told that it may not write.
    real = os.access
    monkeypatch.setattr(os, "access", lambda x, mode, **_: mode != os.W_OK and real(x, mode))
    monkeypatch.setattr("pipelines.report.document.export", lambda _, folder: folder.mkdir())
    before = {path: path.stat().st_mtime_ns for path in shared.rglob("*")}
    for flags in (("--subject", "a/001"), ("--run", "1"), ("--export", "figures")):
        written = Path(cli("report", shared, *flags).out.strip())
        assert (written.exists(), shared in written.parents) == (True, False)
    assert {path: path.stat().st_mtime_ns for path in shared.rglob("*")} == before
