import gc
import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.studies import Study, cli

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def quick_process():
    """With one thread and few collections, as the command runs. No test here cuts the power."""
    gc.freeze()
    gc.set_threshold(200_000, 50, 100)
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real exports, which may not be redistributed and so lives outside."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PFT_TEST_DATA", default))
    if not folder.is_dir():
        reason = "the real test exports are missing: set PFT_TEST_DATA to their folder"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path / "study")


@pytest.fixture
def no_report(monkeypatch):
    """For tests of the tables, which would otherwise spend most of their time on the report."""
    monkeypatch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)


def built_once(tmp_path_factory, name, build):
    """Shared by all test processes."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / name
    with FileLock(f"{folder}.lock"):
        if not (folder / "results/CURRENT").exists():
            build(folder)
    return folder


@pytest.fixture(scope="session")
def demo_study(tmp_path_factory):
    """The finished demo. Tests must not change it."""

    def build(folder):
        finished = cli("demo", folder, "--no-prefect")
        assert finished.status == 0, finished.err

    return built_once(tmp_path_factory, "demo", build)


@pytest.fixture(scope="session")
def nhanes_study(tmp_path_factory, real_data):
    """The NHANES table, run through its profile. Tests must not change it.

    R's figures are of all tests, so the grades that would set some aside are ignored.
    """

    def build(folder):
        grades = 'input.columns = { SPXNQFV1 = "ignore", SPXNQFVC = "ignore" }'
        study = Study(folder, f'[centres.cdc]\nprofile = "nhanes"\n{grades}')
        (folder / "raw/cdc").mkdir(exist_ok=True)
        shutil.copy(real_data / "cohort/nhanes_spirometry.csv", folder / "raw/cdc")
        study.run()

    return built_once(tmp_path_factory, "nhanes", build)
