"""CPU time and size of the ROC analysis and of the report.

    python benchmarks/cohort.py

The NHANES part needs the real test data (PFT_TEST_DATA). The large study is synthetic: the tables
of a few simulated visits, repeated under other names. Each report is timed in a new process: as a
whole, and without the imports that a run has made by then. A missed budget exits with 1.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np

import pft
from pft_core import stats
from pft_core.spirometry import simulate_blow
from pipelines.analysis.cohort import Cohort
from pipelines.analysis.markers import roc
from pipelines.demo.files import write_recording
from pipelines.store import layout

ROWS = 1_000_000
VISITS, SIMULATED = 10_000, 20
DATA = Path(os.environ.get("PFT_TEST_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
NHANES_SETTINGS = """
[centres.cdc]
profile = "nhanes"
[report]
group = "asthma"
comparisons = [{ measures = ["fev1_z", "fev1_fvc"] }]
roc = [{ markers = ["fev1_fvc", "fef25_75_l_s"], case = "asthma = 'yes'" }]
"""
TIMED_REPORT = """
import pathlib, re, sys, time
import pipelines.run
unchanged = sys.argv[2] == "True"
if not unchanged:
    import pandas
started = time.process_time()
from pipelines.report import write_nightly_report
write_nightly_report(pathlib.Path(sys.argv[1]), unchanged)
status = pathlib.Path("/proc/self/status")
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan"
print(time.process_time(), time.process_time() - started, float(peak_kb) / 1024)
"""
missed: list[str] = []


def show(name: str, value: float, unit: str, budget: float | None = None) -> None:
    over = budget is not None and value > budget
    limit = "" if budget is None else f"  (budget {budget:g}{', MISSED' * over})"
    print(f"{name:<62}{value:8.2f} {unit}{limit}", flush=True)
    missed.extend([name] * over)


def best_of_three(work: Callable[[], object]) -> float:
    def once() -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once() for _ in range(3))


def write_query(target: Path, sql: str) -> None:
    rows = 8_192 if target.stem == "curves" else 131_072
    duckdb.execute(f"copy ({sql}) to '{target}' (compression zstd, row_group_size {rows})")


def roc_of_a_million(folder: Path) -> None:
    rng = np.random.default_rng(1)
    is_case = rng.random(ROWS) < 0.2
    values = rng.normal(size=ROWS) + is_case
    show("ROC of a million values", best_of_three(lambda: stats.roc(values, is_case)), "s", 1)
    run = folder / "results/runs/00001-20250101T000000Z"
    run.mkdir(parents=True)
    manifest = {"format_version": 1, "run_id": run.name, "sha256": {"visits": ""}}
    (run / layout.MANIFEST).write_text(json.dumps(manifest))
    write_query(
        run / "visits.parquet",
        "select (i % 5)::text as centre, i::text as subject, '1' as visit, 'pre' as stage, "
        f"hash(i) % 5 = 0 as ill, random() + ill::int / 2 as marker from range({ROWS}) as t(i)",
    )
    with pft.open_results(folder) as results:
        seconds = best_of_three(lambda: roc(Cohort(results), ["marker"], "ill"))
    show("  read from Parquet, cross-validated and by centre", seconds, "s")


def run_study(study: Path) -> None:
    command = [sys.executable, "-m", "pft", "run", str(study), "--no-prefect", "--workers", "0"]
    subprocess.run(command, check=True, capture_output=True)


def time_report(name: str, study: Path, budget: float | None, unchanged: bool = False) -> None:
    command = [sys.executable, "-c", TIMED_REPORT, str(study), str(unchanged)]
    single = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    whole, added, peak_mb = map(float, subprocess.check_output(command, env=single).split())
    show(name, whole, "s", 15)
    show("  of which added to a run", added, "s", budget)
    show("  peak memory", peak_mb, "MB", 1000)


def show_sizes(study: Path) -> None:
    show("  report.html", (study / "results/report.html").stat().st_size / 1e6, "MB", 10)
    pages = sum(x.stat().st_size for x in (study / "results/subjects").rglob("*.*"))
    show("  subject pages", pages / 1e6, "MB")


def nhanes(study: Path) -> None:
    source = DATA / "cohort/nhanes_spirometry.csv"
    if not source.exists():
        print("NHANES is skipped: set PFT_TEST_DATA to the folder of the real test data.")
        return
    (study / "raw/cdc").mkdir(parents=True)
    shutil.copy(source, study / "raw/cdc")
    (study / "study.toml").write_text(NHANES_SETTINGS)
    run_study(study)
    shutil.rmtree(study / "results/subjects")
    time_report("NHANES, 20,050 subjects: report and all pages", study, 4)
    show_sizes(study)
    time_report("NHANES, unchanged tables", study, 1.5, unchanged=True)


def large_study(study: Path) -> None:
    people = ["centre,subject,sex,age,height_cm,arm"]
    for person in range(SIMULATED):
        people.append(f"c{person % 5},{person},male,{30 + 2 * person},175,{'ab'[person % 2]}")
        for blow in range(6):
            stage = "post" if blow > 2 else "pre"
            time_s, volume_l = simulate_blow(3 + person / 10 + blow / 50, 0.5 + person / 40)
            path = study / f"raw/c{person % 5}/{person}/1/{stage}_{blow}.csv"
            write_recording(path, {"time_s": time_s, "volume_l": volume_l})
    (study / "subjects.csv").write_text("\n".join(people))
    (study / "study.toml").write_text('[airway]\nenabled = false\n[report]\ngroup = "arm"')
    run_study(study)
    run = layout.find_run(study)
    small = Path(shutil.copytree(run, study / "small"))
    repeat_tables(small, run, VISITS)
    time_report("10,000 visits, 60,000 blows: report and all pages", study, None)
    show_sizes(study)
    repeat_tables(small, run, VISITS + 1)
    time_report("10,000 visits, one of them new", study, 4)


def repeat_tables(small: Path, run: Path, visits: int) -> None:
    for source in small.glob("*.parquet"):
        if source.stem == "runs":
            continue
        # Each copy of a curve differs, or Parquet would store it once and read it too quickly.
        varied = ", list_transform(y, lambda v: (v + copy / 1e4)::float) as y" * (
            source.stem == "curves"
        )
        write_query(
            run / source.name,
            f"select t.* replace (copy || '-' || subject as subject{varied})"
            f" from '{source}' as t, range({visits // SIMULATED + 1}) as copies(copy) "
            f"where copy * {SIMULATED} + subject::int < {visits} order by centre, copy, t.subject",
        )


if __name__ == "__main__":
    for benchmark in (roc_of_a_million, nhanes, large_study):
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch) / "study")
    sys.exit(bool(missed))
