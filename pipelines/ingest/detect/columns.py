"""Proposes what each column means: first by its label, and then by its cells."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipelines.ingest.apply.body import Body
from pipelines.ingest.apply.cells import CellReader
from pipelines.ingest.apply.trials import Slot
from pipelines.ingest.columns import Column, Mask, groups
from pipelines.ingest.detect.shape import is_signal, pattern_meaning
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.table import Table, Variable, numbered_runs, without_samples
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.labels import is_derived, is_unit, parse_label
from pipelines.ingest.vocabulary.meanings import (
    BELIEVABLE,
    JUDGEMENTS,
    KEYS,
    Meaning,
    unit_factor,
)
from pipelines.ingest.vocabulary.words import (
    HINTS,
    QUALIFIERS,
    VISIT_NAME,
    grade_letters,
    is_rejection,
    squash,
    stage_words,
    words_in,
)
from schemas.measures import MEASURES

MOST_CODES = 1000
"""A column with more different cells than this holds no codes."""
_BODY = ("age", "height_cm", "weight_kg")
# With more unknown words than this, a variable's label is a sentence and no header.
_WORDS_IN_A_HEADER = 2
_UNIT = re.compile(r"(?:[(\[,]|\bin\b) *([^()[\], ]+)(?:[ ,]+BTPS)?[)\]]?$")


@dataclass(frozen=True)
class Evidence:
    """A table's cells, counted by people, so that no one person's rows decide for the others."""

    body: Body
    meanings: Sequence[Meaning]
    vocabulary: Vocabulary

    def of(self, *quantities: str) -> list[tuple[Meaning, Column]]:
        """The columns with these meanings, or else all."""
        pairs = zip(self.meanings, self.body.columns, strict=False)
        return [pair for pair in pairs if pair[0].quantity in quantities or not quantities]

    def meaning(self, meanings: Iterable[Meaning]) -> "Evidence":
        """The same cells with other meanings."""
        return replace(self, meanings=list(meanings))

    @cached_property
    def people(self) -> Column:
        subjects = self.of("subject")
        return subjects[0][1] if subjects else Column.of(range(len(self.body.lines)))

    def count(self, rows: Mask) -> int:
        return int(np.count_nonzero(np.bincount(self.people.codes[rows])))

    def filled(self, cells: Column) -> Mask:
        return ~cells.where(self.vocabulary.is_missing)

    def mostly(self, cells: Column, test: Callable[[str], object]) -> bool:
        """Whether at least half of the people with a cell have one that passes."""
        filled = self.filled(cells)
        passing = self.count(filled & cells.where(test))
        return passing > 0 and 2 * passing >= self.count(filled)

    def is_habit(self, rows: Mask) -> bool:
        """Whether these rows are more than one person's slip."""
        return self.count(rows) >= max(1, min(2, self.count(rows | True)))


def by_labels(table: Table, vocabulary: Vocabulary) -> list[Meaning]:
    """For the labels without the numbered samples. A fallback yields to a better label."""
    texts = dict(zip(table.labels, table.header, strict=True))
    stems = {table.labels[run.start]: run.stem for run in numbered_runs(table.header)}
    meanings = []
    for label in without_samples(table.labels):
        found = vocabulary.stated(label) or pattern_meaning(label, vocabulary)
        if not found and label in stems and is_signal(vocabulary.meaning(stems[label])):
            found = vocabulary.meaning(stems[label])
        found = found or vocabulary.meaning(texts[label])
        meanings.append(replace(found, label=label) if found else Meaning("unread", label=label))
    taken = {(x.quantity, x.stage) for x in meanings}
    variables = {x.name: x for x in table.variables if x.description}
    meanings = [
        _described(x, variables[x.label], taken, vocabulary) if x.label in variables else x
        for x in meanings
    ]
    best: dict[str, int] = {}
    for meaning in meanings:
        best[meaning.quantity] = min(meaning.rank, best.get(meaning.quantity, meaning.rank))
    return [
        x if x.rank == best[x.quantity] or x.quantity == "parameter" else _yielded(x)
        for x in meanings
    ]


def _yielded(meaning: Meaning) -> Meaning:
    """CDISC gives each result and unit several times. A second key may say more than the first."""
    return meaning.as_a("ignore" if meaning.quantity in ("value", "unit") else "unread")


def _described(
    meaning: Meaning, variable: Variable, taken: set[tuple[str, str | None]], vocabulary: Vocabulary
) -> Meaning:
    """`FEV1`, described as `FEV1 (mL)` or as `FEV1, % of predicted`, is not FEV1 in litres."""
    text = variable.description
    if meaning.quantity == "unread" and (found := vocabulary.meaning(text)):
        is_new = (found.quantity, found.stage) not in taken
        return replace(found, label=meaning.label) if is_new else meaning
    if meaning.stated or meaning.quantity not in (*MEASURES, *_BODY):
        return meaning
    if is_derived(text.replace("%", "") if unit_factor(meaning.quantity, "%") else text):
        return meaning.as_a("ignore")
    found, said, unit = vocabulary.meaning(text), stage_words(text), _UNIT.search(text)
    if (
        found
        and found.quantity in MEASURES
        and found.quantity != meaning.quantity
        and not found.problem
    ):
        return meaning.as_a("unread")
    if not found and meaning.quantity in MEASURES and _is_qualified(text, meaning):
        return meaning.as_a("unread")
    is_staged = said.stage == "post" or (said.stage == "pre" and said.of_bronchodilator)
    stage = said.text if is_staged and meaning.quantity in MEASURES else None
    factor = unit_factor(meaning.quantity, unit[1]) if unit else None
    return replace(meaning, stage=meaning.stage or stage, factor=meaning.factor or factor)


def _is_qualified(text: str, meaning: Meaning) -> bool:
    """Whether it is the measure's name and a word or two that are not known: `FVC Normwert`."""
    name, *rest = VISIT_NAME.sub("", _UNIT.sub("", text)).replace(",", " ").split() or [""]
    named, words = parse_label(name), stage_words(" ".join(rest)).rest
    unknown = [x for x in words if len(x) > 3 and not parse_label(f"{name} {x}")]
    is_named = named is not None and named.quantity == meaning.quantity
    return is_named and 0 < len(unknown) <= _WORDS_IN_A_HEADER


def by_cells(label: str, cells: Column, evidence: Evidence) -> Meaning:
    """What a column with no known label is, where its cells leave no doubt."""
    words, vocabulary = set(words_in(label)), evidence.vocabulary
    plain = "ignore" if is_derived(label) else "comment" if words & HINTS["remark"] else "unread"
    others = words.difference(*(QUALIFIERS[x] for x in ("enrolment", "identifier", "of")))
    if others and others <= QUALIFIERS["centre"]:
        return Meaning("home_centre", label=label)
    filled = [x for x in cells.levels[: MOST_CODES + 1] if not vocabulary.is_missing(x)]
    if not filled or len(cells.levels) > MOST_CODES:
        return Meaning(plain, label=label)
    if grade := _as_grade(label, cells, evidence):
        return grade
    if plain == "ignore":
        return Meaning(plain, label=label)
    # "m", "y" and "L" alone could as well be male, yes and left.
    is_named_so = words & {"unit", "units"} or re.fullmatch(r"column \d+", label)
    has_units = evidence.mostly(cells, lambda x: is_unit(x) or (is_named_so and x[:1] in "[("))
    if has_units and (is_named_so or any(is_unit(x) and len(squash(x)) > 1 for x in filled)):
        return Meaning("unit", label=label)
    worded = (x for x in filled if plain == "unread" and not looks_numeric(x))
    stages = {x: stage_words(x) for x in worded if vocabulary.word("stage", x)}
    if any(x.stage for x in stages.values()) and evidence.mostly(cells, stages.get):
        is_generic = words & HINTS["stage"] and words <= HINTS["stage"] | {"session"}
        said = (stage_words(label), *stages.values())
        if is_generic or any(x.of_bronchodilator or "dose" in x.rest for x in said):
            return Meaning("stage", label=label)
    return Meaning("rejected" if _says_which_count(words, cells, evidence) else plain, label=label)


def _says_which_count(words: set[str], cells: Column, evidence: Evidence) -> bool:
    verdict, exclusion = lambda x: evidence.vocabulary.word("verdict", x), HINTS["exclusion"]
    if words & HINTS["verdict"] and evidence.mostly(cells, verdict):
        return any(verdict(x) != "accepted" for x in cells.levels if x)
    if words & exclusion and words <= exclusion | HINTS["beside_exclusion"]:
        return True
    # Where a blank is the rule and one code rejects a row, any other code may do so too.
    are_codes = "" in cells.levels and all(x.isalpha() and x.isupper() for x in cells.levels if x)
    return are_codes and any(map(is_rejection, cells.levels)) and not words & HINTS["remark"]


def _as_grade(label: str, cells: Column, evidence: Evidence) -> Meaning | None:
    """Only letters make it one, as `grade` may also count severity or years at school."""
    words = words_in(label)
    if HINTS["grade"].isdisjoint(words) or not any(map(grade_letters, cells.levels)):
        return None
    # What it is about is said as for a verdict: `FEV1 grade post` is like `FEV1 post accepted`.
    about = parse_label(" ".join([*(x for x in words if x not in HINTS["grade"]), "accepted"]))
    if not ((about and about.of) or evidence.mostly(cells, grade_letters)):
        return None
    grade = replace(about or Meaning("grade"), quantity="grade", label=label)
    is_for_both = grade.of == "fev1_fvc" or evidence.mostly(cells, lambda x: grade_letters(x)[1:])
    return replace(grade, of=None) if is_for_both else grade


def is_no_subject(meaning: Meaning, cells: Column) -> bool:
    """`Patient` may hold names, and `Study ID` the study's own identifier."""
    label = squash(meaning.label) if meaning.quantity == "subject" and not meaning.stated else ""
    if label in ("studyid", "studyno", "studynumber"):
        return len(cells.levels) < 2 and not all(map(str.isdecimal, cells.levels))
    given = [x for x in cells.levels if x] if label in QUALIFIERS["name_or_identifier"] else []
    return sum(not any(map(str.isdigit, cell)) for cell in given) * 2 > len(given)


def needless_rivals(evidence: Evidence) -> Iterator[int]:
    """Of several columns for one quantity, those that add nothing. The others are asked about."""
    same: dict[tuple[str, Slot], list[int]] = defaultdict(list)
    for at, meaning in enumerate(evidence.meanings):
        if meaning.is_read and meaning.quantity not in (*JUDGEMENTS, "unit", "parameter"):
            same[meaning.quantity, Slot.of(meaning)].append(at)
    has_stages = any(quantity == "value" and slot.stage for quantity, slot in same)
    for (quantity, slot), rivals in same.items():
        stated = [at for at in rivals if evidence.meanings[at].stated]
        # The centre's own choice among its trials stands, as it may know of rejected ones.
        has_best = slot.trial and (quantity, slot._replace(trial=None)) in same
        is_outdone = (has_best and quantity in (*MEASURES, "value")) or (
            quantity == "value" and has_stages and not slot.stage
        )
        kept = stated or ([] if is_outdone else _worth_keeping(quantity, rivals, evidence))
        yield from (at for at in rivals if at not in kept)


def _worth_keeping(quantity: str, rivals: list[int], evidence: Evidence) -> list[int]:
    meanings, columns = evidence.meanings, evidence.body.columns
    if len(rivals) == 1 or is_signal(meanings[rivals[0]]) or quantity == "value":
        return rivals
    ours = [at for at in rivals if meanings[at].label.casefold() == quantity]
    if quantity == "site" or (quantity in KEYS and len(ours) == 1):
        # An EDC gives its own number beside each key. It groups the rows in the very same way.
        own = [columns[at] for at in rivals]
        if len({len(np.unique(groups(x))) for x in (own, *([column] for column in own))}) == 1:
            return (ours or rivals)[:1]
    reader = CellReader(evidence.vocabulary, [], False)
    values = {at: reader.column(meanings[at], columns[at]) for at in rivals}

    def is_possible(value: object) -> bool:
        low, high = BELIEVABLE.get(quantity, (0, 0))
        return low <= value <= high if type(value) is float else value is not None

    possible = [at for at in rivals if any(map(is_possible, values[at].levels))]
    are_equal = all(values[at].tolist() == values[possible[0]].tolist() for at in possible[1:])
    return (possible or rivals)[:1] if are_equal else possible
