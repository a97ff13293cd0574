"""Panels that follow groups or centres from visit to visit."""

import math
from collections.abc import Sequence

from pipelines.analysis.tables import Row
from pipelines.report import vegalite as vl
from pipelines.report.wording import interval
from pipelines.report.words import Words

_HEIGHT = 180
_ROW = 15


def visit_axis(visits: Sequence[str], room: int = 50) -> vl.Spec:
    """Labels are slanted when they have more letters in all than there is `room` for."""
    x = vl.names(visits)
    crowded = len(visits) * (max(map(len, visits), default=0) + 2) > room
    x["axis"] |= {"title": "Visit", "labelAngle": -40 * crowded}
    x["scale"] |= {"type": "point", "padding": 0.4}
    return x


def of_groups(
    words: Words, measure: str, rows: list[Row], groups: list[str], changes: bool
) -> vl.Spec:
    """From the table `means` of a change analysis. Under it stands each group's n at each visit."""
    visits = list(dict.fromkeys(row["visit"] for row in rows))
    x = visit_axis(visits)
    slanted = min(max(map(len, visits)), 18) * 4.2 * bool(x["axis"]["labelAngle"])
    first_row = _HEIGHT + 48 + slanted
    columns = ("n_change", "change", "change_low", "change_high")
    points, ranges, sizes = [], [], []
    for row in rows:
        n, mean, low, high = map(row.get, columns if changes else ("n", "mean", "low", "high"))
        if changes and row["visit"] == visits[0]:
            n, mean = row["n"], 0.0
        at = groups.index(row["group"])
        place = {"x": row["visit"], "colour": vl.colour(at), "detail": at}
        sizes.append(place | {"text": f"{n:,}", "below": first_row + _ROW * at})
        place["offset"] = (at - (len(groups) - 1) / 2) * min(7, 60 / len(visits))
        has_range = low is not None and math.isfinite(low)
        if n and mean is not None and math.isfinite(mean):
            tip = f"{row['group']}, n = {n:,}: {interval(mean, low if has_range else None, high)}"
            points.append(place | {"y": float(mean), "tooltip": tip})
        if has_range:
            ranges.append(place | {"y": float(low or 0), "y2": float(high or 0)})
    keys = [
        {"text": name if len(groups) > 1 else "n", "colour": vl.colour(at)}
        | {"below": first_row + _ROW * at}
        for at, name in enumerate(groups)
    ]
    ink = {"stroke": vl.own("colour"), "xOffset": vl.own("offset")}
    beneath = {"y": vl.own("below"), "fill": vl.own("colour"), "clip": False}
    size = 12 if len(visits) <= 10 else max(120 / len(visits), 6)
    layers = [
        *([vl.level(0)] if changes else []),
        vl.layer("rule", ranges, "x y y2", **ink),
        vl.layer("line", points, "x y detail", order=False, **ink),
        vl.layer("point", points, "x y tooltip", fill=vl.own("colour"), size=36, **ink),
        vl.layer("text", sizes, "x text", fontSize=size, **beneath),
        vl.layer("text", keys, "text", x=-4, align="right", limit=52, **beneath),
    ]
    name, unit = words.name(measure), words.unit(measure)
    y = f"Change in {name}" + f", {unit}" * bool(unit) if changes else words.with_unit(measure)
    title = name + ", change from baseline" * changes
    return vl.panel(title, x, vl.numbers(y), layers, _HEIGHT)
