"""Lists the raw files and hashes their content."""

import os
import stat
import time
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pipelines.common import disk
from pipelines.common.ordering import natural
from pipelines.common.serial import digest
from pipelines.execution.batches import STILL_COPYING, Failure, unreadable
from pipelines.ingest.readers.paths import reason_to_skip
from pipelines.settings.sections import Settings
from pipelines.store.cache import Cache


@dataclass(slots=True)
class RawFile:
    path: str
    """From the study folder, with forward slashes."""
    location: str
    file_id: str
    centre: str | None
    inner: str
    """The path below the centre's folder."""
    size: int = 0
    signature: str = ""
    changed_ns: int = 0
    sha256: str | None = None
    refusal: tuple[str, str, str] | None = None
    """Status, code and reason of a file that is not read."""
    for_now: bool = False
    """The refusal may pass by itself."""

    def postpone(self, failure: Failure) -> None:
        status = "ignored" if failure == STILL_COPYING else "rejected"
        self.refusal, self.for_now = (status, failure.code, failure.message), True


def file_id(path: str) -> str:
    return digest(path.encode())


def scan(study: Path, settings: Settings, cache: Cache) -> list[RawFile]:
    raw = study / "raw"
    inside = (f"{study}{os.sep}", f"{raw.resolve()}{os.sep}")
    files = [_inspect(entry, path, inside, settings) for entry, path in _walk(str(raw), "raw")]
    _hash([file for file in files if file.refusal is None], settings.study.run.settle_s, cache)
    return files


def _walk(folder: str, path: str) -> Iterator[tuple[os.DirEntry[str], str]]:
    """A folder that cannot be listed fails the run: its subjects would silently vanish."""
    entries = disk.with_retries(lambda: list(os.scandir(folder)))
    for entry in sorted(entries, key=lambda each: natural(each.name)):
        # Names that are not valid Unicode cannot be stored as they are.
        name = (
            entry.name
            if entry.name.isascii()
            else os.fsencode(entry.name).decode(errors="backslashreplace")
        )
        if entry.is_dir(follow_symlinks=False):
            yield from _walk(entry.path, f"{path}/{name}")
        else:
            yield entry, f"{path}/{name}"


def _inspect(
    entry: os.DirEntry[str], path: str, inside: tuple[str, ...], settings: Settings
) -> RawFile:
    # macOS writes "ü" as two characters, and a subject list as one.
    centre, _, inner = unicodedata.normalize("NFC", path.removeprefix("raw/")).partition("/")
    file = RawFile(path, entry.path, file_id(path), centre if inner else None, inner or centre)
    own = settings.of(file.centre)
    if why := reason_to_skip(centre if centre[0] == "." else file.inner, own.input.ignore):
        file.refusal = "ignored", "not_an_export", why
        return file
    if entry.is_symlink() and not os.path.realpath(entry.path).startswith(inside):
        file.refusal = "rejected", "link", "it is a link out of the study. Put a copy in its place"
        return file
    try:
        status = disk.with_retries(entry.stat)
    except OSError as error:
        file.postpone(unreadable(error))
        return file
    file.size, file.signature = status.st_size, disk.signature(status)
    file.changed_ns = status.st_ctime_ns
    if not stat.S_ISREG(status.st_mode):
        file.refusal = "rejected", "not_a_file", "it is a link to a folder, or no regular file"
    elif file.centre is None:
        file.refusal = (
            "rejected",
            "no_centre",
            "it lies directly in raw/. Move it to a centre's folder",
        )
    elif file.size > own.limits.file_mb * 1e6:
        file.refusal = (
            "rejected",
            "too_large",
            f"it is over {own.limits.file_mb:g} MB (limits.file_mb)",
        )
    return file


def _hash(files: list[RawFile], settle_s: float, cache: Cache) -> None:
    known = cache.hashes()
    fresh = []
    for file in files:
        signature, sha256 = known.pop(file.file_id, (None, None))
        if signature == file.signature:
            file.sha256 = sha256
        else:
            fresh.append(file)
    youngest_s = min((time.time() - file.changed_ns / 1e9 for file in fresh), default=settle_s)
    time.sleep(min(settle_s, max(0.0, settle_s - youngest_s)))
    for file in fresh:
        try:
            sha256 = disk.sha256(file.location)
            if disk.signature(disk.with_retries(partial(os.stat, file.location))) == file.signature:
                file.sha256 = sha256
            else:
                file.postpone(STILL_COPYING)
        except OSError as error:
            file.postpone(unreadable(error))
    cache.update_hashes([(x.file_id, x.signature, x.sha256) for x in fresh if x.sha256], known)
