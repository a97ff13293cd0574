"""Judges a column that no label explains, by its cells as well as its label.

Such a column is harmless only if it cannot name a visit, a stage, a dose or a verdict.
"""

import re
import zlib
from collections.abc import Collection, Sequence
from itertools import groupby, pairwise

from pipelines.common.findings import Fix, column_fix
from pipelines.ingest.detect.grades import grade_label
from pipelines.ingest.detect.measures import names_predictions, resembled_measure
from pipelines.ingest.formats.dates import day_text
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.records import Doubt
from pipelines.ingest.vocabulary.meanings import (
    QUANTITIES,
    VERDICTS,
    Label,
    Vocabulary,
    is_annotation,
    is_derived,
    is_unit,
)
from pipelines.ingest.vocabulary.words import (
    SYNONYMS,
    VISIT_NAME,
    says_rejected,
    squash,
    stage_words,
    words_in,
)

_HINTS = {kind: frozenset(words) for kind, words in SYNONYMS["unread"].items()}
_FIRST_VISIT = re.compile(
    r"baseline|screen|random|(?<!\d)0+(?!\d)|^(v|visit|day)?\W?0*1$", re.IGNORECASE
)
DOSE = re.compile(r"\d\s*(mg/ml|[µμu]g|mcg|mg|puffs?|hübe?)\b", re.IGNORECASE)
_AMOUNT = re.compile(r"(?<= )[\d.,]+ ?(mg/ml|[µμu]g|mcg|mg|puffs?|hübe?)?$", re.IGNORECASE)
_ALTERNATIVES = 'or "stage", "trial", "accepted"; "ignore" if it does not matter'
# Visits, stages and trials are counted from a small number, and have few levels.
_SMALL, _FEW_LEVELS = 12, 40


def label_by_cells(text: str, cells: Collection[str], vocabulary: Vocabulary) -> Label | None:
    """What a column is, where its cells leave no doubt."""
    words, filled = set(words_in(text)), _filled(cells, vocabulary)
    if grade := grade_label(text, filled):
        return grade
    if not filled or is_derived(text):
        return None
    if "unit" in words or "units" in words or not words:
        share = sum(is_unit(x) or x[0] in "[(" for x in filled) / len(filled)
        if share >= 0.5:
            return Label("unit", text=text)
    # "m", "y" and "L" alone could as well be male, yes and left.
    units = [squash(cell) for cell in filled if is_unit(cell)]
    if len(units) > len(filled) / 2 and any(len(x) > 1 for x in units):
        return Label("unit", text=text)
    if all(vocabulary.word("stage", cell) for cell in filled) and not any(
        map(looks_numeric, filled)
    ):
        said = [stage_words(x) for x in (text, *filled)]
        is_generic = words & _HINTS["stage"] and words <= _HINTS["stage"] | {"session"}
        is_of_a_drug = any(x.of_bronchodilator or "dose" in x.rest for x in said)
        if (is_generic or is_of_a_drug) and any(x.stage for x in said[1:]):
            return Label("stage", text=text)
    verdicts = {vocabulary.word("verdict", cell) for cell in filled}
    if "rejected" in verdicts and None not in verdicts and words & _HINTS["verdict"]:
        return Label("rejected", text=text)
    if words & _HINTS["exclusion"] and words <= _HINTS["exclusion"] | _HINTS["beside_exclusion"]:
        return Label("rejected", text=text)
    if not any(map(says_rejected, filled)):
        return None
    # Where a blank is the rule and one code rejects a row, any other code may do so too.
    are_codes = "" in cells and all(x.isalpha() and x.isupper() for x in filled)
    return Label("rejected" if are_codes and not words & _HINTS["remark"] else "remark", text=text)


def doubt_about(
    text: str,
    cells: Sequence[str],
    repeats: Sequence[Sequence[int]],
    known: Collection[str],
    vocabulary: Vocabulary,
) -> Doubt | None:
    """`repeats` are the sets of rows that would be pooled. `known` are the quantities that other
    columns give, with `recording` only if it numbers the rows of every such set."""
    filled, words = _filled(cells, vocabulary), set(words_in(text))
    if not filled:
        return None
    apart = [own for rows in repeats if len(set(own := [cells[at] for at in rows])) > 1]
    name = text or "(no heading)"

    def doubt(why: str, meaning: str, visit: bool = False, stage: str | None = None) -> Doubt:
        remark = (
            'or "ignore", if it does not matter' if meaning != "visit" or visit else _ALTERNATIVES
        )
        return Doubt(
            name,
            why,
            column_fix(text, meaning, remark),
            visit and not apart,
            None if apart else stage,
        )

    if predicted := _predictions(filled):
        codes = (
            Fix("input.codes.accepted", x, '"no"' if x in predicted else '"yes"')
            for x in sorted(filled)
        )
        return Doubt(
            name, "marks some rows as predicted values", (*column_fix(text, "accepted"), *codes)
        )
    has_visits = _mostly(filled, [x for x in filled if VISIT_NAME.search(x)])
    if (has_visits and not words & _HINTS["version"]) or (
        "visit" in words
        and all(len(x) < 20 and not day_text(x) for x in filled)
        and _is_code(cells, [])
    ):
        later = "visit" not in known and not all(map(_FIRST_VISIT.search, filled))
        return doubt("names visits", "visit", visit=True) if apart or later else None
    stages = {x: _stage_in(x, vocabulary) for x in filled if len(x) > 1}
    if _mostly(filled, [x for x in stages if stages[x]]) and (apart or not is_usual(text)):
        said = set(stages.values())
        if apart or ("stage" not in known and said != {"pre"}):
            is_agent = all(x.text == x.agent for x in map(stage_words, stages))
            only = said.pop() if len(said) == 1 else None
            return doubt("names stages", "agent" if is_agent else "stage", stage=only)
        return None
    hinted = {x: hint for x in filled if (hint := stage_words(x)).text and hint.stage != "both"}
    if (
        any(x.stage == "post" and x.of_bronchodilator for x in hinted.values())
        or not words & _HINTS["remark"]
    ):
        differ = any(len({x in hinted and hinted[x].text for x in own}) > 1 for own in apart)
        if differ and 2 * len(hinted) >= len(filled):
            return doubt("speaks of stages", "stage")
    answers = {vocabulary.word("answer", x.removesuffix(".0")) for x in filled}
    label = stage_words(text)
    if (
        "yes" in answers
        and "stage" not in known
        and _HINTS["beside_a_flag"].issuperset(label.rest)
        and (label.stage or label.of_bronchodilator)
    ):
        return doubt("seems to say which tests follow a bronchodilator", "stage")
    if polarity := next((QUANTITIES[x] for x in words if QUANTITIES.get(x) in VERDICTS), None):
        if apart or answers - {"yes" if polarity == "accepted" else "no"} in ({"yes"}, {"no"}):
            return doubt("seems to say which trials count", polarity)
        return None
    if not apart or {cell.casefold() for cell in filled} <= _HINTS["upright"]:
        return None
    if all(map(day_text, filled)):
        if all(len(set(map(day_text, own))) == 1 for own in apart) or words & _HINTS["remark"]:
            return None
        return doubt("gives different days for rows that would be pooled", "visit_date")
    if words & _HINTS["dose"] or _mostly(filled, [x for x in filled if DOSE.search(x)]):
        is_dose = "dose" in words or not any("conc" in word for word in words)
        return doubt("seems to give doses", "dose_ug" if is_dose else "concentration_mg_ml")
    if "grade" in words or words & _HINTS["verdict"]:
        if filled <= set("ABCDE"):
            return None
    elif words & _HINTS["remark"] or is_derived(text) or resembled_measure(text):
        return None
    if None not in answers or all(vocabulary.word("verdict", x) or x == "*" for x in filled):
        if not all(vocabulary.word("verdict", x) == "accepted" for x in filled):
            return doubt("may say which trials count", "accepted")
        return None
    is_posture = any(cell.casefold() in _HINTS["upright"] for cell in filled)
    if is_posture or words & _HINTS["verdict"] or words & _HINTS["visit"]:
        matters = _is_code(cells, repeats) or not all(map(looks_numeric, filled))
    else:
        matters = _is_code(cells, repeats) and (
            "recording" not in known or all(map(_in_blocks, apart))
        )
    return doubt("tells apart rows that would be pooled as trials", "visit") if matters else None


def is_usual(text: str) -> bool:
    """Whether a drug under this label is the person's own treatment, and no part of the test."""
    return not _HINTS["treatment"].isdisjoint(words_in(text))


def mark_of(text: str, cells: Collection[str]) -> tuple[str, int] | None:
    """For a column with one code throughout. The hash is too short to give a name away."""
    (cell, *others), words = {day_text(cell) or cell for cell in cells}, set(words_in(text))
    if (
        others
        or not cell
        or words & _HINTS["remark"]
        or is_derived(text)
        or resembled_measure(text)
    ):
        return None
    is_code = cell.isdecimal() and int(cell) <= _SMALL if looks_numeric(cell) else _is_word(cell)
    return (text, zlib.crc32(cell.encode()) % 4096) if is_code or day_text(cell) else None


def date_doubt(text: str, cells: Sequence[str], repeats: Sequence[Sequence[int]]) -> Doubt | None:
    """For a column of test dates that could not be read."""
    if all(len({day_text(cells[at]) or cells[at] for at in rows}) == 1 for rows in repeats):
        return None
    fix = Fix("input", "date_order", '"dmy"', 'or "mdy"', is_guess=True)
    return Doubt(text, "gives different days for rows that would be pooled", (fix,))


def _filled(cells: Collection[str], vocabulary: Vocabulary) -> set[str]:
    return {cell for cell in set(cells) if not vocabulary.is_missing(cell)}


def _predictions(filled: Collection[str]) -> set[str]:
    """`Pred` beside `Actual`. Beside `placebo` it would be a drug."""
    if len(filled) > _SMALL or not all(map(is_annotation, filled)):
        return set()
    return {x for x in filled if names_predictions(x.replace("%", ""))}


def _stage_in(cell: str, vocabulary: Vocabulary) -> str | None:
    """Also of an agent with its amount, such as `Salbutamol 400`."""
    bare = _AMOUNT.sub("", cell) if stage_words(cell).agent else cell
    return vocabulary.word("stage", cell) or vocabulary.word("stage", bare)


def _mostly(filled: Collection[str], fitting: Collection[str]) -> bool:
    return len(fitting) * 2 > len(filled)


def _is_word(cell: str) -> bool:
    """Not a sentence, a time of day or a machine's identifier."""
    return len(cell) <= 24 and len(cell.split()) <= 3 and not re.search(r"\d:\d\d|\d{5}", cell)


def _is_code(cells: Sequence[str], repeats: Sequence[Sequence[int]]) -> bool:
    """Whether it has levels, as a key does, unlike a measurement, a comment or a row's number."""
    levels = set(cells) - {""}
    if len(repeats) > 1 and len(levels) == len(cells) > 3:
        return False
    recur = len(repeats) > 1 and len(levels) <= max(map(len, repeats)) + 1 < len(cells) * 0.8
    if not all(map(looks_numeric, levels)):
        is_full = all(cells[at] for rows in repeats for at in rows)
        return is_full and (recur or all(map(_is_word, levels)))
    if recur:
        return True
    whole = [x.removesuffix(".0").lstrip("-") for x in levels]
    if all(map(str.isdecimal, whole)):
        return min(map(int, whole)) <= _SMALL and len(levels) <= _FEW_LEVELS
    return len(repeats) == 1 and _doubles([cells[at] for at in repeats[0]])


def _doubles(cells: Sequence[str]) -> bool:
    """As the doses of a challenge do."""
    amounts = [
        float(x.replace(",", "."))
        for x in dict.fromkeys(cells)
        if re.fullmatch(r"\d+([.,]\d+)?", x)
    ]
    return len(amounts) > 2 and all(later >= 1.9 * first for first, later in pairwise(amounts))


def _in_blocks(cells: Sequence[str]) -> bool:
    """Among numbered trials, only runs such as `a a a b b b` are a sign of another test."""
    runs = [len(list(run)) for _, run in groupby(cells)]
    return len(runs) == len(set(cells)) and min(runs) > 1
