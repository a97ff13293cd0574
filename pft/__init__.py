"""Lung-function results for analysts.

    import pft

    results = pft.open_results("my-study")
    visits = results.table("visits")
    by_diagnosis = pft.stats.describe(results, by="diagnosis")

The methods themselves, on plain arrays, are in `pft_core`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pft import stats
    from pipelines.common.errors import PftError, UsageError
    from pipelines.store.results import Results, open_results

__all__ = ["PftError", "Results", "UsageError", "open_results", "stats"]


def __getattr__(name: str) -> Any:
    """Names load on first use, so that `pft --help` imports no database."""
    if name not in __all__:
        raise AttributeError(f"module 'pft' has no attribute {name!r}")
    if name == "stats":
        return import_module("pft.stats")
    return getattr(import_module("pipelines.store.results"), name)
