"""Which centres sent something new for a run. File times cannot tell, as copying changes them."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.common.serial import dumps


def deliveries(files: pa.Table, previous: Path | None) -> str:
    """JSON: by centre, the number of files whose content the run before did not have there."""
    key = ["centre", "sha256"]
    new = files.select(key).filter(pc.field("centre").is_valid() & pc.field("sha256").is_valid())
    if previous:
        before = pq.ParquetFile(previous / "files.parquet").read(key).cast(new.schema)
        new = new.join(before, key, join_type="left anti")
    counts = {x["values"]: x["counts"] for x in new["centre"].value_counts().to_pylist()}
    return dumps(dict(sorted(counts.items()))).decode()
