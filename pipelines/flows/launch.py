"""One run under Prefect, which ends promptly if the server goes away."""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from pipelines.common.errors import PftError
from pipelines.flows import server
from pipelines.store.layout import require_study

if TYPE_CHECKING:
    from pipelines.flows.outcome import Failed, Outcome

GIVE_UP_AFTER_S = 20.0
# Imported while the server starts, on time that would be spent waiting.
_NEEDED_SOON = ("pipelines.flows.nightly", "fastapi", "pipelines.derive.tabulate")
_GONE = (
    "The Prefect server stopped answering, so the run was ended. Published results are intact. "
    f"{server.WITHOUT_PREFECT}"
)


def run_with_prefect(
    studies: list[Path],
    workers: int | None,
    dask: str | None,
    strict: bool,
    end_process: Callable[[PftError], NoReturn],
    first: Callable[[], object],
) -> list["Outcome | Failed"]:
    """Without its server, Prefect retries for minutes at every step of the way out, and again at
    exit. So `end_process` ends this one on the spot, which publishing is built to survive.
    `first` is called while the server starts."""
    paths = list(dict.fromkeys(str(study.absolute()) for study in studies))
    only_once = threading.Lock()

    def tell(title: str) -> None:
        from pipelines.flows.alerts import tell_all

        tell_all(studies, title)

    def give_up() -> NoReturn:
        with only_once:
            tell("the run failed, as its Prefect server stopped answering")
            end_process(PftError(_GONE))

    def prepare() -> None:
        from pipelines.ingest.study import checked_settings

        first()
        if len(studies) == 1:
            checked_settings(require_study(studies[0]))
        for module in _NEEDED_SOON:
            import_module(module)

    try:
        with server.connected(prepare), _watching(give_up):
            from pipelines.flows.nightly import run_studies

            try:
                state = run_studies(paths, workers, dask, strict, return_state=True)
                outcomes = state.result(raise_on_failure=False)
            except Exception as error:
                outcomes = error
            if isinstance(outcomes, list):
                return outcomes
            if not server.answers():
                give_up()
            raise PftError(f"Prefect failed ({type(outcomes).__name__}). {server.WITHOUT_PREFECT}")
    except (PftError, OSError):
        tell("the run failed")
        raise


@contextlib.contextmanager
def _watching(on_silence: Callable[[], object]) -> Iterator[None]:
    done = threading.Event()

    def watch() -> None:
        silent_since = None
        while not done.wait(server.ASK_EVERY_S):
            asked = time.monotonic()
            silent_since = None if server.answers() else silent_since or asked
            if silent_since and time.monotonic() - silent_since > GIVE_UP_AFTER_S:
                on_silence()

    # Prefect's settings live in the context.
    threading.Thread(target=contextvars.copy_context().run, args=(watch,), daemon=True).start()
    try:
        yield
    finally:
        done.set()
