"""How a setting is declared."""

import copy
from dataclasses import field
from typing import Any


def setting(default: Any, doc: str, example: str | None = None) -> Any:
    """`example` is TOML to show in the starter study where the default is empty."""
    metadata = {"doc": doc, "example": example}
    return field(default_factory=lambda: copy.deepcopy(default), metadata=metadata)


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)
