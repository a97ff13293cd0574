"""Accuracy and interval coverage of the airway response on synthetic pairs of curves.

    python -m benchmarks.airway_accuracy [--pairs 100] [--seed 2026] [--sets InvM SymM ...]

The fit is the one that `pft run` uses, with its default options. Every pair is scored, whatever
its status, so that withholding the hard ones cannot improve a figure. The search was
developed on seed 1.
"""

import argparse
from collections import Counter
from dataclasses import astuple, dataclass

import numpy as np

from benchmarks.airway_sets import DESIGNS, Design, draw_pair
from pft_core.airway import AirwayOptions, Status
from pft_core.airway.response import measure
from pft_core.airway.verdict import judge
from pft_core.common import Floats

TABLE_I = {
    ("InvM", "conducting"): (3.5, 1.1, 18.5),
    ("SymM", "conducting"): (6.3, 2.4, 21.9),
    ("AsymM", "conducting"): (15.9, 3.9, 42.1),
}
COLUMNS = ("ps {:5.1f}%", "pg {:5.2f}", "pw {:5.1f}%", "total δR {:4.1f}")


@dataclass(frozen=True)
class Scores:
    """Rows are pairs; columns are as in `Pair.truth`."""

    truth: Floats
    value: Floats
    low: Floats
    high: Floats
    statuses: list[Status]


def score(design: Design, site: str | None, pairs: int, seed: int) -> Scores:
    options = AirwayOptions()
    truths, estimates, statuses = [], [], []
    for index in range(pairs):
        pair = draw_pair(design, site, seed, index)
        measured = measure(pair.pre, pair.post, pair.rv_l, pair.slow_vc_l, options)
        found = measured.estimates
        every = [found.ps, found.pg, found.pw, found.delta_r_total_pct]
        every += [g.delta_r_pct for g in found.generations]
        every += [g.delta_c_pct for g in found.generations]
        estimates.append([astuple(each) for each in every if each])
        truths.append(pair.truth)
        statuses.append(judge(measured, options).status)
    value, low, high = np.moveaxis(np.array(estimates), -1, 0)
    return Scores(np.array(truths), value, low, high, statuses)


def report(name: str, site: str, scores: Scores) -> None:
    error = scores.value - scores.truth
    error[:, [0, 2]] *= 100 / scores.truth[:, [0, 2]]
    rmse = np.sqrt(np.mean(error**2, axis=0))
    held = (scores.low <= scores.truth) & (scores.truth <= scores.high)
    ok = np.array(scores.statuses) == Status.OK

    def line(label: str, values: Floats | tuple[float, ...]) -> None:
        print(f"  {label:18}", *map(str.format, COLUMNS, values), sep="  ")

    print(f"\n{name}, {site}: {_tally(scores)}")
    if paper := TABLE_I.get((name, site)):
        line("RMSE, Polak 2020", paper)
    line("RMSE, all pairs", rmse)
    line("median error", np.median(np.abs(error), axis=0))
    line("mean error", error.mean(axis=0))
    if ok.any():
        line("RMSE, status ok", np.sqrt(np.mean(error[ok] ** 2, axis=0)))
        print(f"  ok, and within two generations: {np.mean(np.abs(error[ok, 1]) <= 2):.0%}")
    # Far from the site the change is next to nothing, and holding it would be no achievement.
    changed, parts = np.abs(scores.truth) > 1, (slice(4, 28), slice(28, None))
    coverage = [*held[:, :4].mean(axis=0), *(held[:, x][changed[:, x]].mean() for x in parts)]
    labels = "ps", "pg", "pw", "total δR", "δR", "δC"
    print("  intervals hold     ", *map("{} {:.0%}  ".format, labels, coverage))
    if paper:
        print("  generation", *(f"{generation:4}" for generation in range(24)))
        for label, part in zip(("δR RMSE", "δC RMSE"), parts, strict=True):
            print(f"  {label:10}", *(f"{points:4.1f}" for points in rmse[part]))


def _tally(scores: Scores) -> str:
    return ", ".join(f"{n} {status}" for status, n in Counter(scores.statuses).most_common())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--sets", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    arguments = parser.parse_args()
    for name in arguments.sets:
        for site in DESIGNS[name].sites:
            scores = score(DESIGNS[name], site, arguments.pairs, arguments.seed)
            if site:
                report(name, site, scores)
            else:
                print(f"\n{name}, no true response: {_tally(scores)}")


if __name__ == "__main__":
    main()
