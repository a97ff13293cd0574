"""How often the intervals of `change` and `slope` cover a known effect, and the models' speed.

Run: python -m benchmarks.trials [TRIALS]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pft
from benchmarks.measuring import one_core, show
from pipelines.store import layout

EFFECT_PER_YEAR = 0.03
EFFECT = 0.1
VISITS = 5
YEARS_APART = 0.5


def trial(seed: int, people: int, slope_sd: float) -> pd.DataFrame:
    """Synthetic. People drop out for good, more often after a low FEV1: about a third in all."""
    rng = np.random.default_rng(seed)
    who, visit = np.divmod(np.arange(people * VISITS), VISITS)
    days = np.round(365.25 * YEARS_APART * visit + rng.uniform(-14, 14, len(who)) * (visit > 0))
    active, centre = who % 2, rng.integers(3, size=people)[who]
    slope = rng.normal(-0.05, slope_sd, people)[who] + EFFECT_PER_YEAR * active
    fev1 = rng.normal(2.2, 0.5, people)[who] + 0.1 * centre + slope * days / 365.25
    fev1 += rng.normal(0, 0.11, len(who))
    leaves = (rng.random(len(who)) < np.where(fev1 < 2, 0.18, 0.06)).reshape(people, VISITS)
    stays = (leaves.cumsum(axis=1) - leaves == 0).ravel()
    columns = {"centre": centre.astype(str), "subject": who.astype(str), "visit": visit.astype(str)}
    return pd.DataFrame(columns).assign(
        stage="pre",
        visit_date=(pd.Timestamp(2024, 1, 1) + pd.to_timedelta(days, "D")).date,
        age=50.0,
        arm=np.where(active, "active", "placebo"),
        fev1_l=fev1,
        stays=stays,
    )


def trial_with_dropout(seed: int, people: int, visits: int) -> pd.DataFrame:
    """Synthetic. The drug acts at once. People leave for good, far more often after a fall in
    FEV1, and so more often on placebo: that biases a comparison of those who stay."""
    rng = np.random.default_rng(seed)
    active, centre = np.arange(people) % 2, rng.integers(6, size=people)
    # A person's course wanders, so neighbouring visits are more alike than distant ones.
    course = rng.normal(0, 0.07, (people, visits)).cumsum(axis=1)
    fev1 = rng.normal(1.5 + 0.03 * centre, 0.35)[:, None] + course
    fev1 += rng.normal(0, 0.07, fev1.shape) + EFFECT * active[:, None] * (np.arange(visits) > 0)
    leaves = rng.random(fev1.shape) < 0.02 + 0.6 / (1 + np.exp((fev1 - fev1[:, :1] + 0.1) / 0.03))
    leaves[:, 0] = False
    who, visit = np.nonzero(leaves.cumsum(axis=1) - leaves == 0)
    columns = {"centre": centre[who], "subject": who, "visit": visit}
    return pd.DataFrame({name: x.astype(str) for name, x in columns.items()}).assign(
        stage="pre", arm=np.where(active[who], "active", "placebo"), fev1_l=fev1[who, visit]
    )


def opened(study: Path, visits: pd.DataFrame) -> pft.Results:
    run = study / "results/runs/00001-20250101T000000Z"
    run.mkdir(parents=True, exist_ok=True)
    tables = dict.fromkeys(("visits", "subjects", "runs"), "")
    manifest = {"format_version": 1, "run_id": run.name, "sha256": tables}
    pd.DataFrame({"listed": [True]}).to_parquet(run / "subjects.parquet")
    (run / layout.MANIFEST).write_text(json.dumps(manifest))
    visits.to_parquet(run / "visits.parquet", index=False)
    pd.DataFrame({"run_id": [run.name], "settings": ["{}"]}).to_parquet(run / "runs.parquet")
    return pft.open_results(study)


def coverage(study: Path, trials: int) -> None:
    """Half of the trials have no variation of slopes, which puts the fit on its boundary."""
    covered = []
    for seed in range(trials):
        with opened(study, trial(seed, 60, 0.06 * (seed % 2)).query("stays")) as results:
            change = pft.stats.change(results, "fev1_l", "arm").iloc[-1]
            slope = pft.stats.slope(results, "fev1_l", "arm", table="differences").iloc[0]
        at_end = EFFECT_PER_YEAR * YEARS_APART * (VISITS - 1)
        fitted = slope.reason is None
        in_slope = fitted and slope.low < EFFECT_PER_YEAR < slope.high
        covered.append((change.low < at_end < change.high, in_slope, fitted))
    change_pct, slope_pct, fitted_pct = 100 * np.mean(covered, axis=0)
    show(f"Coverage in {trials:,} trials of 60 people: change (93 to 97)", change_pct, "%")
    show("  difference of slopes (93 to 97)", slope_pct, "%")
    show("  fits that converged", fitted_pct, "%")


def coverage_with_dropout(study: Path, trials: int) -> None:
    last_visits: dict[str, list[pd.Series]] = {"ancova": [], "mmrm": []}
    stayed = []
    for seed in range(trials):
        visits = trial_with_dropout(seed, 300, VISITS)
        stayed.append((visits.visit == str(VISITS - 1)).sum() / 300)
        with opened(study, visits) as results:
            for model, rows in last_visits.items():
                rows.append(pft.stats.change(results, "fev1_l", "arm", model=model).iloc[-1])
    show(f"Dropout in {trials:,} trials of 300 people", 100 * (1 - np.mean(stayed)), "%")
    for model, rows in last_visits.items():
        found = pd.DataFrame(rows)
        covered = (found.low < EFFECT) & (found.high > EFFECT)
        show(f"  {model}: mean estimate of a true 100 mL", 1000 * found.difference.mean(), "mL")
        show(f"  {model}: coverage{' (93 to 97)' * (model == 'mmrm')}", 100 * covered.mean(), "%")
        show(f"  {model}: fits with a result", 100 * found.difference.notna().mean(), "%")


def large_mmrm(study: Path) -> None:
    for people, limit in ((1000, 5), (50_000, None)):
        with opened(study, trial_with_dropout(0, people, 7)) as results:
            start = time.process_time()
            pft.stats.change(results, "fev1_l", "arm", model="mmrm")
        what = f"MMRM of {people:,} people with a baseline and six visits, CPU time"
        show(what, time.process_time() - start, "s", limit)


def large_slope(study: Path) -> None:
    with opened(study, trial(0, 10_000, 0.06)) as results:
        start = time.process_time()
        pft.stats.slope(results, "fev1_l", "arm")
    show("Slope of 10,000 people with five visits, CPU time", time.process_time() - start, "s", 30)


if __name__ == "__main__":
    with one_core(), tempfile.TemporaryDirectory() as scratch:
        large_slope(Path(scratch))
        large_mmrm(Path(scratch))
        for measure in (coverage, coverage_with_dropout):
            measure(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1000)
