"""What a data set's value labels and missing codes mean for the cells beneath them."""

import re
from collections.abc import Sequence

from pipelines.ingest.columns import Column
from pipelines.ingest.formats.numbers import looks_numeric
from pipelines.ingest.formats.table import Variable
from pipelines.ingest.layout.stated import Vocabulary, code_kind
from pipelines.ingest.vocabulary.meanings import BELIEVABLE, COVARIATE, UNIT_OF, Meaning
from pipelines.ingest.vocabulary.words import grade_letters, is_rejection
from schemas.measures import MEASURES

# As surveys code "refused" or "not asked": -1, 77, 98, 9.99, 9997.
_SURVEY_CODE = re.compile(r"-\d+|([78])(\.?\1)+|9[9.]*[6-9]")


def with_value_labels(
    column: Column, variable: Variable, meaning: Meaning, vocabulary: Vocabulary
) -> Column:
    """A category is read by its label, and an amount by its number: 80 for "80 or older"."""
    labels, quantity = variable.value_labels, meaning.quantity
    kind = code_kind(meaning) if meaning.is_read else meaning.label
    is_open = quantity in ("unread", "ignore") or quantity.startswith(COVARIATE)
    is_amount = quantity in (*UNIT_OF, "value") or (is_open and _is_amount(column, variable))
    are_ticks = quantity not in UNIT_OF and set(column.levels) <= {"", "0", "1"}

    def read(cell: str) -> str:
        label = labels.get(cell)
        if vocabulary.code(kind, cell):
            return cell  # The study's own codes win over the file's.
        if _is_declared_missing(cell, variable.missing):
            # "Excluded" is often declared missing, so that SPSS leaves those rows out.
            is_said = are_ticks or _says_something(label or cell, vocabulary)
            return (label or cell) if is_said and quantity not in UNIT_OF else ""
        if label is None or quantity in ("subject", "trial"):
            return cell
        if not is_amount or not looks_numeric(cell):
            return label
        return "" if _stands_for_no_value(cell, label, meaning, vocabulary) else cell

    return column.map(read)


def _is_amount(column: Column, variable: Variable) -> bool:
    """Labels name categories if they cover the values, and not just one value or a scale's ends."""
    labelled = [float(x) for x in variable.value_labels if looks_numeric(x)]
    bare = (x for x in column.levels if x not in variable.value_labels and looks_numeric(x))
    others = [x for x in bare if not _is_declared_missing(x, variable.missing)]
    if len(labelled) < len(variable.value_labels) or not (labelled and others):
        return len(labelled) == 1
    is_between = (min(labelled) < float(x) < max(labelled) for x in others)
    return len(others) >= len(labelled) or any(is_between)


def _is_declared_missing(
    cell: str, ranges: Sequence[tuple[float, float] | tuple[str, str]]
) -> bool:
    return any(
        low <= cell <= str(high) if isinstance(low, str) else low <= float(cell) <= float(high)
        for low, high in ranges
        if cell
    )


def _says_something(text: str, vocabulary: Vocabulary) -> bool:
    known = (vocabulary.word(kind, text) for kind in ("answer", "verdict", "stage", "sex"))
    return not looks_numeric(text) and (
        any(known) or is_rejection(text) or bool(grade_letters(text))
    )


def _stands_for_no_value(cell: str, label: str, meaning: Meaning, vocabulary: Vocabulary) -> bool:
    if vocabulary.is_missing(label):
        return True
    # "99 or older" is an age, but "99. Refused" only repeats its code.
    if re.search(rf"(?<![\d.]){re.escape(cell)}(?!\d| ?[-.:=)\]])", label):
        return False
    if meaning.quantity in MEASURES and cell.isdecimal():
        return True
    low, high = BELIEVABLE.get(meaning.quantity, (float("-inf"), float("inf")))
    return (
        bool(_SURVEY_CODE.fullmatch(cell)) or not low <= float(cell) * (meaning.factor or 1) <= high
    )
