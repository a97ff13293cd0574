"""The airway response on real curves: with no drug, and on rebuilt NHANES pairs.

    python -m benchmarks.airway_real [--seed 2026] [--rounds 2] [--pairs 936]

A pair with no drug is made from one real blow, by changing its volume and its speed.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from benchmarks.measuring import REAL_DATA, show
from pft_core.airway import AirwayResponse, Status, airway_response
from pft_core.common import Floats, Sex
from pft_core.spirometry import measure_blow

Curve = tuple[Floats, Floats]
BLOWERS = {"steady": (0.003, 0.005), "unsteady": (0.02, 0.035)}
"""SD of volume and of speed from blow to blow."""
SETS_DIFFER = (0.015, 0.025)
"""SD of post over pre, in volume and in speed."""
CHANGES = ("placebo", "3% gain")


@dataclass(frozen=True)
class Visit:
    pre: list[Curve]
    post: list[Curve]
    sex: Sex = Sex.MALE
    age: float = 45.0
    height_cm: float = 175.0

    def response(self) -> AirwayResponse:
        return airway_response(
            self.pre, self.post, sex=self.sex, age=self.age, height_cm=self.height_cm
        )


def real_blows(data: Path = REAL_DATA) -> Iterator[Visit]:
    """The 24 ATS waveforms and 48 young adults, each with one blow as pre."""
    for path in sorted((data / "spirometry/ats24").glob("*.wf")):
        volume = np.array(path.read_text().split("[Data]")[1].split(), dtype=float)
        blow = measure_blow(np.arange(volume.size) / 100, volume_l=volume)
        yield Visit([(blow.curve_volume_l, blow.curve_flow_l_s)], [])
    folder = data / "spirometry/young_adults"
    people = pd.read_csv(folder / "people.csv", index_col="ID")
    for who, loop in pd.read_csv(folder / "curves.csv").groupby("ID"):
        blow, person = measure_blow(loop.Time, flow_l_s=loop.Flow), people.loc[who]
        curve = blow.curve_volume_l, blow.curve_flow_l_s
        yield Visit([curve], [], Sex(person.SEX.lower()), person.AGE, person.HEIGHT)


def without_drug(real: Visit, change: str, blower: str, rng: np.random.Generator) -> Visit:
    [(volume, flow)] = real.pre

    def three_blows(of_set: Floats) -> list[Curve]:
        return [
            (size * volume, size * speed * flow + rng.normal(0, 0.01, flow.size))
            for size, speed in of_set * rng.normal(1, BLOWERS[blower], (3, 2))
        ]

    gain = np.array([1.03 ** rng.choice([-1, 1]), 1])
    after = rng.normal(1, SETS_DIFFER) if change == "placebo" else gain
    return Visit(three_blows(np.ones(2)), three_blows(after), real.sex, real.age, real.height_cm)


def nhanes_pairs(data: Path = REAL_DATA) -> Iterator[tuple[Visit, float]]:
    """Each visit with its relative change in FEV1."""
    table = pd.read_csv(data / "cohort/nhanes_rebuilt_pairs.csv")
    columns = [name for name in table if name.startswith("flow_")]
    share = np.r_[0, [int(name.removeprefix("flow_")) / 100 for name in columns], 1]
    for _, rows in table.groupby("subject"):
        pre, post = (rows[rows.stage == stage].iloc[0] for stage in ("pre", "post"))
        before, after = (
            [(share * row.fvc_l, np.r_[0, row[columns].to_numpy(float), 0])] for row in (pre, post)
        )
        visit = Visit(before, after, Sex(pre.sex), pre.age, pre.height_cm)
        yield visit, post.fev1_l / pre.fev1_l - 1


def report_without_drug(seed: int, rounds: int) -> None:
    rng, blows = np.random.default_rng(seed), list(real_blows())
    for change, blower in product(CHANGES, BLOWERS):
        found = [without_drug(real, change, blower, rng).response() for real in rounds * blows]
        print(f"\n{change}, {blower}: {_tally(found)}")
        show("  ok", 100 * np.mean([each.status == Status.OK for each in found]), "%", most=5)
        totals = [each.delta_r_total_pct for each in found if each.delta_r_total_pct]
        held = 100 * np.mean([total.low <= 0 <= total.high for total in totals])
        show("  intervals of the total δR that hold 0", held, "%")
        show("  RMS of the total δR", np.sqrt(np.mean([total.value**2 for total in totals])), "%")


def report_nhanes(pairs: int) -> None:
    visits, fev1 = zip(*list(nhanes_pairs())[-pairs:], strict=True)
    found, gain = [visit.response() for visit in visits], np.array(fev1)
    print(f"\nNHANES, rebuilt curves: {_tally(found)}")
    responders = [each for each, own in zip(found, gain, strict=True) if own >= 0.12]
    print(f"  with 12% more FEV1: {_tally(responders)}")
    sites = [each.pg.value for each in found if each.pg]
    print(
        "  sites: 5th, 25th, 50th, 75th, 95th centile",
        np.percentile(sites, [5, 25, 50, 75, 95]).round(1),
    )
    for name, most in (("delta_r_total_pct", -0.6), ("ps", None)):
        values = np.array([getattr(getattr(each, name), "value", np.nan) for each in found])
        given = np.isfinite(values)
        rank = spearmanr(values[given], gain[given]).statistic
        show(f"  {name} against change in FEV1, rank r of {given.sum()}", rank, "", most=most)


def _tally(found: list[AirwayResponse]) -> str:
    counts = Counter(each.status for each in found).most_common()
    return f"{len(found)} pairs; " + ", ".join(f"{s} {n / len(found):.1%}" for s, n in counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--rounds", type=int, default=2, help="pairs of each kind from each blow")
    parser.add_argument("--pairs", type=int, default=936, help="of NHANES, counted from the last")
    arguments = parser.parse_args()
    report_without_drug(arguments.seed, arguments.rounds)
    report_nhanes(arguments.pairs)


if __name__ == "__main__":
    main()
