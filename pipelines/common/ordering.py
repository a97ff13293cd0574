"""The order of file names and labels, which are text: `blow2` comes before `blow10`."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

_OPENING = ("screen", "scr", "enrol", "baseline", "bl", "base", "initial", "first", "pre")
_CLOSING = ("final", "last", "end", "eos", "eot", "exit")
_DAYS = {"d": 1, "w": 7, "m": 30.44, "y": 365.25}
_UNIT = r"(d|days?|w|wks?|weeks?|m|mo|months?|y|yrs?|years?)"
# In `week-2` the dash only joins. In `week -2` it is a minus.
_ELAPSED = re.compile(rf"{_UNIT}[ _-]?((?:(?<= )-)?\d+(?:\.\d+)?)|(\d+)[ _-]?{_UNIT}")
_NUMBERED = re.compile(r"(?:v|visit)?[ _-]?(\d+)")
_UNPLACED = 2
BASELINE = re.compile(r"(?<![a-z])(baseline|bl)(?![a-z])")
RUN_IN = re.compile(r"(?<![a-z])(screen|scr(?![a-z])|run[ _-]?in)|(?<![a-z\d])-\d| -\d")


@lru_cache(maxsize=1024)
def natural(label: str) -> tuple[str, str]:
    # A dot sorts first, so that `a.csv` counts as the original and `a copy.csv` as the repeat.
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(12), label.lower())
    return padded.replace(".", "\0"), label


def says_when(label: str) -> bool:
    """Whether the name alone places a visit, as `week 6` does and `unscheduled` does not."""
    return bool(in_time(label)[0] != _UNPLACED)


def likely_baseline(labels: Sequence[str]) -> str:
    """Of visits in their order: the one called so, else the first after screening and run-in."""
    called_so = [label for label in labels if BASELINE.search(label.casefold())]
    on_study = [label for label in labels if not RUN_IN.search(label.casefold())]
    return (called_so or on_study or labels)[0]


def in_time(label: str) -> tuple[Any, ...]:
    """Screening, baseline, numbered visits, `week 6` before `month 3`, the rest, and `final`."""
    text = label.casefold().strip()
    word = re.split(r"[^a-z]", text)[0]
    for place, opening in enumerate(_OPENING):
        if word in (opening, f"{opening}ing", f"{opening}ment", f"{opening}lment"):
            return 0, place, natural(label)
    if elapsed := _ELAPSED.fullmatch(text):
        unit, count = elapsed[1] or elapsed[4], float(elapsed[2] or elapsed[3])
        return 1, count * _DAYS[unit[0]], natural(label)
    if numbered := _NUMBERED.fullmatch(text):
        # A study that counts its visits and adds a `week 6` started with visit 1.
        return (0, len(_OPENING) + int(numbered[1]), natural(label))
    return 3 if word in _CLOSING else _UNPLACED, 0, natural(label)
