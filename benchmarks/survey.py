"""A synthetic national survey of raw curves, on two cores. Run: python -m benchmarks.survey"""

import argparse
import os
import resource
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import Cost, pft, show
from pft_core.spirometry import simulate_blow

CURVES = 109_000
HEADER = "SEQN,SPATTYPE,SPAMANU,SPAFACT,SPAPOS,SPAPLAT,SPAACC,SPAQEFF,SPXPTS,SPXRAW\n"
# As in NHANES: about five blows each, and a bronchodilator for one person in thirteen.
BLOWS, SHARE_WITH_POST = (3, 8), 0.075


def person(number: int) -> tuple[str, list[str]]:
    """A line of the subject list, and a line for each blow."""
    rng = np.random.default_rng(number)
    age, height_cm = rng.integers(18, 80), rng.uniform(150, 190)
    fvc_l, time_constant_s = (height_cm / 38 - age / 80) * rng.normal(1, 0.1), rng.uniform(0.4, 0.8)
    slow_share, factor, lines = rng.uniform(0.05, 0.4), round(rng.uniform(1.05, 1.13), 3), []
    for stage in ("Pre", "Bron") if rng.random() < SHARE_WITH_POST else ("Pre",):
        for blow in range(1, rng.integers(*BLOWS) + 1):
            _, volume_l = simulate_blow(
                fvc_l * rng.normal(1, 0.01),
                time_constant_s * rng.normal(0.9 if stage == "Bron" else 1, 0.01),
                slow_share=slow_share,
                duration_s=rng.uniform(7, 13),
            )
            steps = np.diff(np.round(volume_l * 1000 / factor)).astype(int).tolist()
            samples = ",".join(map(str, steps))
            lines.append(
                f'{number},{stage},{blow},{factor},Standing,Y,Y,A,{len(steps)},"{samples}"\n'
            )
    return f"{number},{('male', 'female')[number % 2]},{age},{height_cm:.1f}\n", lines


def write_survey(parent: Path, curves: int) -> Path:
    study = parent / f"survey-{curves}"
    if (study / "subjects.csv").exists():
        return study
    (study / "raw/cdc").mkdir(parents=True, exist_ok=True)
    listed = ["subject,sex,age,height_cm\n"]
    for cycle in "efg":
        with (study / f"raw/cdc/spxraw_{cycle}.csv").open("w") as file:
            file.write(HEADER)
            left = -(-curves // 3)
            while left > 0:
                subject, blows = person(len(listed))
                listed.append(subject)
                file.writelines(blows[:left])
                left -= len(blows)
    (study / "study.toml").write_text("[run]\nsettle_s = 0\n[airway]\nenabled = false\n")
    (study / "subjects.csv").write_text("".join(listed))
    return study


def run(study: Path, curves: int) -> Cost:
    shutil.rmtree(study / "results", ignore_errors=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = pft("run", study, "--no-prefect", "--workers", 2)
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    show(f"{curves:,} curves in three files", cost.seconds, "s", 300 if curves >= CURVES else None)
    show(f"  CPU time, with a load of {os.getloadavg()[0]:.1f} on the machine", cpu_s, "s")
    show("  largest process", cost.peak_gb, "GB", 1.5)
    return cost


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=CURVES)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse the studies in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (
            run(write_survey(options.keep or Path(scratch), curves), curves)
            for curves in (options.curves // 10, options.curves)
        )
    show("Ten times the curves", large.seconds / small.seconds, "x", 11)
