"""What the spirometry rules and ESI make of real blows.

python -m benchmarks.spirometry_accuracy FOLDER_OF_REAL_EXPORTS
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from pft_core.common import Floats, UnmeasurableError
from pft_core.esi import esi_five_point, esi_from_curve
from pft_core.spirometry import Blow, grade_session, measure_blow

RATE_HZ = 100
Signals = dict[str, Floats]


def real_blows(folder: Path) -> dict[str, Signals]:
    """Volume, and flow where it was recorded, by names such as "ats 19", "ndd 1" and "loop 186"."""
    folder = folder / "spirometry"
    blows = {}
    for path in sorted((folder / "ats24").glob("*.wf")):
        samples = path.read_text().split("[Data]")[1].split()
        blows[f"ats {int(path.stem[2:])}"] = {"volume_l": np.array(samples, dtype=float)}
    for number, trial in enumerate(ElementTree.parse(folder / "ndd_export.xml").iter("Trial"), 1):
        blows[f"ndd {number}"] = {
            name: np.array(trial.findtext(f"{tag}/SamplingValues", "").split(), dtype=float)
            for name, tag in (("volume_l", "ChannelVolume"), ("flow_l_s", "ChannelFlow"))
        }
    for person, loop in pd.read_csv(folder / "young_adults/curves.csv").groupby("ID"):
        signals = {"volume_l": loop.Volume.to_numpy(), "flow_l_s": loop.Flow.to_numpy()}
        blows[f"loop {person}"] = signals
    return blows


def measure(volume_l: Floats, flow_l_s: Floats | None = None) -> Blow:
    return measure_blow(np.arange(len(volume_l)) / RATE_HZ, volume_l=volume_l, flow_l_s=flow_l_s)


def with_offset(volume_l: Floats, offset_l_s: float, pause_s: float, noise_l_s: float) -> Floats:
    volume = np.concatenate([np.full(round(pause_s * RATE_HZ), volume_l[0]), volume_l])
    error = np.random.default_rng(len(volume)).normal(offset_l_s, noise_l_s, len(volume))
    return volume + np.cumsum(error) / RATE_HZ


def with_closure(volume_l: Floats, after_peak_s: float, fall_s: float) -> Floats:
    gains = np.diff(volume_l)
    since_s = (np.arange(len(gains)) - np.argmax(gains)) / RATE_HZ - after_peak_s
    return np.cumsum(gains * np.clip(1 - since_s / fall_s, 0, 1))


def _verdicts(blows: dict[str, Blow]) -> None:
    found = defaultdict(list)
    for name, blow in blows.items():
        session = grade_session([blow])
        faults = session.verdicts[0].rules or ("acceptable",)
        for fault in (*faults, *{f"{doubt.code} (a warning)" for doubt in session.doubts}):
            found[fault].append(name)
    print("Each blow judged alone")
    for fault, names in found.items():
        counts = dict(Counter(name.split()[0] for name in names))
        print(f"  {fault}: {counts}", "" if fault == "acceptable" else ", ".join(names))


def _esi(blows: dict[str, Blow], folder: Path) -> None:
    rows = {}
    for name, blow in blows.items():
        try:
            curve = esi_from_curve(*blow.descending_limb()).esi
        except UnmeasurableError:
            curve = np.nan
        five = esi_five_point(blow.pef_l_s, blow.fef25_l_s, blow.fef50_l_s, blow.fef75_l_s)[0]
        rows[name] = ((blow.fev1_l or np.nan) / blow.fvc_l, curve, five)
    real = pd.DataFrame.from_dict(rows, orient="index", columns=["fev1_fvc", "esi", "five_point"])
    print(real.loc[["ats 3", "ats 17", "ats 19", "ats 23", "loop 186", "loop 202"]].round(2))
    print("Without an index:", real.isna().sum().to_dict())
    print("Spearman", real.corr("spearman").round(2), sep="\n")

    people = pd.read_csv(folder / "cohort/nhanes_rebuilt_flows.csv")
    flows = (people[f"{name}_l_s"] for name in ("pef", "fef25", "fef50", "fef75"))
    esi, ratio = pd.Series(esi_five_point(*flows)), people.fev1_l / people.fvc_l
    groups = {
        "all": esi,
        "FEV1/FVC 0.76-0.83": esi[ratio.between(0.76, 0.83)],
        "FEV1/FVC under 0.70": esi[ratio < 0.7],
        "FEV1/FVC under 0.50": esi[ratio < 0.5],
    }
    summary = pd.DataFrame(groups).describe(percentiles=[0.05, 0.5, 0.95]).T
    print("Five-point ESI of the rebuilt NHANES flows", summary.round(2), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    signals = real_blows(folder)
    blows = {name: measure(**each) for name, each in signals.items()}
    _verdicts(blows)
    _esi(blows, folder)
    tests = pd.read_csv(folder / "cohort/nhanes_spirometry.csv")
    for limit in (1.4, 1.5):
        share = (limit * tests.SPXNFEV1 > tests.SPXNPEF).mean()
        print(f"NHANES tests with a PEF under {limit} times FEV1: {share:.2%}")


if __name__ == "__main__":
    main()
