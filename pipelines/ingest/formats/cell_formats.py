"""What a workbook shows or hides beyond its values, which its reader does not report.

The reader gives an error such as `#REF!` as an empty cell, 74% as 0.74, and a value that is
struck out or hidden like any other.
"""

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from pipelines.ingest.formats.xml_tree import parse_xml
from pipelines.settings.input import Limits

STRUCK = "\N{COMBINING LONG STROKE OVERLAY}"
"""Put before the text of a cell that is struck out, as people do to withdraw a value."""
NOT_COMPUTED = "#FORMULA!"
"""Stands for a formula that was saved without its result."""

_FONT, _STYLE, _NUMBER_FORMAT, _SHEET, _DATE_SYSTEM = 0x0031, 0x00E0, 0x041E, 0x0085, 0x0022
_ROW, _COLUMNS, _FORMULA, _TRUTH_OR_ERROR, _ROW_OF_NUMBERS = 0x0208, 0x007D, 0x0006, 0x0205, 0x00BD
CELL_RECORDS = {_FORMULA, 0x00D6, 0x00FD, 0x0203, 0x0204, _TRUTH_OR_ERROR, 0x027E, _ROW_OF_NUMBERS}
_XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_PERCENT_FORMATS = {9: "0%", 10: "0.00%"}
_TAG = re.compile(rb"<(?:\w+:)?(c|row|col)(?=[\s>/])([^<>]*)>")
_ATTRIBUTE = re.compile(rb"""(\w+)=["']([^"']{0,12})["']""")
_CONTENT = re.compile(
    rb"\s*(<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[^<>]*>))?\s*(?:<(?:\w+:)?v(?: [^<>]*)?>([^<]*))?"
)
_WORTH_A_LOOK = re.compile(rb"""hidden=["'][1t]|t=["']e["']|<(?:\w+:)?f[ >/]""")
_YES = (b"1", b"true")

Kind = Literal["struck", "percent", "error", "hidden row", "hidden column", "1904"]


class Mark(NamedTuple):
    kind: Kind
    sheet: int = 0
    row: int = 0
    column: int = 0
    text: str = ""


def marks_in_xlsx(member: Callable[[str], bytes], limits: Limits) -> Iterator[Mark]:
    """`member` gives a file of the archive, or nothing if there is none."""
    styles = _xlsx_styles(member("xl/styles.xml"), limits)
    links = parse_xml(member("xl/_rels/workbook.xml.rels"), None, limits)
    targets = {x.get("Id"): x.get("Target", "").removeprefix("/xl/") for x in links}
    book = parse_xml(member("xl/workbook.xml"), None, limits)
    if any(x.get("date1904") in ("1", "true") for x in book.iterfind("workbookPr")):
        yield Mark("1904")
    for at, sheet in enumerate(book.iterfind("sheets/sheet")):
        link = next((x for name, x in sheet.items() if name.endswith(":id")), None)
        xml = member(f"xl/{targets.get(link)}")
        if any(styles.values()) or _WORTH_A_LOOK.search(xml):
            yield from _marks_in_sheet(xml, at, styles)


def _xlsx_styles(xml: bytes, limits: Limits) -> dict[bytes, list[Kind]]:
    if not re.search(rb"""strike|%|numFmtId=["'](9|10)["']""", xml):
        return {}
    styles = parse_xml(xml, None, limits)
    struck = {
        str(at)
        for at, font in enumerate(styles.iterfind("fonts/font"))
        if any(x.get("val") not in ("0", "false") for x in font.iterfind("strike"))
    }
    formats: dict[str | None, str] = {str(at): x for at, x in _PERCENT_FORMATS.items()}
    for own in styles.iterfind("numFmts/numFmt"):
        formats[own.get("numFmtId")] = own.get("formatCode", "")
    return {
        b"%d" % at: _kinds(formats.get(x.get("numFmtId"), ""), x.get("fontId") in struck)
        for at, x in enumerate(styles.iterfind("cellXfs/xf"))
    }


def _kinds(number_format: str, is_struck: bool) -> list[Kind]:
    """A per cent sign in quotation marks is only text, and does not scale the number."""
    kinds: list[Kind] = ["percent"] if "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format) else []
    return [*kinds, "struck"] if is_struck else kinds


def _marks_in_sheet(xml: bytes, sheet: int, styles: dict[bytes, list[Kind]]) -> Iterator[Mark]:
    """A row or cell that does not say where it is follows the one before it."""
    row = column = -1
    for tag in _TAG.finditer(xml):
        said = dict(_ATTRIBUTE.findall(tag[2]))
        if tag[1] == b"col" and said.get(b"hidden") in _YES:
            first, last = (min(_whole(said.get(x)), 16_384) for x in (b"min", b"max"))
            yield from (Mark("hidden column", sheet, 0, at) for at in range(first - 1, last))
        elif tag[1] == b"row":
            row, column = (_whole(said.get(b"r")) or row + 2) - 1, -1
            if said.get(b"hidden") in _YES:
                yield Mark("hidden row", sheet, row)
        elif tag[1] == b"c":
            letters = said.get(b"r", b"").upper().rstrip(b"0123456789")
            column = (column_number(letters) or column + 2) - 1
            if tag[2].endswith(b"/") or not (content := _CONTENT.match(xml, tag.end())):
                continue
            formula, value = content.groups()
            if said.get(b"t") == b"e" and value:
                yield Mark("error", sheet, row, column, value[:20].decode(errors="replace"))
            elif formula and not value and said.get(b"t") not in (b"str", b"inlineStr"):
                yield Mark("error", sheet, row, column, NOT_COMPUTED)
            yield from (Mark(x, sheet, row, column) for x in styles.get(said.get(b"s", b"0"), ()))


def _whole(text: bytes | None) -> int:
    return int(text) if text and text.isdigit() else 0


def marks_in_xls(records: Iterable[tuple[int, int, bytes]]) -> Iterator[Mark]:
    """`records` are each one's offset, kind and content."""
    fonts: list[bool] = []
    styles: list[list[Kind]] = []
    formats, starts, sheet = dict(_PERCENT_FORMATS), dict[int, int](), 0
    for offset, kind, record in records:
        sheet = starts.get(offset, sheet)
        padded = record.ljust(14, b"\0")
        first, second = struct.unpack_from("<HH", padded)
        if kind == _FONT:
            # The format numbers its fonts 0, 1, 2, 3, 5.
            fonts += [False] * (len(fonts) == 4) + [bool(second & 0x08)]
        elif kind == _NUMBER_FORMAT:
            formats[first] = record[4:].replace(b"\0", b"").decode("latin-1")
        elif kind == _STYLE:
            styles.append(_kinds(formats.get(second, ""), first < len(fonts) and fonts[first]))
        elif kind == _SHEET:
            starts[first + (second << 16)] = len(starts)
        elif kind == _DATE_SYSTEM and first:
            yield Mark("1904")
        elif kind == _ROW and padded[12] & 0x20:
            yield Mark("hidden row", sheet, first)
        elif kind == _COLUMNS and padded[8] & 0x01:
            yield from (
                Mark("hidden column", sheet, 0, x) for x in range(first, min(second, 255) + 1)
            )
        elif kind in CELL_RECORDS:
            is_error = kind == _FORMULA and padded[6] == 2 and padded[12:14] == b"\xff\xff"
            if is_error or (kind == _TRUTH_OR_ERROR and padded[7]):
                text = _XLS_ERRORS.get(padded[8 if is_error else 6], "#VALUE!")
                yield Mark("error", sheet, first, second, text)
            for at in range(cells_in(kind, record)):
                (style,) = struct.unpack_from("<H", padded, 4 + 6 * at)
                kinds = styles[style] if style < len(styles) else ()
                yield from (Mark(x, sheet, first, second + at) for x in kinds)


def cells_in(kind: int, record: bytes) -> int:
    return max(1, (len(record) - 6) // 6) if kind == _ROW_OF_NUMBERS else 1


def column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[:9][::-1]))
