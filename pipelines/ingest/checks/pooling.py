"""Withholds what shares a subject, visit and stage although its files or dates tell it apart."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from functools import lru_cache
from itertools import combinations
from typing import TypeVar

from pipelines.common.findings import Finding, Fix, column_fix
from pipelines.ingest.checks.repeatability import ASSUME_TRIALS
from pipelines.ingest.link.catalogue import Catalogue, File, FiledRecording, FiledRow, Owner
from pipelines.ingest.link.paths import dates_in_name
from pipelines.ingest.records import Person
from pipelines.ingest.vocabulary.words import VISIT_NAME, squash
from pipelines.settings.sections import Settings

_Entry = FiledRecording | FiledRow
_Sign = tuple[str, tuple[Fix, ...]]
_Either = TypeVar("_Either", FiledRecording, FiledRow)
# A test may be repeated some days later, and still belong to its visit.
_LONGEST_VISIT_DAYS = 31
# With room for rounding.
_MOST_YEARS, _MOST_CM = 0.21, 2.0


def without_doubtful_pooling(catalogue: Catalogue, settings: Settings) -> Catalogue:
    same: dict[tuple[Owner, str], list[_Entry]] = defaultdict(list)
    for recording in catalogue.recordings:
        same[recording.owner, recording.kind].append(recording)
    rows_at = Counter(row.owner[:3] for row in catalogue.rows)
    for row in (row for row in catalogue.rows if rows_at[row.owner[:3]] > 1):
        for stage, measure in {value[:2] for value in row.content.values if not value.left_out}:
            same[Owner(*row.owner[:3], stage or row.owner.stage), measure].append(row)
    unjudged = {x.centre for x in catalogue.files.values() if x.code == "separate_verdicts"}
    findings = []
    withheld: dict[int, str] = {}
    for (owner, _), entries in same.items():
        if len(entries) == 1 or settings.of(owner.centre).input.assume_trials:
            continue
        signs = _signs(entries, catalogue.files)
        if owner.centre in unjudged and isinstance(entries[0], FiledRow):
            signs = iter([("may have their verdicts in a file that was not read", ())])
        for why, fixes in signs:
            labels = dict.fromkeys(catalogue.files[entry.file_id].label for entry in entries)
            where = fixes[0].setting if fixes else "the export"
            message = (
                f"tests that would be pooled as trials {why} ({', '.join(list(labels)[:6])}), so "
                f"none was used. Settle it in {where}, or set input.assume_trials."
            )
            findings.append(Finding("not_trials", message, *owner, fixes=(*fixes, ASSUME_TRIALS)))
            withheld |= dict.fromkeys(map(id, entries), f"tests that would be pooled {why}")
            break
    if not withheld:
        return catalogue

    def judged(entry: _Either) -> _Either:
        return entry.withheld("not_trials", withheld[id(entry)]) if id(entry) in withheld else entry

    recordings, rows = (
        [judged(x) for x in catalogue.recordings],
        [judged(x) for x in catalogue.rows],
    )
    return Catalogue(catalogue.files, recordings, rows, [*catalogue.findings, *findings])


def _signs(entries: Sequence[_Entry], files: Mapping[str, File]) -> Iterator[_Sign]:
    days = sorted(filter(None, {entry.content.identity.visit_date for entry in entries}))
    if (
        len(days) > 1
        and (span := date.fromisoformat(days[-1]) - date.fromisoformat(days[0])).days
        > _LONGEST_VISIT_DAYS
    ):
        yield f"lie {span.days} days apart", ()
    if difference := _how_people_differ([x.content.person for x in entries if type(x) is FiledRow]):
        yield f"are of different {difference}", ()
    own = [files[file_id] for file_id in dict.fromkeys(entry.file_id for entry in entries)]
    sent: dict[str, set[object]] = defaultdict(set)
    for entry in entries if len(own) > 1 else ():
        values = entry.content.values if isinstance(entry, FiledRow) else [entry.content.digest]
        sent[entry.file_id].add(tuple(values))
    if not any(a - b and b - a for a, b in combinations(sent.values(), 2)):
        return
    for label in dict.fromkeys(label for file in own for label, _ in file.marks):
        if len({code for file in own for text, code in file.marks if text == label}) < 2:
            continue
        if label:
            yield (
                f"differ in the unread column '{label}'",
                column_fix(label, "visit", 'or "ignore"'),
            )
        yield (
            "have different visits in their titles",
            (Fix("input.files", "NAME", '{ visit = "2" }', is_guess=True),),
        )
    if not any(entry.content.identity.visit for entry in entries):
        # Only where the paths differ, as a folder's name has been read.
        steps = [frozenset(file.path.replace("#", "/").split("/")) for file in own]
        shared = frozenset.intersection(*steps)
        names = tuple(own_steps - shared for own_steps in steps)
        yield from _signs_in_names(names, type(entries[0]) is FiledRecording)
    if (
        len({(file.kind, file.columns, file.subject) for file in own}) == 1
        and own[0].kind == "table"
        and not own[0].subject
    ):
        fix = Fix("input", "ignore", '["NAME"]', "the older table, if the newer corrects it", True)
        yield "come from two tables of one layout, as if one corrected the other", (fix,)


def _how_people_differ(people: Sequence[Person]) -> str | None:
    ages = [each.age for each in people if each.age]
    heights = [each.height_cm for each in people if each.height_cm]
    # Completed years can step up from one day to the next.
    most_years = 1.005 if all(age % 1 == 0 for age in ages) else _MOST_YEARS
    if ages and max(ages) - min(ages) > most_years:
        return "ages"
    if heights and max(heights) - min(heights) > _MOST_CM:
        return "heights"
    return "sexes" if len({each.sex for each in people} - {None}) > 1 else None


@lru_cache(maxsize=1024)
def _signs_in_names(names: tuple[frozenset[str], ...], are_recordings: bool) -> list[_Sign]:
    """`names` has the steps of each path that the others lack."""
    signs: list[_Sign] = []
    visits = Counter(x[0] for steps in names for step in steps if (x := VISIT_NAME.search(step)))
    # `blow_v1`, `blow_v2` and `blow_v3` are more likely to be trials.
    are_trials = are_recordings and all(n == 1 and len(x) < 4 for x, n in visits.items())
    if len(set(map(squash, visits))) > 1 and not are_trials:
        fixes = (Fix("input.files", f"*{x}[!0-9]*", f'{{ visit = "{x}" }}') for x in sorted(visits))
        listed = " and ".join(sorted(visits))
        signs.append((f"have different visits in their file or sheet names, {listed}", (*fixes,)))
    found = (frozenset(x for step in steps for x in dates_in_name(step)) for steps in names)
    dates = Counter(filter(None, found))
    # `blow_2024` and `blow_2025` may as well be numbered by their device.
    are_serials = are_recordings and all(len(x) == 4 for own in dates for x in own)
    if len(dates) > 1 and not (are_serials and min(dates.values()) == 1):
        fix = Fix("input.files", "NAME", '{ visit = "2" }', "or set input.path_pattern", True)
        signs.append(("have different dates in their file or sheet names", (fix,)))
    return signs
