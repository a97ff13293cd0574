"""Asks about columns that are not read, where they may change what some rows mean.

Each doubt costs only the rows that it concerns.
"""

import re
from collections.abc import Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pipelines.common.findings import Doubt, Finding
from pipelines.common.wording import counted
from pipelines.ingest.apply.rows import key_ids
from pipelines.ingest.apply.trials import SOURCE
from pipelines.ingest.columns import Column, Columns, Mask, Positions, rank_within, varies
from pipelines.ingest.detect.columns import MOST_CODES, Evidence
from pipelines.ingest.detect.measures import names_predictions
from pipelines.ingest.detect.metadata_lines import DOSE, is_usual_treatment
from pipelines.ingest.formats.dates import day_text
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.samples import number_or_nan
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.records import CONFIRM, REASON
from pipelines.ingest.vocabulary.labels import QUANTITIES, is_annotation
from pipelines.ingest.vocabulary.meanings import VERDICTS, Meaning
from pipelines.ingest.vocabulary.words import (
    HINTS,
    QUALIFIERS,
    VISIT_NAME,
    is_rejection,
    stage_words,
    words_in,
)
from schemas.measures import MEASURES

_FIRST_VISIT = re.compile(
    r"baseline|screen|random|(?<!\d)0+(?!\d)|^(v|visit|day)?\W?0*1$", re.IGNORECASE
)
_AMOUNT = re.compile(r"(?<= )[\d.,]+ ?(mg/ml|[µμu]g|mcg|mg|puffs?|hübe?)?$", re.IGNORECASE)
_ADVICE = f'{CONFIRM}, or give its meaning or "ignore" in input.columns.'
_OF_DATES = "Run pft confirm, or set input.date_order."
_CODE = re.compile(r"(?=.*\d)(?=.*[^\W\d]|0|\d{5})[\w-]+")
_Pool = tuple[Positions, Positions, Mask]


class Withheld(NamedTuple):
    rows: Mask
    reason: str
    finding: Finding


def doubts_on_rows(evidence: Evidence, rows: Columns, known: Collection[str]) -> Iterator[Withheld]:
    """`rows` are what the layout gave. `known` has what they, and the file's name, say."""
    source, lines = rows[SOURCE].numbers().astype(int), rows["line"]

    def withheld(own: Mask, why: str, doubt: Doubt, code: str = "unread_column") -> Withheld:
        message = f"{why}, so {counted(len(set(lines[own].tolist())), 'row')} gave nothing."
        advice = _OF_DATES if doubt.topic == "date_order" else _ADVICE
        found = Finding(code, message, line=lines.at(np.argmax(own)), advice=advice, doubt=doubt)
        return Withheld(own, why, found)

    if pair := _counter_and_code(evidence):
        why = "the column '{}' only counts the rows, while '{}' repeats as a subject's code would"
        yield withheld(
            source >= 0, why.format(*pair), Doubt("subject", "", pair), "unclear_subject"
        )
        return
    pools, differing, undated = _pools(rows), {}, ~rows.get("visit_date", lines).filled()
    for meaning, cells in evidence.of():
        found = len(cells.levels) <= MOST_CODES and _doubt_in_cells(meaning, cells, evidence, known)
        is_date = meaning.quantity == "visit_date" and (cells.where(bool)[source] & undated).any()
        label, apart = meaning.label, np.zeros(len(source), bool)
        if pools and (meaning.quantity == "unread" or is_date):
            matters = bool(found or is_date) or _marks_another_test(label, cells, evidence)
            apart = _apart(cells[source], pools, matters, evidence.vocabulary)
        if found and found[0][source].any():
            why = f"the column '{label}' {found[1]}"
            yield withheld(found[0][source] | apart, why, Doubt("meaning", label))
        elif apart.any() and is_date:
            why = "the test dates differ between rows that would be pooled, and cannot be read"
            yield withheld(apart, why, Doubt("date_order"))
        elif apart.any():
            differing[label] = apart
    if differing:
        keys, labels = key_ids(rows), ", ".join(map(repr, list(differing)[:6]))
        apart = np.isin(keys, keys[np.any(list(differing.values()), axis=0)])
        why = f"rows of one subject, visit and stage differ in what is not read ({labels})"
        yield withheld(apart, why, Doubt("several_rows", labels=tuple(differing)))


def verdicts_in_unread(evidence: Evidence) -> Iterator[Finding]:
    for meaning, cells in evidence.of("unread"):
        if any(map(is_rejection, cells.levels[:MOST_CODES])):
            message = f"a word such as 'rejected' in '{meaning.label}' rejected its trial."
            doubt = Doubt("meaning", meaning.label)
            yield Finding("comment_needs_review", message, advice=_ADVICE, doubt=doubt)


def _apart(cells: Column, pools: list[_Pool], matters: bool, vocabulary: Vocabulary) -> Mask:
    """The rows that a column tells apart from those that they would be pooled with."""
    codes, apart = cells.map(lambda x: day_text(x) or x).compact().codes, np.zeros(len(cells), bool)
    are_trials = vocabulary.settings.assume_trials or vocabulary.layout.several_rows
    for at, ids, is_numbered in pools:
        is_other = matters or (~is_numbered & (not are_trials)) | _in_blocks(ids, codes[at])
        apart[at] |= varies(ids, codes[at]) & is_other
    return apart


def _pools(rows: Columns) -> list[_Pool]:
    """The rows that share a key and a measure, their group, and whether trials number it."""
    keys, pools, seen = key_ids(rows), [], set()
    counting = [
        rows[x].filled() & ~(rows[REASON + x].filled() if REASON + x in rows else np.False_)
        for x in rows.keys() & MEASURES.keys()
    ]
    trials = key_ids(rows, "trial")
    unnumbered = ~rows["trial"].filled() if "trial" in rows else keys >= 0
    for live in [keys >= 0] if "slot" in rows else counting:
        at = np.flatnonzero(live & (np.bincount(keys[live], minlength=len(keys) + 1)[keys] > 1))
        if len(at) and at.tobytes() not in seen:
            seen.add(at.tobytes())
            is_odd = unnumbered[at] | (rank_within(trials[at]) > 0)
            pools.append((at, keys[at], ~np.isin(keys[at], keys[at][is_odd])))
    return pools


def _in_blocks(ids: Positions, codes: Positions) -> Mask:
    """Among numbered trials, runs such as `a a a b b b` are a sign of another test."""
    order = np.argsort(ids, kind="stable")
    own = ids[order] * (codes.max() + 1) + codes[order]
    starts = np.flatnonzero(np.diff(own, prepend=-1))
    is_stray = (np.diff(starts, append=len(own)) < 2) | (rank_within(own[starts]) > 0)
    return ~np.isin(ids, ids[order][starts][is_stray])


def _marks_another_test(label: str, cells: Column, evidence: Evidence) -> bool:
    """Whether a difference in it matters even between numbered trials."""
    words, word = set(words_in(label)), evidence.vocabulary.word
    if len(cells.levels) > MOST_CODES or evidence.mostly(cells, day_text):
        return bool(day_text(max(cells.levels)))
    filled = {x.casefold() for x in cells.levels if x}
    numbers = set(filter(looks_numeric, filled))
    if filled <= HINTS["upright"] or all(word("verdict", x) == "accepted" for x in filled):
        return False
    is_hinted = words & (HINTS["visit"] | HINTS["verdict"]) and numbers != filled
    if is_hinted or words & HINTS["dose"] or filled & HINTS["upright"]:
        return True

    def is_telling(cell: str) -> object:
        is_verdict = word("answer", cell) or word("verdict", cell) or cell == "*"
        return is_verdict or DOSE.search(cell) or stage_words(cell).stage

    return numbers <= {"0", "1"} and evidence.mostly(cells, is_telling)


def _doubt_in_cells(
    meaning: Meaning, cells: Column, evidence: Evidence, known: Collection[str]
) -> tuple[Mask, str] | None:
    """The rows that a column speaks against, if it seems to be a key or a verdict."""
    label, quantity, vocabulary = meaning.label, meaning.quantity, evidence.vocabulary
    words, filled = set(words_in(label)), evidence.filled(cells)
    answers = cells.map(lambda x: vocabulary.word("answer", x.removesuffix(".0")))
    if quantity in VERDICTS and not vocabulary.has_codes(quantity):
        # Beside other numbers, 0 and 1 are codes too: in one survey 0 means "no problems".
        numbers = cells.where(looks_numeric)
        others = numbers & ~answers.filled()
        if others.any() and (2 * others.sum() >= numbers.sum() or evidence.is_habit(others)):
            return numbers & ~others, "has other numbers beside 0 and 1"
    is_remark = quantity == "comment" and not meaning.stated
    if "btps" in words and "samples" in known and (is_remark or quantity == "unread"):
        factors = cells.where(lambda x: 1 < number_or_nan(x.replace(",", "."), ".") < 1.3)
        return factors, "may be a factor that the samples still need"
    if quantity != "unread":
        return None
    predicted = cells.where(lambda x: names_predictions(x.replace("%", "")))
    if predicted.any() and all(map(is_annotation, cells.levels)):
        return predicted, "marks some rows as predicted values"
    if _names_visits(words, cells, evidence):
        return filled & ~cells.where(_FIRST_VISIT.search) & ("visit" not in known), "names visits"
    stages = cells.map(partial(_stage_in, evidence))
    is_of_stages = evidence.mostly(cells, partial(_stage_in, evidence))
    if is_of_stages or "post" in stages.levels:
        later = filled if is_of_stages and "post" in stages.levels else stages.filled()
        later &= stages.where(lambda x: x != "pre" and f"named {x}" not in known)
        return later & ("stage" not in known and not is_usual_treatment(label)), "names stages"
    said = stage_words(label)
    is_flag = (said.stage or said.of_bronchodilator) and HINTS["beside_a_flag"] >= set(said.rest)
    if is_flag and "stage" not in known and "yes" in answers.levels:
        after = answers.where(lambda x: x == ("no" if said.stage == "pre" else "yes"))
        return after, "seems to say which tests follow a bronchodilator"
    if verdicts := {QUANTITIES.get(x) for x in words}.intersection(VERDICTS):
        against = answers.where(lambda x: x == ("no" if "accepted" in verdicts else "yes"))
        return against, "seems to say which trials count"
    return None


def _names_visits(words: set[str], cells: Column, evidence: Evidence) -> bool:
    def is_code(cell: str) -> bool:
        if looks_numeric(cell):
            return cell.isdecimal() and int(cell) <= 40
        return len(cell) < 20 and not day_text(cell)

    if evidence.mostly(cells, VISIT_NAME.search):
        return not words & HINTS["version"]
    return "visit" in words and all(map(is_code, cells.levels))


def _stage_in(evidence: Evidence, cell: str) -> str | None:
    """Also of an agent with its amount, such as `Salbutamol 400`."""
    word = evidence.vocabulary.word
    if len(cell) < 2 or looks_numeric(cell):
        return None
    bare = _AMOUNT.sub("", cell) if stage_words(cell).agent else cell
    return word("stage", cell) or word("stage", bare)


def _counter_and_code(evidence: Evidence) -> tuple[str, str] | None:
    """The labels of a subject column that only counts rows, and of a code that repeats."""
    subject, ids = next(iter(evidence.of("subject")), (None, evidence.people))
    if not subject or subject.stated or len(ids.levels) != len(ids) or len(ids) < 3:
        return None
    if not (evidence.of("unread") and all(x.isdecimal() and len(x) < 10 for x in ids.levels)):
        return None
    steps = np.diff(np.array(list(map(int, ids.tolist()))))
    codes = (x.label for x, cells in evidence.of("unread") if _is_a_code(x.label, cells, evidence))
    code = next(codes, None) if steps.min() >= 1 and np.median(steps) == 1 else None
    return (subject.label, code) if code else None


def _is_a_code(label: str, cells: Column, evidence: Evidence) -> bool:
    """Whether it repeats as a person's code would, and not as a site or an arm."""
    sizes, some = np.bincount(cells.codes), cells.levels[:100]
    repeated = int((sizes > 1).sum())
    if len(sizes) < 2 or not repeated or not evidence.filled(cells).all() or day_text(some[0]):
        return False
    is_named = (QUALIFIERS["person"] | QUALIFIERS["identifier"]) & set(words_in(label))
    is_like_one = bool(is_named) or all(map(_CODE.fullmatch, some))
    sexes = [own for _, own in evidence.of("sex") if len(own.levels) > 1]
    if not sexes:
        return is_like_one and 2 * len(sizes) ** 2 >= len(cells)
    # One person has one sex, which the people of a site or an arm do not.
    keeps_sex = varies(cells.codes, sexes[0].codes)[sizes[cells.codes] > 1].mean() < 0.1
    is_whole = not any("." in x or "," in x for x in some)
    return bool(keeps_sex) and (is_like_one or (repeated >= 10 and is_whole))
