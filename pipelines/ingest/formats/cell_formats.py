"""Cells that are struck out in a workbook, which is how people withdraw a value by hand.

The reader of workbooks knows no formats, so it would take them like any other.
"""

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from pipelines.ingest.formats.xml_tree import parse_xml
from pipelines.settings.input import Limits

STRUCK = "\N{COMBINING LONG STROKE OVERLAY}"
"""Put before the text of such a cell."""
IS_STRUCK = "is struck out (if it still holds, clear that format or set input.read_struck_out)"
_FONT, _FORMAT, _SHEET, _ROW_OF_NUMBERS = 0x0031, 0x00E0, 0x0085, 0x00BD
CELL_RECORDS = {0x0006, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E, _ROW_OF_NUMBERS}
_CELL = re.compile(rb"""<(?:\w+:)?c(?=[^>]*\sr=["']([A-Z]+)(\d+))(?=[^>]*\ss=["'](\d+))""")


class Cell(NamedTuple):
    sheet: int
    row: int
    column: int


def struck_in_xlsx(member: Callable[[str], bytes], limits: Limits) -> Iterator[Cell]:
    """`member` gives a file of the archive, or nothing if there is none."""
    if b"strike" not in member("xl/styles.xml"):
        return
    styles = parse_xml(member("xl/styles.xml"), None, limits)
    fonts = {
        str(at)
        for at, font in enumerate(styles.iterfind("fonts/font"))
        if any(x.get("val") not in ("0", "false") for x in font.iterfind("strike"))
    }
    formats = {at for at, x in enumerate(styles.iterfind("cellXfs/xf")) if x.get("fontId") in fonts}
    if not formats:
        return
    links = parse_xml(member("xl/_rels/workbook.xml.rels"), None, limits)
    targets = {x.get("Id"): x.get("Target", "").removeprefix("/xl/") for x in links}
    sheets = parse_xml(member("xl/workbook.xml"), None, limits).iterfind("sheets/sheet")
    for at, sheet in enumerate(sheets):
        link = next((x for name, x in sheet.items() if name.endswith(":id")), None)
        for letters, row, style in _CELL.findall(member(f"xl/{targets.get(link)}")):
            if int(style[:9]) in formats:
                yield Cell(at, int(row[:12]) - 1, column_number(letters) - 1)


def struck_in_xls(records: Iterable[tuple[int, int, bytes]]) -> Iterator[Cell]:
    """`records` are each one's offset, kind and content."""
    fonts: list[bool] = []
    formats: list[bool] = []
    starts: dict[int, int] = {}
    sheet = 0
    for offset, kind, record in records:
        sheet = starts.get(offset, sheet)
        if len(record) < 6:
            continue
        if kind == _FONT:
            # The format numbers its fonts 0, 1, 2, 3, 5.
            fonts += [False] * (len(fonts) == 4) + [bool(record[2] & 0x08)]
        elif kind == _FORMAT:
            font = int.from_bytes(record[:2], "little")
            formats.append(font < len(fonts) and fonts[font])
        elif kind == _SHEET:
            starts[int.from_bytes(record[:4], "little")] = len(starts)
        elif kind in CELL_RECORDS:
            row, first = struct.unpack_from("<HH", record)
            for at in range(cells_in(kind, record)):
                (style,) = struct.unpack_from("<H", record, 4 + 6 * at)
                if style < len(formats) and formats[style]:
                    yield Cell(sheet, row, first + at)


def cells_in(kind: int, record: bytes) -> int:
    return max(1, (len(record) - 6) // 6) if kind == _ROW_OF_NUMBERS else 1


def column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[:9][::-1]))
