"""A whole run on one table of 500,000 synthetic people. Run: python -m benchmarks.large_table"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import show
from benchmarks.scale import copy_of, run

PEOPLE, LEAST_RATIO, MOST_GB = 500_000, 4, 2
_DEMOGRAPHICS = ["sex", "age", "height_cm", "ethnicity"]
_ETHNICITIES = ["caucasian", "african_american", "north_east_asian", "south_east_asian", "other"]


def draw(people: int) -> pa.Table:
    """Adults whose volumes follow height and age roughly as the reference equations expect."""
    rng = np.random.default_rng(0)
    male, age = rng.random(people) < 0.5, rng.uniform(20, 80, people)
    height_cm = rng.normal(np.where(male, 176, 163), 6.5)
    fvc_l = np.where(male, 4.9, 4.4) * (height_cm / 175) ** 2.3 * (1 - 0.006 * (age - 35))
    fvc_l *= rng.lognormal(0, 0.12, people)
    ratio = np.clip(rng.normal(0.86 - 0.0016 * age, 0.06), 0.35, 0.97)
    columns = {
        "subject": np.char.add("P", np.char.zfill(rng.permutation(people).astype(str), 7)),
        "sex": np.where(male, "male", "female"),
        "age": age.round(1),
        "height_cm": height_cm.round(1),
        "ethnicity": rng.choice(_ETHNICITIES, people, p=[0.6, 0.15, 0.1, 0.1, 0.05]),
        "FEV1 (L)": (fvc_l * ratio).round(2),
        "FVC (L)": fvc_l.round(2),
        "FEF25-75 (L/s)": (1.4 * fvc_l * ratio**2.5 * rng.lognormal(0, 0.1, people)).round(2),
    }
    return pa.table(columns)


def write_study(parent: Path, people: int, listed: bool) -> Path:
    """With `listed`, the demographics are in subjects.csv and not in the table."""
    study = parent / f"{'listed' if listed else 'table'}-{people}"
    if not (study / "study.toml").exists():
        (study / "raw" / "biobank").mkdir(parents=True, exist_ok=True)
        table, unquoted = draw(people), pyarrow.csv.WriteOptions(quoting_style="none")
        if listed:
            subjects = table.select(["subject", *_DEMOGRAPHICS])
            subjects = subjects.add_column(0, "centre", pa.repeat("biobank", people))
            pyarrow.csv.write_csv(subjects, study / "subjects.csv", unquoted)
            table = table.drop_columns(_DEMOGRAPHICS)
        pyarrow.csv.write_csv(table, study / "raw" / "biobank" / "results.csv", unquoted)
        (study / "study.toml").write_text("[run]\nsettle_s = 0\n")
    return study


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", metavar="COMMIT", help="also measure this commit, in turn")
    parser.add_argument("--share", type=float, default=1, help="of the full size, such as 0.1")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse the studies in this folder")
    options = parser.parse_args()
    people, is_full = round(PEOPLE * options.share), options.share == 1
    with tempfile.TemporaryDirectory() as scratch:
        now = copy_of(None, Path(scratch, "now"))
        other = copy_of(options.beside, Path(scratch, "other")) if options.beside else None
        for source in filter(None, (now, other)):
            run(write_study(Path(scratch), 10, False), source)  # So that no timed run compiles.
        for listed, where in ((False, "the table"), (True, "subjects.csv")):
            study = write_study(options.keep or Path(scratch), people, listed)
            print(f"{people:,} people, demographics in {where}", flush=True)
            cost = run(study, now)
            show("  time", cost.seconds, "s")
            show("  CPU time", cost.cpu_seconds, "s")
            show("  largest process", cost.peak_gb, "GB", most=MOST_GB if is_full else None)
            if other:
                before = run(study, other)
                show(f"  time of {options.beside}", before.seconds, "s")
                show(f"  CPU time of {options.beside}", before.cpu_seconds, "s")
                show(f"  largest process of {options.beside}", before.peak_gb, "GB")
                ratio = before.seconds / cost.seconds
                show("  times as fast", ratio, "", least=LEAST_RATIO if is_full else None)
