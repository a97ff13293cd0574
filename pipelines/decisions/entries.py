"""The rows and recordings of the people whom corrections name, in a form that can be edited.

Corrections are few and a study's rows are many, so only these are worked on one by one.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pipelines.common.findings import Finding
from pipelines.ingest.layout.schema import checked_quantities
from pipelines.ingest.link.catalogue import Catalogue, File, FiledRecording
from pipelines.ingest.link.stages import with_stages
from pipelines.ingest.link.subject_list import SubjectList
from pipelines.ingest.link.visits import with_dated_rows_named, with_visits
from pipelines.ingest.records import Identity
from pipelines.ingest.vocabulary.meanings import CONDITION_NAMES
from pipelines.settings.sections import Settings
from schemas.measures import MEASURES

Person = tuple[str, str]


class Place(NamedTuple):
    """Where data are filed. In what a decision names, None stands for all."""

    centre: str
    subject: str
    visit: str | None = None
    stage: str | None = None

    def holds(self, other: "Place") -> bool:
        return all(own in (None, theirs) for own, theirs in zip(self, other, strict=True))

    def __str__(self) -> str:
        return " ".join(filter(None, ("/".join(filter(None, self[:3])), self.stage)))


@dataclass(eq=False)
class Entry:
    """A row of an export, a recording, or a row of the subject list."""

    kind: Literal["row", "recording", "listed"]
    position: int | None
    """None for a row that a correction adds to the list."""
    source: Place
    """As the exports file it, with visits and stages named as in the results."""
    now: Place
    cells: dict[str, Any]
    """What the source says, without its empty cells."""
    measures: Collection[str] = ()
    """Those that its table has a column for."""
    edits: dict[str, Any] = field(default_factory=dict)
    edited_by: dict[str, str] = field(default_factory=dict)
    """By field, the id of the decision that holds."""
    is_dropped: bool = False

    def value(self, name: str) -> Any:
        return self.edits.get(name, self.cells.get(name))


class Entries:
    def __init__(
        self,
        catalogue: Catalogue,
        listed: SubjectList,
        people: Collection[Person],
        settings: Settings,
    ) -> None:
        self.catalogue, self.listed, self.settings = catalogue, listed, settings
        self.centres = {*catalogue.centres, *listed.rows.centre.unique()}
        self.all = list(self._gather(set(people)))
        self._near: dict[Person, dict[Entry, None]] = defaultdict(dict)
        for each in self.all:
            self._near[each.source[:2]][each] = None

    def at(self, place: Place) -> list[Entry]:
        """Those that are filed there now."""
        return [x for x in self._near[place[:2]] if place.holds(x.now) and not x.is_dropped]

    def from_source(self, place: Place) -> list[Entry]:
        """Those that the exports file there, wherever they have been moved."""
        return [x for x in self._near[place[:2]] if place.holds(x.source) and not x.is_dropped]

    def add_to_list(self, place: Place, cells: dict[str, Any]) -> Entry:
        entry = Entry("listed", None, place, place, cells)
        self.all.append(entry)
        self._near[place[:2]][entry] = None
        return entry

    def move(self, entry: Entry, keys: Mapping[str, str]) -> None:
        entry.now = entry.now._replace(**keys)
        entry.edits |= keys
        if "stage" in keys:
            # The agent, dose and time belong to the stage that it was mistaken for.
            entry.edits |= dict.fromkeys(CONDITION_NAMES)
        self._near[entry.now[:2]][entry] = None

    def name_again(self) -> None:
        """A test without a visit is named by its person's dates, so refiling can rename it."""
        catalogue, listed = self.edited()
        named = _named(catalogue, listed.rows, self.settings)
        visits, stages = (named.rows[key].array for key in ("visit", "stage"))
        for each in self.all:
            if each.kind == "recording" and each.position is not None:
                each.now = Place(*named.recordings[each.position].owner)
            elif each.kind == "row":
                each.now = each.now._replace(
                    visit=visits[each.position], stage=stages[each.position]
                )

    def edited(self) -> tuple[Catalogue, SubjectList]:
        changed = defaultdict(list)
        for each in (x for x in self.all if x.edits or x.is_dropped):
            changed[each.kind].append(each)
        recordings = list(self.catalogue.recordings)
        for each in changed["recording"]:
            assert each.position is not None
            recordings[each.position] = _edited_recording(recordings[each.position], each.edits)
        in_file = defaultdict(list)
        for each in (x for x in self.all if x.kind != "listed"):
            in_file[each.cells["file_id"]].append(each)
        moved = {key: own for key, own in in_file.items() if any(x.now != x.source for x in own)}
        files = {key: _refiled_file(self.catalogue.files[key], own) for key, own in moved.items()}
        catalogue = replace(
            self.catalogue,
            rows=_edited_rows(self.catalogue.rows, changed["row"]),
            recordings=recordings,
            files={**self.catalogue.files, **files},
            findings=[
                _refiled_finding(x, moved.get(x.file_id, ())) for x in self.catalogue.findings
            ],
        )
        rows = _edited_rows(self.listed.rows, changed["listed"])
        findings = [_refiled_finding(x, changed["listed"]) for x in self.listed.findings]
        return catalogue, replace(self.listed, rows=rows, findings=findings)

    def _gather(self, people: set[Person]) -> Iterator[Entry]:
        named = _named(self.catalogue, self.listed.rows, self.settings)
        measures: dict[int, Collection[str]] = {}
        for at, cells in _cells_of(named.rows, people):
            if (layout := cells["layout"]) not in measures:
                centre, reading = named.readings[layout]
                read = checked_quantities(reading.layout, self.settings.of(centre).input)
                measures[layout] = read & MEASURES.keys()
            place = Place(*(cells[key] for key in Place._fields))
            yield Entry("row", at, place, place, cells, measures[layout])
        for at, each in enumerate(named.recordings):
            if each.owner[:2] in people:
                cells = {"file_id": each.file_id, "signal_id": each.content.signal_id}
                cells["visit_date"] = each.content.identity.visit_date
                given = {name: cell for name, cell in cells.items() if cell}
                yield Entry("recording", at, Place(*each.owner), Place(*each.owner), given)
        for at, cells in _cells_of(with_dated_rows_named(self.listed.rows, named), people):
            place = Place(cells["centre"], cells["subject"], cells.get("visit"))
            yield Entry("listed", at, place, place, cells)


def of_people(rows: pd.DataFrame, people: Collection[Person]) -> np.ndarray:
    """For each row, whether it is of one of them."""
    found = rows.subject.isin({subject for _, subject in people}).to_numpy(copy=True)
    keys = zip(rows.centre[found].tolist(), rows.subject[found].tolist(), strict=True)
    found[found] = [key in people for key in keys]
    return found


def _named(catalogue: Catalogue, listed: pd.DataFrame, settings: Settings) -> Catalogue:
    return with_stages(with_visits(catalogue, listed), settings)[0]


def _cells_of(rows: pd.DataFrame, people: set[Person]) -> Iterator[tuple[int, dict[str, Any]]]:
    positions = np.flatnonzero(of_people(rows, people))
    for at, row in zip(positions.tolist(), rows.iloc[positions].to_dict("records"), strict=True):
        yield at, {name: cell for name, cell in row.items() if not pd.isna(cell)}


def _edited_rows(rows: pd.DataFrame, entries: Sequence[Entry]) -> pd.DataFrame:
    if not entries:
        return rows
    added = [x for x in entries if x.position is None]
    length = len(rows)
    rows = rows.reindex(range(length + len(added))) if added else rows.copy(deep=False)
    edits: dict[str, dict[int, Any]] = defaultdict(dict)
    for each in entries:
        at = length + added.index(each) if each.position is None else each.position
        whole = each.now._asdict() | {"line": 0, "layout": 0} if each.position is None else {}
        for name, cell in (whole | each.edits).items():
            edits[name][at] = cell
    for name, cells in edits.items():
        if name in rows or any(cell is not None for cell in cells.values()):
            is_text = any(isinstance(cell, str) for cell in cells.values())
            empty = pd.Series(np.nan, rows.index, "str" if is_text else float)
            column = rows[name].copy() if name in rows else empty
            column.iloc[list(cells)] = pd.array(list(cells.values()), dtype=column.dtype)
            rows[name] = column
    dropped = [x.position for x in entries if x.is_dropped]
    return rows.astype({"line": int, "layout": int}).drop(dropped).reset_index(drop=True)


def _edited_recording(recording: FiledRecording, edits: dict[str, Any]) -> FiledRecording:
    keys = {name: cell for name, cell in edits.items() if name in Place._fields}
    said = {name: cell for name, cell in edits.items() if name in Identity._fields}
    content = recording.content._replace(identity=recording.content.identity._replace(**said))
    return recording._replace(owner=recording.owner._replace(**keys), content=content)


def _refiled_file(file: File, entries: Sequence[Entry]) -> File:
    """It stays in its centre's folder, and keeps only the keys that all its data still share."""
    keys: dict[str, Any] = {}
    for key in ("subject", "visit", "stage"):
        if any(key in x.edits for x in entries):
            own = {getattr(x.now, key) for x in entries}
            has_one = file.subject and (key == "visit" or getattr(file, key))
            keys[key] = own.pop() if has_one and len(own) == 1 else None
    if any(x.now.centre != file.centre for x in entries):
        keys = dict.fromkeys(("subject", "visit", "stage"))
    return file._replace(**keys)


def _refiled_finding(found: Finding, entries: Sequence[Entry]) -> Finding:
    """A finding goes with the data that it concerns, if they all went the same way."""
    if not (entries and found.subject):
        return found
    place = Place(found.centre or "", found.subject, found.visit, found.stage)
    own = [x for x in entries if place.holds(x.source)]
    own = [x for x in own if found.line and x.cells.get("line") == found.line] or own
    keys: dict[str, Any] = {}
    for key in (key for key in Place._fields if getattr(place, key)):
        if len(now := {getattr(x.now, key) for x in own}) == 1:
            keys[key] = now.pop()
    return replace(found, **keys)
