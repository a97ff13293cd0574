"""Every figure is a Vega-Lite description: pages draw it, and `--export` saves it.

A figure is panels, a panel is layers, and a layer is one kind of mark on some rows. Rows hold
`x`, `y`, `x2` and `y2`, and whatever else their mark takes from them through `own`.

Users' text goes only into rows, titles and domains, never into an expression.
"""

import colorsys
from collections.abc import Mapping, Sequence
from typing import Any

Spec = dict[str, Any]
Rows = Sequence[Mapping[str, Any]]

VERSION = "6.4"
WIDTH = 960
INK, GREY, FAINT, ALERT = "#1d2530", "#6b7480", "#eceef1", "#c0271d"
# Okabe and Ito's colours, which stay distinct with colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#1d2530", "#a39500")
DASHED: Spec = {"stroke": GREY, "strokeDash": [4, 3], "strokeWidth": 1}
ZOOM_WITH_CTRL = "wheel![event.ctrlKey || event.metaKey]"
"""On a long page the wheel alone must scroll. A pinch on a touchpad counts as Ctrl."""

_LETTER_WIDTH = 6.5
_LONGEST_NAME = 18
_TEXT = {"labelFontSize": 12, "labelColor": INK}
_CONFIG = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "aria": False,
    "padding": {"left": 4, "top": 4, "right": 4, "bottom": 8},
    "view": {"stroke": None},
    "scale": {"zero": False},
    "axis": _TEXT
    | {"grid": False, "domainColor": INK, "tickColor": INK, "labelFlush": False}
    | {"titleFontSize": 12, "titleFontWeight": "normal", "titleColor": INK},
    "axisQuantitative": {"tickCount": 5},
    "axisTemporal": {"tickCount": 4, "labelOverlap": True},
    "title": {"fontSize": 12, "color": INK, "anchor": "start", "frame": "group"},
    "legend": _TEXT
    | {"orient": "bottom", "title": None, "labelLimit": 260, "columnPadding": 18, "offset": 10}
    | {"symbolType": "circle", "symbolOpacity": 1, "symbolSize": 80},
    "line": {"strokeWidth": 1.5, "strokeJoin": "round"},
    "point": {"opacity": 1, "strokeWidth": 1.3},
    "rule": {"color": INK},
    "text": {"fontSize": 12, "color": INK},
}


def colour(position: int) -> str:
    if position < len(COLOURS):
        return COLOURS[position]
    # Steps of the golden angle keep each new hue far from the ones before it.
    channels = colorsys.hls_to_rgb(position * 0.382 % 1, 0.3 + position % 3 * 0.15, 0.65)
    return "#" + bytes(round(255 * x) for x in channels).hex()


def own(column: str) -> Spec:
    """A property of a mark that each row sets for itself."""
    return {"expr": f"datum.{column}"}


def layer(mark: str, rows: Rows | None, channels: str = "x y", **properties: Any) -> Spec:
    """Each channel shows the rows' column of the same name. Without rows, the panel's serve."""
    return {
        **({} if rows is None else {"data": {"values": list(rows)}}),
        "mark": {"type": mark, **properties},
        "encoding": {channel: {"field": channel} for channel in channels.split()},
    }


def uprights(*places: float) -> Spec:
    return layer("rule", [{"x": x} for x in places], "x", **DASHED)


def level(place: float) -> Spec:
    return layer("rule", [{"y": place}], "y", **DASHED)


def numbers(title: str, **scale: Any) -> Spec:
    """An axis. It spans what the layers hold, unless `scale` says otherwise."""
    padded = {"nice": False, "padding": 8} | scale
    return {"type": "quantitative", "axis": {"title": title or None}, "scale": padded}


def dates(title: str) -> Spec:
    """An axis of milliseconds from 1970."""
    label = "utcFormat(datum.value, utcdate(datum.value) == 1 ? '%Y-%m' : '%Y-%m-%d')"
    axis = {"title": title, "labelExpr": label}
    return numbers(title, type="utc") | {"type": "temporal", "axis": axis}


def names(rows: Sequence[str]) -> Spec:
    """An axis of categories, from the top down."""
    # Cut in the middle, since long names tend to differ at an end.
    axis = {"title": None, "labelExpr": f"truncate(datum.label, {_LONGEST_NAME}, 'center')"}
    return {"type": "nominal", "axis": axis, "scale": {"type": "band", "domain": list(rows)}}


def panel(title: str, x: Spec, y: Spec, layers: Sequence[Spec], height: int = 180) -> Spec:
    def on_axes(each: Spec) -> Spec:
        encoding = each["encoding"]
        placed = {name: axis | encoding[name] for name, axis in axes.items() if name in encoding}
        return each | {"encoding": encoding | placed}

    axes = {"x": x, "y": y}
    labels = [len(x) for x in y["scale"].get("domain", ())] if y["type"] == "nominal" else [6]
    return {
        **({"title": {"text": title}} if title else {}),
        "height": height,
        "layer": [on_axes(each) for each in layers],
        "margin": round(min(max(labels, default=0), _LONGEST_NAME) * _LETTER_WIDTH) + 14,
    }


def figure(
    panels: Sequence[Spec],
    legend: Mapping[str, str] | None = None,
    columns: int = 3,
    *,
    lettered: bool = True,
    zoom: str = ZOOM_WITH_CTRL,
) -> Spec:
    """Panels in rows over a legend of names and colours. A page may replace that dataset."""
    arranged = []
    margin = max((each["margin"] for each in panels), default=0)
    for at, each in enumerate(panels):
        placed = sized(each, (WIDTH + 6) // columns - margin - 14, f"zoom{at}", zoom)
        if "title" in each:
            letter = f"{chr(ord('A') + at)}\u2002" if lettered and 1 < len(panels) <= 26 else ""
            placed["title"] = {"text": letter + each["title"]["text"], "limit": placed["width"]}
        arranged.append(placed)
    if legend and arranged:
        room = min(len(panels), columns) * WIDTH // columns - margin
        each_key = min(max(map(len, legend)), 40) * _LETTER_WIDTH + 36
        arranged[0]["layer"].append(_legend(max(int(room / each_key), 1)))
    keys = [{"name": name, "colour": fill} for name, fill in (legend or {}).items()]
    view = {"concat": arranged, "columns": columns, "spacing": 22, "datasets": {"legend": keys}}
    return whole(view)


def sized(panel: Spec, width: int, name: str, zoom: str | None) -> Spec:
    """With a zoom of that name on its continuous axes. Dragging pans; a double click resets."""
    placed = {key: value for key, value in panel.items() if key != "margin"} | {"width": width}
    layers = list(panel["layer"])
    # One layer holds the zoom for all, and it must have both axes.
    at = next(at for at, each in enumerate(layers) if {"x", "y"} <= each["encoding"].keys())
    moving = [x for x in "xy" if layers[at]["encoding"][x]["type"] != "nominal"]
    select = {"type": "interval", "encodings": moving, "zoom": zoom}
    if zoom:
        layers[at] = layers[at] | {"params": [{"name": name, "select": select, "bind": "scales"}]}
    return placed | {"layer": layers}


def whole(view: Spec) -> Spec:
    return view | {"config": _CONFIG}


def _legend(columns: int) -> Spec:
    """Marks carry their own colours, so the legend hangs on a layer that shows nothing."""
    key = {
        "field": "position",
        "type": "nominal",
        "scale": {"range": {"field": "colour"}},
        "legend": {"labelExpr": "data('legend')[datum.value - 1].name", "columns": columns},
    }
    return {
        "data": {"name": "legend"},
        "transform": [{"window": [{"op": "row_number", "as": "position"}]}],
        "mark": {"type": "circle", "size": 0},
        "encoding": {"color": key},
    }
