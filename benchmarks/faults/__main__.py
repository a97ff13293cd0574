"""Prints the tables of docs/methods/signal-quality.md. Run: python -m benchmarks.faults"""

import argparse
from pathlib import Path

from benchmarks.faults import blow_faults, blows, loops, washouts
from benchmarks.faults.lungs import half_of_lungs
from benchmarks.faults.tally import print_faults, print_quirks
from benchmarks.measuring import REAL_DATA


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=REAL_DATA, help="the real exports")
    parser.add_argument("--tuning", action="store_true", help="use the half that is for tuning")
    parser.add_argument("--sizes", type=int, default=4, help="sizes of each fault for each lung")
    arguments = parser.parse_args()
    folder, half, sizes = arguments.folder, int(not arguments.tuning), arguments.sizes

    lungs = half_of_lungs(folder, half)
    print(f"\nSpirometry, {len(lungs)} lungs")
    print_faults({name: blows.fault_tally(lungs, name, sizes) for name in blow_faults.FAULTS})
    print_quirks({name: blows.quirk_tally(lungs, name, sizes) for name in blow_faults.QUIRKS})

    tests = washouts.half_of_washouts(folder, half)
    print(f"\nWashout, {len(tests)} lungs")
    print_faults({name: washouts.tally(tests, name, sizes) for name in washouts.FAULTS})
    print_quirks({name: washouts.tally(tests, name, sizes) for name in washouts.QUIRKS})

    boxes = loops.half_of_boxes(folder, half)
    print(f"\nBody box, {len(boxes)} lungs")
    print_faults({name: loops.tally(boxes, name, sizes) for name in loops.FAULTS})
    print_quirks({name: loops.tally(boxes, name, sizes) for name in loops.QUIRKS})


if __name__ == "__main__":
    main()
