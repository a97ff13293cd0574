"""Gives a visit to recordings and values whose file and path name none."""

from collections import defaultdict
from dataclasses import replace
from typing import TypeVar

from pipelines.common.findings import Finding
from pipelines.ingest.link.catalogue import Catalogue, FiledRecording, FiledRow
from pipelines.ingest.link.subject_list import SubjectList

_Entry = TypeVar("_Entry", FiledRecording, FiledRow)
_BY_DATE = (
    "tests of several days came without a visit, so each day became a visit named by its "
    "date. To name them, give visit and visit_date in subjects.csv."
)


def with_visits(catalogue: Catalogue, listed: SubjectList) -> Catalogue:
    """Visit `1`, unless the dates say otherwise: tests of different days are never one visit."""
    days: dict[tuple[str, str], set[str]] = defaultdict(set)
    for entry in catalogue.entries:
        if not entry.owner.visit and (day := entry.content.identity.visit_date):
            days[entry.owner[:2]].add(day)
    files, by_date = dict(catalogue.files), set[tuple[str, str]]()

    def dated(entry: _Entry) -> _Entry:
        if entry.owner.visit:
            return entry
        who, day = entry.owner[:2], entry.content.identity.visit_date
        in_list = (row.identity for row in listed.rows.get(who, ()))
        named = {each.visit_date: each.visit for each in in_list if each.visit_date}
        visits = {x: visit or ("1" if len(named) == 1 else x) for x, visit in named.items()}
        visit = visits.get(day or "", "1")
        if day and day not in visits and (len(days[who]) > 1 or len(visits) > 1):
            visit = day
            by_date.add(who)
        if files[entry.file_id].subject and len(days.get(who, ())) <= 1:
            files[entry.file_id] = files[entry.file_id]._replace(visit=visit)
        return entry._replace(owner=entry.owner._replace(visit=visit))

    recordings, rows = [dated(x) for x in catalogue.recordings], [dated(x) for x in catalogue.rows]
    findings = [Finding("visit_by_date", _BY_DATE, *who) for who in by_date]
    return Catalogue(files, recordings, rows, [*catalogue.findings, *findings])


def with_dated_rows_named(listed: SubjectList, catalogue: Catalogue) -> SubjectList:
    """Where the list has a row for each day but no visits, each row is of that day's visit."""
    by_day = {
        who: rows
        for who, rows in listed.rows.items()
        if len({row.identity.visit_date for row in rows if not row.identity.visit} - {None}) > 1
    }
    entries = catalogue.entries if by_day else ()
    tested = {(*x.owner[:2], x.content.identity.visit_date): x.owner.visit for x in entries}
    for who, rows in by_day.items():
        days = [row.identity.visit_date for row in rows]
        visits = [
            x.identity.visit or (day and tested.get((*who, day), day))
            for x, day in zip(rows, days, strict=True)
        ]
        by_day[who] = [
            x._replace(identity=x.identity._replace(visit=v))
            for x, v in zip(rows, visits, strict=True)
        ]
    return replace(listed, rows=listed.rows | by_day)
