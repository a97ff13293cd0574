"""A finding on its way to the `findings` table."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, cast, get_args

from pipelines.common.errors import Doubt, with_advice
from pipelines.common.serial import digest
from schemas.findings import Severity, severity_of

__all__ = [
    "COPIED",
    "Doubt",
    "Finding",
    "Severity",
    "finding_rows",
    "located",
    "plain_value",
    "with_advice",
]

COPIED = (
    *("centre", "subject", "visit", "stage", "severity", "code", "file_id", "line"),
    *("first_breath", "last_breath", "recording"),
)
"""The fields of a finding that are columns of `findings` as they are."""


@dataclass(frozen=True, slots=True)
class Finding:
    code: str
    """One of `schemas.findings.CODES`."""
    message: str
    """What is wrong, fit to send to a centre. It quotes no path, and no personal cell."""
    centre: str | None = None
    subject: str | None = None
    visit: str | None = None
    stage: str | None = None
    file_id: str | None = None
    line: int | None = None
    source: str | None = None
    """The name of one of the study's own files, in place of a `file_id`."""
    _: KW_ONLY
    severity: Severity = cast("Severity", None)
    """The code's usual one, unless another of its own is given."""
    advice: str = ""
    """What the study can do, such as a setting. It is left out of letters to centres."""
    first_breath: int | None = None
    last_breath: int | None = None
    recording: int | None = None
    doubt: Doubt | None = None
    about: tuple[Any, ...] | None = None
    """The data concerned, such as `("fev1_l", 3.11, 0.31)`: what must change for this to be a new
    finding. No wording, line number or personal value. If it is not stated, all the source data
    of the finding's row, recording, stage or visit are taken."""
    own_keys: tuple[str | None, ...] | None = None
    """The subject, visit and stage that it had before it was given those of its table, which a
    table has only until it grows."""
    finding_id: str | None = None
    status: str = "open"
    """This and the id are given at the end of a run, by `pipelines.decisions.findings`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "severity", severity_of(self.code, self.severity))
        object.__setattr__(self, "advice", self.advice or "")
        if self.about:
            object.__setattr__(self, "about", tuple(map(plain_value, self.about)))

    @property
    def keys(self) -> tuple[str | None, ...]:
        return self.centre, *(self.own_keys or (self.subject, self.visit, self.stage))

    def id_for(self, data: Iterable[str]) -> str:
        """People store these ids, so the result must never change.

        The file counts only if nothing else says what is concerned, so a finding outlasts an export
        under a new name. The letter in front keeps a spreadsheet from taking it for a number."""
        file = None if self.keys[1] or self.about else self.file_id
        return "f" + digest([self.code, *self.keys, file, *data])[:11]

    def is_among(self, ids: Container[str]) -> bool:
        """For a check that must know whether its own finding is closed. It must state `about`."""
        assert self.about is not None
        return self.id_for(self.about) in ids

    @property
    def text(self) -> str:
        """As it is published and printed."""
        return with_advice(self.message, self.advice)


def plain_value(value: Any) -> str:
    """The same text for 3, 3.0 and a value that differs only by rounding in a change of unit."""
    if isinstance(value, Real):
        return "" if value != value else f"{float(value) + 0:.6g}"
    return "" if value is None else str(value)


def located(findings: Iterable[Finding], file_labels: Mapping[str, str]) -> list[Finding]:
    """Each finding once, in a fixed order, with its place in front of its message."""
    return [replace(found, message=text) for found, _, text in _placed(findings, file_labels)]


def finding_rows(
    findings: Iterable[Finding], file_labels: Mapping[str, str]
) -> list[dict[str, Any]]:
    """The rows of the table `findings`, in the same order."""
    return [
        {name: getattr(found, name) for name in COPIED}
        | {
            "message": with_advice(text, found.advice),
            "place": place or None,
            "detail": found.text,
            "advice": found.advice or None,
            "finding_id": found.finding_id,
            "status": found.status,
        }
        for found, place, text in _placed(findings, file_labels)
    ]


def _placed(
    findings: Iterable[Finding], file_labels: Mapping[str, str]
) -> list[tuple[Finding, str, str]]:
    """Each finding with its file and line, and its message behind all that says where."""
    ordered = {}
    for found in findings:
        visit = found.centre, found.subject, found.visit
        who = " ".join(filter(None, ("/".join(filter(None, visit)), found.subject and found.stage)))
        file = found.source or file_labels.get(found.file_id or "")
        place = ", ".join(filter(None, (file, f"line {found.line}" if found.line else None)))
        where, text = ", ".join(filter(None, (who, place))), found.message
        text = f"{where}: {text}" if where else text[0].upper() + text[1:]
        keys = (key or "" for key in (*visit, found.stage, found.file_id))
        order = get_args(Severity).index(found.severity), *keys, found.line or 0, found.code
        ordered[*order, text, found.advice] = found, place, text
    return [ordered[order] for order in sorted(ordered)]
