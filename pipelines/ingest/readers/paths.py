"""What a path says: who it belongs to, its stage, and whether it is a file to skip."""

import re
import tomllib
from fnmatch import fnmatchcase
from functools import cache, lru_cache

from pipelines.common.resources import CONFIG

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_FIELDS = ("subject", "visit", "stage")
_SYSTEM_FILES = {"thumbs.db", "ehthumbs.db", "desktop.ini"}
_DOCUMENTS = (".pdf", ".png", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff", ".doc", ".docx")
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


def identity_in_path(path: str, pattern: str | None) -> dict[str, str]:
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
        if "stage" not in found and (stage := _stage_word(name)):
            found["stage"] = stage
    return found


@lru_cache(maxsize=4096)
def _stage_word(name: str) -> str | None:
    """`pre`, `post`, or `both` when the name holds the two words."""
    words = {word.lower().removesuffix("bd") for word in _WORD.findall(name)} & {"pre", "post"}
    return "both" if len(words) > 1 else next(iter(words), None)


def reason_to_skip(path: str, patterns: tuple[str, ...]) -> str | None:
    lowered = path.lower()
    name = lowered.rpartition("/")[2]
    if name.startswith(("~$", ".~lock")) or name.endswith((".lock", ".lck", "~")):
        return "a lock or backup file"
    if name in _SYSTEM_FILES or "/." in f"/{lowered}" or "__macosx/" in lowered:
        return "a hidden or system file"
    if name.endswith(_DOCUMENTS):
        return "a document or picture"
    if name.endswith(_UNFINISHED):
        return "an unfinished copy"
    for pattern in patterns:
        if fnmatchcase(lowered, pattern.lower()) or fnmatchcase(name, pattern.lower()):
            return "matched by input.ignore"
    return None


@lru_cache(maxsize=4096)
def masked(name: str) -> str:
    """A file name without anything that could be a name or a date: `…_blow_2.csv`."""
    tokens = re.findall(r"[^\W\d_]+|\d+(?:\W\d+|_\d+)*|[\W_]+", name)
    has_date = sum(token[0].isdigit() for token in tokens) > 2

    def is_safe(token: str) -> bool:
        if token[0].isdigit():
            return len(token) <= 2 and not has_date
        return token.lower() in _safe_words() or not token.strip("-_. ()")

    shown = "".join(token if is_safe(token) else "…" for token in tokens)
    return re.sub(r"…(?:[-_. ]*…)+", "…", shown)


@cache
def _safe_words() -> frozenset[str]:
    synonyms = tomllib.loads((CONFIG / "synonyms.toml").read_text(encoding="utf-8"))
    return frozenset(synonyms["file_names"]["safe"])
