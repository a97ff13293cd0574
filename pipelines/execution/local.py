"""Workers on this machine."""

import contextlib
import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any

from pipelines.execution.batches import run_batch


class InProcess:
    """No isolation and no time limit: for debugging and for profiling."""

    size = 1

    def submit(self, jobs: Sequence[Callable[[], Any]]) -> Future[list[Any]]:
        batch: Future[list[Any]] = Future()
        batch.set_result(run_batch(jobs))
        return batch

    def abandon(self, batch: Future[list[Any]]) -> None:
        """Never needed, as every batch is done when it is submitted."""

    def require_alive(self) -> None:
        """This process is the worker."""

    def close(self) -> None:
        """There is nothing to end."""


class LocalWorkers:
    """A pool for each worker, since one death breaks a whole `ProcessPoolExecutor`."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pools: dict[Future[list[Any]], ProcessPoolExecutor] = {}

    def submit(self, jobs: Sequence[Callable[[], Any]]) -> Future[list[Any]]:
        idle = next(
            (batch for batch in self._pools if batch.done() and not batch.exception()), None
        )
        pool = self._pools.pop(idle) if idle else _new_pool()
        try:
            batch = pool.submit(run_batch, jobs)
        except BrokenExecutor:
            _kill(pool)
            pool = _new_pool()
            batch = pool.submit(run_batch, jobs)
        self._pools[batch] = pool
        return batch

    def abandon(self, batch: Future[list[Any]]) -> None:
        if pool := self._pools.pop(batch, None):
            _kill(pool)

    def require_alive(self) -> None:
        """A worker that dies fails its batch, and is replaced."""

    def close(self) -> None:
        # Workers hold no state, so there is nothing to wait for.
        for batch in list(self._pools):
            self.abandon(batch)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)


def _kill(pool: ProcessPoolExecutor) -> None:
    # `kill_workers` is public only from Python 3.14.
    for process in list((pool._processes or {}).values()):
        with contextlib.suppress(OSError, ValueError):
            process.kill()
    pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    gc.set_threshold(200_000, 50, 100)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with_parent()


def exit_with_parent() -> None:
    """Even if that is killed."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
