"""A finding on its way to the `findings` table."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, cast, get_args

from schemas.findings import Severity, severity_of

__all__ = ["Finding", "Fix", "Severity", "column_fix", "located", "with_advice"]


class Fix(NamedTuple):
    """A line of `study.toml` that would settle a doubt."""

    table: str
    key: str
    value: str
    """As TOML."""
    remark: str = ""
    is_guess: bool = False
    """Nothing in the data speaks for this value over another."""

    @property
    def setting(self) -> str:
        return f"input.{self.key}" if self.table == "input" else self.table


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
    fixes: tuple[Fix, ...] = ()
    _: KW_ONLY
    severity: Severity = cast("Severity", None)
    """The code's usual one, unless another of its own is given."""
    advice: str = ""
    """What the study can do, such as a setting. It is left out of letters to centres."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "severity", severity_of(self.code, self.severity))

    @property
    def text(self) -> str:
        """As it is published and printed."""
        return with_advice(self.message, self.advice)


def with_advice(message: str, advice: str) -> str:
    """A refusal's message has no full stop, so one is put before advice that starts a sentence."""
    if advice[:1].isupper() and message[-1:] not in ".?!":
        message += "."
    return f"{message} {advice}" if advice else message


def column_fix(label: str, meaning: str, remark: str = "") -> tuple[Fix]:
    return (Fix("input.columns", label, f'"{meaning}"', remark),)


def located(findings: Iterable[Finding], file_labels: Mapping[str, str]) -> list[Finding]:
    """Each finding once, in a fixed order, with its place in front of its message."""
    ordered = {}
    for found in findings:
        visit = found.centre, found.subject, found.visit
        place = (
            " ".join(filter(None, ("/".join(filter(None, visit)), found.subject and found.stage))),
            found.source or file_labels.get(found.file_id or ""),
            f"line {found.line}" if found.line else None,
        )
        where, text = ", ".join(filter(None, place)), found.message
        text = f"{where}: {text}" if where else text[0].upper() + text[1:]
        keys = (key or "" for key in (*visit, found.stage, found.file_id))
        order = get_args(Severity).index(found.severity), *keys, found.line or 0, found.code
        ordered[*order, text, found.advice] = replace(found, message=text)
    return [ordered[order] for order in sorted(ordered)]
