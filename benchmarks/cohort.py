"""ROC on a million rows, and the NHANES report, on one core. Run: python -m benchmarks.cohort"""

import json
import shutil
import tempfile
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.measuring import REAL_DATA, best_ms, one_core, pft, show
from pft_core import stats
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.markers import roc
from pipelines.store import layout
from pipelines.store.results import literal, open_results

ROWS = 1_000_000
NHANES_SETTINGS = """
[centres.cdc]
profile = "nhanes"
[report]
group = "asthma"
comparisons = [{ measures = ["fev1_z", "fev1_fvc"] }]
roc = [{ markers = ["fev1_fvc", "fef25_75_l_s"], case = "asthma = 'yes'" }]
"""


def roc_of_a_million(folder: Path) -> None:
    rng = np.random.default_rng(1)
    is_case = rng.random(ROWS) < 0.2
    values = rng.normal(size=ROWS) + is_case
    (milliseconds,) = best_ms(lambda: stats.roc(values, is_case), repeats=3)
    show("ROC of a million values, with interval and cut-off", milliseconds / 1000, "s", 1)
    run = folder / "results/runs/00001-20250101T000000Z"
    run.mkdir(parents=True)
    manifest = {"format_version": 1, "run_id": run.name, "sha256": {"visits": ""}}
    (run / layout.MANIFEST).write_text(json.dumps(manifest))
    duckdb.execute(
        "copy (select (i % 5)::text as centre, i::text as subject, '1' as visit, 'pre' as stage, "
        f"hash(i) % 5 = 0 as ill, random() + ill::int / 2 as marker from range({ROWS}) as t(i)) "
        f"to {literal(str(run / 'visits.parquet'))}"
    )
    with open_results(folder) as results:
        (milliseconds,) = best_ms(lambda: roc(Cohort(results), ["marker"], "ill"), repeats=3)
    show("  read from Parquet, cross-validated and by centre", milliseconds / 1000, "s")


def nhanes(study: Path) -> None:
    (study / "raw/cdc").mkdir(parents=True)
    shutil.copy(REAL_DATA / "cohort/nhanes_spirometry.csv", study / "raw/cdc")
    (study / "study.toml").write_text(NHANES_SETTINGS)
    pft("run", study, "--no-prefect")
    shutil.rmtree(study / "results/subjects")
    show(
        "pft report for 20,050 NHANES subjects, with all pages",
        pft("report", study).seconds,
        "s",
        15,
    )
    show("  report.html", (study / "results/report.html").stat().st_size / 1e6, "MB", 10)
    pages = sum(x.stat().st_size for x in (study / "results/subjects").rglob("*.*"))
    show("  subject pages", pages / 1e6, "MB")


if __name__ == "__main__":
    with one_core(), tempfile.TemporaryDirectory() as scratch:
        roc_of_a_million(Path(scratch) / "million")
        if REAL_DATA.is_dir():
            nhanes(Path(scratch) / "nhanes")
