"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal

_TIME = re.compile(r"[T ,]+\d{1,2}:\d{2}.*")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d{1,2})\2(\d{1,2})")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})")
_DAY_NAME_YEAR = re.compile(r"(?P<day>\d{1,2})[-. ]*(?P<month>[^\W\d]{3,})[-., ]*(?P<year>\d{4})")
_NAME_DAY_YEAR = re.compile(r"(?P<month>[^\W\d]{3,})[. ]+(?P<day>\d{1,2}),? (?P<year>\d{4})")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_ENGLISH = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTHS = {name: number for number, name in enumerate(_ENGLISH, 1)} | {
    "mär": 3,
    "mrz": 3,
    "mai": 5,
    "okt": 10,
    "dez": 12,
}
DAY_ZERO, DAY_ZERO_1904 = date(1899, 12, 30), date(1904, 1, 1)
"""From which spreadsheets count days, in their two date systems."""


class NotADateError(ValueError):
    """Its text completes "the date ...". It never quotes the cell, which may be a birth date."""


class UnknownOrderError(NotADateError):
    """Nothing says whether day or month comes first."""


def day_month_order(cells: Iterable[str]) -> Literal["dmy", "mdy"] | None:
    """The order that some dates need, if no more than one stray date needs the other."""
    day_first = month_first = 0
    for cell in set(cells):
        if match := _YEAR_LAST.fullmatch(_TIME.sub("", cell)):
            day_first += int(match[1]) > 12
            month_first += int(match[3]) > 12
    if min(day_first, month_first) > 1 or day_first == month_first:
        return None
    return "dmy" if day_first > month_first else "mdy"


def day_text(cell: str) -> str | None:
    """The cell without its time of day, if it has the form of a date."""
    day = _TIME.sub("", cell)
    forms = _YEAR_LAST, _DAY_NAME_YEAR, _NAME_DAY_YEAR
    year_first = len(day) >= 8 and day[:2] in ("19", "20") and _YEAR_FIRST.fullmatch(day)
    return day if year_first or any(form.fullmatch(day) for form in forms) else None


def parse_date(cell: str, order: str | None, day_zero: date | None = DAY_ZERO) -> date:
    cell = _TIME.sub("", cell)
    if match := _SERIAL.fullmatch(cell):
        if day_zero is None:
            raise NotADateError("is a number with no date format: give the variable one")
        return _date(*(day_zero + timedelta(int(match[1]))).timetuple()[:3])
    if (match := _YEAR_FIRST.fullmatch(cell)) and len(cell) >= 8:
        return _date(int(match[1]), int(match[3]), int(match[4]))
    if match := _DAY_NAME_YEAR.fullmatch(cell) or _NAME_DAY_YEAR.fullmatch(cell):
        month = _MONTHS.get(match["month"][:3].lower(), 0)
        return _date(int(match["year"]), month, int(match["day"]))
    if not (match := _YEAR_LAST.fullmatch(cell)):
        raise NotADateError("is in no known form: write it as YYYY-MM-DD")
    if len(match[4]) == 2:
        raise NotADateError("has a two-digit year: write it as YYYY-MM-DD")
    first, second = int(match[1]), int(match[3])
    if order is None and first != second:
        raise UnknownOrderError("could be day or month first")
    return _date(int(match[4]), *((first, second) if order == "mdy" else (second, first)))


def age_in_years(born: date, on: date) -> float:
    """Rounded, so that age and visit date together do not give away the birthday."""
    return round((on - born).days / 365.25, 2)


def age_at(born: str | None, day: str | None, stated: float | None) -> float | None:
    """From ISO dates, unless a stated age is more exact. NaN if the two disagree."""
    if not (born and day):
        return stated
    age = age_in_years(date.fromisoformat(born), date.fromisoformat(day))
    if stated is None or (stated.is_integer() and abs(age - stated - 0.5) <= 0.51):
        return age
    return float("nan") if abs(age - stated) > 1 else stated


def _date(year: int, month: int, day: int) -> date:
    if not 1880 <= year <= 2100:
        raise NotADateError("has an impossible year")
    try:
        return date(year, month, day)
    except ValueError:
        raise NotADateError("does not exist") from None
