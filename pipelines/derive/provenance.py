"""The `provenance` table: hashes of each visit's inputs, which give `changes` its causes."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.common.serial import digest
from pipelines.decisions.applying import Decided
from pipelines.ingest.link.catalogue import overrides_digest
from schemas.keys import VISIT_KEY

SCHEME = "h"
"""Starts each hash. Those of runs that lack it were made in another way, and cannot be compared."""


def provenance(intake: Decided) -> pa.Table:
    keys, subjects = list(VISIT_KEY), intake.subjects
    visits = pd.Index(_hashes(subjects.select(keys).to_pandas()))
    recorded = [
        (*key, repr([(x.file_id, x.sha256) for x in own]), overrides_digest(own, intake.overrides))
        for key, own in intake.catalogue.recordings_by_visit().items()
    ]
    recordings = pd.DataFrame(recorded, columns=[*keys, "files", "overrides"], dtype="str")
    recordings["overrides"] = recordings.overrides.mask(
        recordings.overrides == overrides_digest([], {})
    )

    def by_visit(frame: pd.DataFrame, columns: list[str]) -> Any:
        sums = np.zeros(len(visits), np.uint64)
        np.add.at(sums, visits.get_indexer(_hashes(frame[keys])), _hashes(frame[columns]))
        return sums

    values = ["file_id", "stage", "trial", "measure", "value", "reason", "only_usable"]
    reported = intake.reported
    # A correction is no change in the files.
    as_sent = reported.assign(value=reported.value.mask(reported.corrected, reported.original))
    hashes = {
        "files": by_visit(as_sent, values) + by_visit(recordings, ["files"]),
        "demographics": _hashes(subjects.drop_columns(keys).to_pandas(date_as_object=False)),
        "overrides": by_visit(recordings, ["overrides"]) + _corrections(intake),
    }
    table = subjects.select(keys)
    for name, numbers in hashes.items():
        text = pc.binary_join_element_wise(SCHEME, pa.array(numbers).cast(pa.string()), "")
        table = table.append_column(name, text)
    return table


def _corrections(intake: Decided) -> Any:
    sums, corrected = np.zeros(len(intake.subjects), np.uint64), intake.corrected_visits()
    own = pc.is_in(intake.subjects["subject"], pa.array([x[1] for x in corrected], pa.string()))
    rows = intake.subjects.select(VISIT_KEY).filter(own).to_pylist()
    for at, row in zip(np.flatnonzero(own), rows, strict=True):
        centre, subject, visit = row.values()
        ids = [
            *corrected.get((centre, subject, visit), ()),
            *corrected.get((centre, subject, ""), ()),
        ]
        sums[at] = int(digest(ids), 16) if ids else 0
    return sums


def _hashes(frame: pd.DataFrame) -> Any:
    """Of each row. A column that is null in a row, or missing, leaves its hash as it is."""
    sums = np.zeros(len(frame), np.uint64)
    for name, column in frame.items():
        salt = pd.util.hash_array(np.array([name], object))
        own = pd.util.hash_array(pd.util.hash_pandas_object(column, index=False).to_numpy() ^ salt)
        sums += np.where(column.notna(), own, np.uint64(0))
    # Scrambled, so that values that change places between rows change the sum of the rows.
    return np.where(sums == 0, sums, pd.util.hash_array(sums))
