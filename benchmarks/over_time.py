"""False alarms of the checks over time, the smallest faults that they find, and their cost.

Run: python -m benchmarks.over_time
"""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measuring import REAL_DATA, pft, show
from pipelines.common.findings import Finding
from pipelines.derive.checks.changes import changes_over_visits
from pipelines.derive.checks.ratios import impossible_ratios
from pipelines.derive.checks.responses import reversed_responses
from pipelines.settings.visits import VisitSettings

OF_VALUES = ("implausible_change", "impossible_ratio", "conflicting_demographics")
OF_CENTRES = ("centre_step", "reversed_response")
VOLUMES = ["fev1_l", "fvc_l"]


class Design(NamedTuple):
    """Shares are of FEV1. FVC follows by two thirds."""

    weeks: tuple[int, ...] = (0, 4, 12, 24, 36, 52)
    ages: tuple[float, float] = (45, 80)
    fev1_l: float = 1.5
    noise: float = 0.04
    noise_l: float = 0.06
    effect: float = 0.08
    decline: float = 0.025
    exacerbations: float = 0.04
    response: float = 0.08
    challenges: bool = False


DESIGNS = {
    "COPD": Design(),
    "asthma, with challenges": Design(
        ages=(18, 65), fev1_l=2.6, noise=0.07, effect=0.12, exacerbations=0.06, challenges=True
    ),
    "cystic fibrosis, large effect": Design(ages=(12, 40), fev1_l=2.4, effect=0.25, response=0.03),
    "fibrosis, fast decline": Design(fev1_l=2.3, effect=0, decline=0.12, response=0),
    "growing children": Design(
        weeks=(0, 52, 104, 156, 260), ages=(4, 14), fev1_l=3.6, noise_l=0.03, effect=0, decline=0
    ),
    "healthy adults, 20 years": Design(
        weeks=(0, 260, 520, 1040), ages=(25, 60), fev1_l=3.4, effect=0, decline=0.01, response=0.02
    ),
}


def trial(design: Design, sizes: list[int], seed: int) -> pd.DataFrame:
    """Synthetic, with heavy-tailed noise, a year of enrolment, dropout and missed visits."""
    rng, people, visits = np.random.default_rng(seed), sum(sizes), len(design.weeks)
    who, visit = np.divmod(np.arange(people * visits), visits)
    centre = np.repeat(np.arange(len(sizes)), sizes)[who]

    def each(mean: float, sd: float) -> np.ndarray:
        return rng.normal(mean, sd, people)[who]

    days = 7 * np.array(design.weeks)[visit] + rng.integers(-5, 6, len(who)) * (visit > 0)
    years, is_female = days / 365.25, each(0, 1) > 0
    age = rng.uniform(*design.ages, people)[who] + years
    # Steady growth and a spurt, each at a time of the child's own.
    grown = age - each(0, 1) + 1.5 * is_female
    size = 0.55 * np.clip((grown + 1) / 16, 0.15, 1) + 0.45 / (1 + np.exp((13.5 - grown) / 1.3))
    # Centres differ in how well their people respond.
    effect = design.effect * rng.normal(1, 0.2, len(sizes))[centre] * each(1, 0.5)
    state = effect * (each(0, 1) > 0) * (visit > 0) - design.decline * each(1, 0.7) * years
    is_ill = rng.random(len(who)) < design.exacerbations
    state += np.log(1 - is_ill * rng.uniform(0.1, 0.35, len(who)))
    state += design.noise * 0.77 * rng.standard_t(5, len(who))
    fev1, ratio = design.fev1_l * size * np.exp(each(0, 0.25)), each(0.62, 0.06)
    has_left = np.cumsum(rng.random((people, visits)) < 0.04, axis=1).ravel() > 0
    enrolled = rng.integers(0, 365, people)[who]
    rows = pd.DataFrame(
        {
            "centre": centre.astype(str),
            "subject": who.astype(str),
            "visit": np.char.add("week ", np.array(design.weeks).astype(str))[visit],
            "visit_row": np.arange(len(who)),
            "visit_date": pd.Timestamp(2020, 1, 1) + pd.to_timedelta(enrolled + days, "D"),
            "sex": np.where(is_female, "female", "male"),
            "age": age,
            "number": visit,
        }
    )
    changes = {
        "pre": 0 * state,
        "post": rng.normal(design.response, 0.03 + design.response / 2, len(who)),
    }
    if design.challenges:
        changes["methacholine"] = np.log(rng.uniform(0.5, 1, len(who)))

    def measured(level: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.maximum(level * np.exp(change) + rng.normal(0, design.noise_l, len(who)), 0.2)

    is_seen = (visit == 0) | (~has_left & (rng.random(len(who)) > 0.04))
    stages = pd.concat(
        rows.assign(
            stage=stage,
            fev1_l=measured(fev1, state + change),
            fvc_l=measured(fev1 / ratio, (state + change) * 2 / 3),
        )[is_seen]
        for stage, change in changes.items()
    )
    return stages.reset_index(drop=True)


def checked(stages: pd.DataFrame) -> list[Finding]:
    stages = stages.assign(fev1_fvc=stages.fev1_l / stages.fvc_l)
    is_post, is_provoked = stages.stage == "post", stages.stage == "methacholine"
    roles = pd.DataFrame({"compared": is_post, "dilated": is_post, "challenged": is_provoked})
    changes = changes_over_visits(stages, roles, VisitSettings())
    return [*changes, *impossible_ratios(stages), *reversed_responses(stages, roles)]


def show_alarms(name: str, stages: int, centres: int, findings: pd.DataFrame) -> None:
    """A test with several values counts as one value, which is the stricter count."""
    n_values = findings.code.isin(OF_VALUES).sum()
    n_centres = findings[findings.code.isin(OF_CENTRES)].centre.nunique()
    show(f"{name}: {n_values} of {stages:,} tests, in 500", 500 * n_values / stages, "", most=1)
    show(f"  {n_centres} of {centres:,} centres, in 20", 20 * n_centres / centres, "", most=1)


def false_alarms(trials: int) -> None:
    for name, design in DESIGNS.items():
        found, tests, centres = [], 0, 0
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            sizes = rng.choice([5, 10, 20, 60], (1, 2, 3, 8, 20)[seed % 5]).tolist()
            stages = trial(design, sizes, seed)
            found += [(x.code, f"{seed} {x.centre}") for x in checked(stages)]
            tests, centres = tests + (stages.stage != "methacholine").sum(), centres + len(sizes)
        show_alarms(name, tests, centres, pd.DataFrame(found, columns=["code", "centre"]))


def real_studies(scratch: Path) -> Iterator[Path]:
    pft("demo", scratch / "demo", "--no-prefect", "--workers", "0")
    yield scratch / "demo"
    nhanes, girls = (
        pd.read_csv(REAL_DATA / f"cohort/{x}.csv", dtype=str)
        for x in ("nhanes_spirometry", "six_cities_fev1")
    )
    # The file does not say which city a girl is from, so they are dealt out to 20 centres.
    dealt = girls.subject.str[1:].astype(int) % 20
    for name, parts, settings in (
        ("NHANES", nhanes.groupby("cycle"), 'profile = "nhanes"'),
        ("Six Cities", girls.groupby(dealt), ""),
        ("Six Cities, as one centre", [(0, girls)], ""),
    ):
        study, sections = scratch / name, ["[run]\nsettle_s = 0"]
        for at, (_, part) in enumerate(parts):
            (study / f"raw/c{at}").mkdir(parents=True)
            part.drop(columns="cycle", errors="ignore").to_csv(
                study / f"raw/c{at}/x.csv", index=False
            )
            sections.append(f"[centres.c{at}]\n{settings}")
        (study / "study.toml").write_text("\n".join(sections))
        pft("run", study, "--no-prefect", "--workers", "0")
        yield study


def real_alarms() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for study in real_studies(Path(scratch)):
            visits, findings = (
                pd.read_parquet(study / f"results/latest/{x}.parquet")
                for x in ("visits", "findings")
            )
            show_alarms(study.name, len(visits), visits.centre.nunique(), findings)
            shutil.rmtree(study)


Fault = Callable[[pd.DataFrame, float, int], pd.DataFrame]


def slip(stages: pd.DataFrame, size: float, seed: int) -> pd.DataFrame:
    return _lowered(stages, _one_test(stages, seed), ["fev1_l"], size)


def wrong_test(stages: pd.DataFrame, size: float, seed: int) -> pd.DataFrame:
    return _lowered(stages, _one_test(stages, seed), VOLUMES, size)


def step_at_a_visit(stages: pd.DataFrame, size: float, seed: int) -> pd.DataFrame:
    return _lowered(stages, (stages.centre == "0") & (stages.number >= 2), VOLUMES, size)


def step_on_a_day(stages: pd.DataFrame, size: float, seed: int) -> pd.DataFrame:
    is_later = stages.visit_date >= pd.Timestamp(2020, 11, 1)
    return _lowered(stages, (stages.centre == "0") & is_later, VOLUMES, size)


def drift_over_a_year(stages: pd.DataFrame, size: float, seed: int) -> pd.DataFrame:
    share = ((stages.visit_date - pd.Timestamp(2020, 6, 1)).dt.days / 365).clip(0, 1)
    return _lowered(stages, (stages.centre == "0") * share, VOLUMES, size)


def _one_test(stages: pd.DataFrame, seed: int) -> pd.Series:
    followed = stages[(stages.centre == "0") & (stages.stage == "pre") & (stages.number > 0)]
    return stages.index.to_series() == followed.sample(random_state=seed).index[0]


def _lowered(stages: pd.DataFrame, rows: pd.Series, names: list[str], size: float) -> pd.DataFrame:
    return stages.assign(**{name: stages[name] * (1 - size * rows) for name in names})


def smallest(fault: Fault, code: str, sizes: list[int], trials: int) -> float:
    """The least fall, in per cent, that is found at the right centre in four trials of five."""
    clean = [trial(DESIGNS["COPD"], sizes, seed) for seed in range(trials)]
    low, high = 0, 96
    while high - low > 1:
        percent = (low + high) // 2
        found = (checked(fault(x, percent / 100, seed)) for seed, x in enumerate(clean))
        hits = sum(any((x.code, x.centre) == (code, "0") for x in own) for own in found)
        low, high = (low, percent) if hits >= 0.8 * trials else (percent, high)
    return high


def smallest_faults(trials: int) -> None:
    for fault in (slip, wrong_test):
        size = smallest(fault, "implausible_change", [30] * 6, trials)
        show(f"Smallest {fault.__name__.replace('_', ' ')}", size, "%")
    for fault in (step_at_a_visit, step_on_a_day, drift_over_a_year):
        for sizes in ([30] * 6, [10] * 6, [30] * 2, [30]):
            what = f"{fault.__name__.replace('_', ' ')}, {len(sizes)} x {sizes[0]} people"
            show(f"Smallest {what}", smallest(fault, "centre_step", sizes, trials), "%")
    for people in (5, 20):
        hits = 0
        for seed in range(trials):
            stages = trial(Design(weeks=(0,)), [people, 30, 30], seed)
            swapped = stages.stage.map({"pre": "post", "post": "pre"})
            found = checked(stages.assign(stage=swapped.where(stages.centre == "0", stages.stage)))
            hits += any(x.code == "reversed_response" for x in found)
        show(f"Pre and post swapped in {people} tests, found in", 100 * hits / trials, "%")


def cost() -> None:
    for people, weeks in ((500_000, (0,)), (10_000, Design().weeks), (100_000, Design().weeks)):
        stages = trial(Design(weeks=weeks), [people // 20] * 20, 0).query("stage == 'pre'")
        start = time.process_time()
        checked(stages)
        show(f"{people:,} people x {len(weeks)} visits, CPU time", time.process_time() - start, "s")


if __name__ == "__main__":
    false_alarms(trials=50)
    smallest_faults(trials=20)
    cost()
    real_alarms()
