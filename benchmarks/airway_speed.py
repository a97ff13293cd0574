"""CPU time of the airway model on one core.

    python -m benchmarks.airway_speed [--beside OTHER_CHECKOUT]

Each version runs in a process of its own, with nothing compiled beforehand. They take turns at
each lung, so that a busy moment hits both alike.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from pft_core.airway import Response, airway_response, plausible_lung, simulate_blow
from pft_core.airway.model import drive_kpa, lung_flows
from pft_core.common import Sex

SEX, AGE, HEIGHT_CM, VC_L = Sex.MALE, 50.0, 175.0, 4.5
LUNGS = 30
LABELS = "100-point curve with derivatives", "simulated blow", "visit with intervals"


def best_ms(work: Callable[[], object], repeats: int = 2) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1e3 * min(times)


def time_one_lung(seed: int) -> list[float]:
    """The times of `LABELS`, after that of a first curve, which compiles if it must."""
    rng = np.random.default_rng(seed)
    lung = plausible_lung(SEX, AGE, HEIGHT_CM, VC_L, severity=rng.random())
    response = Response(*rng.uniform([0.1, 3, 2], [0.4, 16, 7]))
    expired = np.linspace(0.1, 0.98, 100) * VC_L
    drive = drive_kpa(1 - expired / VC_L, np.ones(100))
    curve = partial(lung_flows, lung, lung.tree(), expired, drive, np.ones(100))
    first = best_ms(curve, repeats=1)
    blow = partial(simulate_blow, lung, variation=1.0, noise_l_s=0.01)
    blows = [blow(response if index < 3 else None, seed=6 * seed + index) for index in range(6)]
    curves = [(made.volume_l, made.flow_l_s) for made in blows]
    visit = partial(airway_response, curves[:3], curves[3:], sex=SEX, age=AGE, height_cm=HEIGHT_CM)
    return [first, *map(best_ms, (curve, blow, visit))]


def time_checkouts(checkouts: list[Path]) -> np.ndarray:
    """Lung × checkout × what `time_one_lung` gives."""
    with ExitStack() as stack:
        workers = []
        for checkout in checkouts:
            cache = stack.enter_context(tempfile.TemporaryDirectory())
            worker = subprocess.Popen(
                [sys.executable, "-u", __file__, "--serve"],
                env=os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            workers.append(stack.enter_context(worker))
        return np.array([[_ask(worker, seed) for worker in workers] for seed in range(LUNGS)])


def _ask(worker: "subprocess.Popen[str]", seed: int) -> list[float]:
    assert worker.stdin and worker.stdout
    print(seed, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, nargs="*", default=[])
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        for seed in sys.stdin:
            print(json.dumps(time_one_lung(int(seed))))
        return
    checkouts = [Path(__file__).resolve().parents[1], *arguments.beside]
    for checkout, times in zip(checkouts, time_checkouts(checkouts).swapaxes(0, 1), strict=True):
        print(f"{checkout}\n  {'compiling':34} {times[0, 0] / 1e3:.1f} s")
        for label, column in zip(LABELS, times.T[1:], strict=True):
            print(f"  {label:34} median {np.median(column):6.1f} ms, slowest {column.max():6.1f}")


if __name__ == "__main__":
    main()
