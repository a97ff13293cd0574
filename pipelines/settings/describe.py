"""The settings as a list, from which the manual is written."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from pipelines.settings.sections import StudySettings


@dataclass(frozen=True)
class Described:
    name: str
    default: str | None
    """As TOML; None if it is unset or empty."""
    example: str | None
    doc: str


def sections() -> dict[str, list[Described]]:
    """By section; the one without a name comes first."""
    study = StudySettings()
    named = {name: value for name, value in vars(study).items() if is_dataclass(value)}
    return {name: list(_described(value)) for name, value in ({"": study} | named).items()}


def _described(section: Any) -> Iterator[Described]:
    for field in fields(section):
        value = getattr(section, field.name)
        if not is_dataclass(value):
            default = None if value in (None, (), {}) else json.dumps(value)
            yield Described(
                field.name, default, field.metadata.get("example"), field.metadata["doc"]
            )
