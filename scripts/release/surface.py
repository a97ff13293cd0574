"""Prints the public surface of the `pft` that is on the import path, one promise on each line."""

import argparse
import ast
import dataclasses
import enum
import inspect
import pkgutil
import re
import typing
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import pft_core
from pipelines.cli import build_parser
from pipelines.settings.sections import CentreSettings, StudySettings
from schemas.published import TABLES

_ROOT = Path(pft_core.__file__).parents[1]
_SEVERITIES = ("error", "warning", "info", "ignored", "rejected")
_TAKES_A_CODE = re.compile(
    r"(Rejected|Ignored|Unmeasurable)Error|Failure|Refusal|[Ff]inding|_?note|complain|refuse|_skip"
)


def surface() -> list[str]:
    lines = [*_python(), *_commands("pft", build_parser()), *_tables(), *_codes()]
    lines += [*_settings("", StudySettings), *_settings("centres.NAME.", CentreSettings)]
    lines += [f"profile {path.stem}" for path in (_ROOT / "config/profiles").glob("*.toml")]
    return sorted(set(lines))


def _python() -> Iterator[str]:
    modules = ["pft", "pft.stats", "pft_core.common"]
    for package in pkgutil.iter_modules(pft_core.__path__, "pft_core."):
        if package.ispkg:
            inner = pkgutil.iter_modules(import_module(package.name).__path__, f"{package.name}.")
            modules += [package.name, *(x.name for x in inner if x.name.endswith(".simulate"))]
    for module in map(import_module, modules):
        own = [
            name
            for name, value in vars(module).items()
            if name[0] != "_" and getattr(value, "__module__", None) == module.__name__
        ]
        for name in getattr(module, "__all__", own):
            yield from _member(f"{module.__name__}.{name}", getattr(module, name))


def _member(path: str, value: Any) -> Iterator[str]:
    yield f"python {path}"
    if typing.get_origin(value) is typing.Literal:
        yield from (f"python {path} may be {choice}" for choice in typing.get_args(value))
    elif isinstance(value, enum.EnumType):
        yield from (f"python {path}.{name}" for name in value.__members__)
    elif inspect.isclass(value):
        if inspect.isfunction(value.__init__):
            yield from _parameters(path, value)
        ours = [x for x in value.__mro__ if x.__module__.startswith(("pft", "pipelines"))]
        for name in {x for base in ours for x in (*vars(base), *inspect.get_annotations(base))}:
            if name[0] != "_":
                method = getattr(value, name, None)
                yield from _member(f"{path}.{name}", inspect.isroutine(method) and method)
    elif inspect.isfunction(value) or inspect.ismethod(value):
        yield from _parameters(path, value)


def _parameters(path: str, function: Any) -> Iterator[str]:
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.VAR_KEYWORD:
            for options in typing.get_args(each.annotation):
                yield from (f"python {path}({name}=)" for name in options.__annotations__)
            continue
        yield f"python {path}({each.name}=)"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"python {path}({each.name}=) at position {position}"
        if each.default is each.empty and each.kind is not each.VAR_POSITIONAL:
            yield f"required python {path}({each.name}=)"


def _commands(path: str, parser: argparse.ArgumentParser) -> Iterator[str]:
    yield f"command {path}"
    positions = [x for x in parser._actions if not x.option_strings]
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for name, command in action.choices.items():
                yield from _commands(f"{path} {name}", command)
            continue
        for name in action.option_strings or [f"argument {positions.index(action)}"]:
            yield f"command {path} {name}"
            yield from (f"command {path} {name} {choice}" for choice in action.choices or ())
            if action.required:
                yield f"required command {path} {name}"


def _settings(prefix: str, kind: Any) -> Iterator[str]:
    if typing.get_origin(kind) is typing.Literal:
        yield from (f"setting {prefix[:-1]} may be {choice}" for choice in typing.get_args(kind))
    elif dataclasses.is_dataclass(kind):
        for name, hint in typing.get_type_hints(kind).items():
            yield f"setting {prefix}{name}"
            yield from _settings(f"{prefix}{name}.", hint)
    else:
        for inner in typing.get_args(kind):
            yield from _settings(prefix, inner)


def _tables() -> Iterator[str]:
    for table in TABLES.values():
        yield f"table {table.name}"
        for column in table.columns:
            name = f"{table.name}.{column.name}"
            yield f"column {name} is {column.kind} {column.unit}".rstrip()
            yield from (f"column {name} may be {choice}" for choice in column.choices)


def _codes() -> Iterator[str]:
    if (_ROOT / "schemas/findings").is_dir():
        return (f"code {name}" for name in import_module("schemas.findings").CODES)
    return codes_in_source()


def codes_in_source() -> Iterator[str]:
    """For a release from before the codes were declared.

    A code is the first plain word given to what raises or notes it, or one before a message.
    `*` stands for a part that is filled in at run time.
    """
    for path in (x for top in ("pft_core", "pipelines") for x in (_ROOT / top).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            words: list[str] = []
            if isinstance(node, ast.Call):
                if _TAKES_A_CODE.fullmatch(ast.unparse(node.func).rpartition(".")[2]):
                    words = [x for x in map(_text, node.args) if x not in ("", *_SEVERITIES)][:1]
            elif isinstance(node, ast.Tuple) and len(node.elts) == 3:
                first, code, last = map(_text, node.elts)
                if first in _SEVERITIES[3:] or last.count(" ") > 4:
                    words = (
                        [code or first] if "_" in (code or first) or first in _SEVERITIES else []
                    )
            yield from (f"code {x}" for x in words if re.fullmatch(r"[a-z*][\w*]+", x))


def _text(node: ast.expr) -> str:
    if isinstance(node, ast.JoinedStr):
        return "".join(_text(part) or "*" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


if __name__ == "__main__":
    print(*surface(), sep="\n")
