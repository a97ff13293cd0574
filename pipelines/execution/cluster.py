"""Workers on an existing Dask cluster that shares this machine's files."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from pipelines.common.errors import PftError, UsageError
from pipelines.execution.batches import run_batch
from pipelines.execution.fingerprints import whole_code

_CONNECT_S = 20
# A cluster may take this long to replace its last worker.
_PATIENCE_S = 20
_INTACT = "so the run was ended. Earlier results are intact."


class DaskWorkers:
    """Batches go through prefect-dask's client as plain Dask tasks, not as Prefect task runs.

    So workers need no route to the Prefect server, and Prefect never sees a patient's data.
    """

    def __init__(self, address: str, study: str) -> None:
        try:
            from prefect_dask import DaskTaskRunner
        except ImportError:
            raise UsageError("--dask needs the library prefect-dask. Install it.") from None
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._stack, self._alone_since = ExitStack(), 0.0
        self._sent: dict[Future[list[Any]], Any] = {}
        try:
            runner = DaskTaskRunner(address=address, client_kwargs={"timeout": _CONNECT_S})
            self._client = self._stack.enter_context(runner).client
            self._client.wait_for_workers(1, timeout=_CONNECT_S)
            answers = self._client.run(_code_and_access, study).values()
        except Exception as error:
            self.close()
            raise PftError(
                f"No Dask worker with pft installed answers at {address} ({type(error).__name__})."
            ) from None
        if any(answer != (whole_code(), True) for answer in answers):
            self.close()
            raise PftError(
                "Every Dask worker needs the same pft and library versions as this machine, and "
                "the study folder at the same path."
            )
        self.size = sum(self._client.nthreads().values())

    def submit(self, jobs: Sequence[Callable[[], Any]]) -> Future[list[Any]]:
        batch: Future[list[Any]] = Future()

        def pass_on(sent: Any) -> None:
            self._sent.pop(batch, None)
            try:
                batch.set_result(sent.result())
            except BaseException as error:
                batch.set_exception(error)

        try:
            self._sent[batch] = sent = self._client.submit(_Batch(jobs), pure=False)
        except Exception:
            raise _scheduler_gone() from None
        sent.add_done_callback(pass_on)
        return batch

    def abandon(self, batch: Future[list[Any]]) -> None:
        if sent := self._sent.pop(batch, None):
            with suppress(Exception):
                sent.cancel()

    def require_alive(self) -> None:
        try:
            workers = self._client.nthreads(callback_timeout=_PATIENCE_S)
        except Exception:
            raise _scheduler_gone() from None
        self._alone_since = 0.0 if workers else self._alone_since or time.monotonic()
        if self._alone_since and time.monotonic() - self._alone_since > _PATIENCE_S:
            raise PftError(f"The Dask cluster has no worker left, {_INTACT}")

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)
        with suppress(Exception):
            self._stack.close()


def _scheduler_gone() -> PftError:
    return PftError(f"The Dask scheduler stopped answering, {_INTACT}")


class _Batch:
    """Opaque to Dask, which would otherwise search the jobs for tasks and print them in logs."""

    def __init__(self, jobs: Sequence[Callable[[], Any]]) -> None:
        self._jobs = jobs

    def __call__(self) -> list[Any]:
        return run_batch(self._jobs)


def _code_and_access(study: str) -> tuple[str, bool]:
    return whole_code(), Path(study, "raw").is_dir()
