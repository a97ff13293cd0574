"""Zip and gzip archives. A large member is streamed."""

import contextlib
import errno
import gzip
import math
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, cast

from pipelines.common.errors import RejectedError
from pipelines.ingest.formats.source import SMALL_BYTES, Source
from pipelines.settings.input import Limits

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_BROKEN = (
    *(OSError, EOFError, zlib.error, zipfile.BadZipFile),
    *(NotImplementedError, ValueError, RuntimeError),
)


def gunzipped(source: Source) -> Source:
    @contextlib.contextmanager
    def unpack() -> Iterator[IO[bytes]]:
        with source.open() as packed, _or_damaged("gzip file"):
            yield cast(IO[bytes], gzip.GzipFile(fileobj=packed))

    large = Source(unpack, None)
    start = large.read(SMALL_BYTES + 1)
    return large if len(start) > SMALL_BYTES else Source.of(start)


@contextlib.contextmanager
def open_zip(source: Source) -> Iterator[zipfile.ZipFile]:
    """`zipfile` never gives more than a member's declared size, so the declared sizes bound it."""
    with source.open() as stream:
        with _or_damaged("zip file"):
            archive = zipfile.ZipFile(stream)
        yield archive


def check_size(archive: zipfile.ZipFile, limits: Limits, streamed_from: float = math.inf) -> None:
    sizes = [entry.file_size for entry in archive.infolist()]
    if len(sizes) > limits.archive_members:
        raise RejectedError(
            "too_large",
            f"the archive holds over {limits.archive_members} files",
            advice="(limits.archive_members)",
        )
    if sum(size for size in sizes if size <= streamed_from) > limits.unpacked_bytes():
        raise too_large(limits)
    if sum(sizes) > limits.unpacked_bytes(streamed=True):
        raise too_large(limits, streamed=True)


def members(archive: zipfile.ZipFile) -> list[tuple[str, zipfile.ZipInfo]]:
    entries = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
    return [(name, entries[name]) for name in sorted(entries) if not name.endswith("/")]


def member(source: Source, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Source:
    """It can still be read when the archive has been closed."""
    if entry.flag_bits & 1:
        raise RejectedError("encrypted", "the archive has a password. Unpack it first")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise RejectedError("compression", "the zip uses an unusual compression. Unpack it first")
    if entry.file_size > SMALL_BYTES:
        return Source(partial(_open_member, source, entry), entry.file_size)
    with _or_damaged("zip file"), archive.open(entry) as stream:
        return Source.of(stream.read(entry.file_size + 1))


@contextlib.contextmanager
def _open_member(source: Source, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with open_zip(source) as archive, _or_damaged("zip file"), archive.open(entry) as stream:
        yield stream


@contextlib.contextmanager
def _or_damaged(what: str) -> Iterator[None]:
    try:
        yield
    except _BROKEN as error:
        # A fault of the disk may pass, and says nothing of the file.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise damaged(what) from None


def too_large(limits: Limits, streamed: bool = False) -> RejectedError:
    most_mb = limits.unpacked_bytes(streamed) / 1e6
    return RejectedError(
        "too_large", f"it unpacks to over {most_mb:g} MB", advice="(limits.unpacked_mb)"
    )


def damaged(what: str) -> RejectedError:
    return RejectedError("damaged", f"the {what} is damaged or cut short. Send it again")
