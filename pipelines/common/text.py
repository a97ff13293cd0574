"""Bytes to text, for every reader."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from pipelines.common.errors import RejectedError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CONTROLS = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]+")
PADDING = "\x1f"
"""Stands for control characters. `str.strip` takes it for a space, and no number can hold it."""
LOST = "\ufffd"
_CONTROL_BYTES = bytes([*range(9), *range(14, 32), 127])
# A crash leaves whole disk sectors of zeros, which may hide any number of lines.
_SECTOR = "\x00" * 512
_STRAY = re.compile(r"[\udc80-\udcff]+")
_BLOCK, _LONGEST_LINE = 1_000_000, 32_000_000
LINES_IN_A_CELL = 20
_LINE_END = re.compile(r"\r*\n|\r")
GUESSED = " (guessed)"
# A run of accents, or a quotation mark inside a word, is a sign of the wrong code page.
_FOREIGN = re.compile(r"[À-ÿ]{4}|[^\W\d_][„“”‘][^\W\d_]")
_CODE_PAGES = ["cp1252", "cp850", "mac_roman", "cp1250", "cp1251"]
_WESTERN = set("äöüÄÖÜßéèêëàâçñáíóúôîïùûåøæÅØÆÉÈÊÂÀÇÑÁÍÓÚìòãõ°²³µ·×±–—‘’“”„€\xa0")


def decode(data: bytes, encoding: str | None = None, keep_going: bool = False) -> tuple[str, str]:
    """The text with plain line feeds, and the encoding that it had.

    With `keep_going`, a stray byte in UTF-8 becomes `LOST`, and so spoils only its own cell.
    """
    name = encoding_of(data, encoding)
    try:
        is_lenient = keep_going and name.startswith("utf-8")
        text = data.decode(name.removesuffix(GUESSED), "replace" if is_lenient else "strict")
    except (UnicodeError, LookupError) as error:
        raise RejectedError(
            "encoding",
            f"the file is not valid {name} text. Save it as UTF-8",
            data.count(b"\n", 0, error.start) + 1
            if isinstance(error, UnicodeDecodeError)
            else None,
            advice="Otherwise set input.encoding",
        ) from None
    return _tidied(text), name


def decode_in_blocks(stream: IO[bytes], name: str, stated: str | None) -> Iterator[str]:
    """As `decode`, in blocks of whole lines. A byte that makes no sense spoils only its line."""
    is_utf8 = name.startswith("utf-8")
    errors = "surrogateescape" if is_utf8 else "replace"
    text = io.TextIOWrapper(stream, name.removesuffix(GUESSED), errors, newline="")
    # The first is small, as it is often all that is wanted.
    size = 4096
    while block := text.read(size):
        block, size = block + _line_of(text), _BLOCK
        is_open = block.count('"') % 2
        for _ in range(LINES_IN_A_CELL):
            if not (is_open or (block[-1] == "\r" and "\n" in block)):
                break
            block += (line := _line_of(text))
            is_open = (is_open + line.count('"')) % 2
        if is_utf8 and not block.isascii():
            # The start of the file may have been plain ASCII, which shows no code page.
            block = _STRAY.sub(lambda x: _stray(x[0], stated), block)
        yield _tidied(block)


def _line_of(text: IO[str]) -> str:
    if len(line := text.readline(_LONGEST_LINE)) == _LONGEST_LINE:
        raise RejectedError("too_large", f"a line has over {_LONGEST_LINE} characters")
    return line


def _stray(escaped: str, stated: str | None) -> str:
    return escaped.encode(errors="surrogateescape").decode(stated, "replace") if stated else LOST


def _tidied(text: str) -> str:
    # Old Windows programs end a file with Ctrl-Z.
    text = unicodedata.normalize("NFC", text).rstrip("\x1a").lstrip("\ufeff")
    text = _LINE_END.sub("\n", text) if "\r" in text else text
    if has_controls(text):
        text = "\n".join(map(without_controls, text.split("\n")))
    return text


def encoding_of(data: bytes, stated: str | None) -> str:
    return _marked_encoding(data) or _unmarked_encoding(data, stated)


def has_controls(text: str) -> bool:
    # Several times faster than searching for them.
    data = text.encode("utf-8", "replace")
    return len(data.translate(None, _CONTROL_BYTES)) < len(data)


def without_controls(line: str) -> str:
    """Fixed-width exports pad their cells with them."""
    if _SECTOR in line:
        return LOST
    return CONTROLS.sub(PADDING, line).replace(f'"{PADDING}', '"').replace(f'{PADDING}"', '"')


def trimmed(cell: str) -> str:
    """Without padding. A control character inside it stays visible, so no digits are joined."""
    if cell.isprintable():
        return cell.strip()
    return CONTROLS.sub(PADDING, cell).strip().replace(PADDING, LOST)


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 without its mark shows as a zero in every other byte.
    even, odd = data[0:200:2], data[1:200:2]
    for name, half, other in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if half.count(0) > 0.8 * len(half) > other.count(0) * 4:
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
