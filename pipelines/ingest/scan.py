"""Lists the raw files and hashes their content."""

import os
import stat
import time
import unicodedata
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pipelines.common import disk
from pipelines.common.errors import Refusal
from pipelines.common.ordering import natural
from pipelines.common.serial import digest
from pipelines.ingest.link.paths import reason_to_skip
from pipelines.settings.sections import Settings
from pipelines.store.cache import Cache

STILL_COPYING = Refusal(
    "still_copying",
    "the file is still being written, and waits for the next run",
    "ignored",
    for_now=True,
)


class RawFile(NamedTuple):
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
    refusal: Refusal | None = None


def file_id(path: str) -> str:
    return digest(path.encode())


def scan_raw(study: Path, settings: Settings, cache: Cache) -> list[RawFile]:
    raw = study / "raw"
    inside = (f"{study}{os.sep}", f"{raw.resolve()}{os.sep}")
    known = cache.hashes()
    files = [_inspect(*found, inside, settings, known) for found in _walk(str(raw), "raw")]
    fresh = {at: file for at, file in enumerate(files) if not (file.refusal or file.sha256)}
    settle_s = settings.study.run.settle_s
    youngest_s = min((time.time() - x.changed_ns / 1e9 for x in fresh.values()), default=settle_s)
    time.sleep(min(settle_s, max(0.0, settle_s - youngest_s)))
    for at, file in fresh.items():
        files[at] = fresh[at] = _hashed(file)
    hashes = [(x.file_id, x.signature, x.sha256) for x in fresh.values() if x.sha256]
    cache.update_hashes(hashes, gone=known.keys() - {file.file_id for file in files})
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
    entry: os.DirEntry[str],
    path: str,
    inside: tuple[str, ...],
    settings: Settings,
    known: dict[str, tuple[str, str]],
) -> RawFile:
    # macOS writes "ü" as two characters, and a subject list as one.
    centre, _, inner = unicodedata.normalize("NFC", path.removeprefix("raw/")).partition("/")
    identifier, own = file_id(path), settings.of(centre if inner else None)
    file = partial(
        RawFile, path, entry.path, identifier, centre if inner else None, inner or centre
    )
    if why := reason_to_skip(centre if centre[0] == "." else inner or centre, own.input.ignore):
        return file(refusal=Refusal("not_an_export", why, "ignored"))
    if entry.is_symlink() and not os.path.realpath(entry.path).startswith(inside):
        return file(
            refusal=Refusal("link", "it is a link out of the study. Put a copy in its place")
        )
    try:
        status = disk.with_retries(entry.stat)
    except OSError as error:
        return file(refusal=disk.unreadable(error))
    refusal = None
    if not stat.S_ISREG(status.st_mode):
        refusal = Refusal("not_a_file", "it is a link to a folder, or no regular file")
    elif not inner:
        refusal = Refusal("no_centre", "it lies directly in raw/. Move it to a centre's folder")
    elif status.st_size > (most := own.limits.file_bytes(streamed=True)):
        refusal = Refusal("too_large", f"it is over {most / 1e6:g} MB", advice="(limits.file_mb)")
    signature, (signed, sha256) = disk.signature(status), known.get(identifier, ("", ""))
    unchanged = signature == signed and not refusal
    return file(
        status.st_size, signature, status.st_ctime_ns, sha256 if unchanged else None, refusal
    )


def _hashed(file: RawFile) -> RawFile:
    try:
        sha256 = disk.sha256(file.location)
        if disk.signature(disk.with_retries(partial(os.stat, file.location))) == file.signature:
            return file._replace(sha256=sha256)
    except OSError as error:
        return file._replace(refusal=disk.unreadable(error))
    return file._replace(refusal=STILL_COPYING)
