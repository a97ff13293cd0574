"""Names, numbers and caveats as the reports print them."""

import math
from collections.abc import Iterable
from typing import Any

DASH = "–"
AIRWAY_CAVEAT = (
    "The size and site of an airway response have been validated on simulated lungs only. Compare "
    "groups by the change in total resistance, which small responses have too."
)
LOOPS_CAVEAT = (
    "The loop formulas are rebuilt from the prose of Kraemer et al. (2021). Neither they nor "
    "FRCpleth from shutter manoeuvres have been checked against a device."
)
VOLUMES_CAVEAT = (
    "The GLI lung volumes rest on people of European ancestry. Their z-scores may mislead for "
    "people of another ancestry, or whose ancestry is not known."
)
WASHOUT_CAVEAT = "The GLI 2024 washout equations, as used here, have had no independent check."
EQUATIONS = {
    "gli_global_2022": "GLI Global 2022",
    "gli_2012": "GLI-2012",
    "gli_volumes_2021": "GLI 2021 volumes",
    "gli_tlco_2017": "GLI 2017 transfer factor",
    "gli_washout_2024": "GLI 2024 washout",
    "kraemer_2021": "Kraemer 2021",
}


def places(*typical: float | None) -> int:
    """Decimal places that give the largest of these three digits."""
    largest = max((abs(x) for x in typical if x is not None and math.isfinite(x)), default=0)
    return min(max(2 - math.floor(math.log10(largest)), 0), 6) if largest else 2


def number(value: float | None, decimals: int | None = None) -> str:
    if value is None or not math.isfinite(value):
        return DASH
    return f"{value:z,.{places(value) if decimals is None else decimals}f}".replace("-", "−")


def interval(value: Any, low: Any, high: Any, decimals: int | None = None) -> str:
    decimals = places(value, low, high) if decimals is None else decimals
    if value is None or low is None:
        return number(value, decimals)
    return f"{number(value, decimals)} ({number(low, decimals)} to {number(high, decimals)})"


def mean_sd(row: dict[str, Any], decimals: int) -> str:
    if not row["n"]:
        return DASH
    return f"{number(row['mean'], decimals)} ({number(row['sd'], decimals)})"


def median_iqr(row: dict[str, Any], decimals: int) -> str:
    if not row["n"]:
        return DASH
    median, low, high = (number(row[part], decimals) for part in ("median", "q1", "q3"))
    return f"{median} [{low}, {high}]"


def p_value(p: float | None) -> str:
    if p is None or math.isnan(p):
        return DASH
    return "<0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_is(p: float | None) -> str:
    """As in a sentence: "p = 0.03" or "p < 0.001"."""
    shown = p_value(p)
    return (
        "no test"
        if shown == DASH
        else f"p\u00a0<\u00a0{shown[1:]}"
        if shown[0] == "<"
        else f"p\u00a0=\u00a0{shown}"
    )


def percent(fraction: float | None) -> str:
    if fraction is None:
        return DASH
    if 0 < fraction < 0.005 or 0.995 <= fraction < 1:
        return "<1%" if fraction < 0.5 else ">99%"
    return f"{100 * fraction:.0f}%"


def share(count: int, total: int) -> str:
    return f"{count:,} ({percent(count / total)})" if total else DASH


def reasons(rows: Iterable[dict[str, Any]]) -> str:
    """Why cells of a table are empty."""
    found = dict.fromkeys(x for row in rows for x in (row.get("reason") or "").split("; ") if x)
    return f" Limits: {'; '.join(found)}." if found else ""
