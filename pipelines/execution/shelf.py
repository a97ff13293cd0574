"""Batches of recordings on their way, through the study's cache folder, to another worker."""

from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa

from pipelines.ingest.records import Recording

Batch = dict[str, Recording]
"""By each recording's count in its file."""


def put(path: Path, batch: Batch) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    data = msgspec.msgpack.encode(batch, enc_hook=lambda samples: samples.astype(float).tobytes())
    with pa.output_stream(path, compression="zstd") as stream:
        stream.write(data)


def take(path: Path) -> Batch:
    with pa.input_stream(path, compression="zstd") as stream:
        return msgspec.msgpack.decode(
            stream.read(), type=Batch, dec_hook=lambda _, data: np.frombuffer(data).copy()
        )
