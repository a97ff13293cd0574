"""The report's kinds of chart. A point that stands for a person opens that person's page."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from pft_core.common import Floats
from pft_core.stats import Roc
from pipelines.analysis.cohort import Cohort, Groups, Mask
from pipelines.analysis.tables import Row
from pipelines.report import links
from pipelines.report.svg import ALERT, FAINT, GREY, INK, Axis, Panel, colour
from pipelines.report.wording import name_of, number

MOST_POINTS = 600
_EXTREMES = 5
_LIMIT_OF_NORMAL = 1.645
_GOLDEN_STEP = 0.6180339887


def points_note(cohort: Cohort) -> str:
    if cohort.n <= MOST_POINTS:
        return "Each point is a person and opens their page."
    return (
        f"A panel shows up to about {MOST_POINTS} people, drawn from each group at random, with "
        "the extremes; all "
        "count in its boxes and lines. Each point opens that person's page."
    )


def legend(groups: Groups) -> dict[str, str]:
    if len(groups.names) == 1 and (groups.codes == 0).all():
        return {}
    known = {name: colour(at) for at, name in enumerate(groups.names)}
    return known | ({"(missing)": GREY} if (groups.codes < 0).any() else {})


def strips(
    cohort: Cohort,
    values: Floats,
    groups: Groups,
    title: str,
    label: str,
    *,
    is_z: bool = False,
    lines: Sequence[float] = (),
    hollow: Mask | None = None,
    columns: int = 3,
) -> Panel:
    """Each group's people over its median, quartiles and 5th to 95th centiles."""
    known = ~np.isnan(values)
    shown = [(at, name) for at, name in enumerate(groups.names)]
    shown += [(-1, "(missing)")] * bool((groups.codes[known] < 0).any())
    normal = (-_LIMIT_OF_NORMAL, _LIMIT_OF_NORMAL) if is_z else ()
    x = Axis.over([*_range(values), *normal, *lines], label)
    height = 84 + len(shown) * (56 if len(shown) < 3 else 34)
    panel = Panel(title, x, Axis.rows([name for _, name in shown]), height, columns)
    if normal:
        panel.box(normal, (panel.y.low, panel.y.high), FAINT, 0.7)
    for line in lines:
        panel.upright(line)
    rows = np.where(groups.codes < 0, len(shown) - 1, groups.codes)
    spread = rows + (np.arange(cohort.n) * _GOLDEN_STEP % 1 - 0.5) * 0.5
    _people(
        panel, cohort, values, spread, values, groups, hollow, MOST_POINTS // max(len(shown), 1)
    )
    for row, (code, _) in enumerate(shown):
        own = values[known & (groups.codes == code)]
        if len(own) >= 5:
            low, q1, median, q3, high = np.quantile(own, (0.05, 0.25, 0.5, 0.75, 0.95))
            panel.box((q1, q3), (row - 0.32, row + 0.32), "none", stroke=INK)
            panel.line([(low, row), (q1, row)], INK, 1)
            panel.line([(q3, row), (high, row)], INK, 1)
            panel.line([(median, row - 0.32), (median, row + 0.32)], INK, 2)
    return panel


def scatter(
    cohort: Cohort,
    x: Floats,
    y: Floats,
    groups: Groups,
    title: str,
    labels: tuple[str, str],
    *,
    dates: bool = False,
    include_y: Sequence[float] = (),
    hollow: Mask | None = None,
    columns: int = 3,
) -> Panel:
    """With `dates`, x counts days from 1970."""
    x, y = (np.where(np.isnan(x + y), np.nan, values) for values in (x, y))
    across = _dates(*_range(x), labels[0]) if dates else Axis.over(_range(x), labels[0])
    panel = Panel(title, across, Axis.over([*_range(y), *include_y], labels[1]), columns=columns)
    _people(panel, cohort, x, y, y, groups, hollow, MOST_POINTS // max(len(groups.names), 1))
    return panel


def roc_panel(title: str, curves: dict[str, Roc], colours: dict[str, str]) -> Panel:
    x, y = (Axis.over((0, 1), label, 0.02) for label in ("1 − specificity", "Sensitivity"))
    panel = Panel(title, x, y, height=320)
    panel.line([(0, 0), (1, 1)], GREY, 1, dashed=True)
    for at, (marker, fitted) in enumerate(curves.items()):
        alarms, found = fitted.curve()
        # Both rise, so one point for each small step along the curve keeps its shape.
        _, kept = np.unique(np.round((alarms + found) * 300), return_index=True)
        kept = np.r_[kept, len(found) - 1]
        panel.line(
            zip(alarms[kept].tolist(), found[kept].tolist(), strict=True), colours[marker], 1.8
        )
        if fitted.sensitivity is not None and fitted.specificity is not None:
            panel.dots([(1 - fitted.specificity, fitted.sensitivity)], colours[marker], 4)
        key = f"{name_of(marker)[:22]}  {fitted.auc:.2f}"
        panel.write(0.99, 0.045 + 0.065 * (len(curves) - 1 - at), key, "end", colours[marker])
    return panel


def forest(title: str, label: str, rows: Sequence[Row], guides: Sequence[float]) -> Panel:
    """An offset and its interval for each centre."""
    ends = [row[x] for row in rows for x in ("offset", "low", "high") if x in row]
    y = Axis.rows([row["centre"] for row in rows])
    panel = Panel(title, Axis.over([*ends, *guides], label), y, 80 + 20 * len(rows))
    panel.box((min(guides), max(guides)), (y.low, y.high), FAINT, 0.7)
    panel.upright(0)
    for at, row in enumerate(rows):
        ink = ALERT if row.get("outlying") else INK
        if "low" in row:
            panel.line([(row["low"], at), (row["high"], at)], ink)
        if "offset" in row:
            panel.dots([(row["offset"], at)], ink, 3.5, hollow="low" not in row)
    return panel


def stacked(title: str, counts: dict[str, Sequence[int]], fills: Sequence[str]) -> Panel:
    x = Axis.over((0, 100), "% of stages", 0)
    panel = Panel(title, x, Axis.rows(list(counts)), 80 + 26 * len(counts), columns=2)
    for row, parts in enumerate(counts.values()):
        edges = np.r_[0, np.cumsum(parts)] * 100 / sum(parts)
        for start, end, count, fill in zip(edges, edges[1:], parts, fills, strict=False):
            if count:
                panel.box((start, end), (row - 0.38, row + 0.38), fill, stroke="#fff")
    return panel


def _people(
    panel: Panel,
    cohort: Cohort,
    x: Floats,
    y: Floats,
    value: Floats,
    groups: Groups,
    hollow: Mask | None,
    most: int,
) -> None:
    known = ~np.isnan(x + y)
    crowded = known.sum() > 200
    is_hollow = np.zeros(cohort.n, dtype=bool) if hollow is None else hollow
    for code in np.unique(groups.codes[known]).tolist():
        chosen = np.flatnonzero(known & (groups.codes == code))
        if known.sum() > MOST_POINTS:
            chosen = _sample(chosen, value, most)
        for flagged in (False, True):
            if not len(people := chosen[is_hollow[chosen] == flagged]):
                continue
            keys = [cohort.keys[at] for at in people.tolist()]
            panel.dots(
                list(zip(x[people].tolist(), y[people].tolist(), strict=True)),
                colour(code) if code >= 0 else GREY,
                2.2 if crowded else 3.2,
                opacity=0.5 if crowded else 0.8,
                hollow=flagged,
                links=[
                    (links.to_subject(centre, subject), f"{centre}/{subject}: {number(shown)}")
                    for (centre, subject, _), shown in zip(
                        keys, value[people].tolist(), strict=True
                    )
                ],
            )


def _sample(people: NDArray[np.intp], values: Floats, most: int) -> NDArray[np.intp]:
    if len(people) <= most:
        return people
    ranked = people[np.argsort(values[people], kind="stable")]
    drawn = np.random.default_rng(0).choice(people, most, replace=False)
    return np.unique(np.r_[ranked[:_EXTREMES], ranked[-_EXTREMES:], drawn])


def _range(values: Floats) -> tuple[float, float]:
    known = values[~np.isnan(values)]
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)


def _dates(first: float, last: float, label: str) -> Axis:
    padded, epoch = Axis.over((first, last, first + 1)), date(1970, 1, 1).toordinal()
    start, end = (date.fromordinal(epoch + round(day)) for day in (first, last))
    months = range(start.year * 12 + start.month - 1, end.year * 12 + end.month)
    step = next((x for x in (1, 2, 3, 6, 12, 24, 60) if len(months) / x <= 4.5), 240)
    days = [date(month // 12, month % 12 + 1, 1) for month in months if month % step == 0]
    ticks = {float(x.toordinal() - epoch): f"{x:%Y}" if step >= 12 else f"{x:%Y-%m}" for x in days}
    return Axis(padded.low, padded.high, {x: ticks[x] for x in ticks if x >= padded.low}, label)
