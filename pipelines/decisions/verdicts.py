"""`accept`, `reject` and `confirm`: finds the recordings that each means, and which one holds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pipelines.common.findings import Finding
from pipelines.decisions.rows import JUDGED_APART, Decision
from pipelines.ingest.link.catalogue import Catalogue, FiledRecording, Override, Overrides

_LAPSED = (
    "the recording has been replaced or removed since it was reviewed, so the decisions on it have "
    "lapsed and the automatic rules apply. Look at what is there now with pft review."
)


class Target(NamedTuple):
    """What a verdict is on. One on a whole blow is on its FEV1 and on its FVC."""

    file_id: str
    recording: int
    breath: int | None
    field: str | None


@dataclass(frozen=True)
class Verdicts:
    overrides: Overrides
    """What the methods must apply."""
    decisions: list[Decision]
    on: Mapping[Target, Sequence[Decision]]
    """All that were made on what is there now, the oldest first."""
    findings: list[Finding]


def match_verdicts(rows: Sequence[Decision], catalogue: Catalogue, as_sent: Catalogue) -> Verdicts:
    """`as_sent` still has the recordings that were refiled, withdrawn or dropped as repeats."""
    if not rows:
        return Verdicts({}, [], {}, [])
    finder = _Finder(catalogue, as_sent)
    placed, rivals = {}, defaultdict(list)
    for row in rows:
        placed[row.decision_id], recordings = finder.place(row)
        for target in _targets(row, recordings):
            rivals[target].append(placed[row.decision_id])
    holders = {}
    for target, own in rivals.items():
        for row in _settled(own):
            if row.status == "applied":
                holders[target] = row
            # A verdict on a whole blow still applies if only its FEV1 or its FVC is judged again.
            if placed[row.decision_id].status != "applied":
                placed[row.decision_id] = row
    decisions = list(placed.values())
    on = {
        target: sorted((x for x in reversed(own) if not x.status), key=lambda x: x.time)
        for target, own in rivals.items()
    }
    return Verdicts(_overrides(holders), decisions, on, list(_lapsed(decisions)))


class _Finder:
    def __init__(self, catalogue: Catalogue, as_sent: Catalogue) -> None:
        self.files = {**as_sent.files, **catalogue.files}
        self.by_signal: dict[str | None, list[FiledRecording]] = defaultdict(list)
        for each in catalogue.recordings:
            self.by_signal[each.content.signal_id].append(each)
        self.kept, self.sent = _Index(catalogue.recordings), _Index(as_sent.recordings)

    def place(self, row: Decision) -> tuple[Decision, list[FiledRecording]]:
        """The row with the keys of its recording, and the recordings on which it has a say.

        A row that has lapsed comes with the recording that has replaced its own."""
        named = self._named(row, self.kept)
        if not row.signal_id:
            sent = named or self._named(row, self.sent)
            if len(sent) != 1:
                return self._unmatched(row, bool(sent)), []
            if row.sha256 not in (None, sent[0].sha256):
                return replace(_at(row, sent[0]), status="lapsed"), named
            row = replace(row, signal_id=sent[0].content.signal_id)
        copies = self._copies(row, named) if row.signal_id else named
        if not copies:
            if len(named) == 1:
                return replace(_at(row, named[0]), status="lapsed"), named
            file_id = row.file if row.file in self.files else None
            return replace(row, file_id=file_id, status="lapsed"), []
        if row.field and copies[0].kind != "blow":
            return _at(row, copies[0]).unusable("field is only for blows"), []
        return _at(row, copies[0]), copies

    def _copies(self, row: Decision, named: Sequence[FiledRecording]) -> list[FiledRecording]:
        """Wherever the samples lie, the nearest to what the row names first.

        A row that names only a file may be there to reject a misfiled copy, so it leaves those
        in other places alone for as long as its own place has one."""
        owners = {x.owner for x in named if x.content.signal_id == row.signal_id}

        def distance(each: FiledRecording) -> tuple[bool, ...]:
            is_elsewhere = row.visit not in (None, each.owner.visit)
            return each.owner not in owners, each.owner[:2] != row.person, is_elsewhere

        copies = sorted(self.by_signal.get(row.signal_id, ()), key=distance)
        return [x for x in copies if row.names_samples or distance(x) == distance(copies[0])]

    def _named(self, row: Decision, index: "_Index") -> list[FiledRecording]:
        name = row.file.replace("\\", "/")
        own = [
            x
            for x in index.by_person.get(row.person, ())
            if not x.owner.visit or row.visit in (None, x.owner.visit)
        ]
        by_name = [
            x
            for x in own
            if name == x.file_id or f"/{self.files[x.file_id].path}".endswith(f"/{name}")
        ]
        choices = [by_name]
        if row.sha256:
            # What was seen keeps its decision under another owner or, if it is a whole file, name.
            renamed = [x for x in own if x.file_id == x.raw_file_id]
            places = (by_name, index.by_file.get(name, []), renamed)
            choices = [*([x for x in xs if x.sha256 == row.sha256] for xs in places), by_name]
        numbered = ([x for x in xs if row.recording in (None, x.number)] for xs in choices)
        return next(filter(None, numbered), [])

    def _unmatched(self, row: Decision, fits_several: bool) -> Decision:
        if fits_several:
            return row.unusable("it fits several recordings: add visit or recording")
        if (file := self.files.get(row.file)) and row.sha256 not in (None, file.sha256):
            return replace(row, file_id=file.file_id, status="lapsed")
        return row.unusable("no recording has this centre, subject, visit and file")


class _Index:
    def __init__(self, recordings: Iterable[FiledRecording]) -> None:
        self.by_person: dict[object, list[FiledRecording]] = defaultdict(list)
        self.by_file: dict[str, list[FiledRecording]] = defaultdict(list)
        for each in recordings:
            self.by_person[each.owner[:2]].append(each)
            self.by_file[each.file_id].append(each)


def _at(row: Decision, recording: FiledRecording) -> Decision:
    centre, subject, visit, stage = recording.owner
    row = replace(row, centre=centre, subject=subject, visit=visit or None, stage=stage or None)
    return replace(row, file_id=recording.file_id, recording=recording.number)


def _targets(row: Decision, recordings: Iterable[FiledRecording]) -> Iterator[Target]:
    for each in recordings:
        is_whole_blow = each.kind == "blow" and not (row.breath or row.field)
        for field in JUDGED_APART if is_whole_blow else (row.field,):
            yield Target(each.file_id, each.number, row.breath, field)


def _settled(rivals: list[Decision]) -> Iterator[Decision]:
    """The latest holds, and among equals the first. One without a time is the oldest."""
    holder, lapsed_later = None, False
    for each in sorted(rivals, key=lambda x: x.time, reverse=True):
        if each.status:
            lapsed_later |= each.decided_at is not None
        # A decision that names no content must not come back when what overruled it lapses.
        elif holder is None and (each.sha256 or each.names_samples or not lapsed_later):
            holder = each
            yield replace(each, status="applied")
        elif holder and each.time == holder.time and each.action != holder.action:
            where = "" if holder.source == each.source else f" of {holder.source}"
            fault = f"it contradicts line {holder.line}{where}, which stands"
            yield replace(each, status="superseded", fault=fault)
        else:
            yield replace(each, status="superseded")


def _overrides(holders: Mapping[Target, Decision]) -> Overrides:
    overruling: dict[Target, dict[str | None, Decision]] = defaultdict(dict)
    for target, row in holders.items():
        if row.action != "confirm":
            overruling[target._replace(field=None)][target.field] = row
    overrides: Overrides = defaultdict(dict)
    for (file_id, recording, breath, _), by_field in overruling.items():
        rows = [by_field[x] for x in (None, *JUDGED_APART) if x in by_field]
        fev1, fvc = (
            by_field[x].action == "accept" if x in by_field else None for x in JUDGED_APART
        )
        overrides[file_id, recording][breath or 0] = Override(
            all(x.action == "accept" for x in rows),
            "; ".join(dict.fromkeys(x.reason or "" for x in rows)),
            rows[0].line,
            None if fev1 == fvc else (fev1, fvc),
        )
    return dict(overrides)


def _lapsed(decisions: Sequence[Decision]) -> Iterator[Finding]:
    """One for each recording, until what has replaced it has been reviewed."""
    applied = [x for x in decisions if x.status == "applied"]
    seen_anew = {(x.file_id, x.recording) for x in applied if x.sha256 or x.names_samples}
    decided = {(x.file_id, x.recording, x.breath) for x in applied}
    told = set()
    for row in (x for x in decisions if x.status == "lapsed"):
        place, seen = (row.file_id, row.recording), row.signal_id or row.sha256
        if not (place in seen_anew or (*place, row.breath) in decided or (place, seen) in told):
            told.add((place, seen))
            found = row.finding("override_lapsed", _LAPSED, row.visit, row.stage)
            if row.file_id:
                found = replace(found, file_id=row.file_id, source=None, line=None)
            yield replace(found, recording=row.recording, about=(seen,))
