"""The figures of single people and recordings, for the subject pages and the review.

Their rows come from the page: each panel reads a dataset of its own name, and each layer takes the
rows of its `kind`. `assets/traces.js` makes those rows from the tables.
"""

from collections.abc import Sequence

from pipelines.report import charts
from pipelines.report import vegalite as vl
from pipelines.report.vegalite import INK, Spec, layer, numbers, own

_INK = {"stroke": own("colour")}
_LINE = {"strokeWidth": own("width"), "opacity": own("opacity"), "strokeDash": own("dash")}
_LAYERS = {
    "band": layer("rect", None, "x x2", fill=own("colour"), fillOpacity=own("opacity")),
    "interval": layer("area", None, "x y y2", fill=INK, fillOpacity=0.13),
    "upright": layer("rule", None, "x", **vl.DASHED),
    "level": layer("rule", None, "y", **vl.DASHED),
    "line": layer("line", None, "x y detail", order=False, **_INK, **_LINE),
    # Unseen until the pointer is on them: they give a line's values.
    "sample": layer("point", None, size=160, fill="transparent", stroke=None, style="sample"),
    "dot": layer(
        "point", None, "x y tooltip", fill=own("fill"), shape=own("shape"), size=own("size"), **_INK
    ),
    "label": layer(
        "text",
        None,
        "x text",
        y={"expr": "9 + 14 * datum.row"},
        align=own("align"),
        dx={"expr": "datum.align == 'left' ? 3 : datum.align == 'right' ? -3 : 0"},
        fill=own("colour"),
        fontWeight="bold",
        limit=300,
    ),
}
_CURVES = "band upright level line sample dot label"
_VOLUME, _FLOW, _TIME = "Exhaled volume, L", "Flow, L/s", "Time, s"


def of_subjects() -> dict[str, Spec]:
    fits = _panel("airway", "Mean curves and fits", _VOLUME, _FLOW, "line sample", zero=True)
    changes = [
        _panel(name, title, "Generation", label, "interval level line dot")
        for name, title, label in (
            ("delta_r_pct", "Resistance", "δR, %"),
            ("delta_c_pct", "Compliance", "δC, %"),
        )
    ]
    breath = _panel("breaths", "", "Expired volume, L", "Tracer, %", "band line", 56, zero=True)
    loops = _loops("level line sample", 220)
    (dose, fall), mannitol = charts.fall_axes("dose_ug"), {"title": "Cumulative dose, mg"}
    return {
        "zscores": _zscores(),
        "blows": _expirations(300, "upright line sample dot"),
        "airway_fit": _figure([fits], 2),
        "airway": _figure([fits, *changes], 3),
        "slopes": _figure([_slopes(240)], 2),
        "washout": _figure([*_washout(140), _clearance(140)], 3, legend=False),
        "breaths": _facets(_bare(breath), "breaths", 10, 82, zoom=None),
        "loops": _facets(loops, "loops", 3, 255, zoom=vl.ZOOM_WITH_CTRL),
        "shutters": _figure([_shutters(220)], 3, legend=False),
        "over_months": _over_time("Months"),
        "over_visits": _over_time("Visits, in order"),
        "minutes": _figure(
            [_panel("minutes", "", "Minutes", "FEV1, L", "level line dot")], 2, legend=False
        ),
        **{f"fall_by_{scale}": _fall(*charts.fall_axes(scale)) for scale in charts.STEP_AXES},
        "fall_by_cumulative_mg": _fall(dose | {"axis": dose["axis"] | mannitol}, fall),
        "ct_classes": _ct_classes(),
    }


def of_review() -> dict[str, Spec]:
    """The page does not scroll far, so the wheel alone zooms."""
    breaths = _panel("breaths", "Breaths", "Expired volume, L", "Tracer, %", _CURVES, 170)
    labels = ("sReff of each loop", "Breath", "sReff, kPa·s")
    values = _panel("sreff", *labels, "level dot", 340, zero=True)
    return {
        "manoeuvre": _manoeuvre(),
        "expirations": _expirations(380, _CURVES, "wheel!"),
        "washout": _figure([*_washout(170), breaths, _slopes(170)], 2, "wheel!"),
        "plethysmography": _figure([_loops(_CURVES, 340), values], 2, "wheel!"),
        "shutters": _figure([_loops(_CURVES, 340), values, _shutters(340)], 3, "wheel!"),
    }


def _over_time(x: str) -> Spec:
    return _facets(
        _panel("course", "", x, "", "line dot", 130), "course", 3, 255, vl.ZOOM_WITH_CTRL
    )


def _ct_classes() -> Spec:
    """A box from quartile to quartile for each class, and the subject's values as red lines."""
    layers = [
        _of("box", layer("rect", None, "x x2 y", fill="#d5e5f0", stroke=vl.COLOURS[0])),
        _of("median", layer("tick", None, stroke=vl.COLOURS[0], strokeWidth=2, size=24)),
        _of("own", layer("rule", None, "x tooltip", stroke=vl.ALERT, strokeWidth=2)),
    ]
    x = numbers("Emphysema Severity Index", domain=[0, 10])
    return _rows_of_names("ct_classes", x, layers, 30, legend=False)


def _fall(x: Spec, y: Spec) -> Spec:
    panel = vl.panel("", x, y, _layers("level upright line dot", "", ""), 200)
    return _figure([panel | {"data": {"name": "fall"}}], 2, legend=False)


def _expirations(height: int, kinds: str, zoom: str = vl.ZOOM_WITH_CTRL) -> Spec:
    panels = [
        _framed("flow_volume", "Flow against volume", _VOLUME, _FLOW, kinds, height),
        _panel("volume_time", "Volume against time", _TIME, _VOLUME, kinds, height, zero=True),
    ]
    figure, placed = _of_fixed_widths(panels, (340, 490), zoom)
    return figure | {"hconcat": placed}


def _manoeuvre() -> Spec:
    """The whole recording, and under it the start and the end of the blow, magnified."""
    kinds, detail = "band upright level line sample label", "upright level line dot"
    panels = [
        _framed("flow_volume", "Flow against volume", _VOLUME, _FLOW, kinds, 410),
        _panel("volume_time", "Volume against time", _TIME, _VOLUME, kinds, 205),
        _framed("start", "The start", _TIME, _VOLUME, detail, 125),
        _framed("end", "The end", _TIME, _VOLUME, detail, 125),
    ]
    figure, (loop, spirogram, *ends) = _of_fixed_widths(panels, (340, 490, 210, 210), "wheel!")
    beside = {"vconcat": [spirogram, {"hconcat": ends, "spacing": 18}], "spacing": 14}
    return figure | {"hconcat": [loop, beside]}


def _of_fixed_widths(
    panels: list[Spec], widths: Sequence[int], zoom: str
) -> tuple[Spec, list[Spec]]:
    """A figure without its panels, and these. A narrow page shrinks such a figure as a whole, so
    flow against volume keeps its aspect."""
    figure = _figure(panels, 2, zoom)
    placed = [x | {"width": width} for x, width in zip(figure["concat"], widths, strict=True)]
    return {key: x for key, x in figure.items() if key not in ("concat", "columns")}, placed


def _framed(name: str, title: str, x: str, y: str, kinds: str, height: int) -> Spec:
    """A panel whose first row gives the ends of its axes, as xs and ys."""
    x_axis, y_axis = (
        numbers(label, domain={"expr": f"data('{name}')[0].{ends}"}, padding=0)
        for label, ends in ((x, "xs"), (y, "ys"))
    )
    return vl.panel(title, x_axis, y_axis, _layers(kinds, x, y), height) | {"data": {"name": name}}


def _washout(height: int) -> list[Spec]:
    kinds = "band upright line sample label"
    return [
        _panel("washout_tracer", "Tracer", _TIME, "Tracer, %", kinds, height, zero=True),
        _panel("washout_volume", "Volume", _TIME, "Volume, L", kinds, height),
    ]


def _clearance(height: int) -> Spec:
    """On a log scale, where the end point can be seen."""
    y = numbers("% of start", type="log")
    y["axis"] |= {"values": [0.1, 1, 2.5, 10, 25, 100], "format": "~g", "tickCount": 100}
    layers = _layers("upright level dot", "", "")
    panel = vl.panel("End-tidal tracer", numbers("Breath", zero=True), y, layers, height)
    return panel | {"data": {"name": "clearance"}}


def _slopes(height: int) -> Spec:
    labels = ("Lung turnover", "Sn, 1/L")
    return _panel("slopes", "Sn against turnover", *labels, "band line dot", height, zero=True)


def _loops(kinds: str, height: int) -> Spec:
    return _panel("loops", "Loops", "Shift volume, mL", "Flow, L/s (expiration up)", kinds, height)


def _shutters(height: int) -> Spec:
    labels = ("Shutter", "Shift volume, mL", "Mouth pressure, kPa")
    return _panel("shutters", *labels, "line sample", height)


def _zscores() -> Spec:
    shades = layer("rect", None, "x x2 y", fill=own("colour"))
    dots = _LAYERS["dot"] | {"mark": _LAYERS["dot"]["mark"] | {"yOffset": own("offset")}}
    layers = [_of("band", shades), _of("upright", _LAYERS["upright"]), _of("dot", dots)]
    return _rows_of_names("zscores", numbers("z-score", padding=0), layers, 22, legend=True)


def _rows_of_names(name: str, x: Spec, layers: list[Spec], step: int, legend: bool) -> Spec:
    y = vl.names([]) | {"scale": {"type": "band", "paddingInner": 0.2}, "sort": None}
    y["axis"] = {"title": None, "minExtent": 110}
    panel = vl.panel("", x, y, layers) | {"data": {"name": name}, "height": {"step": step}}
    return _figure([panel | {"margin": 110}], 1, legend=legend)


def _panel(
    name: str, title: str, x: str, y: str, kinds: str, height: int = 200, zero: bool = False
) -> Spec:
    panel = vl.panel(title, numbers(x), numbers(y, zero=zero), _layers(kinds, x, y), height)
    return panel | {"data": {"name": name}}


def _layers(kinds: str, x: str, y: str) -> list[Spec]:
    values = [
        {"field": "name", "title": "Curve"},
        {"field": "x", "type": "quantitative", "title": x, "format": ".4~r"},
        {"field": "y", "type": "quantitative", "title": y, "format": ".4~r"},
    ]
    sample = _LAYERS["sample"] | {"encoding": _LAYERS["sample"]["encoding"] | {"tooltip": values}}
    return [_of(kind, sample if kind == "sample" else _LAYERS[kind]) for kind in kinds.split()]


def _of(kind: str, drawn: Spec) -> Spec:
    """A curve is one row, with the lists xs and ys. A line without a name has no samples."""
    chosen = "datum.kind == 'line' && datum.name" if kind == "sample" else f"datum.kind == '{kind}'"
    steps: list[Spec] = [{"filter": chosen}]
    if kind in ("line", "sample"):
        number = {"window": [{"op": "row_number", "as": "detail"}], "groupby": []}
        steps += [number, {"flatten": ["xs", "ys"], "as": ["x", "y"]}]
    return drawn | {"transform": steps}


def _figure(
    panels: list[Spec], columns: int, zoom: str = vl.ZOOM_WITH_CTRL, legend: bool = True
) -> Spec:
    """With `legend`, the page must give that dataset at least one row."""
    return vl.figure(
        panels, {"the longest name": INK} if legend else None, columns, lettered=False, zoom=zoom
    )


def _bare(panel: Spec) -> Spec:
    for each in panel["layer"]:
        for name in each["encoding"].keys() & {"x", "y"}:
            encoding = each["encoding"][name]
            encoding["axis"] = {"title": None, "labels": False, "ticks": False}
            encoding["axis"]["domainColor"] = "#b9bfc7"
            encoding["scale"] = encoding["scale"] | {"padding": 1}
    return panel


def _facets(panel: Spec, name: str, columns: int, width: int, zoom: str | None) -> Spec:
    """The panel once for each `facet` of the rows, which is four digits to sort by and a title.

    Each has scales of its own: Vega-Lite cannot share them between facets whose layers filter.
    """
    inner = vl.sized({x: panel[x] for x in ("layer", "height")}, width, "zoom", zoom)
    header = {"title": None, "labelAnchor": "start", "labelPadding": 2, "labelColor": INK}
    header |= {"labelFontSize": 12, "labelFontWeight": "bold"} if zoom else {"labelFontSize": 11}
    facet = {"field": "facet", "header": header | {"labelExpr": "slice(datum.value, 4)"}}
    scales = {"resolve": {"scale": {"x": "independent", "y": "independent"}}}
    view = {"data": {"name": name}, "facet": facet, "spec": inner, "columns": columns}
    return vl.whole(view | {"spacing": 12} | scales)
