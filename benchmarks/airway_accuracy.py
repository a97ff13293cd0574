"""Accuracy and interval coverage of the airway response on synthetic pairs of curves.

    python -m benchmarks.airway_accuracy [--pairs 100] [--seed 2020] [--sets InvM SymM ...]

The fit is the one that `pft run` uses, with its default options. Every pair is scored, whatever
its status, so that withholding the hard ones cannot improve a figure. The search was
developed on seed 1.
"""

import argparse
from collections import Counter
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from pft_core.airway import AirwayOptions, Lung, Response, Status, simulate_blow
from pft_core.airway.model import residual_volume_l
from pft_core.airway.response import judge, measure
from pft_core.airway.tree import percent_change
from pft_core.common import Floats, Sex

NOISE_L_S = 0.01
CURVE_POINTS = 256
SITES = {"conducting": (3.0, 16.0), "acinar": (17.0, 23.0)}
TABLE_I = {
    ("InvM", "conducting"): (3.5, 1.1, 18.5),
    ("InvM", "acinar"): (10.9, 2.4, 9.9),
    ("SymM", "conducting"): (6.3, 2.4, 21.9),
    ("SymM", "acinar"): (16.0, 3.6, 20.3),
}


@dataclass(frozen=True)
class Design:
    """How a set of pairs is made. The fit is told none of it."""

    scatter: float
    sites: tuple[str | None, ...] = ("conducting",)
    blows: int = 1
    variation: float = 0.0
    knows_vc: bool = True
    regions: int = 1
    """Flow is the mean of this many unlike lungs, which no symmetric tree can imitate exactly."""


DESIGNS = {
    "InvM": Design(scatter=0.0, sites=tuple(SITES)),
    "SymM": Design(scatter=0.1, sites=tuple(SITES)),
    "SymM-3": Design(scatter=0.1, blows=3),
    "Varied-1": Design(0.1, ("conducting", None), variation=1.0, knows_vc=False),
    "Varied-3": Design(0.1, ("conducting", None), blows=3, variation=1.0, knows_vc=False),
    "Uneven-3": Design(scatter=0.2, blows=3, variation=1.0, knows_vc=False, regions=4),
}


@dataclass(frozen=True)
class Pair:
    """A synthetic visit and its truth."""

    lung: Lung
    response: Response
    scatter: Floats
    pre: list[tuple[Floats, Floats]]
    post: list[tuple[Floats, Floats]]

    def truth(self) -> Floats:
        """ps, pg, pw, then δR and δC of each generation."""
        pre = self.lung.tree(self.response, self.scatter).resistance_and_compliance()
        post = self.lung.tree(None, self.scatter).resistance_and_compliance()
        return np.concatenate([astuple(self.response), *map(percent_change, pre, post)])


@dataclass(frozen=True)
class Scores:
    """Rows are pairs; columns are as in `Pair.truth`."""

    truth: Floats
    value: Floats
    low: Floats
    high: Floats
    statuses: list[Status]


def draw_pair(design: Design, site: str | None, seed: tuple[int, ...]) -> Pair:
    """A random adult, with a response at `site` or with none."""
    rng = np.random.default_rng(seed)
    sex = Sex.MALE if rng.random() < 0.5 else Sex.FEMALE
    age = rng.uniform(20, 70)
    height_cm = rng.uniform(163, 190) - (13 if sex == Sex.FEMALE else 0)
    vc_l = rng.uniform(3.5, 6.0) if sex == Sex.MALE else rng.uniform(2.5, 4.5)
    six = rng.uniform([0.8, -0.05, 0.4, 1.5, -0.5, 0.3], [1.25, 0.15, 2.5, 5.0, 0.0, 0.8])
    lung = Lung(residual_volume_l(sex, age, height_cm), vc_l, *six)
    response = Response(
        rng.uniform(0.1, 0.4), rng.uniform(*SITES[site or "conducting"]), rng.uniform(2, 7)
    )
    response = response if site else replace(response, ps=0.0)
    scatters = 1 + design.scatter * rng.uniform(-1, 1, (design.regions, 3, 24))
    compliances = lung.cst_l_kpa * np.exp(
        0.15 * (np.arange(design.regions) - (design.regions - 1) / 2)
    )

    def curve(narrowing: Response | None) -> tuple[Floats, Floats]:
        blow = partial(
            simulate_blow, variation=design.variation, seed=int(rng.integers(2**32)), rate_hz=500
        )
        regions = [
            blow(replace(lung, cst_l_kpa=compliance), narrowing, scatter=scatter)
            for compliance, scatter in zip(compliances, scatters, strict=True)
        ]
        volume = np.linspace(0, min(region.volume_l[-1] for region in regions), CURVE_POINTS)
        flow = np.mean([np.interp(volume, r.volume_l, r.flow_l_s) for r in regions], axis=0)
        return volume, flow + NOISE_L_S * rng.standard_normal(CURVE_POINTS)

    pre, post = ([curve(state) for _ in range(design.blows)] for state in (response, None))
    return Pair(lung, response, scatters.mean(axis=0), pre, post)


def score(design: Design, site: str | None, pairs: int, seed: int) -> Scores:
    options = AirwayOptions()
    truths, estimates, statuses = [], [], []
    for index in range(pairs):
        pair = draw_pair(design, site, (seed, [*SITES, None].index(site), index))
        slow_vc_l = pair.lung.vc_l if design.knows_vc else None
        measured = measure(pair.pre, pair.post, pair.lung.rv_l, slow_vc_l, options)
        found = measured.estimates
        changes = [g.delta_r_pct for g in found.generations]
        changes += [g.delta_c_pct for g in found.generations]
        estimates.append([astuple(e) for e in (found.ps, found.pg, found.pw, *changes) if e])
        truths.append(pair.truth())
        statuses.append(judge(measured, options).status)
    value, low, high = np.moveaxis(np.array(estimates), -1, 0)
    return Scores(np.array(truths), value, low, high, statuses)


def report(name: str, site: str, scores: Scores, by_generation: bool) -> None:
    error = scores.value - scores.truth
    error[:, [0, 2]] *= 100 / scores.truth[:, [0, 2]]
    rmse = np.sqrt(np.mean(error**2, axis=0))
    held = (scores.low <= scores.truth) & (scores.truth <= scores.high)
    # Far from the site the change is next to nothing, and holding it would be no achievement.
    changed = np.abs(scores.truth[:, 3:]) > 1
    ok = np.array(scores.statuses) == Status.OK

    def three(values: Floats | tuple[float, ...]) -> str:
        return "ps {:5.1f}%   pg {:5.2f}   pw {:5.1f}%".format(*values[:3])

    print(f"\n{name}, {site}: {_tally(scores)}")
    if paper := TABLE_I.get((name, site)):
        print(f"  RMSE, Polak 2020    {three(paper)}")
    print(f"  RMSE, all pairs     {three(rmse)}")
    if ok.any():
        print(f"  RMSE, status ok     {three(np.sqrt(np.mean(error[ok] ** 2, axis=0)))}")
    print(f"  median error        {three(np.median(np.abs(error), axis=0))}")
    coverage = [*held[:, :3].mean(axis=0)]
    coverage += [
        held[:, 3:][:, part][changed[:, part]].mean() for part in (slice(24), slice(24, None))
    ]
    labels = "ps", "pg", "pw", "δR", "δC"
    print("  intervals hold     ", *map("{} {:.0%}  ".format, labels, coverage))
    if by_generation:
        print("  generation", *(f"{generation:4}" for generation in range(24)))
        for label, row in (("δR RMSE", rmse[3:27]), ("δC RMSE", rmse[27:])):
            print(f"  {label:10}", *(f"{points:4.1f}" for points in row))


def _tally(scores: Scores) -> str:
    return ", ".join(f"{n} {status}" for status, n in Counter(scores.statuses).most_common())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2020)
    parser.add_argument("--sets", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    arguments = parser.parse_args()
    for name in arguments.sets:
        for site in DESIGNS[name].sites:
            scores = score(DESIGNS[name], site, arguments.pairs, arguments.seed)
            if site:
                report(name, site, scores, by_generation=(name, site) in TABLE_I)
            else:
                print(f"\n{name}, no true response: {_tally(scores)}")


if __name__ == "__main__":
    main()
