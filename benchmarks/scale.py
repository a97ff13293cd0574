"""Whole runs of large synthetic studies, on two cores. Run: python -m benchmarks.scale"""

import argparse
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.measuring import Cost, pft, show
from pft_core.spirometry import simulate_blow
from pipelines.demo.files import write_recording
from pipelines.demo.people import AMBIENT_KPA, DIAGNOSES, Person

CENTRES = 10


def write_visit(study: Path, everything: bool, number: int) -> str:
    """Six blows, three before and three after; with `everything`, washouts and loops too."""
    person, centre = Person.draw(number, DIAGNOSES[number // CENTRES % 4]), f"c{number % CENTRES}"
    folder, rng = study / "raw" / centre / f"{number:05d}" / "1", np.random.default_rng(number)
    for stage in ("pre", "post"):
        for trial in (1, 2, 3):
            if everything:
                blow = person.blow(stage, trial)
            else:
                fvc_l = person.height_cm / 42 * rng.normal(1, 0.01)
                time_s, volume_l = simulate_blow(
                    fvc_l, rng.uniform(0.45, 0.5), slow_share=0.1 + 0.4 * person.severity
                )
                blow = {"time_s": time_s, "volume_l": volume_l}
            write_recording(folder / f"blow_{stage}_{trial}.csv", blow)
        if everything:
            values = {"ambient_kpa": AMBIENT_KPA, "frc_pleth_l": person.frc_pleth_l(stage, 0)}
            write_recording(folder / f"loops_{stage}.csv", person.loops(stage), **values)
    for trial in (1, 2, 3) if everything else ():
        write_recording(folder / f"washout_{trial}.csv", person.washout(trial, 0))
    return (
        f"{centre},{number:05d},{person.sex},{person.age},{person.height_cm},{person.diagnosis}\n"
    )


def write_study(parent: Path, visits: int, everything: bool) -> Path:
    study = parent / f"{'all' if everything else 'blows'}-{visits}"
    if not (study / "subjects.csv").exists():
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            rows = list(
                pool.map(partial(write_visit, study, everything), range(visits), chunksize=25)
            )
        settings = f"[run]\nsettle_s = 0\n[airway]\nenabled = {str(everything).lower()}\n"
        (study / "study.toml").write_text(settings)
        (study / "subjects.csv").write_text(
            "centre,subject,sex,age,height_cm,diagnosis\n" + "".join(rows)
        )
    return study


def run(study: Path, workers: int = 2, fresh: bool = True) -> Cost:
    if fresh:
        shutil.rmtree(study / "results", ignore_errors=True)
    return pft("run", study, "--no-prefect", "--workers", workers)


def all_methods(folder: Path) -> None:
    small, large = (write_study(folder, visits, everything=True) for visits in (100, 1000))
    run(small)  # So that no timed run compiles the airway model.
    hundred, thousand, alone = run(small), run(large), run(large, workers=1)
    show("1,000 visits, all methods, two workers", thousand.seconds, "s", 360)
    show(
        f"  speed over one worker ({alone.seconds:.0f} s)",
        alone.seconds / thousand.seconds,
        "x",
        least=1.7,
    )
    show(
        f"  time over 100 visits ({hundred.seconds:.0f} s)",
        thousand.seconds / hundred.seconds,
        "x",
        11,
    )
    show("  largest process", thousand.peak_gb, "GB", 1.5)


def blows_alone(folder: Path) -> None:
    small, large = (write_study(folder, visits, everything=False) for visits in (1000, 10_000))
    thousand, ten_thousand = run(small), run(large)
    unchanged = min(run(large, fresh=False) for _ in range(3))
    listed = (large / "subjects.csv").read_text()
    (large / "subjects.csv").write_text(listed + write_visit(large, False, 10_000))
    one_more = run(large, fresh=False)
    (large / "subjects.csv").write_text(listed)
    shutil.rmtree(large / "raw/c0/10000")
    show("10,000 visits, blows alone, two workers", ten_thousand.seconds, "s")
    show(
        f"  time over 1,000 visits ({thousand.seconds:.0f} s)",
        ten_thousand.seconds / thousand.seconds,
        "x",
        11,
    )
    show("  with nothing changed", unchanged.seconds, "s", 5)
    show("  with one new visit", one_more.seconds, "s", 15)
    show("  largest process", max(ten_thousand.peak_gb, one_more.peak_gb), "GB", 1.5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("all_methods", "blows_alone"))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse the studies in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in (all_methods, blows_alone):
            if options.only in (None, benchmark.__name__):
                benchmark(options.keep or Path(scratch))
