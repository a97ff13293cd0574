"""The `visits` table: the headlines of every method, their scores, and the covariates."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Finding
from pipelines.common.matching import joined_key, rows_of
from pipelines.common.naming import beside
from schemas.inputs import DEMOGRAPHICS
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.measures import MEASURES
from schemas.study import SUBJECTS
from schemas.visits import HEADLINES, VISITS


def headlines(tables: Mapping[str, Any], subjects: pa.Table) -> pd.DataFrame:
    """A row for each stage that these tables have, with the person and their headline columns.

    The other derived tables refer to a stage by its position here, and to a visit by `visit_row`,
    its position in `subjects`. A column that no stage has a value in may be missing.
    """
    frames = {name: _frame(table) for name, table in tables.items()}
    stage_keys = [frame[list(STAGE_KEY)] for frame in frames.values() if "stage" in frame]
    stages = pd.concat(stage_keys).astype("str")
    stages = stages[~joined_key(stages, STAGE_KEY).to_pandas().duplicated().to_numpy()]
    stages = stages.assign(visit_row=rows_of(stages, subjects, VISIT_KEY))
    stages = stages[stages.visit_row >= 0].reset_index(drop=True)
    people = subjects.select([x.name for x in DEMOGRAPHICS]).take(stages.visit_row.to_numpy())
    stages = stages.join(people.to_pandas(strings_to_categorical=True, date_as_object=False))
    for name, frame in frames.items():
        stages = with_columns(stages, frame, HEADLINES[name])
    return stages


def with_columns(stages: pd.DataFrame, table: Any, names: Mapping[str, str]) -> pd.DataFrame:
    """With these columns of a table of stages or of visits, under their new names."""
    if not len(table):
        return stages
    frame = _frame(table)
    rows = rows_of(stages, frame, STAGE_KEY if "stage" in frame else VISIT_KEY)
    taken = frame[[name for name in names if name in frame]].rename(columns=names)
    return stages.join(taken.reset_index(drop=True).reindex(rows).set_axis(stages.index))


def with_scores(stages: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for measure in scores.measure.unique():
        own = np.flatnonzero(scores.headline & (scores.measure == measure))
        for name, suffix in (("z", "z"), ("percent_predicted", "pct_pred")):
            values = np.full(len(stages), np.nan)
            values[scores.row.to_numpy()[own]] = scores[name].to_numpy()[own]
            columns[f"{MEASURES[measure].stem}_{suffix}"] = values
    return stages.assign(**columns)


def with_covariates(visits: pa.Table, subjects: pa.Table) -> pa.Table:
    """Where a covariate has the name of a column, ours gives way."""
    covariates = _covariates(subjects)
    visits = visits.rename_columns([beside(covariates, name) for name in VISITS.names])
    if covariates:
        rows = subjects.select(covariates).take(rows_of(visits, subjects, VISIT_KEY))
        for name in covariates:
            visits = visits.append_column(rows.field(name), rows[name])
    return visits.replace_schema_metadata(VISITS.arrow_schema().metadata)


def displaced_columns(subjects: pa.Table) -> Iterable[Finding]:
    covariates = _covariates(subjects)
    for name in VISITS.names:
        if (ours := beside(covariates, name)) != name:
            message = f"a covariate is called {name}, so in visits our own column is {ours}."
            yield Finding("column_renamed", message)


def _covariates(subjects: pa.Table) -> list[str]:
    return [name for name in subjects.column_names if name not in SUBJECTS.names]


def _frame(table: pa.Table | pd.DataFrame) -> pd.DataFrame:
    return table.to_pandas() if isinstance(table, pa.Table) else table
