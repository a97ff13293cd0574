"""The bytes of a file or of an archive's member: in memory if few, else opened again as needed."""

import contextlib
import io
import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO

SMALL_BYTES = 16_000_000
HEAD_BYTES = 1_000_000
Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Source:
    open: Opener
    size: int | None
    """None for a large gzip file, which does not reliably say."""
    data: bytes | None = None

    @classmethod
    def of(cls, data: bytes) -> "Source":
        return cls(partial(io.BytesIO, data), len(data), data)

    @classmethod
    def at(cls, path: Path, size: int) -> "Source":
        return cls(lambda: path.open("rb"), size)

    @cached_property
    def head(self) -> bytes:
        return self.read(HEAD_BYTES)

    def read(self, most: int | None = None) -> bytes:
        if self.data is not None:
            return self.data[:most]
        with self.open() as stream:
            return stream.read(-1 if most is None else most)

    def for_seeking(self) -> "Source":
        """Unpacked into a file without a name, as each step back would unpack it all again."""
        if self.data is not None:
            return self
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        with self.open() as stream:
            shutil.copyfileobj(stream, copy)

        def rewound() -> contextlib.AbstractContextManager[IO[bytes]]:
            copy.seek(0)
            return contextlib.nullcontext(copy)

        weakref.finalize(rewound, copy.close)
        return Source(rewound, copy.tell())

    def size_up_to(self, most: float) -> int:
        """Its size; or, if it had to be counted, any number past `most` once it is that large."""
        return self.read_through(most) if self.size is None else self.size

    def read_through(self, most: float = float("inf")) -> int:
        """Count its bytes, and so meet any fault of its disk or archive."""
        size = 0
        with self.open() as stream:
            while size <= most and (chunk := stream.read(HEAD_BYTES)):
                size += len(chunk)
        return size
