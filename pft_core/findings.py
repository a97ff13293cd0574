"""How a method says what is doubtful, what is missing and what an over-reader overruled."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

ACCEPTED, REJECTED = "accepted by override", "rejected by override"


@dataclass(frozen=True)
class Finding:
    """Something to look at. `excludes` marks a fault that keeps a test out of its visit."""

    code: str
    message: str
    excludes: bool = False
    reason: str = ""
    """What is wrong, without the advice. It is given by a fault that may exclude its test."""
    breaths: tuple[int, ...] = ()
    """The numbers of the breaths that show it, if it has a place in the recording."""
    advice: str = ""
    """What the study can do, such as a setting. It is not for the centre."""


class Broken(NamedTuple):
    """A rule that a breath or a manoeuvre breaks: its stable code, and the reason in words."""

    rule: str
    reason: str


@dataclass(frozen=True)
class Missing:
    """Why the field named `measure` is None."""

    measure: str
    reason: str


def unmatched_overrides(
    breath_counts: Sequence[int], breaths: Collection[tuple[int, int]], tests: Collection[int] = ()
) -> list[Finding]:
    """A breath that does not exist is the over-reader's slip; a missing test is the caller's."""
    for index in (*tests, *(index for index, _ in breaths)):
        if not 0 <= index < len(breath_counts):
            raise ValueError(f"an override names test {index}, of {len(breath_counts)} given")
    return [
        Finding(
            "override_unmatched",
            f"an override names breath {number} of a test with {breath_counts[index]}. Correct it.",
        )
        for index, number in breaths
        if not 1 <= number <= breath_counts[index]
    ]
