"""The confirmed layouts of a study, as files that a person can read and edit."""

import json
import re
import textwrap
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from pipelines.common.disk import with_retries
from pipelines.common.errors import RejectedError, UsageError
from pipelines.common.text import decode
from pipelines.ingest.layout.model import Layout

FOLDER, SUBJECT_LIST = "layouts", "layouts/subjects.toml"
Layouts = Mapping[str, Layout]
"""By their path from the study folder."""

_REMARKS = {
    "several_rows": "with one subject, visit, stage and trial: trials, latest or error",
    "fill_down": "a blank cell takes the value above it",
}


def load_layouts(study: Path) -> dict[str | None, dict[str, Layout]]:
    """By centre, and under None that of the subject list."""
    found: dict[str | None, dict[str, Layout]] = {}
    paths = sorted((study / FOLDER).glob("*/*.toml"))
    for path in [*paths, *filter(Path.exists, [study / SUBJECT_LIST])]:
        name = unicodedata.normalize("NFC", path.relative_to(study).as_posix())
        if not path.name.startswith("."):
            centre = name.split("/")[1] if name != SUBJECT_LIST else None
            found.setdefault(centre, {})[name] = from_toml(with_retries(path.read_bytes), name)
    return found


def from_toml(data: bytes, name: str) -> Layout:
    """A fault stops the run: to go on would be to guess again."""
    try:
        document = tomllib.loads(decode(data)[0])
        if "confirmed_at" in document:
            document["confirmed_at"] = str(document["confirmed_at"])
        for section in ("columns", "parameters"):
            if ignored := document.pop(f"ignored_{section}", None):
                labels = msgspec.convert(ignored, list[str])
                meanings = msgspec.convert(document.get(section, {}), dict[str, str])
                document[section] = meanings | {x: "ignore" for x in labels if x not in meanings}
        layout = msgspec.convert(document, Layout)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, RejectedError) as error:
        raise UsageError(f"{name} cannot be read: {str(error).replace('$.', '')}.") from None
    if layout.shape in (None, "device") or not layout.columns:
        raise UsageError(f"{name} needs a shape and [columns]. Delete it, and run pft confirm.")
    return layout


def checked(layout: Layout) -> Layout:
    """Raises ValueError for a field that may not have its value."""
    try:
        return msgspec.convert(msgspec.to_builtins(layout), Layout)
    except msgspec.ValidationError as error:
        raise ValueError(str(error).replace("$.", "")) from None


def to_toml(layout: Layout) -> str:
    fields = msgspec.to_builtins(layout)
    for section in ("columns", "parameters"):
        meanings = fields.get(section, {})
        fields[f"ignored_{section}"] = [label for label, x in meanings.items() if x == "ignore"]
        fields[section] = {label: x for label, x in meanings.items() if x != "ignore"}
    lines = ["# How pft reads one kind of table. You may edit it. study.toml wins over it."]
    for key, value in fields.items():
        if not isinstance(value, dict) and (value or value == 0):
            remark = f"  # {_REMARKS[key]}" if key in _REMARKS else ""
            lines.append(f"{key} = {_value(value)}{remark}")
    return "\n".join([*lines, *_sections(fields, ()), ""])


def _sections(fields: Mapping[str, Any], parents: tuple[str, ...]) -> Iterator[str]:
    for name, section in fields.items():
        if isinstance(section, dict):
            own = [f"{_key(key)} = {_value(x)}" for key, x in section.items() if isinstance(x, str)]
            yield from ["", f"[{'.'.join(map(_key, (*parents, name)))}]", *own] if own else ()
            yield from _sections(section, (*parents, name))


def _value(value: object) -> str:
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, list | tuple) and len(text) > 80:
        items = "".join(f"{_value(item)},\n" for item in value)
        return f"[\n{textwrap.indent(items, '    ', lambda line: line[:1] == chr(34))}]"
    return text


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
