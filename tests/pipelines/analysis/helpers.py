import json

import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.store import layout
from schemas.published import TABLES


def publish_tables(study, **tables):
    """A run that holds just these rows, so that an analysis can be given a known truth."""
    run = study / "results/runs/00001-20250101T000000Z"
    run.mkdir(parents=True)
    defaults = {"centre": "a", "visit": "1", "stage": "pre"}
    for name, declared in TABLES.items():
        rows = [
            defaults | {"subject": f"{at:04d}"} | x for at, x in enumerate(tables.get(name, ()))
        ]
        table = pa.Table.from_pylist(rows, declared.arrow_schema())
        for covariate in sorted({x for row in rows for x in row} - {*declared.names, *defaults}):
            table = table.append_column(covariate, [[row.get(covariate) for row in rows]])
        pq.write_table(table, run / f"{name}.parquet")
    manifest = {"format_version": 1, "run_id": run.name, "sha256": dict.fromkeys(TABLES, "")}
    (run / layout.MANIFEST).write_text(json.dumps(manifest))
    return study
