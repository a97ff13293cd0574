"""Pieces of messages."""

import difflib
import re
from collections.abc import Iterable

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """Without control characters, which could steer the terminal."""
    return _CONTROLS.sub(" ", text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append that names the closest known word; empty if none is close."""
    spelled = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(word.casefold(), spelled, n=1)
    return f" Did you mean '{spelled[close[0]]}'?" if close else ""


def quoted(labels: Iterable[str]) -> str:
    return ", ".join(f"'{label}'" for label in labels)
