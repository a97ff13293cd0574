"""Tells what could identify a person: in a label, a column's cells, an identifier or a file name.

No list of labels is complete, so cells are judged by their shape. The words are in `config/`.
"""

import re
import tomllib
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from pipelines.common.resources import CONFIG
from pipelines.ingest.vocabulary.words import SYNONYMS, squash, tokens, words_in

_WORDS = {
    kind: frozenset(words)
    for kind, words in tomllib.loads((CONFIG / "privacy.toml").read_text(encoding="utf-8")).items()
}
_SAFE = frozenset(SYNONYMS["file_names"]["safe"])
_NO_NAME = _SAFE | _WORDS["harmless"]

_MONTH = rf"(?<![^\W\d_])(?:{'|'.join(sorted(_WORDS['months']))})(?![^\W\d_])"
_YEAR, _DAY, _GAP = r"(?:18|19|20)\d\d", r"(?:[0-2]?\d|3[01])", "[-./_ ]"
_DATE = re.compile(
    rf"(?<!\d)(?:(?P<first>{_YEAR})(?:{_GAP}{_DAY}{_GAP}{_DAY}|[01]\d[0-3]\d)"
    rf"|(?:{_DAY}{_GAP}+{_DAY}{_GAP}+|(?:{_DAY}{_GAP}*)?{_MONTH}{_GAP}*(?:{_DAY},? )?)"
    rf"(?P<last>{_YEAR}|\d\d)"
    rf"|[0-3]\d[0-3]\d(?P<packed>{_YEAR})|(?P<monthly>{_YEAR})-[01]\d)(?![\d])",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"[T ,]+\d{1,2}:\d\d.*")
_WORD = re.compile(r"[^\W\d_]+")
_TWO_LETTERS = re.compile(r"[^\W\d_]{2}")
_AMOUNT = re.compile(r"[<>≤≥~]? ?[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)? ?(?:[^\W\d_]|[%/]){0,8}")
_CODE = re.compile(r"(?=.*\d)[^\s@]{1,12}")
_MAIL = re.compile(r"\S+@\S+\.\w+")
_LONG_NUMBER_DIGITS = 6
_SPREADSHEET_EPOCH = 1900
_EARLIEST_VISIT = 1980
# Below these numbers of people, even diagnoses may differ for everyone.
_FEW, _FEW_IF_HARMLESS = 6, 20


class Cell(NamedTuple):
    """One person's text in a column, with what their row says of their birth."""

    text: str
    age: float | None = None
    born: float | None = None
    """As a year, where the row gives a birth date or an age at a date."""


def is_personal(label: str) -> bool:
    words = {*words_in(label), *tokens(label), squash(label)}
    return bool(words & _WORDS["personal"] or (words & _WORDS["birth"] and words & _WORDS["date"]))


def why_personal(label: str, cells: Sequence[Cell]) -> str | None:
    """What a column holds, if that could identify a person. Give one filled cell for each."""
    texts = [cell.text for cell in cells]
    if any(map(_MAIL.search, texts)):
        return "mail addresses"
    years = list(map(_year, texts))
    if _most(year is not None for year in years):
        fits = (_fits_birth(x, cell) for x, cell in zip(years, cells, strict=True) if x)
        return "dates that fit birth dates" if _most(fits) else None
    if _are_spreadsheet_birth_dates(cells):
        return "day numbers that fit birth dates"
    distinct = len(set(texts))
    differ = distinct >= 0.8 * len(texts)
    if differ and _most(map(_is_long_number, texts)):
        return "long numbers that differ from person to person"
    if not _most(map(_is_text, texts)):
        return None
    harmless = _WORDS["harmless"].intersection(words_in(label))
    if len(texts) >= (_FEW_IF_HARMLESS if harmless else _FEW):
        # First names repeat in a large study, but far less than categories do.
        many_names = distinct >= max(50, len(texts) / 10) and _most(map(_names, texts))
        found = differ or many_names
    else:
        named = all(len(_names(text)) > (len(texts) == 1) or text.count(" ") > 2 for text in texts)
        found = differ and named and not harmless
    return "text that differs from person to person" if found else None


@lru_cache(maxsize=1024)
def names_a_person(identifier: str) -> bool:
    """`Meier, Anna`, `Meier 14.02.1959` and `MEIER_23Jul61` do. `BERN_20200115_007` does not."""
    if not _TWO_LETTERS.search(identifier):
        return False
    rest, dates = _DATE.subn(" ", identifier)
    has_serial = any(map(str.isdigit, rest))
    # Codes such as `01-02-03` read as dates too.
    is_dated = dates and not re.search(r"(?<!\d)\d\d?-\d\d?-\d\d(?!\d)", identifier)
    if is_dated and not has_serial:
        return any(_could_be_name(x) and not _is_abbreviation(x) for x in _WORD.findall(rest))
    if has_serial or dates:
        return len(_names(rest)) > 1 and bool(is_dated or " " in identifier)
    words = list(filter(_could_be_name, _WORD.findall(rest)))
    # As in "Surname, First" and DICOM's "Surname^First".
    if words and re.search(r"[^\W\d_][,^] ?[^\W\d_]", rest):
        return True
    return len(words if " " in rest else _names(rest)) > 1


@lru_cache(maxsize=4096)
def masked(name: str) -> str:
    """A file name without anything that could be a name or a date: `…_blow_2.csv`."""
    undated = re.sub(rf"(?:\d+\W*_*)?{_MONTH}(?:[\W_]*\d+)*", "…", name, flags=re.IGNORECASE)
    # A word that is not known, between two numbers, may be a month in another language.
    undated = re.sub(
        r"\d+[-_. ]*([^\W\d_]{3,})[-_. ]*\d\d+",
        lambda found: found[0] if found[1].lower() in _SAFE else "…",
        undated,
    )
    undated = re.sub(r"(?<=\d\d)[^\W\d_](?=\d)", "…", undated)
    parts = re.findall(r"[^\W\d_]+|\d+(?:\W\d+|_\d+)*|…|(?:(?!…)[\W_])+", undated)
    has_date = sum(part[0].isdigit() for part in parts) > 2
    has_initials = len(re.findall(r"(?<![^\W_])[^\W\d_](?![^\W_])", name)) > 1

    def is_safe(part: str) -> bool:
        if part[0].isdigit():
            return len(part) <= 2 and not has_date
        if len(part) == 1 and part.isascii() and part.isalpha():
            return not has_initials
        return part.lower() in _SAFE or not part.strip("-_. ()")

    shown = "".join(part if is_safe(part) else "…" for part in parts)
    return re.sub(r"…(?:[-_. ]*…)+", "…", shown)


def _year(text: str) -> int | None:
    """Of a date in any usual form; two digits stay two."""
    found = _DATE.fullmatch(_TIME_OF_DAY.sub("", text))
    return int(found[found.lastgroup or 0]) or 2000 if found else None


def _fits_birth(year: int, cell: Cell) -> bool:
    """Without an age to hold it against, any date could be one."""
    years = [year] if year > 99 else [1900 + year, 2000 + year]
    if cell.born is not None:
        return any(abs(each + 0.5 - cell.born) <= 2 for each in years)
    if cell.age is None:
        return True
    return any(_EARLIEST_VISIT <= each + cell.age <= date.today().year + 1 for each in years)


def _are_spreadsheet_birth_dates(cells: Sequence[Cell]) -> bool:
    """Any number could be a count of days, so these must rise as the ages fall."""
    aged = [cell for cell in cells if cell.age is not None]
    if len(aged) < 2 or not all(re.fullmatch(r"\d{4,5}(\.0)?", cell.text) for cell in aged):
        return False
    seen = sorted(_SPREADSHEET_EPOCH + float(x.text) / 365.25 + (x.age or 0) for x in aged)
    low, high = seen[len(seen) // 10], seen[-1 - len(seen) // 10]
    return high - low <= 6 and low >= _EARLIEST_VISIT and high <= date.today().year + 2


def _is_long_number(text: str) -> bool:
    """Not a measurement, which has decimals, a unit or a round end."""
    bare = text.removesuffix(".0")
    if sum(map(str.isdigit, bare)) < _LONG_NUMBER_DIGITS:
        return False
    if bare.isdigit():
        return not bare.endswith("000")
    return not _AMOUNT.fullmatch(text) or bool(re.fullmatch(r"\+\d+|\d+[A-Z]{1,2}", text))


def _is_text(text: str) -> bool:
    return bool(_WORD.search(text)) and not (_AMOUNT.fullmatch(text) or _CODE.fullmatch(text))


def _names(text: str) -> list[str]:
    """The words that are written as names are. Short capitals are abbreviations."""
    return [
        word
        for word in _WORD.findall(text)
        if _could_be_name(word) and not word.islower() and not (word.isupper() and len(word) < 5)
    ]


def _is_abbreviation(word: str) -> bool:
    return len(word) <= 3 and word.isascii() and not word.istitle()


def _could_be_name(word: str) -> bool:
    return len(word) > (2 if word.isascii() else 1) and word.casefold() not in _NO_NAME


def _most(answers: Iterable[object]) -> bool:
    given = list(map(bool, answers))
    return any(given) and 2 * sum(given) >= len(given)
