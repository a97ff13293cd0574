"""The report's kinds of panel. A point that stands for a person opens that person's page."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats
from pft_core.stats import Roc
from pipelines.analysis.cohort import Cohort, Groups
from pipelines.analysis.tables import Row
from pipelines.report import links
from pipelines.report import vegalite as vl
from pipelines.report.vegalite import ALERT, FAINT, GREY, INK, Spec, colour, layer, own
from pipelines.report.wording import interval, number, percent

MOST_POINTS = 600
CLICK = "Click a point to open that person's page."
Line = Iterable[tuple[float, float]]
_EXTREMES = 5
_LIMIT_OF_NORMAL = 1.645
_GOLDEN_STEP = 0.6180339887
_MISSING = "(missing)"
# The scales that the steps of a challenge may be drawn on, best first.
STEP_AXES = {
    "concentration_mg_ml": "Concentration, mg/mL",
    "dose_ug": "Dose, µg",
    "minutes": "Minutes",
    "step": "Step",
}
CUMULATIVE_MG = "cumulative_dose_mg"


def sample_note(cohort: Cohort) -> str:
    """To end a caption."""
    if cohort.n <= MOST_POINTS:
        return " Each point is a person."
    return (
        f" A panel shows up to about {MOST_POINTS} people, drawn from each group at random, with "
        "the extremes; all count in its boxes and lines."
    )


def legend(groups: Groups) -> dict[str, str]:
    if len(groups.names) == 1 and (groups.codes == 0).all():
        return {}
    known = {name: colour(at) for at, name in enumerate(groups.names)}
    return known | ({_MISSING: GREY} if (groups.codes < 0).any() else {})


def strips(
    cohort: Cohort,
    values: Floats,
    groups: Groups,
    title: str,
    label: str,
    *,
    is_z: bool = False,
    lines: Sequence[float] = (),
) -> Spec:
    """Each group's people over its median, quartiles and 5th to 95th centiles."""
    known = ~np.isnan(values)
    shown = dict(enumerate(groups.names))
    if (groups.codes[known] < 0).any():
        shown[-1] = _MISSING
    step = 56 if len(shown) < 3 else 34
    people = [
        row
        | {"x": float(values[at]), "y": shown[groups.codes[at]]}
        | {"offset": round((at * _GOLDEN_STEP % 1 - 0.5) * step / 2, 1)}
        for at, row in _people(cohort, values, groups).items()
    ]
    centiles = {
        name: np.quantile(members, (0.05, 0.25, 0.5, 0.75, 0.95)).tolist()
        for code, name in shown.items()
        if len(members := values[known & (groups.codes == code)]) >= 5
    }

    def between(start: int, end: int) -> list[Row]:
        return [{"y": name, "x": at[start], "x2": at[end]} for name, at in centiles.items()]

    normal = [{"x": -_LIMIT_OF_NORMAL, "x2": _LIMIT_OF_NORMAL}] * is_z
    box = 0.64 * step
    layers = [
        layer("rect", normal, "x x2", fill=FAINT),
        vl.uprights(*lines),
        _dots(people, yOffset=own("offset")),
        layer("rule", between(0, 1) + between(3, 4), "x x2 y"),
        layer("bar", between(1, 3), "x x2 y", filled=False, stroke=INK, size=box, strokeWidth=1),
        layer("tick", between(2, 2), color=INK, size=box, thickness=2, opacity=1),
    ]
    y = vl.names(list(shown.values()))
    return vl.panel(title, vl.numbers(label), y, layers, step * max(len(shown), 1))


def scatter(
    cohort: Cohort,
    x: Floats,
    y: Floats,
    groups: Groups,
    title: str,
    axes: tuple[Spec, Spec],
    *over: Spec,
) -> Spec:
    """`over` are further layers, such as fitted lines."""
    chosen = _people(cohort, np.where(np.isnan(x), np.nan, y), groups)
    people = [row | {"x": float(x[at]), "y": float(y[at])} for at, row in chosen.items()]
    return vl.panel(title, *axes, [_dots(people), *over])


def lines(drawn: Iterable[tuple[str, Line]], **properties: object) -> Spec:
    """A layer of lines, each a colour and its points in order."""
    rows = [
        {"x": float(x), "y": float(y), "detail": at, "colour": stroke}
        for at, (stroke, points) in enumerate(drawn)
        for x, y in points
    ]
    return layer("line", rows, "x y detail", stroke=own("colour"), order=False, **properties)


def fall_axes(scale: str) -> tuple[Spec, Spec]:
    title = "Cumulative dose, mg" if scale == CUMULATIVE_MG else STEP_AXES[scale]
    x = vl.numbers(title)
    if scale not in ("minutes", "step"):
        x = vl.numbers(title, type="log", base=2)
        x["axis"] |= {"format": "~g"}
    return x, vl.numbers("Fall of FEV1, %", zero=True)


def roc_panel(title: str, curves: dict[str, Roc], colours: dict[str, str]) -> Spec:
    """`curves` and `colours` go by the words for each marker."""
    drawn, cutoffs, keys = [], [], []
    for at, (marker, fitted) in enumerate(curves.items()):
        alarms, found = fitted.curve()
        # Both rise, so one point for each small step along the curve keeps its shape.
        _, kept = np.unique(np.round((alarms + found) * 300), return_index=True)
        kept = np.r_[kept, len(found) - 1]
        ink = {"colour": colours[marker]}
        drawn.append((colours[marker], np.c_[alarms[kept], found[kept]].round(4)))
        if fitted.sensitivity is not None and fitted.specificity is not None:
            tip = (
                f"{marker}: sensitivity {percent(fitted.sensitivity)}, "
                f"specificity {percent(fitted.specificity)}"
            )
            cutoffs.append(
                ink | {"x": 1 - fitted.specificity, "y": fitted.sensitivity, "tooltip": tip}
            )
        key = f"{marker[:22]}  {fitted.auc:.2f}"
        keys.append(ink | {"x": 1, "y": 0.03 + 0.065 * (len(curves) - 1 - at), "text": key})
    layers = [
        layer("line", [{"x": 0, "y": 0}, {"x": 1, "y": 1}], **vl.DASHED),
        lines(drawn, strokeWidth=1.8),
        layer("point", cutoffs, "x y tooltip", fill=own("colour"), stroke=None, size=70),
        layer("text", keys, "x y text", fill=own("colour"), align="right"),
    ]
    return vl.panel(title, vl.numbers("1 − specificity"), vl.numbers("Sensitivity"), layers, 240)


def forest(title: str, label: str, rows: Sequence[Row], guides: tuple[float, float]) -> Spec:
    """An offset and its interval for each centre."""
    points, ranges = [], []
    for row in (row for row in rows if "offset" in row):
        ink = ALERT if row.get("outlying") else INK
        place = {"y": row["centre"], "colour": ink}
        tip = f"{row['centre']}: {interval(row['offset'], row.get('low'), row.get('high'), 2)}"
        fill = ink if "low" in row else "#fff"
        points.append(place | {"x": row["offset"], "fill": fill, "tooltip": tip})
        if "low" in row:
            ranges.append(place | {"x": row["low"], "x2": row["high"]})
    layers = [
        layer("rect", [{"x": guides[0], "x2": guides[1]}], "x x2", fill=FAINT),
        vl.uprights(0),
        layer("rule", ranges, "x x2 y", stroke=own("colour"), strokeWidth=1.5),
        layer("point", points, "x y tooltip", fill=own("fill"), stroke=own("colour"), size=40),
    ]
    y = vl.names([row["centre"] for row in rows])
    return vl.panel(title, vl.numbers(label), y, layers, 22 * len(rows))


def stacked(title: str, counts: Mapping[str, Sequence[int]], fills: Mapping[str, str]) -> Spec:
    """Each row's counts, in the order of `fills`, as shares of its total."""
    parts = []
    for name, numbers in counts.items():
        edges = (np.r_[0, np.cumsum(numbers)] * 100 / sum(numbers)).tolist()
        parts += [
            {"y": name, "x": edges[at], "x2": edges[at + 1], "fill": fill}
            | {"tooltip": f"{name}, {part}: {numbers[at]:,} of {sum(numbers):,}"}
            for at, (part, fill) in enumerate(fills.items())
            if numbers[at]
        ]
    bars = layer("bar", parts, "x x2 y tooltip", fill=own("fill"), stroke="#fff", size=20)
    x = vl.numbers("% of stages", domain=[0, 100], padding=0)
    return vl.panel(title, x, vl.names(list(counts)), [bars], 26 * len(counts))


def _dots(people: list[Row], **properties: object) -> Spec:
    size, opacity = (20, 0.5) if len(people) > 200 else (42, 0.8)
    return layer(
        "point",
        people,
        "x y tooltip href",
        fill={"expr": "datum.colour"},
        stroke=None,
        size=size,
        fillOpacity=opacity,
        **properties,
    )


def _people(cohort: Cohort, values: Floats, groups: Groups) -> dict[int, Row]:
    """Those who are drawn, by their position in the cohort."""
    known, rows = ~np.isnan(values), {}
    codes = np.unique(groups.codes[known]).tolist()
    for code in codes:
        chosen = np.flatnonzero(known & (groups.codes == code))
        if known.sum() > MOST_POINTS:
            chosen = _sample(chosen, values, MOST_POINTS // len(codes))
        for at in chosen.tolist():
            centre, subject, _ = cohort.keys[at]
            rows[at] = {
                "colour": colour(code) if code >= 0 else GREY,
                "href": links.to_subject(centre, subject),
                "tooltip": f"{centre}/{subject}: {number(float(values[at]))}",
            }
    return rows


def _sample(people: NDArray[np.intp], values: Floats, most: int) -> NDArray[np.intp]:
    if len(people) <= most:
        return people
    ranked = people[np.argsort(values[people], kind="stable")]
    drawn = np.random.default_rng(0).choice(people, most, replace=False)
    return np.unique(np.r_[ranked[:_EXTREMES], ranked[-_EXTREMES:], drawn])
