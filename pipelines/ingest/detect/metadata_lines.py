"""Judges what a file says beside its values and was not read: header lines, notes and, in a plain
recording, further columns."""

import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from pipelines.common.findings import Fix
from pipelines.ingest.detect.unread_columns import DOSE, doubt_about, is_usual, mark_of
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.records import Doubt, Identity
from pipelines.ingest.vocabulary.meanings import VERDICTS, Vocabulary
from pipelines.ingest.vocabulary.words import stage_words, words_in

_OF_A_STAGE = frozenset(("stage", *Identity._fields[5:]))
_STAGE_FIX = Fix("input.files", "NAME", '{ stage = "post" }', 'or "pre"', is_guess=True)
_BTPS_FIX = Fix("input", "btps_factor", "1.09", "the factor for that room", is_guess=True)


class Aside(NamedTuple):
    line: int
    name: str
    value: str


def above(sheet: Sheet) -> list[Aside]:
    return [Aside(line, x.text, value) for line, x, value in sheet.above if x.quantity == "aside"]


def further_columns(sheet: Sheet) -> list[Aside]:
    """The first cell of each unread column of a recording."""
    unread = [at for at, label in enumerate(sheet.labels) if not label and sheet.header[at]]
    line, cells = next(sheet.every_row(), (0, [])) if unread else (0, [])
    return [Aside(line, sheet.header[at], cells[at]) for at in unread if at < len(cells)]


def stage_doubts(
    asides: Collection[Aside], notes: Mapping[int, str], known: Collection[str]
) -> Iterator[Doubt]:
    """A drug with its dose, or a note on a bronchodilator, where nothing gives the stage."""
    if _OF_A_STAGE.intersection(known):
        return
    for line, name, value in (*asides, *(Aside(line, text, "") for line, text in notes.items())):
        said, alone = stage_words(f"{name} {value}"), stage_words(value)
        is_given = DOSE.search(f"{name} {value}") or (alone.agent and not alone.rest)
        if is_usual(f"{name} {value}"):
            continue
        if (said.agent and is_given) or (said.of_bronchodilator and said.stage == "post"):
            why = "speaks of a drug, so these tests may not be pre"
            yield Doubt("", why, (_STAGE_FIX,), unless_stage_named=True, line=line)
            return


def column_doubts(
    columns: Collection[Aside], known: Collection[str], vocabulary: Vocabulary
) -> Iterator[Doubt]:
    return filter(None, (doubt_about(x.name, [x.value], [], known, vocabulary) for x in columns))


def ambient_doubts(asides: Collection[Aside], vocabulary: Vocabulary) -> Iterator[Doubt]:
    """Volumes at room conditions are about a tenth too small."""
    words = {word for x in asides for word in words_in(f"{x.name} {x.value}")}
    if "atps" in words and "btps" not in words and vocabulary.settings.btps_factor == 1:
        line = next(x.line for x in asides if "atps" in words_in(f"{x.name} {x.value}"))
        yield Doubt("", "says that the samples are ATPS, not BTPS", (_BTPS_FIX,), line=line)


def line_of_rejection(
    sheet: Sheet, asides: Collection[Aside], vocabulary: Vocabulary
) -> int | None:
    """Where it says `Accepted: no` or `Status: rejected`."""
    for line, label, value in sheet.above:
        if label.quantity in VERDICTS and not label.of:
            answer = vocabulary.word("answer", vocabulary.code(label.quantity, value))
            if answer == ("no" if label.quantity == "accepted" else "yes"):
                return line
    verdicts = [*asides, *((n, "", x) for n, label, x in sheet.above if label.quantity in VERDICTS)]
    return next((n for n, _, x in verdicts if vocabulary.word("verdict", x) == "rejected"), None)


def rejection_doubts(line: int | None) -> Iterator[Doubt]:
    if line:
        fix = Fix("input", "ignore", '["NAME"]', "if the test was rejected", is_guess=True)
        yield Doubt("", "seems to reject the test", (fix,), line=line)


def tag_of(asides: Collection[Aside]) -> int:
    """The same for recordings that agree in their unread codes. Too short to give a name away."""
    coded = [x for x in asides if x.value and not re.fullmatch("[A-F]", x.value)]
    marks = sorted(filter(None, (mark_of(x.name, [x.value]) for x in coded)))
    return zlib.crc32(repr(marks).encode()) % 4096 if marks else 0
