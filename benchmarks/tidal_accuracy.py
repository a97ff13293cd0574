"""Errors and false alarms of the washout and the body box, on the tests' independent models.

Run from the project's root: python -m benchmarks.tidal_accuracy
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from pft_core.plethysmography import combine_loops, measure_loops
from pft_core.washout import WashoutOptions, combine_washouts, measure_washout
from tests.pft_core.plethysmography.independent import AMBIENT_KPA, Session
from tests.pft_core.washout.independent import parcel_washout, stopped

REPEATS = 100
CONSENSUS = WashoutOptions(protocol="consensus")


def show(name: str, errors: list[float], found: Mapping[str, int]) -> None:
    median, high, worst = np.percentile(100 * np.abs(errors), [50, 95, 100])
    print(
        f"{name}: n {len(errors)}, error median {median:.1f}%, 95th centile {high:.1f}%, "
        f"largest {worst:.1f}%, mean {100 * np.mean(errors):+.1f}%; findings {dict(found)}"
    )


def washouts(name: str, vt_l: float, breath_s: float, noise_l_s: float) -> None:
    frc, lci, found = [], [], Counter()
    for seed in range(REPEATS):
        truth = parcel_washout(3 * vt_l, vt_l, breath_s, seed=seed, noise_l_s=noise_l_s)
        test = measure_washout(*truth.signals, options=CONSENSUS)
        found.update(each.code for each in test.findings)
        frc.append(test.frc_l / (3 * vt_l) - 1)
        lci.append(test.lci / truth.lci - 1)
    show(f"{name} FRC", frc, found)
    show(f"{name} LCI", lci, found)


def stopped_early(slow: float) -> None:
    frc, scond, sacin = [], [], []
    for seed in range(REPEATS // 5):
        truth = parcel_washout(3.5, 1.15, 4, slow=slow, scatter=0.04, seed=seed)
        whole, cut = (
            combine_washouts([measure_washout(*signals)])
            for signals in (truth.signals, stopped(truth, 6))
        )
        frc.append(cut.frc_used_l / whole.frc_l - 1)
        scond.append(cut.heterogeneity.scond_per_l / whole.heterogeneity.scond_per_l - 1)
        sacin.append(cut.heterogeneity.sacin_per_l - whole.heterogeneity.sacin_per_l)
    for name, errors in (("FRC used", frc), ("Scond", scond)):
        show(f"LCI {whole.lci:.0f} stopped at turnover 6, {name}", errors, {})
    print(f"  Sacin moves by {np.abs(sacin).max():.4f}/L at most")


def shutters(level_sd_l: float) -> None:
    errors, found = [], Counter()
    for seed in range(REPEATS):
        rng = np.random.default_rng(seed)
        frc_l = rng.uniform(1.5, 7)
        session = Session(frc_l, rng.uniform(0.4, 5), dead_space_l=0.1, seed=seed)
        session.breathe(8, level_sd_l=level_sd_l)
        for _ in range(3):
            session.shutter(
                rng.choice([0, 0.2, 0.6]), rng.uniform(0.4, 1.5), hz=rng.uniform(0.5, 2)
            )
            session.breathe(4, level_sd_l=level_sd_l)
        signals = session.signals(*rng.uniform(-0.01, 0.01, 2))
        result = combine_loops(
            [measure_loops(**signals, ambient_kpa=AMBIENT_KPA, dead_space_l=0.1)]
        )
        found.update(each.code for each in result.findings)
        errors.append(result.frc_pleth_l / frc_l - 1)
    show(f"FRCpleth, end-expiratory SD {level_sd_l * 1000:.0f} mL", errors, found)


if __name__ == "__main__":
    washouts("Infant, 20 mL", 0.02, 1.3, 0.002)
    washouts("Adult, 1 L", 1.0, 4.0, 0.005)
    for slow in (0.3, 0.15):
        stopped_early(slow)
    for level_sd_l in (0, 0.03):
        shutters(level_sd_l)
