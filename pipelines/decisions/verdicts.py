"""Finds the recording that each decision means, and the decision that holds for each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from pipelines.common.findings import Finding
from pipelines.decisions.rows import Decision
from pipelines.ingest.link.catalogue import Catalogue, FiledRecording, Override, Overrides


def match_overrides(
    listed: Sequence[Decision], catalogue: Catalogue
) -> tuple[Overrides, list[Decision], list[Finding]]:
    """What the methods must apply, every decision with its status, and what went wrong."""
    on_a_thing: dict[object, list[Decision]] = defaultdict(list)
    for each in _placed(listed, catalogue):
        on_a_thing[each.file_id, each.recording, each.breath].append(each)
    decisions = [each for rivals in on_a_thing.values() for each in _settled(rivals)]

    overrides: Overrides = defaultdict(dict)
    for each in decisions:
        if each.status == "applied" and each.action != "confirm":
            override = Override(each.action == "accept", each.reason or "", each.line)
            overrides[each.file_id or "", each.recording or 0][each.breath or 0] = override
    return dict(overrides), decisions, list(_findings(decisions))


def _placed(decisions: Sequence[Decision], catalogue: Catalogue) -> Iterator[Decision]:
    """With the keys of their recordings, or as lapsed or unmatched."""
    by_subject: dict[object, list[FiledRecording]] = defaultdict(list)
    by_file: dict[str, list[FiledRecording]] = defaultdict(list)
    for recording in catalogue.recordings if decisions else ():
        by_subject[recording.owner[:2]].append(recording)
        by_file[recording.file_id].append(recording)

    def meant(each: Decision) -> list[FiledRecording]:
        named = each.file.replace("\\", "/")
        own = [
            x for x in by_subject[each.centre, each.subject] if each.visit in (None, x.owner.visit)
        ]
        by_name = [
            x
            for x in own
            if named == x.file_id or f"/{catalogue.files[x.file_id].path}".endswith(f"/{named}")
        ]
        choices = [by_name]
        if each.sha256:
            # What was seen keeps its decision under another owner or, if it is a whole file, name.
            renamed = [x for x in own if x.file_id == x.raw_file_id]
            places = (by_name, by_file[named], renamed)
            choices = [*([x for x in xs if x.sha256 == each.sha256] for xs in places), by_name]
        numbered = ([x for x in xs if each.recording in (None, x.number)] for xs in choices)
        return next(filter(None, numbered), [])

    for each in decisions:
        found = [] if each.fault else meant(each)
        file = catalogue.files.get(each.file)
        if len(found) == 1:
            (recording,) = found
            status = None if each.sha256 in (None, recording.sha256) else "lapsed"
            keys: dict[str, Any] = recording.owner._asdict() | {"file_id": recording.file_id}
            keys["signal_id"] = recording.content.signal_id
            yield replace(each, **keys, recording=recording.number, status=status)
        elif not each.fault and file and each.sha256 not in (None, file.sha256):
            yield replace(each, file_id=file.file_id, status="lapsed")
        else:
            fault = (
                "it fits several recordings: add visit or recording"
                if found
                else "no recording has this centre, subject, visit and file"
            )
            yield replace(each, status="unmatched", fault=each.fault or fault)


def _settled(rivals: list[Decision]) -> Iterator[Decision]:
    """The latest holds, and among equals the first. One without a time is the oldest."""
    holder, lapsed_later = None, False
    for each in sorted(rivals, key=_time, reverse=True):
        if each.status:
            lapsed_later |= each.status == "lapsed" and each.decided_at is not None
            yield each
        # A decision that names no content must not come back when what overruled it lapses.
        elif holder is None and (each.sha256 or not lapsed_later):
            holder = each
            yield replace(each, status="applied")
        elif holder and _time(each) == _time(holder) and each.action != holder.action:
            where = "" if holder.source == each.source else f" of {holder.source}"
            fault = f"it contradicts line {holder.line}{where}, which stands"
            yield replace(each, status="superseded", fault=fault)
        else:
            yield replace(each, status="superseded")


def _time(decision: Decision) -> datetime:
    return decision.decided_at or datetime.min


def _findings(decisions: Sequence[Decision]) -> Iterator[Finding]:
    seen_anew = {(x.file_id, x.recording) for x in decisions if x.status == "applied" and x.sha256}
    decided = {(x.file_id, x.recording, x.breath) for x in decisions if x.status == "applied"}
    for each in decisions:
        who, thing = (each.centre, each.subject), (each.file_id, each.recording)
        if each.fault:
            message = f"the override was not applied, as {each.fault}."
            yield Finding("override_unmatched", message, *who, line=each.line, source=each.source)
        elif (
            each.status == "lapsed"
            and thing not in seen_anew
            and (*thing, each.breath) not in decided
        ):
            message = (
                "the file has changed since it was reviewed, so the decisions on it have lapsed "
                "and the automatic rules apply. Look at it again with pft review."
            )
            yield Finding("override_lapsed", message, *who, each.visit, each.stage, each.file_id)
