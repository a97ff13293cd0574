"""What `[privacy] blind` names, and the settings without all that speaks of it."""

import re
from collections.abc import Collection, Mapping
from typing import Any

_QUOTED_TEXT = re.compile(r"'[^']*'")
# These keys of an analysis hold words or values. All others hold columns or SQL.
_NO_COLUMNS = ("name", "reference", "baseline", "direction", "model")
_GROUPED = ("comparisons", "change", "slopes")


def is_blinded(column: str | None, blind: Collection[str]) -> bool:
    """As in SQL, case does not matter."""
    return (column or "").casefold() in map(str.casefold, blind)


def blinded_plan(plan: Mapping[str, Any], blind: Collection[str]) -> dict[str, Any]:
    """`[report]` without the analyses that need a blinded column. They could not be done, and
    their titles and conditions quote its values."""
    if not blind:
        return dict(plan)
    names = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, blind))})(?!\w)", re.IGNORECASE)

    def needs_one(value: Any) -> bool:
        if isinstance(value, Mapping):
            return any(needs_one(x) for key, x in value.items() if key not in _NO_COLUMNS)
        if isinstance(value, list | tuple):
            return any(map(needs_one, value))
        return isinstance(value, str) and bool(names.search(_QUOTED_TEXT.sub("", value)))

    kept: dict[str, Any] = {}
    for key, value in plan.items():
        if isinstance(value, list | tuple):
            group = plan.get("group") if key in _GROUPED else None
            kept[key] = [x for x in value if not needs_one([x, group and (x["by"] or group)])]
        else:
            kept[key] = None if needs_one(value) else value
    if kept.get("group") is None:
        kept["group_order"] = []
    return kept


def blinded_settings(stored: Mapping[str, Any], blind: Collection[str]) -> dict[str, Any]:
    """A run's settings, or a centre's, without the analyses, words and codes of these columns."""

    def without(by_column: Mapping[str, Any]) -> dict[str, Any]:
        return {name: x for name, x in by_column.items() if not is_blinded(name, blind)}

    kept = dict(stored)
    if "report" in kept:
        kept["report"] = blinded_plan(kept["report"], blind)
    if "labels" in kept:
        kept["labels"] = {part: without(words) for part, words in kept["labels"].items()}
    if "input" in kept:
        kept["input"] = kept["input"] | {"codes": without(kept["input"].get("codes", {}))}
    if "centres" in kept:
        kept["centres"] = {x: blinded_settings(own, blind) for x, own in kept["centres"].items()}
    return kept
