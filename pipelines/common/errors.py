"""Failures that end a command with a plain message. None of them may quote patient data."""

import traceback
from pathlib import Path


class PftError(Exception):
    """The job could not be done; earlier results are intact."""

    exit_code = 1


class UsageError(PftError):
    """The call or the settings are wrong."""

    exit_code = 2


class PassingFaultError(PftError):
    """An input or output fault that may be gone in a minute."""


def describe_bug(error: BaseException) -> str:
    """Where it happened, but not its text, which may quote a patient's data."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [x for x in frames if {"pipelines", "pft_core"} & set(Path(x.filename).parts)] or frames
    place = f"{'/'.join(Path(ours[-1].filename).parts[-2:])}:{ours[-1].lineno}" if ours else "pft"
    return f"pft has a fault ({type(error).__name__} in {place})"
