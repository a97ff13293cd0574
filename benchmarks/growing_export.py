"""One synthetic export that grows by 1%, with the airway fit.

python -m benchmarks.growing_export [--visits N] [--keep DIR]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np

import pft as library
from benchmarks.measuring import pft, show
from pipelines.demo.people import Person

VISITS = 1000
HEADER = "subject,stage,trial,sex,age,height_cm,volume [mL]\n"
SETTINGS = "[run]\nsettle_s = 0\n[input]\nsampling_rate_hz = 100\n"


def visit(number: int) -> str:
    """Three blows before a bronchodilator and three after it, a row each."""
    person = Person.draw(number, ("healthy", "asthma", "copd")[number % 3])
    who = f"{person.sex},{person.age:.1f},{person.height_cm:.1f}"
    rows = []
    for stage in ("pre", "post"):
        for trial in (1, 2, 3):
            volume_ml = np.round(person.blow(stage, trial)["volume_l"] * 1000, 1)
            samples = " ".join(map(str, volume_ml.tolist()))
            rows.append(f"P{number:05d},{stage},{trial},{who},{samples}\n")
    return "".join(rows)


def run(study: Path, name: str, visits: list[str]) -> float:
    """The CPU time of a run, once the centre has sent these visits in place of its last export."""
    shutil.rmtree(study / "raw", ignore_errors=True)
    (study / "raw/north").mkdir(parents=True)
    (study / "raw/north" / name).write_text(HEADER + "".join(visits))
    (study / "study.toml").write_text(SETTINGS)
    cost = pft("run", study, "--no-prefect", "--workers", 0)
    with library.open_results(study) as results:
        fitted = results.query("select count(*) as n from airway_response where n_blows_post > 0").n
    if fitted[0] < 0.8 * len(visits):
        raise SystemExit(f"Only {fitted[0]} of {len(visits)} visits came to the airway fit.")
    return cost.cpu_seconds


def main(folder: Path, count: int) -> None:
    more = max(1, count // 100)
    visits = [visit(number) for number in range(count + 2 * more)]
    study = folder / "study"
    shutil.rmtree(study, ignore_errors=True)
    # Compiling the airway model would make the first run look slower than it is.
    run(study, "export.csv", visits[-1:])
    shutil.rmtree(study)
    first = run(study, "export.csv", visits[:count])
    show(f"{count:,} visits in one export, CPU time", first, "s")
    most = 0.25 if count >= VISITS else None
    for what, name, sent in (
        ("1% more at its end", "export.csv", visits[: count + more]),
        ("1% more, in another order and under a new name", "export_2.csv", visits[::-1]),
    ):
        seconds = run(study, name, sent)
        show(f"  {what}", seconds, "s")
        show("    as a share of the first run", seconds / first, "x", most)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visits", type=int, default=VISITS)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the study in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.keep or Path(scratch), options.visits)
