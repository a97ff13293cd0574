"""Reads `study.toml`, and says exactly what is wrong with it."""

import os
import tomllib
from dataclasses import fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import orjson
from pydantic import TypeAdapter, ValidationError

from pipelines.common.errors import UsageError
from pipelines.common.resources import CONFIG
from pipelines.common.wording import suggestion
from pipelines.settings.document import read_document
from pipelines.settings.input import InputSettings
from pipelines.settings.labels import study_labels as study_labels
from pipelines.settings.sections import CentreSettings, NotifySettings, Settings, StudySettings
from schemas.visits import COMPARED, SCORABLE

Section = TypeVar("Section", bound=CentreSettings)
_CENTRE_SECTIONS = [section.name for section in fields(CentreSettings)]
_adapter: Any = cache(TypeAdapter)


def load_settings(study: Path) -> Settings:
    """Without `notify.urls`: settings are stored and sent to workers, and those hold passwords."""
    document = read_document(study)
    centres = document.pop("centres", {})
    if not isinstance(centres, dict) or not all(isinstance(x, dict) for x in centres.values()):
        raise UsageError("study.toml: write each centre as a table, such as [centres.bern.input].")
    study_settings = replace(_build(StudySettings, document, ""), notify=NotifySettings())
    shared = {name: document[name] for name in _CENTRE_SECTIONS if name in document}
    by_centre = {}
    for name, own in centres.items():
        where = f"centres.{name}."
        profile = _profile(own.pop("profile", None), where)
        by_centre[name] = _build(CentreSettings, _merged(_merged(shared, profile), own), where)
        if by_centre[name].privacy.blind != study_settings.privacy.blind:
            raise UsageError(f"study.toml: {where}privacy.blind applies to the whole study only.")
    return Settings(study_settings, by_centre)


def blinded_columns(study: Path) -> tuple[str, ...]:
    """Today's `[privacy] blind`, which holds for pages of earlier runs too."""
    if not os.access(study / "study.toml", os.R_OK):
        return ()
    return _build(
        StudySettings, {"privacy": read_document(study).get("privacy", {})}, ""
    ).privacy.blind


def notify_urls(study: Path) -> list[str]:
    """Whatever else is wrong with the settings, since that too must be told."""
    try:
        urls = read_document(study)["notify"]["urls"]
        return [url for url in ([urls] if isinstance(urls, str) else urls) if isinstance(url, str)]
    except (UsageError, OSError, KeyError, TypeError):
        return []


def _profile(name: Any, where: str) -> dict[str, Any]:
    shipped = {path.stem: path for path in (CONFIG / "profiles").glob("*.toml")}
    if name is None:
        return {}
    if str(name) not in shipped:
        raise UsageError(f"study.toml: {where}profile is one of {', '.join(sorted(shipped))}.")
    return tomllib.loads(shipped[name].read_text(encoding="utf-8"))


def profile_labels(settings: InputSettings) -> set[str]:
    """The labels that these settings map as a shipped profile does."""
    return {label for label, _ in _shipped_columns() & settings.columns.items()}


@cache
def _shipped_columns() -> set[tuple[str, str]]:
    profiles = (_profile(path.stem, "") for path in (CONFIG / "profiles").glob("*.toml"))
    return {pair for x in profiles for pair in x.get("input", {}).get("columns", {}).items()}


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = base | over
    for key in base.keys() & over.keys():
        if isinstance(base[key], dict) and isinstance(over[key], dict):
            merged[key] = _merged(base[key], over[key])
    return merged


def _build(kind: type[Section], document: dict[str, Any], where: str) -> Section:
    _refuse_unknown_keys(kind, document, where)
    try:
        # Through JSON, where strict mode takes lists for tuples but never "no" for false.
        settings: Section = _adapter(kind).validate_json(orjson.dumps(document), strict=True)
    except ValidationError as error:
        problems = [
            f"{where}{'.'.join(map(str, problem['loc']))}: "
            f"{problem['msg'].removeprefix('Value error, ')}"
            for problem in error.errors()
        ]
        raise UsageError(f"study.toml: {'; '.join(problems)}.") from None
    except orjson.JSONEncodeError as error:
        raise UsageError(f"study.toml: {error}.") from None
    _check_names(settings, where)
    if not settings.stages:
        return settings
    # The readers know a declared stage as a code that stands for itself.
    codes = settings.input.codes
    codes = codes | {"stage": codes.get("stage", {}) | {name: name for name in settings.stages}}
    return replace(settings, input=replace(settings.input, codes=codes))


def _refuse_unknown_keys(kind: Any, value: Any, where: str) -> None:
    if get_origin(kind) is tuple and isinstance(value, list):
        for item in value:
            _refuse_unknown_keys(get_args(kind)[0], item, where)
    if get_origin(kind) is dict and isinstance(value, dict):
        for name, item in value.items():
            _refuse_unknown_keys(get_args(kind)[1], item, f"{where}{name}.")
    if not (is_dataclass(kind) and isinstance(value, dict)):
        return
    hints = get_type_hints(kind)
    for key, item in value.items():
        if key not in hints:
            raise UsageError(f"study.toml: unknown setting '{where}{key}'.{_hint(key, kind)}")
        _refuse_unknown_keys(hints[key], item, f"{where}{key}.")


def _hint(key: str, kind: Any) -> str:
    sections = get_type_hints(StudySettings)
    if kind is CentreSettings and key in sections:
        return " It applies to the whole study only."
    for name, section in sections.items():
        if is_dataclass(section) and key in get_type_hints(section):
            return f" It belongs in the section '{name}'."
    extra = {StudySettings: ["centres"], CentreSettings: ["profile"]}.get(kind, [])
    known = [*get_type_hints(kind), *extra]
    return suggestion(key, known) or f" Known here: {', '.join(known)}."


def _check_names(settings: CentreSettings, where: str) -> None:
    """Settings that name a measure must name one that exists."""
    for key, names, known in (
        ("reference.equations", [own.measure for own in settings.reference.equations], SCORABLE),
        ("bronchodilator.responder_pct", settings.bronchodilator.responder_pct, COMPARED),
    ):
        for name in names:
            if name not in known:
                raise UsageError(
                    f"study.toml: {where}{key}: '{name}' is not one of {', '.join(known)}."
                    f"{suggestion(name, known)}"
                )
