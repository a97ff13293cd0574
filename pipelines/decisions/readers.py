"""Compares the verdicts of readers who have judged the same blow, test or breath."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.common.findings import Finding
from pipelines.decisions.rows import Decision
from pipelines.decisions.verdicts import Target
from pipelines.ingest.link.catalogue import Catalogue, FiledRecording

_BY_THE_RULES = (
    ("blows", "fev1_l", "auto_fev1_acceptable"),
    ("blows", "fvc_l", "auto_fvc_acceptable"),
    ("washout_tests", None, "auto_included"),
    ("washout_breaths", None, "auto_included"),
    ("plethysmography_tests", None, "auto_included"),
    ("plethysmography_breaths", None, "auto_included"),
)
_NAMES = {"fev1_l": "FEV1", "fvc_l": "FVC"}


@dataclass
class Comparison:
    double_reads: list[dict[str, Any]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    disputed: set[str] = field(default_factory=set)
    """The ids of the decisions that wait for adjudication."""


def compare_readers(
    on: Mapping[Target, Sequence[Decision]],
    catalogue: Catalogue,
    tables: Mapping[str, Any],
    closed: Collection[str],
) -> Comparison:
    """`tables` are those of the methods, which say what `confirm` stands for."""
    signed = {target: [x for x in rows if x.reviewer] for target, rows in on.items()}
    twice = {target: rows for target, rows in signed.items() if len(set(map(_who, rows))) > 1}
    if not twice:
        return Comparison()
    automatic = _automatic(tables, {target.file_id for target in twice})
    recordings = {(x.file_id, x.number): x for x in catalogue.recordings}
    by_thing: dict[Target, dict[str | None, Sequence[Decision]]] = defaultdict(dict)
    for target, rows in twice.items():
        by_thing[target._replace(field=None)][target.field] = rows

    result = Comparison()
    for thing in sorted(by_thing, key=lambda x: (*recordings[x[:2]].owner, *x[:2], x.breath or 0)):
        recording, by_field = recordings[thing[:2]], by_thing[thing]
        by_rules = {x: automatic.get(thing._replace(field=x), False) for x in by_field}
        disputes = {x: _dispute(rows, by_rules[x]) for x, rows in by_field.items()}
        found = _finding(recording, thing.breath, disputes) if any(disputes.values()) else None
        result.findings += filter(None, [found])
        for name in sorted(by_field, key=str):
            waiting = disputes[name] if found and not found.is_among(closed) else []
            result.disputed.update(x.decision_id for x in waiting)
            keys = recording.owner._asdict() | thing._replace(field=name)._asdict()
            keys["signal_id"] = recording.content.signal_id
            result.double_reads.append(keys | _pair(by_field[name], by_rules[name], bool(waiting)))
    return result


def _who(row: Decision) -> str:
    return " ".join((row.reviewer or "").casefold().split())


def _includes(row: Decision, by_rules: bool) -> bool:
    return by_rules if row.action == "confirm" else row.action == "accept"


def _dispute(rows: Sequence[Decision], by_rules: bool) -> list[Decision]:
    """Each reader's latest verdict if they differ, and nobody else has decided since."""
    latest: dict[str, Decision] = {}
    differ = False
    for row in rows:
        if differ and _who(row) not in latest:
            latest.clear()
        latest[_who(row)] = row
        differ = len({_includes(x, by_rules) for x in latest.values()}) > 1
    return list(latest.values()) if differ else []


def _pair(rows: Sequence[Decision], by_rules: bool, is_waiting: bool) -> dict[str, Any]:
    """The two verdicts as they stood when the second was made. What a reader changes after they
    have talked is no longer independent, and would flatter their agreement."""
    at = next(at for at, row in enumerate(rows) if _who(row) != _who(rows[0]))
    first, second = (_includes(x, by_rules) for x in rows[at - 1 : at + 1])
    return {
        "first_reviewer": rows[at - 1].reviewer,
        "second_reviewer": rows[at].reviewer,
        "first_included": first,
        "second_included": second,
        "outcome": "disagreed" if is_waiting else "agreed" if first == second else "settled",
    }


def _finding(
    recording: FiledRecording, breath: int | None, disputes: Mapping[str | None, list[Decision]]
) -> Finding:
    """It names no reader and no verdict, as a third reader may see it."""
    fields = [_NAMES[name] for name in _NAMES if disputes.get(name)]
    what = f"the {' and '.join(fields)} of this blow" if fields else "this test"
    message = (
        f"two readers disagree on {f'breath {breath}' if breath else what}. The later verdict "
        "holds. Ask a third reader to decide, or close this finding to keep it."
    )
    about = recording.content.signal_id, breath, *fields
    place = *recording.owner, recording.file_id
    return Finding("readers_disagree", message, *place, recording=recording.number, about=about)


def _automatic(tables: Mapping[str, Any], file_ids: set[str]) -> dict[Target, bool]:
    verdicts = {}
    for name, measure, column in _BY_THE_RULES:
        table: pa.Table = tables[name]
        keys = ["file_id", "recording", *(["breath"] if name.endswith("_breaths") else [])]
        own = table.select([*keys, column]).filter(pc.field("file_id").isin(file_ids))
        for row in own.to_pylist():
            target = Target(row["file_id"], row["recording"], row.get("breath"), measure)
            verdicts[target] = bool(row[column])
    return verdicts
