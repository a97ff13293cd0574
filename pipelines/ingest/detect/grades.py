"""A table's quality grades. By ATS/ERS 2019, F has no usable blow and U no acceptable one."""

import re
from collections.abc import Collection
from dataclasses import replace

from pipelines.ingest.vocabulary.meanings import Label, parse_label
from pipelines.ingest.vocabulary.words import SYNONYMS, says_rejected, words_in

ONLY_USABLE = "only usable"
_WORDS = frozenset(SYNONYMS["unread"]["grade"])
# One letter, or those of FEV1 and FVC together, perhaps with an explanation: `B/F (cough)`.
_GRADES = re.compile(r"(?:grade )?([a-fu][+-]?(?: ?[/,] ?[a-fu][+-]?)?)(?: ?[-:=(].*)?")


def grade_label(text: str, filled: Collection[str]) -> Label | None:
    """Only letters make it one, as `grade` may also count severity or years at school."""
    words = words_in(text)
    if _WORDS.isdisjoint(words) or 2 * sum(bool(_letters(x)) for x in filled) <= len(filled):
        return None
    # What it is about is said as for a verdict: `FEV1 grade post` is like `FEV1 post accepted`.
    about = parse_label(" ".join([*(x for x in words if x not in _WORDS), "accepted"]))
    label = replace(about or Label("grade"), quantity="grade", text=text)
    is_for_both = label.of == "fev1_fvc" or any(len(_letters(x)) > 1 for x in filled)
    return replace(label, of=None) if is_for_both else label


def graded(cell: str) -> bool | str:
    """Whether the trial counts, or `ONLY_USABLE`. Of two grades, the worse holds."""
    letters = _letters(cell)
    if "f" in letters or says_rejected(cell):
        return False
    return ONLY_USABLE if "u" in letters else True


def _letters(cell: str) -> list[str]:
    grades = _GRADES.fullmatch(cell.lower())
    return re.findall("[a-z]", grades[1]) if grades else []
