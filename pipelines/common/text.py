"""Bytes to text, for every reader."""

import codecs
import re
import unicodedata

from pipelines.common.errors import RejectedError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_LINE_END = re.compile(r"\r*\n|\r")
GUESSED = " (guessed)"
# A run of accents, or a quotation mark inside a word, is a sign of the wrong code page.
_FOREIGN = re.compile(r"[À-ÿ]{4}|[^\W\d_][„“”‘][^\W\d_]")
_CODE_PAGES = ["cp1252", "cp850", "mac_roman", "cp1250", "cp1251"]
_WESTERN = set("äöüÄÖÜßéèêëàâçñáíóúôîïùûåøæÅØÆÉÈÀÇÑãõ°²³µ·×±–—‘’“”„€\xa0")


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text with plain line feeds, and the encoding that it had."""
    name = _marked_encoding(data) or _unmarked_encoding(data, encoding)
    try:
        text = data.decode(name.removesuffix(GUESSED))
    except (UnicodeError, LookupError) as error:
        raise RejectedError(
            "encoding",
            f"the file is not valid {name} text. Save it as UTF-8, or set input.encoding",
            data.count(b"\n", 0, error.start) + 1
            if isinstance(error, UnicodeDecodeError)
            else None,
        ) from None
    text = unicodedata.normalize("NFC", text)
    # Old Windows programs end a file with Ctrl-Z.
    text = text.rstrip("\x1a").lstrip("\ufeff")
    if "\x00" in text or _CONTROLS.search(text, 0, 4096):
        raise RejectedError("not_text", "the file is binary or damaged. Export it again as text")
    return (_LINE_END.sub("\n", text) if "\r" in text else text), name


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 without its mark shows as a zero in every other byte.
    for name, half in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2])):
        if half.count(0) > 0.8 * len(half):
            return name
    return None


def _unmarked_encoding(data: bytes, stated: str | None) -> str:
    as_utf8 = data.decode("utf-8", "ignore")
    stray_bytes = len(data) - len(as_utf8.encode())
    if not stray_bytes:
        return "utf-8"
    if stated:
        return stated
    # Damaged UTF-8 would decode in any code page, to nonsense.
    if len(as_utf8.encode()) - len(as_utf8) > stray_bytes:
        return "utf-8"
    # Statistics go wrong on a table of digits with one umlaut, so the obvious case comes first.
    sample = data[:1_000_000]
    for name in _CODE_PAGES[:3]:
        text = sample.decode(name, "replace")
        if _WESTERN.issuperset(x for x in set(text) if not x.isascii()) and not _FOREIGN.search(
            text
        ):
            return name
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return ("cp1252" if best is None else best.encoding) + GUESSED
