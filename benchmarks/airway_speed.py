"""CPU time of the airway model on one core, with its compiled code cached.

python -m benchmarks.airway_speed
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from pft_core.airway import Response, airway_response, plausible_lung, simulate_blow
from pft_core.airway.model import drive_kpa, lung_flows
from pft_core.common import Sex

SEX, AGE, HEIGHT_CM, VC_L = Sex.MALE, 50.0, 175.0, 4.5
LUNGS = 30


def best_of_three_ms(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1e3 * min(times)


def time_one_lung(seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    lung = plausible_lung(SEX, AGE, HEIGHT_CM, VC_L, severity=rng.random())
    response = Response(*rng.uniform([0.1, 3, 2], [0.4, 16, 7]))
    expired = np.linspace(0.1, 0.98, 100) * VC_L
    drive = drive_kpa(1 - expired / VC_L, np.ones(100))
    blow = partial(simulate_blow, lung, variation=1.0, noise_l_s=0.01)
    blows = [blow(response if index < 3 else None, seed=6 * seed + index) for index in range(6)]
    curves = [(made.volume_l, made.flow_l_s) for made in blows]
    jobs = (
        partial(lung_flows, lung, lung.tree(), expired, drive, np.ones(100)),
        blow,
        partial(airway_response, curves[:3], curves[3:], sex=SEX, age=AGE, height_cm=HEIGHT_CM),
    )
    return [best_of_three_ms(job) for job in jobs]


def main() -> None:
    times = np.array([time_one_lung(seed) for seed in range(LUNGS)])
    labels = "100-point curve with derivatives", "simulated blow", "visit with intervals"
    for label, column in zip(labels, times.T, strict=True):
        print(f"{label:34} median {np.median(column):6.1f} ms   slowest {column.max():6.1f} ms")


if __name__ == "__main__":
    main()
