"""Applies the `correct` rows, in the order in which they were decided."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pipelines.common.findings import Finding
from pipelines.decisions.entries import Entries, Person, Place
from pipelines.decisions.refiling import refile
from pipelines.decisions.rows import Decision
from pipelines.decisions.values import correct

_LAPSED = (
    "the source no longer says what the correction of {field} replaced, so the correction has "
    "lapsed and the source counts. Check the data, and correct them again if need be."
)
_LEFT = (
    "another test has arrived here since this visit was refiled. It was not moved, as it may be "
    "the one that belongs here. Refile it too, or close this finding."
)
_MENDED = "the source now agrees with the correction of {field}, which is no longer needed."


def people_named(rows: Sequence[Decision]) -> set[Person]:
    """With those to whom data are refiled."""
    people = {x.person for x in rows}
    for row in (x for x in rows if x.new and x.field in ("centre", "subject")):
        (centre, subject), new = row.person, row.new or ""
        people |= {(new, subject), (centre, new), new.partition("/")[::2]}
    return people


def apply_corrections(
    rows: Sequence[Decision], entries: Entries, withdrawals: Sequence[Decision]
) -> list[Decision]:
    """Edits the entries, and gives each row its status."""
    settled = []
    for row in sorted(rows, key=lambda x: x.time):
        if row.field not in Place._fields:
            settled.append(correct(row, entries))
        elif any(x.person == row.person and x.time <= row.time for x in withdrawals):
            # Under another identifier, the person would be back in the study.
            settled.append(replace(row, status="superseded"))
        else:
            settled.append(refile(row, entries))
    if any(x.now != x.source for x in entries.all):
        entries.name_again()
        settled = [_tried_again(x, entries) for x in settled]
    holding = {key for each in entries.all for key in each.edited_by.values()}
    return [
        replace(x, status="superseded")
        if x.status == "applied" and x.decision_id not in holding
        else x
        for x in settled
    ]


def _tried_again(row: Decision, entries: Entries) -> Decision:
    """A typed row may name its data as they are filed after all the moves, or before them."""
    for by_source in (False, True):
        if row.status == "lapsed" and not row.is_mended and row.field not in Place._fields:
            row = correct(row, entries, by_source)
    return row


def lapsed_corrections(rows: Sequence[Decision]) -> Iterator[Finding]:
    replaced = {
        (x.person, x.visit, x.stage, x.field): x.time for x in rows if x.status == "applied"
    }
    for row in (x for x in rows if x.status == "lapsed"):
        if replaced.get((row.person, row.visit, row.stage, row.field), row.time) <= row.time:
            message = (_MENDED if row.is_mended else _LAPSED).format(field=row.field)
            found = row.finding("override_lapsed", message, row.visit, row.stage)
            yield replace(found, severity="info" if row.is_mended else "warning")


def tests_left_behind(rows: Sequence[Decision], entries: Entries) -> Iterator[Finding]:
    """Unless a later correction has moved them."""
    for keys, marks in (x.left_behind for x in rows if x.left_behind):
        place = Place(*keys)
        if any(x.kind != "listed" for x in entries.at(place)):
            yield Finding("refiled_in_part", _LEFT, *place, about=marks)
