"""What is declared of a finding's code."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

Severity = Literal["error", "warning", "info"]


class Question(StrEnum):
    """The headings of the letter to a centre, in their order."""

    WHOSE = "Whose tests are these, and of which visit?"
    UNITS = "Which units are these values in?"
    COLUMNS = "What do these columns hold?"
    DETAILS = "Are these details right?"
    ENTRIES = "Could you check these entries?"
    FILES = "Could you look at these files, and send them again if need be?"
    VISITS = "Did these visits take place? If so, could you send their tests?"


@dataclass(frozen=True, slots=True)
class Code:
    name: str
    severity: Severity
    """The usual one."""
    meaning: str
    remedy: str
    question: Question | None = None
    """What to ask the centre. None if it is the study's own affair."""
    also: tuple[Severity, ...] = ()
    """Other severities that it may have. `meaning` says when."""

    @property
    def severities(self) -> tuple[Severity, ...]:
        return self.severity, *self.also


@dataclass(frozen=True, slots=True)
class Area:
    """A section of `docs/findings.md`."""

    title: str
    introduction: str
    codes: tuple[Code, ...]
