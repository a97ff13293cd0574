"""What became of the recordings of one kind, and the tables that show it."""

from collections import Counter
from collections.abc import Mapping
from enum import StrEnum


class Outcome(StrEnum):
    RIGHT = "right"
    """Every value is published and within its repeatability of the truth, without a warning."""
    EXCLUDED = "excluded"
    FLAGGED = "flagged"
    WRONG = "wrong"
    """A value is off by more than its repeatability, and nothing says so."""


Tally = Counter[Outcome]


def outcome(*, excluded: bool, flagged: bool, wrong: bool) -> Outcome:
    if wrong and not flagged:
        return Outcome.WRONG
    if excluded:
        return Outcome.EXCLUDED
    return Outcome.FLAGGED if flagged else Outcome.RIGHT


def caught(tally: Tally) -> float:
    return 1 - tally[Outcome.WRONG] / tally.total()


def print_faults(tallies: Mapping[str, Tally]) -> None:
    print("| Fault | Tests | Excluded | Flagged | Missed |\n" + "|---" * 5 + "|")
    for name, tally in tallies.items():
        print(f"| {name} | {_shares(tally)} |")


def print_quirks(tallies: Mapping[str, Tally]) -> None:
    print("| Quirk | Recordings | Rejected | Flagged | Wrong |\n" + "|---" * 5 + "|")
    for name, tally in {**tallies, "All": sum(tallies.values(), Counter())}.items():
        print(f"| {name} | {_shares(tally)} |")


def _shares(tally: Tally) -> str:
    shares = (f"{tally[each] / max(tally.total(), 1):.1%}" for each in list(Outcome)[1:])
    return " | ".join([str(tally.total()), *shares])
