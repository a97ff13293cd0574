"""Corrections of `centre`, `subject`, `visit` or `stage`, which move data to another place."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pipelines.common.findings import plain_value
from pipelines.common.serial import digest
from pipelines.decisions.entries import Entries, Entry, Place
from pipelines.decisions.rows import Decision
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.link.identifiers import is_named
from schemas.measures import MEASURES

_MOST_MARKS = 12
UNDO = "undo"
"""In place of marks: the correction only takes back what an earlier one has moved."""


def place_of(row: Decision) -> Place:
    return Place(row.centre or "", row.subject or "", row.visit, row.stage)


def destination(row: Decision, entries: Entries) -> Place:
    """Where the data of a correction are filed once it applies."""
    return place_of(row)._replace(**_new_keys(row, entries))


def refile(row: Decision, entries: Entries) -> Decision:
    """Moves what the row names, and gives the row with its status and its new place."""
    key, keys = row.field or "", _new_keys(row, entries)
    if fault := _fault(row, keys, entries):
        return row.unusable(fault)
    place = place_of(row)
    if getattr(place, key) is None:
        place = place._replace(**{key: row.old or ""})
    target, old = place._replace(**keys), getattr(place, key)
    moving = to_move(entries, place, key, keys[key]) if row.old in (None, old) else []
    if row.seen == UNDO:
        moving = [x for x in entries.at(place) if getattr(x.source, key) == keys[key]]
        if not moving:
            return replace(row, status="lapsed", is_mended=True)
    elif not moving or not _was_seen(row, moving):
        there = entries.from_source(target)
        is_mended = bool(row.seen and there) and _was_seen(row, there)
        return replace(row, status="lapsed", is_mended=is_mended)
    elif place.visit and row.seen:
        rivals = _rivals(row.seen.split(), moving)
        moving = [x for x in moving if x not in rivals]
        if new_ones := sorted(set(_left(rivals)) - set(row.seen.split())):
            row = replace(row, left_behind=(place, tuple(new_ones)))
    if key in ("centre", "subject") and not (place.visit or place.stage):
        moving = _with_list_rows(entries, moving, target, target.centre != place.centre)
    for each in moving:
        entries.move(each, keys)
        each.edited_by[key] = row.decision_id
    new = "/".join(keys.values())
    return replace(row, **target._asdict(), old=old, new=new, status="applied")


def to_move(entries: Entries, place: Place, key: str, new: str) -> list[Entry]:
    """What is filed at the place now, or else what the exports file there.

    Data that an earlier correction has just brought there stay, where they meet the place's own.
    So two people or stages can be swapped, and visits renumbered, in any order."""
    is_whole = key in ("centre", "subject") and not (place.visit or place.stage)
    there = [x for x in entries.at(place) if x.kind != "listed"]
    listed = [x for x in entries.at(place) if x.kind == "listed" and is_whole]
    if not there:
        return [x for x in entries.from_source(place) if x.kind != "listed"] + listed
    own = [x for x in there if getattr(x.source, key) == getattr(x.now, key)]
    if not own:
        return there + listed
    taken = {x.now[: max(3, Place._fields.index(key) + 1)] for x in own}
    brought = [x for x in there if x not in own and getattr(x.source, key) != new]
    return own + [x for x in brought if not {x.now, x.now[:3]} & taken] + listed


def marks(entries: Iterable[Entry]) -> list[str]:
    """Short hashes of recordings and reported values. With them a correction can tell that the
    centre has mended its export, and that another test now lies where the misfiled one lay."""
    tests = set()
    for each in (x for x in entries if x.kind != "listed"):
        tests |= {f"{x} {plain_value(each.cells[x])}" for x in each.cells.keys() & MEASURES.keys()}
        tests |= {each.cells.get("signal_id", "")} - {""}
    # The letter keeps a spreadsheet from taking one for a number.
    return sorted(f"t{digest(test)[:6]}" for test in tests)


def seen_in(moving: Iterable[Entry], staying: Iterable[Entry], is_one_visit: bool) -> str:
    """Of all a person's tests, a sample will do."""
    return " ".join([*marks(moving)[: None if is_one_visit else _MOST_MARKS], *_left(staying)])


def _left(entries: Iterable[Entry]) -> list[str]:
    """One mark for each test that stays where it is."""
    return [f"s{digest(own)[:6]}" for own in (marks([x]) for x in entries) if own]


def _rivals(seen: Sequence[str], entries: Sequence[Entry]) -> list[Entry]:
    """The tests that were not seen, and that cannot be part of the same visit as those that were.

    Such is the rightful owner's own test, if it arrives after the misfiled one."""
    staying = [x for x in entries if set(_left([x])) & set(seen)]
    others = {x: set(marks([x])) for x in entries if x not in staying}
    known = [x for x, own in others.items() if own and own <= set(seen)]
    if _of_moved_tests(seen) - set(marks(known)):
        # The centre has since corrected a value.
        known = [x for x, own in others.items() if own and 2 * len(own & set(seen)) >= len(own)]
    days = {x.cells.get("visit_date") for x in known} - {None}

    def results(entry: Entry) -> set[tuple[object, ...]]:
        own = entry.cells.keys() & MEASURES.keys()
        return {(entry.now.stage, entry.cells.get("trial"), measure) for measure in own}

    taken = {result for x in known for result in results(x)}
    return staying + [
        x
        for x in others
        if x not in known
        and (results(x) & taken or (days and x.cells.get("visit_date") not in {None, *days}))
    ]


def _of_moved_tests(seen: Iterable[str]) -> set[str]:
    """Those from `marks`, without those of the tests that stay."""
    return {mark for mark in seen if mark.startswith("t")}


def _was_seen(row: Decision, entries: Sequence[Entry]) -> bool:
    """Half will do, as the centre may since have corrected a value."""
    seen = _of_moved_tests((row.seen or "").split())
    return 2 * len(seen.intersection(marks(entries))) >= len(seen)


def _new_keys(row: Decision, entries: Entries) -> dict[str, str]:
    """A person who moves may get a new number too, which is written `south/017`."""
    new = row.new or ""
    centre, _, subject = new.partition("/")
    if row.field in ("centre", "subject") and subject and centre in entries.centres:
        return {"centre": centre, "subject": subject}
    if row.field == "stage" and new not in {x.now.stage for x in entries.at(Place(*row.person))}:
        new = new and (Vocabulary(entries.settings.of(row.centre).input).word("stage", new) or new)
    return {row.field: new} if row.field in Place._fields else {}


def _fault(row: Decision, keys: Mapping[str, str], entries: Entries) -> str | None:
    if not row.new:
        return f"the new {row.field} is empty"
    if row.field in ("visit", "stage") and not (getattr(row, row.field) or row.old):
        return f"it does not say which {row.field} is to be changed"
    if "centre" in keys and keys["centre"] not in entries.centres:
        return f"the new centre is none of the study's ({', '.join(sorted(entries.centres))})"
    if is_named(keys.get("centre", row.centre), keys.get("subject"), entries.settings):
        return "the new subject looks like a person's name"
    return None


def _with_list_rows(
    entries: Entries, moving: list[Entry], target: Place, changes_centre: bool
) -> list[Entry]:
    """A person's rows in the subject list go with them, unless the new place has its own.

    Then they are dropped after a change of centre. Under another subject they stay, as the tests
    may have been filed under somebody else, who is still in the study."""
    taken = {x.now.visit for x in entries.at(target) if x.kind == "listed"}
    kept = []
    for each in moving:
        is_free = each.now.visit not in {None, *taken} and (changes_centre or None not in taken)
        if each.kind != "listed" or is_free or not taken:
            kept.append(each)
        elif changes_centre:
            each.is_dropped = True
    return kept
