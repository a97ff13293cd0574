"""Whole runs of large synthetic studies and of the demo. Run: python -m benchmarks.scale"""

import argparse
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.measuring import CHECKOUT, Cost, pft
from pft_core.spirometry import simulate_blow
from pipelines.demo.files import write_recording
from pipelines.demo.people import AMBIENT_KPA, DIAGNOSES, Person

CENTRES = 10
_SOURCE = ("pft", "pft_core", "pipelines", "schemas", "config")
Sources = dict[str, Path]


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


def copy_of(commit: str | None, folder: Path) -> Path:
    """As just installed, with nothing compiled. Without a commit, of the working files."""
    if commit:
        archive = subprocess.check_output(["git", "archive", commit, *_SOURCE], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(folder, filter="data")
    else:
        for name in _SOURCE:
            uncompiled = shutil.ignore_patterns("__pycache__")
            shutil.copytree(CHECKOUT / name, folder / name, ignore=uncompiled)
    return folder


def run(study: Path, source: Path, fresh: bool = True) -> Cost:
    if fresh:
        shutil.rmtree(study / "results", ignore_errors=True)
    return pft("run", study, "--no-prefect", "--workers", 2, source=source)


def show(what: str, whose: str, cost: Cost) -> None:
    figures = f"{cost.seconds:7.1f} s {cost.cpu_seconds:7.1f} s CPU {cost.peak_gb:5.2f} GB"
    print(f"{what:44} {whose:8} {figures}", flush=True)


def demo(_folder: Path, sources: Sources, _share: float) -> None:
    """It comes first, while nothing is compiled."""
    os.environ.pop("PREFECT_API_URL", None)
    for whose, source in sources.items():
        os.environ["PREFECT_HOME"] = str(source / "prefect")
        show("pft demo, the first time", whose, pft("demo", source / "demo", source=source))
        show("pft demo, again", whose, pft("demo", source / "again", source=source))


def all_methods(folder: Path, sources: Sources, share: float) -> None:
    visits = round(1000 * share)
    warm_up, study = (write_study(folder, size, everything=True) for size in (4, visits))
    for whose, source in sources.items():
        run(warm_up, source)  # So that no timed run compiles the airway model.
        show(f"{visits:,} visits, all methods", whose, run(study, source))


def blows_alone(folder: Path, sources: Sources, share: float) -> None:
    visits = round(10_000 * share)
    warm_up, study = (write_study(folder, size, everything=False) for size in (4, visits))
    listed = (study / "subjects.csv").read_text()
    for whose, source in sources.items():
        run(warm_up, source)
        show(f"{visits:,} visits of six blows, fresh", whose, run(study, source))
        show("  nothing changed", whose, run(study, source, fresh=False))
        try:
            (study / "subjects.csv").write_text(listed + write_visit(study, False, visits))
            show("  one of them new", whose, run(study, source, fresh=False))
        finally:
            (study / "subjects.csv").write_text(listed)
            shutil.rmtree(study / f"raw/c{visits % CENTRES}/{visits:05d}")


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (demo, all_methods, blows_alone)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=benchmarks)
    parser.add_argument("--beside", metavar="COMMIT", help="also measure this commit, in turn")
    parser.add_argument("--share", type=float, default=1, help="of the full sizes, such as 0.1")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse the studies in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        commits = ({options.beside: options.beside} if options.beside else {}) | {"now": None}
        copies = {
            whose: copy_of(commit, Path(scratch, f"source-{at}"))
            for at, (whose, commit) in enumerate(commits.items())
        }
        for name, benchmark in benchmarks.items():
            if options.only in (None, name):
                benchmark(options.keep or Path(scratch), copies, options.share)
