"""File access that copes with a network share's passing faults and with files in motion."""

import contextlib
import errno
import hashlib
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from pipelines.common.errors import Refusal

Result = TypeVar("Result")
_PASSING = {errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT, errno.EHOSTDOWN}
RETRY_DELAYS_S = (0.2, 1.0, 3.0)


class StillChangingError(Exception):
    """The file is not what it was a moment ago."""


def unreadable(error: OSError) -> Refusal:
    message = f"it cannot be read ({error.strerror}). It is tried again in the next run"
    return Refusal("unreadable", message, for_now=True)


def is_passing(error: OSError) -> bool:
    return error.errno in _PASSING


def with_retries(action: Callable[[], Result]) -> Result:
    for delay in RETRY_DELAYS_S:
        try:
            return action()
        except OSError as error:
            if not is_passing(error):
                raise
            time.sleep(delay)
    return action()


def signature(status: os.stat_result) -> str:
    """Changes with any write. A copy can fake the modification time, but not the change time."""
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def read_unchanged(path: Path, expected: str) -> bytes:
    data = with_retries(path.read_bytes)
    if signature(path.stat()) != expected:
        raise StillChangingError
    return data


def sha256(path: str | Path) -> str:
    def read() -> str:
        summary = hashlib.sha256()
        with open(path, "rb", buffering=0) as stream:  # noqa: PTH123
            while chunk := stream.read(1 << 20):
                summary.update(chunk)
        return summary.hexdigest()

    return with_retries(read)


def flush(path: Path) -> None:
    """Make a file, or a folder's list of names, survive a power cut."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomically(path: Path, text: str) -> None:
    with replacing(path, f".{path.name}.draft") as draft:
        draft.write_text(text, encoding="utf-8")
    flush(path.parent)


@contextlib.contextmanager
def replacing(path: Path, draft_name: str) -> Iterator[Path]:
    """Gives a draft to write, which takes the file's place only if all goes well."""
    draft = path.with_name(draft_name)
    try:
        yield draft
        flush(draft)
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
