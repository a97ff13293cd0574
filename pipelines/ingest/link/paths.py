"""What a path says: who it belongs to, its stage, and whether it is a file to skip."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from typing import NamedTuple

from pipelines.ingest.formats.unsupported import DOCUMENT
from pipelines.ingest.layout.model import (
    ANY_NAME,
    FILE_NAME,
    PLAIN_NAMES,
    ROW_ORDER,
    SHEET_NAME,
    Layout,
)
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.labels import QUANTITIES
from pipelines.ingest.vocabulary.privacy import masked, names_a_person
from pipelines.ingest.vocabulary.words import (
    QUALIFIERS,
    SYNONYMS,
    VISIT_NAME,
    WEAK_STAGE_WORDS,
    WORDS,
    mentions_rejection,
    stage_words,
    words_in,
)
from pipelines.settings.input import InputSettings

UNCLEAR = "unclear"
"""The stage of a name that may speak of one, but need not."""
_FIELDS = ("subject", "visit", "stage")
_SYSTEM_FILES = {"thumbs.db", "ehthumbs.db", "desktop.ini"}
_DOCUMENTS = (".pdf", ".png", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".doc", ".docx")
_FOR_A_TEST = frozenset(
    (
        *SYNONYMS["file_names"]["safe"],
        *QUALIFIERS["form"],
        *QUALIFIERS["trial"],
        *QUALIFIERS["beside_a_stage"],
        *QUANTITIES,
    )
)
_EXTENSION = re.compile(r"(\.[a-z]\w{0,7})+$", re.IGNORECASE)
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_MONTH_NAME = "(?:jan|feb|mar|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_DATE_IN_NAME = re.compile(
    rf"(?<!\d)(?:{_YEAR}[-_. ]?{_MONTH}[-_. ]?{_DAY}(?=\D|$|\d{{4}}(?:\d\d)?(?!\d))"
    rf"|(?:{_DAY}[-_. ]?){{2}}{_YEAR}(?!\d)|\d\d?[-_. ]?{_MONTH_NAME}[-_. ]?\d\d(?:\d\d)?(?!\d)"
    rf"|(?<![a-z]){_MONTH_NAME}[-_. ]?{_YEAR}(?!\d)|{_YEAR}(?!\d))",
    re.IGNORECASE,
)
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp")


@cache
def compile_pattern(pattern: str) -> re.Pattern[str]:
    pieces: list[str] = []
    for piece in re.split(r"(\{\w*\}|\*\*/?|\*)", pattern):
        if piece.startswith("{") and piece.endswith("}"):
            name = piece[1:-1]
            if name not in _FIELDS:
                raise ValueError(
                    f"path_pattern knows {{subject}}, {{visit}} and {{stage}}, not {piece}"
                )
            again = any(f"(?P<{name}>" in earlier for earlier in pieces)
            pieces.append(f"(?P={name})" if again else f"(?P<{name}>[^/]+?)")
        else:
            wild = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*"}
            pieces.append(wild.get(piece, re.escape(piece)))
    return re.compile("".join(pieces), re.IGNORECASE)


class Hints(NamedTuple):
    """What a file's path says, with what the settings and its layout say of the whole file."""

    subject: str | None
    visit: str | None
    stage: str | None
    is_visit_stated: bool = False


def path_hints(
    inner: str, member: str, settings: InputSettings, layout: Layout | None = None
) -> Hints:
    """A member counts as if its archive were unpacked where it lies."""
    pattern, codes = settings.path_pattern, settings.codes.get("stage")
    trust = layout.stage if layout else None
    found = identity_in_path(inner.removesuffix(".gz"), pattern, codes, trust)
    name, mark, sheet = member.partition("#")
    if name:
        inner = f"{inner.rpartition('/')[0]}/{name}".lstrip("/")
        found |= identity_in_path(inner.removesuffix(".gz"), pattern, codes, trust)
    if sheet:
        found |= identity_in_path(sheet.replace("/", " "), None, codes, trust)
    stated = {"stage": trust} if trust not in (None, ANY_NAME, PLAIN_NAMES) else {}
    if layout and layout.visit not in (None, ROW_ORDER):
        stated["visit"] = _visit_by(layout, inner.rpartition("/")[2], sheet)
    for wanted, said in settings.files.items():
        if matches(inner, wanted) or any(
            matches(inner + mark + sheet + end, wanted) for end in ("", " ")
        ):
            stated |= {key: value for key, value in vars(said).items() if value}
    subject, visit, stage = (stated.get(key) or found.get(key) for key in _FIELDS)
    if stage not in (None, "pre", "post", UNCLEAR):
        stage = Vocabulary(settings).word("stage", stage or "") or UNCLEAR
    return Hints(subject, visit, stage, "visit" in stated)


def identity_in_path(
    path: str, pattern: str | None, codes: Mapping[str, str] | None = None, trust: str | None = None
) -> dict[str, str]:
    """Subject, visit and stage, as far as a path below the centre's folder gives them."""
    parts = path.split("/")
    if pattern is None:
        found = dict(zip(("subject", "visit"), parts[:-1], strict=False))
        free = parts[min(2, len(parts) - 1) :]
    else:
        match = compile_pattern(pattern).fullmatch(path)
        found, free = (match.groupdict() if match else {}), parts[-1:]
    # The name nearest to the data decides.
    for name in reversed(free) if "stage" not in found else ():
        stage, others = _stage_word(name, tuple((codes or {}).items()))
        if others and trust != ANY_NAME and not others <= set(words_in(" ".join(found.values()))):
            stage = UNCLEAR
        if stage and not (stage == UNCLEAR and trust == PLAIN_NAMES):
            return found | {"stage": stage}
    return found


@lru_cache(maxsize=4096)
def _stage_word(name: str, codes: tuple[tuple[str, str], ...]) -> tuple[str | None, frozenset[str]]:
    """With the words that put it in doubt, as `transplant` does in `post_transplant.csv`."""
    said = stage_words(name, dict(codes))
    # "Salbutamol study.csv" names no stage, and "10h30" is a time of day.
    if said.stage is None and (said.of_bronchodilator or "min" not in name.lower()):
        said = said._replace(minutes=None, agent=None if said.of_bronchodilator else said.agent)
    if said.stage == "both":
        return UNCLEAR, frozenset()
    is_strong = WORDS["stage"].keys() & set(words_in(name)) - WEAK_STAGE_WORDS
    if not is_strong or said.of_bronchodilator or said.agent or said != stage_words(name):
        return said.text, frozenset()
    # An identifier ends in a digit, unlike `12months`.
    plain = re.sub(r"[^\W_]*\d(?![^\W_])", " ", _DATE_IN_NAME.sub(" ", _EXTENSION.sub("", name)))
    rest = set(words_in(plain)).intersection(said.rest)
    return said.text, frozenset(
        x for x in rest if len(x) > 1 and not x.isdigit() and x not in _FOR_A_TEST
    )


def _visit_by(layout: Layout, file: str, sheet: str) -> str:
    """In `spirometry_month12.csv` it is `month12`. A name with no such part is the visit whole."""
    if layout.visit not in (FILE_NAME, SHEET_NAME):
        return layout.visit or ""
    name = sheet.strip() if layout.visit == SHEET_NAME else ""
    name = name or " ".join(VISIT_NAME.findall(file)) or _EXTENSION.sub("", file)
    name = masked(name) if not sheet and names_a_person(name) else name
    return layout.codes.get("visit", {}).get(name, name)


@lru_cache(maxsize=4096)
def names_rejection(name: str) -> bool:
    return mentions_rejection(" ".join(words_in(name)))


def dates_in_name(name: str) -> list[str]:
    """Days, months and years as they are written, without a time of day."""
    return [re.sub(r"[-_. ]", "", found).lower() for found in _DATE_IN_NAME.findall(name)]


def matches(path: str, pattern: str) -> bool:
    """By its whole path below the centre's folder, or by its name."""
    path, pattern = path.lower(), pattern.lower()
    return fnmatchcase(path, pattern) or fnmatchcase(path.rpartition("/")[2], pattern)


def reason_to_skip(path: str, patterns: tuple[str, ...]) -> str | None:
    lowered = path.lower()
    name = lowered.rpartition("/")[2]
    if name.startswith(("~$", ".~lock")) or name.endswith((".lock", ".lck", "~")):
        return "a lock or backup file"
    if name in _SYSTEM_FILES or "/." in f"/{lowered}" or "__macosx/" in lowered:
        return "a hidden or system file"
    if name.endswith(_DOCUMENTS):
        return DOCUMENT
    if name.endswith(_UNFINISHED):
        return "an unfinished copy"
    return "matched by input.ignore" if any(matches(path, x) for x in patterns) else None
