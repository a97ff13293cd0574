"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

from pipelines.ingest.formats.cell_formats import STRUCK

_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"-?\d{1,19}(?:\.(?:\d{1,2}|\d{4,20}))?", re.ASCII)
_SPACED = re.compile(r"(?<=\d)['’ \xa0\u202f](?=\d{3}(?!\d))")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
IF_STRUCK = "If it still holds, clear that format or set input.read_struck_out."
_OTHER = {".": ",", ",": "."}


class NotANumberError(ValueError):
    """Its text completes "the value ...". It never quotes the cell, which may hold a name."""

    def __init__(self, text: str, advice: str = "") -> None:
        super().__init__(text)
        self.advice = advice


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the unmistakable numbers among the cells use; None if none or both do."""
    marks = set()
    for cell in {_tidy(cell) for cell in cells if "." in cell or "," in cell}:
        if _NUMBER.fullmatch(cell) and not _EITHER_WAY.fullmatch(cell):
            marks.add(_own_mark(cell))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def parse_number(
    cell: str, mark: str | None, believable: tuple[float, float] | None = None
) -> float:
    """`1,234` is taken in the only way that is believable, or else follows `mark`."""
    if _PLAIN.fullmatch(cell):
        return float(cell)
    cell = _tidy(cell)
    if not _NUMBER.fullmatch(cell):
        if cell.startswith(STRUCK):
            raise NotANumberError("is struck out", IF_STRUCK)
        infinite = cell.lower().lstrip("+-") in ("inf", "infinity", "∞")
        raise NotANumberError("is infinite" if infinite else "is not a number")
    if not _EITHER_WAY.fullmatch(cell):
        return _read(cell, _own_mark(cell) or ("," if "." in cell else "."))
    readings = _read(cell, "."), _read(cell, ",")
    fitting = [x for x in readings if believable and believable[0] <= x <= believable[1]]
    # Plain 3.450 is never made 3450 merely because 3.45 is odd, unless the unit is a milli-.
    if believable and len(fitting) == 1 and ("," in cell or believable[0] >= 5):
        return fitting[0]
    if mark:
        return _read(cell, mark)
    if "." in cell:
        return float(cell)
    raise NotANumberError(f"{cell} may hold a decimal or a thousands comma", "Set input.decimal.")


def _tidy(cell: str) -> str:
    """A star marks a value as abnormal, and leaves it a value."""
    cell = cell.strip().strip("*†‡ ").replace("−", "-")
    return _SPACED.sub("", cell) if len(cell) > 4 else cell


def _own_mark(cell: str) -> str | None:
    last = max(cell.rfind("."), cell.rfind(","))
    return cell[last] if last >= 0 and cell.count(cell[last]) == 1 else None


def _read(cell: str, mark: str) -> float:
    whole, _, rest = cell.partition(mark)
    thousands = _OTHER[mark]
    if thousands in rest or mark in rest:
        raise NotANumberError("is not a number")
    if thousands in whole and not _GROUPED[thousands].fullmatch(whole):
        raise NotANumberError("is not a number")
    value = float(cell.replace(thousands, "").replace(mark, "."))
    if not math.isfinite(value):
        raise NotANumberError("is infinite")
    return value
