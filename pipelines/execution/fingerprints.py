"""Hashes of code and settings, which decide what must be computed again."""

import platform
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from pathlib import Path

from pipelines.common.resources import CONFIG
from pipelines.common.serial import digest
from pipelines.methods import METHODS
from pipelines.methods.method import Method
from pipelines.settings.sections import CentreSettings

_ROOT = Path(__file__).resolve().parents[2]
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "pyspiro", "python-calamine")
_UNDER_EVERY_STEP = (
    *("pft_core/common.py", "schemas", "pipelines/common/serial.py"),
    *(
        "pipelines/methods/method.py",
        "pipelines/methods/verdicts.py",
        "pipelines/execution/jobs.py",
    ),
)
READING = ("settings: input", "settings: limits", "code: readers")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


@cache
def _source_hash(path: Path) -> str:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return digest(
        [digest(x.read_bytes()) for x in files if x.is_file() and "__pycache__" not in x.parts]
    )


def _code_hash(*paths: str | Path) -> str:
    return digest([versions(), [_source_hash(_ROOT / path) for path in paths]])


def whole_code() -> str:
    return _code_hash("pft_core", "schemas", "pipelines", CONFIG)


@cache
def _code_components() -> dict[str, str]:
    readers = _code_hash("pipelines/ingest/readers", CONFIG / "synonyms.toml", *_UNDER_EVERY_STEP)
    return {"code: readers": readers} | {
        f"code: {name}": _code_hash(*method.code, *_UNDER_EVERY_STEP)
        for name, method in METHODS.items()
    }


def components(settings: CentreSettings) -> dict[str, str]:
    """The current hash of everything that a centre's cached work can depend on."""
    return _code_components() | {
        f"settings: {section.name}": digest(getattr(settings, section.name))
        for section in fields(CentreSettings)
    }


def used_by(method: Method) -> tuple[str, ...]:
    return (*READING, f"code: {method.name}", *(f"settings: {name}" for name in method.sections))
