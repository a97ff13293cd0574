"""The stages that a person has had more than once, in the order of time."""

from typing import Any

import numpy as np
import pandas as pd

from pft_core.consistency.series import Series
from pipelines.common.ordering import in_time, says_when
from pipelines.derive.checks.variation import VARIATION
from pipelines.ingest.link.frames import WHO, ids_of
from pipelines.settings.visits import VisitSettings

_EPOCH = pd.Timestamp(0)


def repeated_stages(
    stages: pd.DataFrame, roles: pd.DataFrame, settings: VisitSettings
) -> pd.DataFrame:
    """With `person`, a number for each person and stage, and the other columns of a `Series`.

    What a challenge provokes is left out.
    """
    if not len(stages) or (stages.visit == stages.visit.iloc[0]).all():
        return stages.iloc[:0]
    person = ids_of(stages, [*WHO, "stage"])
    is_repeated = ~roles.challenged.to_numpy() & (np.bincount(person)[person] > 1)
    known = [*WHO, "visit", "stage", "sex", "age", "visit_date", "elapsed_days"]
    rows = stages.loc[is_repeated, stages.columns.intersection([*known, *VARIATION])]
    if not len(rows):
        return rows
    rows = rows.reindex(columns=rows.columns.union(known)).assign(person=person[is_repeated])
    rows["day"] = (pd.to_datetime(rows.visit_date) - _EPOCH).dt.days.astype(float)
    planned = rows.visit.map(settings.days).astype(float)
    years = pd.Series(np.nan, rows.index)
    for clock in (rows.day / 365.25, rows.elapsed_days / 365.25, planned / 365.25, rows.age):
        # One clock must serve all of a person's visits.
        years = years.fillna(clock.where(clock.notna().groupby(rows.person).transform("all")))
    years -= years.groupby(rows.person).transform("min")
    # The subject list may give one age for all visits.
    by_person = rows.age.groupby(rows.person)
    rows["age"] = rows.age.mask(
        by_person.transform("min") == by_person.transform("max"), rows.age + years.fillna(0)
    )
    rows = rows.assign(
        years=years,
        place=_places(rows.visit, years, settings),
        centre_number=pd.factorize(rows.centre)[0],
        female=(rows.sex == "female").astype(float).where(rows.sex.notna()),
    )
    return rows.sort_values(["person", "years", "place"])


def with_values(rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    """The rows of those who have the measure more than once."""
    rows = rows[rows[measure] > 0]
    return rows[rows.person.duplicated(keep=False)]


def series_of(rows: pd.DataFrame, measure: str) -> Series:
    names = (measure, "person", "centre_number", "place", "day", "years", "age", "female")
    return Series(VARIATION[measure], *(rows[name].to_numpy() for name in names))


def day_as_text(day: float) -> str:
    return f"{_EPOCH + pd.Timedelta(days=day):%Y-%m-%d}"


def _places(visits: pd.Series, years: pd.Series, settings: VisitSettings) -> Any:
    """By the settings; else by the names, if they all say when they are; else by the dates."""
    stated = settings.order or sorted(settings.days, key=settings.days.__getitem__)
    names = sorted(visits.unique(), key=in_time)
    if set(names) <= set(stated):
        names.sort(key=stated.index)
    elif not all(map(says_when, names)):
        names.sort(key=years.groupby(visits).median().fillna(np.inf).to_dict().__getitem__)
    return pd.Index(names).get_indexer(visits)
