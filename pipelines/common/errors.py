"""Failures of a command or of one file, with plain messages. None may quote patient data."""

import traceback
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal, NamedTuple


class PftError(Exception):
    """The job could not be done; earlier results are intact."""

    exit_code = 1


class UsageError(PftError):
    """The call or the settings are wrong."""

    exit_code = 2


class PassingFaultError(PftError):
    """An input or output fault that may be gone in a minute."""


class Doubt(NamedTuple):
    """An open question about a layout, which `pft confirm` asks."""

    topic: Literal[
        "header_rows",
        "meaning",
        "rivals",
        "unit",
        "codes",
        "date_order",
        "missing",
        "several_rows",
        "name",
        "stages",
        "subject",
        "centre",
        "rate",
    ]
    about: str = ""
    """A label for `meaning` and `rivals`, and a quantity for `unit` and `codes`."""
    labels: tuple[str, ...] = ()
    """The columns that may hold the answer."""


class RejectedError(Exception):
    """The file cannot be used. The message says why, and quotes nothing personal."""

    status: Literal["rejected", "ignored"] = "rejected"

    def __init__(
        self,
        code: str,
        message: str,
        line: int | None = None,
        *,
        advice: str = "",
        doubt: Doubt | None = None,
    ) -> None:
        super().__init__(with_advice(str(message), advice))
        self.code, self.message, self.line = code, str(message), line
        self.advice, self.doubt = advice, doubt

    @property
    def text(self) -> str:
        return with_advice(self.message, self.advice)

    @property
    def refusal(self) -> "Refusal":
        return Refusal(
            self.code,
            self.message,
            self.status,
            self.line,
            advice=self.advice,
            doubt=self.doubt,
        )


class IgnoredError(RejectedError):
    """The file is no export at all, and nobody needs to act."""

    status = "ignored"


@dataclass(frozen=True, slots=True)
class Refusal:
    """Why a file, a recording or a job gave nothing."""

    code: str
    message: str
    status: Literal["rejected", "ignored"] = "rejected"
    line: int | None = None
    for_now: bool = False
    """It says nothing of the data, so it is never cached and the work is tried again."""
    _: KW_ONLY
    advice: str = ""
    doubt: Doubt | None = None
    """These two as in `Finding`."""

    def __post_init__(self) -> None:
        # The Python API imports this module, and an analyst's own `schemas` would hide ours.
        from schemas.findings import severity_of

        severity_of(self.code)

    @property
    def text(self) -> str:
        return with_advice(self.message, self.advice)


def with_advice(message: str, advice: str) -> str:
    """A refusal's message has no full stop, so one is put before advice that starts a sentence."""
    if advice[:1].isupper() and message[-1:] not in ".?!":
        message += "."
    return f"{message} {advice}" if advice else message


def describe_bug(error: BaseException) -> str:
    """Where it happened, but not its text, which may quote a patient's data."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [x for x in frames if {"pipelines", "pft_core"} & set(Path(x.filename).parts)] or frames
    place = f"{'/'.join(Path(ours[-1].filename).parts[-2:])}:{ours[-1].lineno}" if ours else "pft"
    return f"pft has a fault ({type(error).__name__} in {place})"
