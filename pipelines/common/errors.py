"""Failures that end a command with a plain message. None of them may quote patient data."""

from collections.abc import Iterable


class PftError(Exception):
    """The job could not be done; earlier results are intact."""

    exit_code = 1


class UsageError(PftError):
    """The call or the settings are wrong."""

    exit_code = 2


class PassingFaultError(PftError):
    """An input or output fault that may be gone in a minute."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append that names the closest known word; empty if none is close."""
    import difflib

    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean '{close[0]}'?" if close else ""
