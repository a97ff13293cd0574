"""Names of variables that SPSS, Stata and SAS all take, so that each is the same everywhere."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, count

_LONGEST = 32
_RESERVED = re.compile(
    r"all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with"  # SPSS
    r"|byte|double|float|if|in|int|long|str\d+|strl|using",  # Stata
    re.IGNORECASE,
)
# Signs that say something, and that Unicode does not break down into plain letters.
_SPELLED = str.maketrans({"%": "_pct_", "ß": "ss", "µ": "u", "μ": "u", "ø": "o", "Ø": "O"})


def valid_names(columns: Iterable[str]) -> dict[str, str]:
    """A name that is valid stays. No two differ only in case, which SPSS and SAS ignore."""
    wanted = {column: _valid(column) for column in columns}
    taken: set[str] = set()
    names = {}
    for column in sorted(wanted, key=lambda column: wanted[column] != column):
        names[column] = unused_name(wanted[column], taken)
    return {column: names[column] for column in wanted}


def unused_name(name: str, taken: set[str], ending: str = "") -> str:
    """Adds it to `taken`, which is in lower case."""
    endings = chain([ending], (f"_{number}{ending}" for number in count(2)))
    tries = (name[: _LONGEST - len(end)].rstrip("_") + end for end in endings)
    found = next(x for x in tries if x.lower() not in taken)
    taken.add(found.lower())
    return found


def _valid(column: str) -> str:
    letters = unicodedata.normalize("NFKD", column.translate(_SPELLED))
    plain = "".join(x for x in letters if not unicodedata.combining(x))
    name = re.sub(r"_*[^A-Za-z0-9_][^A-Za-z0-9]*", "_", plain).strip("_")
    if not name[:1].isalpha() or _RESERVED.fullmatch(name[:_LONGEST].rstrip("_")):
        name = f"v_{name}"
    return name[:_LONGEST].rstrip("_")
