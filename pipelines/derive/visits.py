"""The `visits` table: the headlines of every method, their scores, and the covariates."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from pipelines.common.findings import Finding
from pipelines.common.naming import beside
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.measures import MEASURES
from schemas.study import SUBJECTS
from schemas.visits import HEADLINES, VISITS


def headlines(tables: Mapping[str, Any], subjects: pa.Table) -> pd.DataFrame:
    """A row for each stage that these tables have, with the person and their headline columns."""
    frames = {name: _frame(table) for name, table in tables.items()}
    stage_keys = [frame[list(STAGE_KEY)] for frame in frames.values() if "stage" in frame]
    stages = pd.concat(stage_keys).drop_duplicates().astype("str")
    people = subjects.select([name for name in SUBJECTS.names if name in VISITS.names])
    stages = stages.merge(people.to_pandas(), on=list(VISIT_KEY))
    for name, frame in frames.items():
        stages = with_headlines(stages, name, frame)
    return stages


def with_headlines(stages: pd.DataFrame, name: str, table: Any) -> pd.DataFrame:
    frame = _frame(table)
    key = list(STAGE_KEY if "stage" in frame else VISIT_KEY)
    taken = frame[[*key, *HEADLINES[name]]].rename(columns=HEADLINES[name])
    return stages.merge(taken.astype(dict.fromkeys(key, "str")), on=key, how="left")


def with_scores(stages: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    headline = scores[scores.headline]
    if not len(headline):
        return stages
    wide = headline.pivot(
        index=list(STAGE_KEY), columns="measure", values=["z", "percent_predicted"]
    )
    wide.columns = [
        f"{MEASURES[measure].stem}_{'z' if kind == 'z' else 'pct_pred'}"
        for kind, measure in wide.columns
    ]
    return stages.join(wide, on=list(STAGE_KEY))


def with_covariates(visits: pa.Table, subjects: pa.Table) -> pa.Table:
    """Where a covariate has the name of a column, ours gives way."""
    covariates = _covariates(subjects)
    visits = visits.rename_columns([beside(covariates, name) for name in VISITS.names])
    if covariates:
        listed, own = (
            pd.MultiIndex.from_frame(x.select(VISIT_KEY).to_pandas()) for x in (subjects, visits)
        )
        rows = subjects.select(covariates).take(listed.get_indexer(own))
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
