"""The settings as a list, from which the starter study and the manual are written."""

import json
import textwrap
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


def starter_toml() -> str:
    """Every setting, commented out, with its default or else an example."""
    lines = [
        "# Settings of a pft study. Everything is optional: remove a `#` to change a setting.",
        "# A line shows the default, unless it is marked as an example.",
    ]
    for name, described in sections().items():
        lines += ["", f"[{name}]"] if name else []
        for each in described:
            lines += [
                "",
                *textwrap.wrap(each.doc, 98, initial_indent="## ", subsequent_indent="## "),
            ]
            lines.append(f"# {each.name} = {each.default or f'{each.example}  # example'}")
    lines += [
        "",
        "## Any section but [visits], [run], [report], [labels] and [notify] can be set for one "
        "centre:",
        "# [centres.bern.washout]",
        "# dead_space_post_l = 0.05  # example",
    ]
    return "\n".join(lines) + "\n"
