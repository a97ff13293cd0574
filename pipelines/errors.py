"""Failures that end a command with a plain message. None of them may quote patient data."""


class PftError(Exception):
    """The job could not be done; earlier results are intact."""

    exit_code = 1


class UsageError(PftError):
    """The call or the settings are wrong."""

    exit_code = 2


class PassingFaultError(PftError):
    """An input or output fault that may be gone in a minute."""
