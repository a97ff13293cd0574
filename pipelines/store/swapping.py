"""Replaces a stored run with an altered copy, so that a kill leaves the one or the other whole."""

import contextlib
import ctypes
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from pipelines.common.disk import flush

_SPARE, _READY = ".spare", ".ready"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


@contextlib.contextmanager
def replacing_run(run: Path) -> Iterator[Path]:
    """Gives an empty folder, which takes the run's place if all goes well."""
    spare, ready = (run.with_name(f".{run.name}{ending}") for ending in (_SPARE, _READY))
    spare.mkdir()
    try:
        yield spare
        shutil.copymode(run, spare)
        flush(spare)
        if not _exchange(spare, run):
            spare.rename(ready)
            run.rename(spare)
            ready.rename(run)
        flush(run.parent)
    finally:
        _finish(run.parent)


def finish_replacing(study: Path) -> None:
    """Tidies up after a kill. The caller holds the study's lock."""
    for kind in ("runs", "frozen"):
        _finish(study / "results" / kind)


def remove_folder(folder: Path) -> None:
    """Also one with the read-only files of a frozen run, which Windows would keep."""
    if os.name == "nt":
        for path in folder.rglob("*"):
            path.chmod(0o700)
    folder.chmod(0o700)
    shutil.rmtree(folder)


def _finish(parent: Path) -> None:
    for ready in parent.glob(f".*{_READY}"):
        run = ready.with_name(ready.name[1:].removesuffix(_READY))
        if run.exists():
            remove_folder(ready)
        else:
            ready.rename(run)
    for spare in parent.glob(f".*{_SPARE}"):
        remove_folder(spare)


def _exchange(first: Path, second: Path) -> bool:
    """Swaps two names in one step. Only Linux can, and not on every file system."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    names = _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second)
    return rename is not None and rename(*names, _RENAME_EXCHANGE) == 0
