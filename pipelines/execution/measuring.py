"""Measures recordings, and names each result by all that it depends on."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from pft_core.common import UnmeasurableError
from pipelines.common.errors import Refusal, RejectedError, describe_bug
from pipelines.common.serial import dumps
from pipelines.ingest.records import Recording
from pipelines.methods import MEASURED_BY
from pipelines.settings.sections import CentreSettings

PREFIX = "measured:"
_DIGITS = 32


def result_key(recording: Recording, basis: str) -> str:
    """Where the cache holds its result. `basis` is a hash of its method's code and settings.

    Unlike `signal_id`, it covers every bit of every signal, and the values that came with them.
    """
    lengths = sorted((name, len(samples)) for name, samples in recording.signals.items())
    values = sorted((name, float(value).hex()) for name, value in recording.values.items())
    summary = hashlib.sha256(dumps([recording.kind, lengths, values, recording.accepted]))
    for name, _ in lengths:
        summary.update(np.ascontiguousarray(recording.signals[name], float).data)
    return f"{PREFIX}{summary.hexdigest()[:_DIGITS]}{basis}"


def without_basis(key: str) -> str:
    """The part of a result's key that stands for the recording."""
    return key[: len(PREFIX) + _DIGITS]


def list_measured(path: Path, keys: Iterable[str]) -> None:
    """Workers cannot open the cache, so a file tells them which results it holds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(keys), encoding="ascii")


@lru_cache(maxsize=1)
def already_measured(path: Path | None) -> frozenset[str]:
    """What `list_measured` wrote. A worker that cannot read it measures everything again."""
    try:
        return frozenset(path.read_text(encoding="ascii").split() if path else ())
    except OSError:
        return frozenset()


def measure(recording: Recording, settings: CentreSettings) -> bytes | Refusal:
    method = MEASURED_BY[recording.kind]
    assert method.measure is not None
    try:
        return dumps(method.measure(recording, settings))
    except UnmeasurableError as error:
        return Refusal(error.code, error.message, line=recording.line)
    except RejectedError as error:
        return replace(error.refusal, line=recording.line)
    except (ArithmeticError, LookupError, ValueError) as error:
        if recording.line is None:
            raise
        # A fault of ours on one odd curve must not cost a whole survey.
        message = f"{describe_bug(error)}. Please report it"
        return Refusal("internal_error", message, line=recording.line)
