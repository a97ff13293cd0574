"""What the rows of a table say of each of its curves, and whether that lets them be pooled."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Any

from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding, column_fix
from pipelines.ingest.apply.cells import PERSON, Unreadable
from pipelines.ingest.apply.curve_table import number_or_nan
from pipelines.ingest.apply.rows import Records
from pipelines.ingest.apply.wide_table import with_keys
from pipelines.ingest.detect import metadata_lines as asides
from pipelines.ingest.detect.shape import SIGNAL_NAMES
from pipelines.ingest.detect.unread_columns import date_doubt, doubt_about
from pipelines.ingest.records import Doubt, Identity, Row
from pipelines.ingest.vocabulary.meanings import BELIEVABLE, VERDICTS, Label
from pipelines.ingest.vocabulary.words import words_in
from schemas.inputs import RECORDING_VALUES
from schemas.measures import MEASURES

_OF_A_RECORDING = {name: BELIEVABLE[name] for name in RECORDING_VALUES.names} | {
    "btps_factor": (0.8, 1.3)
}
_VERDICTS = (*VERDICTS, "remark")
WANTED = frozenset(
    (*Identity._fields, *PERSON, *MEASURES, *_VERDICTS, *_OF_A_RECORDING, "recording")
)
_SAME_TRIAL = (
    "another curve of this stage has the same trial number, so they may be of different tests. "
    "Add the column that tells them apart, or set input.assume_trials"
)


@dataclass(frozen=True, slots=True)
class About:
    line: int
    identity: Identity
    trial: str | None
    values: Mapping[str, float]
    accepted: bool | None
    damage: Refusal | None


def describe_curves(records: Records, above: Row) -> tuple[dict[int, About], list[Row]]:
    """By the place of its record, each curve that has an owner; and its demographics and values."""
    lines, about = [], {}
    # A file of bare samples has records with nothing in them.
    read = chain(map(list, records), repeat([]))
    for at, (line, pairs) in enumerate(zip(records.lines, read, strict=False)):
        own = {label.quantity: value for label, value in pairs}
        # A verdict rules out a reported value, but of a curve it is only noted.
        apart = () if own.keys() & MEASURES.keys() else _VERDICTS
        others = [x for x in pairs if x[0].quantity not in (*_OF_A_RECORDING, *apart)]
        if row := records.row(line, others):
            lines.append((at, row))
            numbers, damage = _values(own, line)
            trial = own.get("recording")
            about[at] = About(line, row.identity, trial, numbers, _verdict(pairs), damage)
    records.notes += _unknown_verdicts(records)
    owned, rows = {}, dict[object, Row]()
    for at, row in with_keys(records, lines, above, have_curves=True):
        owned[at] = replace(about[at], identity=row.identity) if records.sheet.above else about[at]
        row = row._replace(values=[*above.values, *row.values])
        if row.values or row.person.known() or row.identity.visit_date:
            rows.setdefault((row.identity, repr(row.person), *row.values), row)
    return owned, list(rows.values())


def _values(own: dict[str, Any], line: int) -> tuple[dict[str, float], Refusal | None]:
    """A curve cannot do without a value that the other curves of its table have."""
    values = {}
    for name in sorted(own.keys() & _OF_A_RECORDING.keys()):
        value, (low, high) = own[name], _OF_A_RECORDING[name]
        if type(value) is str:
            value = number_or_nan(value.replace(",", "."), ".")
        if not (isinstance(value, float) and low <= value <= high):
            message = f"{name} is missing, or outside {low:g} to {high:g}"
            return {}, Refusal("bad_value", message, line=line)
        values[name] = value
    return values, None


def _verdict(pairs: list[tuple[Label, Any]]) -> bool | None:
    said = [
        value
        for label, value in pairs
        if label.quantity in _VERDICTS
        and (value is False or (value is True and label.quantity != "remark"))
    ]
    return all(said) if said else None


def _unknown_verdicts(records: Records) -> Iterator[Finding]:
    for at, values in records.columns.items():
        if records.labels[at].quantity in VERDICTS:
            for why in {value for value in values if type(value) is Unreadable}:
                yield Finding(
                    "bad_value", f"{why}. It was not stored with the curves.", severity="warning"
                )


def unread_columns(records: Records) -> dict[int, str]:
    sheet, known = records.sheet, (*MEASURES, *SIGNAL_NAMES, "sample_count")
    return {
        at: text
        for at, (text, label) in enumerate(zip(sheet.header, sheet.labels, strict=True))
        if at not in records.labels and not (label and (label.mapped or label.quantity in known))
    }


def stages_of(about: Mapping[int, About]) -> list[list[int]]:
    """The sets of curves that would be pooled as trials."""
    same: dict[Identity, list[int]] = defaultdict(list)
    for at, each in about.items():
        same[each.identity].append(at)
    return [places for places in same.values() if len(places) > 1]


def doubts(records: Records, about: Mapping[int, About], above: Row) -> tuple[Doubt, ...]:
    repeats = stages_of(about)
    known = {records.labels[at].quantity for at in records.columns}
    known |= above.identity.known()
    if not all(len({about[at].trial for at in x} - {None}) == len(x) for x in repeats):
        known.discard("recording")
    lines = asides.above(records.sheet)
    found: list[Doubt | None] = [*asides.stage_doubts(lines, records.footnotes, known)]
    if "btps_factor" not in known:
        found += asides.ambient_doubts(lines, records.vocabulary)
    for at, text in unread_columns(records).items():
        cells = records.texts(at)
        found.append(
            _factor_doubt(text, cells)
            or doubt_about(text, cells, repeats, known, records.vocabulary)
        )
    for at, values in records.columns.items():
        if records.labels[at].quantity == "visit_date" and Unreadable in map(type, values):
            found.append(date_doubt(records.sheet.header[at], records.texts(at), repeats))
    return tuple(filter(None, found))


def _factor_doubt(text: str, cells: list[str]) -> Doubt | None:
    if "btps" in words_in(text) and any(
        1 < number_or_nan(x.replace(",", "."), ".") < 1.3 for x in set(cells)
    ):
        fixes = column_fix(text, "btps_factor", 'or "ignore", if the samples are BTPS already')
        return Doubt(text, "may be a factor that the samples still need", fixes)
    return None


def with_repeated_trials(
    about: Mapping[int, About], marks: Sequence[int]
) -> Iterator[tuple[int, About]]:
    """The curves of each stage in which two different ones have one trial number, as damaged."""
    for places in stages_of(about):
        numbered = {(about[at].trial, marks[at]) for at in places if about[at].trial}
        if len({trial for trial, _ in numbered}) < len(numbered):
            for at in places:
                damage = Refusal("several_recordings", _SAME_TRIAL, line=about[at].line)
                yield at, replace(about[at], damage=about[at].damage or damage)
