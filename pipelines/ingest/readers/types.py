"""What a reader gives back."""

from dataclasses import dataclass, field
from typing import Any

from pft_core.common import Floats
from pipelines.common.findings import Row

# Who and when. `visit_date` is an ISO date.
IDENTITY = ("centre", "subject", "visit", "stage", "visit_date")


class RejectedError(Exception):
    """The file cannot be used. The message says why and what to do, and quotes nothing personal."""

    def __init__(self, code: str, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.code, self.message, self.line = code, message, line


class IgnoredError(RejectedError):
    """The file is no export at all, and nobody needs to act."""


@dataclass
class Recording:
    kind: str
    signals: dict[str, Floats]
    values: dict[str, Any] = field(default_factory=dict)
    """Single values that came with it, such as dead spaces."""
    identity: dict[str, str | None] = field(default_factory=dict)


@dataclass
class Export:
    kind: str
    format: str
    columns: str | None = None
    software_version: str | None = None
    recordings: list[Recording] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    """Each has a `line`, any of IDENTITY, and `person` and `measures`: dicts, possibly empty."""
    findings: list[Row] = field(default_factory=list)
