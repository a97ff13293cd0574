"""What the benchmarks share: timers, the real exports, and a line of results."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parents[1]
_BESIDE_THE_CHECKOUT = CHECKOUT.parent / "shared" / "data"
REAL_DATA = Path(os.environ.get("PFT_TEST_DATA", _BESIDE_THE_CHECKOUT))


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    """Of the command and its workers. On a busy machine, only this means much."""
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


def pft(*arguments: object, source: Path = CHECKOUT) -> Cost:
    """A whole command, with the start of Python."""
    start = time.perf_counter()
    command = [sys.executable, "-P", "-m", "pft", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=environment
    ) as process:
        assert process.stderr is not None
        log = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or b"could not be written" in log:
        raise SystemExit(log.decode())
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - start, cpu_seconds, usage.ru_maxrss / 1e6)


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
