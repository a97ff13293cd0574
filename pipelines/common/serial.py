"""JSON for the cache. Unlike a pickle, a cache file from elsewhere cannot run code."""

import hashlib
from dataclasses import is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import orjson

_hints = cache(get_type_hints)


def dumps(value: Any) -> bytes:
    """NaN becomes null. Floats keep every digit, so cached and fresh results are identical."""
    return orjson.dumps(value, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)


def digest(value: Any) -> str:
    """Published file ids are made with this, so its result for bytes must never change."""
    return hashlib.blake2b(
        value if isinstance(value, bytes) else dumps(value), digest_size=8
    ).hexdigest()


def revive(kind: Any, value: Any) -> Any:
    """Rebuild dataclasses, tuples and arrays from their JSON, guided by type hints."""
    if not isinstance(value, dict | list):
        return value
    if isinstance(kind, UnionType):
        kind = next(option for option in get_args(kind) if option is not type(None))
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{name: revive(hint, value[name]) for name, hint in _hints(kind).items()})  # type: ignore[call-overload]
    if get_origin(kind) is tuple:
        return tuple(revive(get_args(kind)[0], item) for item in value)
    return np.array(value, dtype=float)
