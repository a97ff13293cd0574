"""Gives a visit to recordings and values whose file and path name none."""

from dataclasses import replace

import pandas as pd

from pipelines.common.findings import Finding
from pipelines.ingest.link.catalogue import Catalogue
from pipelines.ingest.link.frames import WHO, keys_of

_DAY = [*WHO, "visit_date"]
_BY_DATE = (
    "tests of several days came without a visit, so each day became a visit named by its date."
)


def tests_in(catalogue: Catalogue, names: list[str]) -> pd.DataFrame:
    """These columns of all rows, and below them of all recordings."""
    both = [catalogue.rows[names], keys_of(catalogue.recordings, names)]
    return pd.concat(both, ignore_index=True)


def with_visits(catalogue: Catalogue, listed: pd.DataFrame) -> Catalogue:
    """Visit `1`, unless the dates say otherwise: tests of different days are never one visit."""
    if catalogue.rows.visit.notna().all() and all(x.owner.visit for x in catalogue.recordings):
        return catalogue
    tests = tests_in(catalogue, [*_DAY, "visit", "file_id"])
    visits, findings = tests.visit.fillna("1"), list(catalogue.findings)
    dated = tests[tests.visit.isna() & tests.visit_date.notna()]
    has_many = pd.Series(False, tests.index)
    if len(dated):
        days = listed.loc[listed.visit_date.notna(), [*_DAY, "visit"]].drop_duplicates(
            _DAY, keep="last"
        )
        days["n"] = days.groupby(WHO).visit_date.transform("size")
        days["visit"] = days.visit.fillna(days.visit_date.where(days.n > 1, "1"))
        named = dated[_DAY].merge(days, how="left", on=_DAY).visit.set_axis(dated.index)
        n_listed = (
            dated[WHO].merge(days.drop_duplicates(WHO), how="left", on=WHO).n.set_axis(dated.index)
        )
        has_many[dated.index] = dated.groupby(WHO).visit_date.transform("nunique") > 1
        by_date = named.isna() & (has_many[dated.index] | (n_listed > 1))
        visits[dated.index] = named.fillna(dated.visit_date.where(by_date, "1"))
        advice = "To name them, give visit and visit_date in subjects.csv."
        people = dated.loc[by_date, WHO].drop_duplicates().itertuples(index=False)
        findings += (Finding("visit_by_date", _BY_DATE, *who, advice=advice) for who in people)
    files, count = dict(catalogue.files), len(catalogue.rows)
    own = tests.assign(visit=visits)[tests.visit.isna() & ~has_many].drop_duplicates("file_id")
    for key, visit in zip(own.file_id, own.visit, strict=True):
        files[key] = files[key]._replace(visit=visit) if files[key].subject else files[key]
    recordings = [
        each if each.owner.visit else each._replace(owner=each.owner._replace(visit=visit))
        for each, visit in zip(catalogue.recordings, visits[count:].tolist(), strict=True)
    ]
    rows = catalogue.rows.assign(visit=visits[:count])
    return replace(catalogue, files=files, recordings=recordings, rows=rows, findings=findings)


def with_dated_rows_named(listed: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    """Where the list has a row for each day but no visits, each row is of that day's visit."""
    dated = listed.loc[listed.visit.isna() & listed.visit_date.notna(), _DAY]
    dated = dated[dated.groupby(WHO).visit_date.transform("nunique") > 1] if len(dated) else dated
    if not len(dated):
        return listed
    tested = tests_in(catalogue, [*_DAY, "visit"]).drop_duplicates(_DAY, keep="last")
    visits = dated.merge(tested, how="left", on=_DAY).visit.set_axis(dated.index)
    return listed.assign(visit=listed.visit.fillna(visits.fillna(dated.visit_date)))
