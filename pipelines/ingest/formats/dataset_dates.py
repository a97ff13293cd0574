"""A number in a data set is a date only if its display format says so.

Each program counts from its own day, and has hundreds of formats in a few families.
"""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

_DAY_S = 86_400
_SAS_AND_STATA, _SPSS = datetime(1960, 1, 1), datetime(1582, 10, 14)
_SAS_DATES = (
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]"
    r"|JUL(IAN|DAY)|PDJUL[GI]|(E|B|IS)8601DA|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|NLDATE[A-Z]*"
    r"|MINGUO|NENGO|YEAR|QTRR?|MONTH|MONNAME|DOWNAME|WEEKDAY|(YY)?WEEK[UVW]|H(EB)?DATE"
)
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|(E|B|IS)8601(D[NTXZ]|LX)"
    r"|[A-Z]{3}DFDT|NLDATM[A-Z]*"
)
_SAS_TIMES = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601(T[MXZ]|LZ)|NLTIM[A-Z]*"


def _date(start: datetime, step_s: float, number: float) -> str:
    return (start + timedelta(seconds=number * step_s)).date().isoformat()


def _time(step_s: float, number: float) -> str:
    return str(timedelta(seconds=number * step_s)).zfill(8)


def _period(letter: str, in_a_year: int, number: float) -> str:
    """As Stata shows it. It names no day, so it can be a visit but not a visit's date."""
    years, period = divmod(int(number), in_a_year)
    return f"{1960 + years}{letter}{period + 1}"


_FAMILIES: dict[str, dict[str, Callable[[float], str]]] = {
    "SAS": {
        rf"({_SAS_DATES})[\d.]*": partial(_date, _SAS_AND_STATA, _DAY_S),
        rf"({_SAS_MOMENTS})[\d.]*": partial(_date, _SAS_AND_STATA, 1),
        rf"({_SAS_TIMES})[\d.]*": partial(_time, 1),
    },
    "Stata": {
        r"%-?t?d.*": partial(_date, _SAS_AND_STATA, _DAY_S),
        r"%-?t[cC][Hh][HhMSs:._aAmP]*": lambda ms: _time(0.001, ms % (1000 * _DAY_S)),
        r"%-?t[cC].*": partial(_date, _SAS_AND_STATA, 0.001),
        **{
            f"%-?t{x}.*": partial(_period, x, n)
            for x, n in {"w": 52, "m": 12, "q": 4, "h": 2}.items()
        },
    },
    "SPSS": {
        r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": partial(_date, _SPSS, 1),
        r"[DM]?TIME[\d.]*": partial(_time, 1),
    },
}


def shown_as(program: str, display_format: str) -> Callable[[float], str] | None:
    """What writes a number of this format as a date or a time. None if it is a plain number."""
    name = display_format if program == "Stata" else display_format.upper()
    for family, write in _FAMILIES[program].items():
        if re.fullmatch(family, name):
            return partial(_or_an_error, write)
    return None


def _or_an_error(write: Callable[[float], str], number: float) -> str:
    try:
        return write(number)
    except OverflowError:
        return "#NUM!"
