"""Whole runs of large synthetic studies and of the demo. Run: python -m benchmarks.scale"""

import argparse
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.measuring import CHECKOUT, Cost, pft
from pft_core.spirometry import simulate_blow
from pipelines.demo.files import write_recording
from pipelines.demo.people import AMBIENT_KPA, DIAGNOSES, Person

CENTRES, NIGHTS = 10, 3
_SOURCE = ("pft", "pft_core", "pipelines", "schemas", "config")
Costs = dict[tuple[str, str], list[Cost]]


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


def show(costs: Costs) -> None:
    for (what, whose), own in sorted(costs.items(), key=lambda item: item[0][0]):
        best, worst = min(own), max(own)
        figures = f"{best.seconds:6.1f} s (up to {worst.seconds:.1f}) {best.cpu_seconds:6.1f} s CPU"
        print(f"{what:42} {whose:8} {figures} {best.peak_gb:5.2f} GB", flush=True)


def demo(_folder: Path, source: Path, _share: float) -> Iterator[tuple[str, Cost]]:
    with tempfile.TemporaryDirectory() as scratch:
        just_installed = Path(scratch, "source")
        shutil.copytree(source, just_installed, ignore=shutil.ignore_patterns("__pycache__"))
        os.environ.pop("PREFECT_API_URL", None)
        os.environ["PREFECT_HOME"] = f"{scratch}/prefect"
        for when in ("the first time", "again"):
            yield f"pft demo, {when}", pft("demo", Path(scratch, when), source=just_installed)


def all_methods(folder: Path, source: Path, share: float) -> Iterator[tuple[str, Cost]]:
    visits = round(1000 * share)
    warm_up, study = (write_study(folder, size, everything=True) for size in (4, visits))
    run(warm_up, source)  # So that no timed run compiles the airway model.
    yield f"{visits:,} visits, all methods", run(study, source)


def blows_alone(folder: Path, source: Path, share: float) -> Iterator[tuple[str, Cost]]:
    visits = round(10_000 * share)
    warm_up, study = (write_study(folder, size, everything=False) for size in (4, visits))
    listed, name = (study / "subjects.csv").read_text(), f"{visits:,} visits of six blows"
    run(warm_up, source)
    yield f"{name}, fresh", run(study, source)
    yield f"{name}, nothing new", run(study, source, fresh=False)
    added = range(visits, visits + NIGHTS)
    try:
        for number in added:
            with (study / "subjects.csv").open("a") as subjects:
                subjects.write(write_visit(study, False, number))
            yield f"{name}, one new", run(study, source, fresh=False)
    finally:
        (study / "subjects.csv").write_text(listed)
        for number in added:
            shutil.rmtree(study / f"raw/c{number % CENTRES}/{number:05d}", ignore_errors=True)


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (demo, all_methods, blows_alone)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=benchmarks)
    parser.add_argument("--beside", metavar="COMMIT", help="also measure this commit, in turn")
    parser.add_argument("--share", type=float, default=1, help="of the full sizes, such as 0.1")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse the studies in this folder")
    parser.add_argument("--repeats", type=int, default=1, help="the quickest counts")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        commits = ({options.beside: options.beside} if options.beside else {}) | {"now": None}
        copies = {
            whose: copy_of(commit, Path(scratch, f"source-{at}"))
            for at, (whose, commit) in enumerate(commits.items())
        }
        for name in [options.only] if options.only else benchmarks:
            costs: Costs = defaultdict(list)
            # In turns, as a shared machine can be twice as slow from one minute to the next.
            for whose, source in [*copies.items()] * options.repeats:
                for what, cost in benchmarks[name](
                    options.keep or Path(scratch), source, options.share
                ):
                    costs[what, whose].append(cost)
            show(costs)
