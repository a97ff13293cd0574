"""Decides whether cached work still holds, and says why it does not."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import orjson

from pipelines.common.progress import log
from pipelines.common.serial import digest
from pipelines.common.wording import counted
from pipelines.execution import fingerprints
from pipelines.execution.batches import Workers
from pipelines.ingest.layout.toml_form import Layouts
from pipelines.settings.sections import Settings
from pipelines.store.cache import Cache

_NONE: Layouts = {}


@dataclass(frozen=True)
class Context:
    """What all cached work needs."""

    study: Path
    settings: Settings
    cache: Cache
    workers: Workers
    layouts: Mapping[str | None, Layouts]
    _components: dict[str | None, dict[str, str]] = field(default_factory=dict)
    _outdated: dict[tuple[str | None, str], list[str]] = field(default_factory=dict)

    def layouts_of(self, centre: str | None) -> Layouts:
        return self.layouts.get(centre or "", _NONE)

    def basis(self, centre: str | None, names: Iterable[str]) -> str:
        current = self._current(centre)
        return orjson.dumps({name: current[name] for name in sorted(names)}).decode()

    def cause(
        self, centre: str | None, cached: tuple[str, str] | None, inputs: dict[str, str]
    ) -> str | None:
        """Why the work must be done; None if the cached outcome holds."""
        if cached is None:
            return "new"
        if (centre, cached[1]) not in self._outdated:
            self._outdated[centre, cached[1]] = self._outdated_parts(centre, cached[1])
        causes = self._outdated[centre, cached[1]]
        if cached[0] != joined(inputs):
            before = cached[0].split()
            causes = [name for name, now in inputs.items() if now not in before] + causes or [
                "cache"
            ]
        return f"changed {', '.join(causes)}" if causes else None

    def _current(self, centre: str | None) -> dict[str, str]:
        if centre not in self._components:
            own = fingerprints.components(self.settings.of(centre))
            self._components[centre] = own | {"layouts": digest(repr(self.layouts_of(centre)))}
        return self._components[centre]

    def _outdated_parts(self, centre: str | None, basis: str) -> list[str]:
        current = self._current(centre)
        try:
            return [name for name, then in orjson.loads(basis).items() if current.get(name) != then]
        except (orjson.JSONDecodeError, AttributeError):
            return ["cache"]


def log_work(name: str, noun: str, total: int, causes: Counter[str]) -> None:
    if total:
        done = "; ".join(f"{count:,} {cause}" for cause, count in causes.items())
        log(f"  {name}: {counted(total, noun)}, {f'to do: {done}' if done else 'up to date'}")


def joined(inputs: dict[str, str]) -> str:
    return " ".join(inputs.values())
