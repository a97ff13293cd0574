"""What a path says: who it belongs to, its stage, and whether it is a file to skip."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cache, lru_cache

from pipelines.ingest.vocabulary.words import says_rejected, stage_words, words_in

_FIELDS = ("subject", "visit", "stage")
_SYSTEM_FILES = {"thumbs.db", "ehthumbs.db", "desktop.ini"}
_DOCUMENTS = (".pdf", ".png", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".doc", ".docx")
DOCUMENT = "a document or picture. A printed report is not read: send the device's export"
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


def identity_in_path(
    path: str, pattern: str | None, codes: Mapping[str, str] | None = None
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
    for name in reversed(free):
        if "stage" not in found and (stage := _stage_word(name, tuple((codes or {}).items()))):
            found["stage"] = stage
    return found


@lru_cache(maxsize=4096)
def _stage_word(name: str, codes: tuple[tuple[str, str], ...]) -> str | None:
    said = stage_words(name, dict(codes))
    # "Salbutamol study.csv" names no stage, and "10h30" is a time of day.
    if said.stage is None and (said.of_bronchodilator or "min" not in name.lower()):
        said = said._replace(minutes=None, agent=None if said.of_bronchodilator else said.agent)
    return "both" if said.stage == "both" else said.text


@lru_cache(maxsize=4096)
def names_rejection(name: str) -> bool:
    return says_rejected(" ".join(words_in(name)))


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
