"""Judges the lines above and below a table: which give values, and which may change its meaning."""

import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

from pipelines.common.findings import Doubt, Finding
from pipelines.ingest.apply.above import READ_ABOVE, Above, Line, has_value
from pipelines.ingest.detect.measures import resembled_measure
from pipelines.ingest.formats.dates import day_text
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.labels import is_derived
from pipelines.ingest.vocabulary.meanings import CONDITION_NAMES, UNIT_OF, Meaning
from pipelines.ingest.vocabulary.words import HINTS, squash, stage_words, words_in

DOSE = re.compile(r"\d\s*(mg/ml|[µμu]g|mcg|mg|puffs?|hübe?)\b", re.IGNORECASE)
_UNIT = re.compile(r"cm ?H2O|\bin (mL|L/min|inches)\b", re.IGNORECASE)
_LARGEST_CODE = 12
Units = tuple[tuple[str | None, str], ...]


def meanings_above(
    lines: Iterable[Line], vocabulary: Vocabulary, has_many: bool
) -> Iterator[tuple[Meaning, str]]:
    """Each with its text. Above `many` people, a bare `Date` is when the table was made."""
    for line in lines:
        meaning = vocabulary.meaning(line.name)
        if meaning and meaning.quantity in READ_ABOVE and has_value(line, meaning, vocabulary):
            is_bare = squash(line.name) in ("date", "datum") and not meaning.stated
            yield meaning.as_a("ignore") if has_many and is_bare else meaning, line.value


def units_in_notes(lines: Iterable[Line], vocabulary: Vocabulary) -> Units:
    """Such as "Volumes in mL". Each with the one quantity that it is about, if it says."""
    units: list[tuple[str | None, str]] = []
    for _, name, value in lines:
        meaning, said = vocabulary.meaning(name), _UNIT.search(f"{name} {value}")
        if meaning and meaning.quantity == "unit":
            units.append((meaning.of, value))
        elif said and not (meaning and meaning.quantity in READ_ABOVE):
            units.append((None, said[1] or said[0]))
    return tuple(units)


def with_unit_in_notes(meaning: Meaning, units: Units) -> Meaning:
    for about, unit in units if meaning.quantity in UNIT_OF else ():
        if not meaning.factor and about in (None, meaning.quantity):
            meaning = meaning.in_unit(unit) or meaning
    return meaning


def doubts_in_notes(
    above: Above, footnotes: dict[int, str], known: Collection[str], vocabulary: Vocabulary
) -> Iterator[tuple[str, Finding]]:
    """Each costs the whole file, and comes with its reason. `known` has what the file gives."""
    lines = [*above.unread, *(Line(number, text, "") for number, text in footnotes.items())]

    def lost(why: str, remedy: str, doubt: Doubt | None = None) -> tuple[str, Finding]:
        advice = f'{remedy}, or set its label to "ignore" in input.columns.'
        return why, Finding("unread_column", f"{why}. None was used.", advice=advice, doubt=doubt)

    is_staged = vocabulary.layout.stage or {"stage", *CONDITION_NAMES}.intersection(known)
    if not is_staged and (line := next(filter(_speaks_of_a_drug, lines), None)):
        why = f"line {line.number} speaks of a drug, so these tests may not be pre"
        yield lost(why, "Run pft confirm, give the stage in input.files", Doubt("name"))
    words = {word: line.number for line in lines for word in words_in(f"{line.name} {line.value}")}
    is_unconverted = vocabulary.settings.btps_factor == 1 and "btps_factor" not in known
    if "atps" in words and "btps" not in words and "samples" in known and is_unconverted:
        # Volumes at room conditions are about a tenth too small.
        why = f"line {words['atps']} says that the samples are ATPS, not BTPS"
        yield lost(why, "Set input.btps_factor")
    if above.rejected_in and "one_test" in known:
        why = f"line {above.rejected_in} seems to reject these tests"
        yield lost(why, "List the file in input.ignore")


def is_usual_treatment(text: str) -> bool:
    """Whether a drug under this label is the person's own, and no part of the test."""
    return not HINTS["treatment"].isdisjoint(words_in(text))


def tag_of(lines: Iterable[Line]) -> int:
    """The same for recordings that agree in their unread codes. Too short to give a name away."""
    codes = sorted((x.name, day_text(x.value) or x.value) for x in lines if _is_code(x))
    return zlib.crc32(repr(codes).encode()) % 4096 if codes else 0


@lru_cache(maxsize=256)
def _speaks_of_a_drug(line: Line) -> bool:
    text = f"{line.name} {line.value}"
    said, alone = stage_words(text), stage_words(line.value)
    is_given = said.agent and (DOSE.search(text) or (alone.agent and not alone.rest))
    is_after = said.of_bronchodilator and said.stage == "post"
    return bool(is_given or is_after) and not is_usual_treatment(text)


@lru_cache(maxsize=256)
def _is_code(line: Line) -> bool:
    """Not a grade, a measurement, a sentence, a time of day or a machine's identifier."""
    name, cell = line.name, line.value
    if HINTS["remark"].intersection(words_in(name)) or is_derived(name) or resembled_measure(name):
        return False
    if day_text(cell) or looks_numeric(cell):
        return bool(day_text(cell)) or (cell.isdecimal() and int(cell) <= _LARGEST_CODE)
    is_short = 0 < len(cell) <= 24 and len(cell.split()) <= 3
    return is_short and not re.search(r"\d:\d\d|\d{5}|^[A-F]$", cell)
