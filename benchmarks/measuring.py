"""What the benchmarks share: timers, the real exports, and a line of results."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

_BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "data"
REAL_DATA = Path(os.environ.get("PFT_TEST_DATA", _BESIDE_THE_CHECKOUT))


class Cost(NamedTuple):
    seconds: float
    peak_gb: float
    """Of the largest single process."""


def best_ms(*actions: Callable[[], object], repeats: int = 100) -> list[float]:
    """The least time of each action. They take turns, so that a busy moment hits all alike."""
    best = [float("inf")] * len(actions)
    for _ in range(repeats):
        for position, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[position] = min(best[position], 1000 * (time.perf_counter() - start))
    return best


def pft(*arguments: object) -> Cost:
    """Wall time of a whole command, with the start of Python."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "pft", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        assert process.stderr is not None
        log = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or b"could not be written" in log:
        raise SystemExit(log.decode())
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1e6)


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def show(
    what: str, value: float, unit: str, most: float | None = None, least: float | None = None
) -> None:
    verdict = ""
    if most is not None:
        verdict = f"target at most {most:g}: {'met' if value <= most else 'MISSED'}"
    if least is not None:
        verdict = f"target at least {least:g}: {'met' if value >= least else 'MISSED'}"
    print(f"{what:62} {value:8.2f} {unit:3} {verdict}".rstrip(), flush=True)
