"""Sends jobs to workers in batches, so that a worker that dies or hangs costs one job."""

import errno
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, Protocol, TypeVar

from pipelines.common.disk import StillChangingError, unreadable
from pipelines.common.errors import PftError, Refusal, describe_bug
from pipelines.ingest.scan import STILL_COPYING

Job = TypeVar("Job", bound=Callable[[], Any])
BATCH_S = 0.5
_LOOK_EVERY_S = 1.0
_EMPTY_BATCH_S = 60.0
_AGAIN = "It is tried again in the next run"
_DIED = Refusal("worker_died", f"the worker died twice on this. {_AGAIN}", for_now=True)
_NO_MEMORY = Refusal("out_of_memory", f"there was not enough memory. {_AGAIN}", for_now=True)
_HUNG = Refusal(
    "worker_hung", f"the worker did not finish within run.timeout_s. {_AGAIN}", for_now=True
)


class Workers(Protocol):
    @property
    def size(self) -> int: ...

    def submit(self, jobs: Sequence[Callable[[], Any]]) -> Future[list[Any]]: ...

    def abandon(self, batch: Future[list[Any]]) -> None:
        """Give up on a batch that hangs or whose worker died, and make room for the next."""

    def require_alive(self) -> None:
        """Raise a `PftError` if no batch can come back any more. Called while waiting."""

    def close(self) -> None: ...


def run_batch(jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    """Jobs that come in steps take turns. The same code then runs many times over, and stays in
    the processor's caches, which saves a third of the time of small files."""
    results = [_run_one(job) for job in jobs]
    while any(isinstance(each, Generator) for each in results):
        results = [_run_one(partial(_step, x)) if isinstance(x, Generator) else x for x in results]
    return results


def _step(steps: Generator[None, None, Any]) -> Any:
    try:
        next(steps)
    except StopIteration as end:
        return end.value
    return steps


def _run_one(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except StillChangingError:
        return STILL_COPYING
    except MemoryError:
        return _NO_MEMORY
    except OSError as error:
        return _NO_MEMORY if error.errno == errno.ENOMEM else unreadable(error)
    except Exception as error:
        return Refusal("internal_error", f"{describe_bug(error)}. Please report it", for_now=True)


def run_jobs(
    workers: Workers,
    jobs: Iterable[tuple[Job, float]],
    total_s: float,
    timeout_s: float,
    meanwhile: Callable[[], object] | None = None,
) -> Iterator[list[tuple[Job, Any]]]:
    """Each finished batch as (job, result or Refusal), in any order. Jobs come with their cost.

    `meanwhile` is called once, while the workers start up.
    """
    fresh = _batches(jobs, min(BATCH_S, total_s / (2 * workers.size)))
    # Starting a second worker would take longer than a little work.
    at_once = workers.size if total_s > BATCH_S else 1
    again: deque[list[Job]] = deque()
    running: dict[Future[list[Any]], tuple[list[Job], float, bool]] = {}
    finished: list[tuple[Job, Any]] = []
    deaths_in_a_row = 0
    while True:
        while len(running) < at_once:
            is_retry = bool(again)
            batch = again.popleft() if again else next(fresh, None)
            if batch is None:
                break
            running[workers.submit(batch)] = batch, time.monotonic() + timeout_s, is_retry
        # Only now, so that the workers are busy while the caller stores these.
        if finished:
            yield finished
        if not running:
            return
        finished = []
        if meanwhile:
            meanwhile()
            meanwhile = None
        ended = wait(running, _LOOK_EVERY_S, FIRST_COMPLETED).done
        if not ended or any(future.exception() for future in ended):
            workers.require_alive()
        for future, (batch, deadline, is_retry) in list(running.items()):
            done = future.done()
            if not done and time.monotonic() < deadline:
                continue
            del running[future]
            if done and future.exception() is None:
                finished += zip(batch, future.result(), strict=True)
                deaths_in_a_row = 0
                continue
            workers.abandon(future)
            deaths_in_a_row += 1
            if deaths_in_a_row > 20:
                raise PftError("Workers keep dying or hanging, so the run was stopped.")
            if is_retry or (not done and len(batch) == 1):
                _require_working(workers)
                finished.append((batch[0], _DIED if done else _HUNG))
            else:
                again.extend([job] for job in batch)


def _require_working(workers: Workers) -> None:
    """A job is blamed only if the workers can do an empty batch. Otherwise all would be."""
    empty = workers.submit([])
    if not wait([empty], _EMPTY_BATCH_S).done or empty.exception():
        raise PftError("No worker is left that can do any work. Earlier results are intact.")


def _batches(jobs: Iterable[tuple[Job, float]], batch_s: float) -> Iterator[list[Job]]:
    batch: list[Job] = []
    cost = 0.0
    for job, seconds in jobs:
        batch.append(job)
        cost += seconds
        if cost >= batch_s:
            yield batch
            batch, cost = [], 0.0
    if batch:
        yield batch
