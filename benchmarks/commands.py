"""Wall time of whole commands on the NHANES table. Run: python -m benchmarks.commands"""

import os
import shutil
import tempfile
from pathlib import Path

from benchmarks.measuring import REAL_DATA, one_core, pft, show


def main(scratch: Path) -> None:
    study = scratch / "nhanes"
    (study / "raw/cdc").mkdir(parents=True)
    shutil.copy(REAL_DATA / "cohort/nhanes_spirometry.csv", study / "raw/cdc")
    (study / "study.toml").write_text('[centres.cdc]\nprofile = "nhanes"\n[run]\nsettle_s = 0\n')

    def fresh_run() -> float:
        shutil.rmtree(study / "results", ignore_errors=True)
        return pft("run", study, "--no-prefect").seconds

    with one_core():
        show(
            "20,050 NHANES subjects with the report, one core",
            min(fresh_run() for _ in range(3)),
            "s",
            15,
        )
        sql = "select centre, count(*), avg(fev1_z) from visits group by centre"
        show("pft query", min(pft("query", study, sql).seconds for _ in range(5)), "s", 1)
        show("pft --help", min(pft("--help").seconds for _ in range(5)), "s", 0.3)

    os.environ["PREFECT_HOME"] = str(scratch / "prefect")
    os.environ.pop("PREFECT_API_URL", None)
    direct = min(pft("run", study, "--no-prefect").seconds for _ in range(3))
    show("Prefect's start-up, the first time on a machine", pft("run", study).seconds - direct, "s")
    show("Prefect's start-up", min(pft("run", study).seconds for _ in range(3)) - direct, "s")


if __name__ == "__main__":
    if not REAL_DATA.is_dir():
        raise SystemExit("The real exports are missing: set PFT_TEST_DATA to their folder.")
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
