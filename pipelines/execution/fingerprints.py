"""Hashes of code and settings, which decide what must be computed again."""

import ast
import platform
import re
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pipelines.common.resources import CONFIG
from pipelines.common.serial import digest
from pipelines.ingest.detect.surveys import PROFILE
from pipelines.methods import METHODS
from pipelines.methods.method import Method
from pipelines.settings.sections import CentreSettings

_ROOT = Path(__file__).resolve().parents[2]
_OURS = ("pft_core", "schemas", "pipelines")
_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "pyarrow",
    "pyspiro",
    "python-calamine",
    "pyreadstat",
)
# These import every method only to list it. Following them would tie each method to all others.
_LISTS_OF_METHODS = ("pipelines.methods", "pipelines.settings.sections")
# These carry samples to a method and its results to the cache, and so count as its code.
_CARRIERS = (_ROOT / "pipelines/execution", _ROOT / "pipelines/common/serial.py")
# Parsing whole files would cost every run a quarter of a second.
_IMPORT = rf"(?m)^ *((?:from|import) (?:{'|'.join(_OURS)})\b(?:[\w. ,]+\([^)]*\)|.*))"
READING = ("settings: input", "settings: limits", "settings: privacy", "layouts", "code: readers")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


@cache
def _source_hash(path: Path) -> str:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return digest(
        [digest(x.read_bytes()) for x in files if x.is_file() and "__pycache__" not in x.parts]
    )


def whole_code() -> str:
    return digest([versions(), [_source_hash(_ROOT / path) for path in (*_OURS, CONFIG)]])


def sources_of(module: str) -> list[Path]:
    """The file of a module of ours, and of all that it imports, directly or not."""
    found, pending = set(), {module}
    while pending:
        found.add(name := pending.pop())
        if name not in _LISTS_OF_METHODS:
            pending |= _imports(name) - found
    return sorted(filter(None, map(_source, found)))


@cache
def _source(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next((x for x in (path.with_suffix(".py"), path / "__init__.py") if x.is_file()), None)


@cache
def _imports(module: str) -> set[str]:
    names = set()
    path = _source(module)
    for statement in re.findall(_IMPORT, path.read_text(encoding="utf-8") if path else ""):
        match ast.parse(statement).body[0]:
            case ast.ImportFrom(module=str(parent), names=aliases):
                names |= {parent, *(f"{parent}.{alias.name}" for alias in aliases)}
            case ast.Import(names=aliases):
                names |= {alias.name for alias in aliases}
    return names


@cache
def _code_components() -> dict[str, str]:
    roots = {name: method.combine.__module__ for name, method in METHODS.items()}
    sources = {name: [*sources_of(module), *_CARRIERS] for name, module in roots.items()}
    words = [CONFIG / "synonyms.toml", CONFIG / "privacy.toml", PROFILE.parent]
    sources["readers"] = [*sources_of("pipelines.execution.jobs"), *words]
    return {
        f"code: {name}": digest([versions(), list(map(_source_hash, paths))])
        for name, paths in sources.items()
    }


def components(settings: CentreSettings) -> dict[str, str]:
    """The current hash of everything that a centre's cached work can depend on."""
    return _code_components() | {
        f"settings: {section.name}": digest(getattr(settings, section.name))
        for section in fields(CentreSettings)
    }


def used_by(method: Method) -> tuple[str, ...]:
    return (f"code: {method.name}", *(f"settings: {name}" for name in method.sections))
