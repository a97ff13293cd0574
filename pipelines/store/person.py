"""Finds one person in the tables of a stored run, whichever release stored it."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.keys import STAGE_KEY

Place = tuple[str | None, ...]
"""A centre and a subject, perhaps followed by a visit and a stage. None means any."""


@dataclass(frozen=True)
class Person:
    centre: str
    subject: str
    former_places: Mapping[Place, Collection[str]] = field(default_factory=dict)
    """Where the exports file data of theirs, with the ids of the corrections that moved those."""

    def __str__(self) -> str:
        return f"{self.centre}/{self.subject}"

    @property
    def key(self) -> tuple[str, str]:
        return self.centre, self.subject


def at_places(table: pa.Table, places: Iterable[Place]) -> pa.ChunkedArray:
    """Which of its rows have one of these keys."""

    def at(place: Place) -> pa.ChunkedArray:
        keys = zip(STAGE_KEY, place, strict=False)
        # A row without a stage is of the whole visit, and so of this stage too.
        tests = (
            pc.equal(table[name], value).fill_null(name == "stage")
            for name, value in keys
            if value and name in table.column_names
        )
        return reduce(pc.and_, tests)

    return reduce(pc.or_, map(at, places))


def read_columns(run: Path, table: str, columns: Iterable[str]) -> pa.Table:
    """Those of the columns that the table has."""
    with pq.ParquetFile(run / f"{table}.parquet") as stored:
        return stored.read([name for name in columns if name in stored.schema_arrow.names])


def subjects_in(run: Path) -> set[tuple[str, str]]:
    """Everyone of whom the run has data, a file or a finding."""
    tables = (read_columns(run, x, STAGE_KEY[:2]) for x in ("subjects", "files", "findings"))
    return {who for table in tables for who in distinct(table) if all(who)}


def distinct(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    rows = table.group_by(table.column_names).aggregate([])
    return zip(*(rows[name].to_pylist() for name in table.column_names), strict=True)


def places_in(run: Path, person: Person) -> list[Place]:
    """Where the person's data are in this run. Once a correction has moved them, their former
    place may hold somebody else."""
    moved_to = {}
    if person.former_places and (run / "decisions.parquet").exists():
        rows = read_columns(run, "decisions", ("decision_id", "status", *STAGE_KEY)).to_pylist()
        moved_to = {row.get("decision_id"): row for row in rows if row["status"] == "applied"}
    places: list[Place] = [person.key]
    for former, corrections in person.former_places.items():
        # With only some of the corrections made, the data were at a place in between.
        moves = [moved_to[each] for each in corrections if each in moved_to]
        places += (
            (x["centre"], x["subject"], x["visit"] or former[2], x["stage"] or former[3])
            for x in moves
        )
        if not moves:
            places.append(former)
    return places


def named_for(paths: Iterable[str], person: Person, others: Collection[str]) -> set[str]:
    """Of these paths under raw/, those in a folder named for the person or with such a name of
    their own. `others` are the centre's other subjects, in whose folders nothing counts."""
    name, found = as_word(person.subject), set()
    for path in paths:
        _, *steps = path.split("/")
        for step in steps[1:] if steps[:1] == [person.centre] else ():
            stem = step.partition(".")[0]
            # A short identifier such as `2` also counts blows and visits.
            if person.subject in (step, stem) or (len(person.subject) > 2 and name.search(step)):
                if step not in others:
                    found.add(path)
                break
            if step in others or stem in others:
                break
    return found


def files_of(run: Path, tables: Iterable[str], person: Person) -> set[str]:
    """The ids of the files that hold the person and nobody else."""
    places, used = places_in(run, person), defaultdict[bool, set[str]](set)
    others = set()
    for name in set(tables) - {"decisions"}:
        table = read_columns(run, name, (*STAGE_KEY, "file_id"))
        if "file_id" not in table.column_names:
            continue
        table = table.filter(table["subject"].is_valid())
        table = table.append_column("theirs", at_places(table, places))
        for file_id, theirs, centre, subject in distinct(
            table.select(["file_id", "theirs", "centre", "subject"])
        ):
            if name != "findings" or not theirs:
                used[theirs].add(file_id)
            if centre == person.centre and subject != person.subject:
                others.add(subject)
    paths = dict(distinct(read_columns(run, "files", ("path", "file_id"))))
    named = {paths[x] for x in named_for(paths, person, others)}
    return (used[True] | named) - used[False] - {None}


def as_word(text: str) -> re.Pattern[str]:
    """Matches `001` in `blow_001.csv`, but not in `1001`, `001b` or `0.001`."""
    return re.compile(rf"(?<![^\W_])(?<!\d[.,]){re.escape(text)}(?![^\W_])(?![.-]\d)")
