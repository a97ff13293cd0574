"""Axes and marks as plain SVG. A plotting library would take longer to import than all of this
takes to draw. Styles are attributes, so that a saved figure needs no style sheet."""

import colorsys
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from markupsafe import escape

from pipelines.common.wording import printable
from pipelines.report.wording import number

WIDTH = 960
INK, GREY, FAINT = "#1d2530", "#6b7480", "#e6e9ed"
# Okabe and Ito's colours, which stay distinct with colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#1d2530", "#a39500")
ALERT = "#c0271d"
Point = tuple[float, float]
_LETTER_WIDTH = 6.3


def colour(position: int) -> str:
    if position < len(COLOURS):
        return COLOURS[position]
    # Steps of the golden angle keep each new hue far from the ones before it.
    channels = colorsys.hls_to_rgb(position * 0.382 % 1, 0.3 + position % 3 * 0.15, 0.65)
    return "#" + bytes(round(255 * x) for x in channels).hex()


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: dict[float, str]
    label: str = ""

    @classmethod
    def over(cls, values: Iterable[float], label: str = "", margin: float = 0.05) -> Self:
        known = [x for x in values if math.isfinite(x)] or [0.0]
        low, high = min(known), max(known)
        span = high - low if high - low > 1e-9 * abs(high) else 0
        pad = span * margin if span else abs(high) * 0.1 or 1
        low, high = low - pad, high + pad
        power = 10 ** math.floor(math.log10((high - low) / 6))
        step = next(x * power for x in (1, 2, 5, 10) if (high - low) / (x * power) <= 6)
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        marks = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        return cls(low, high, {at * step: number(at * step, decimals) for at in marks}, label)

    @classmethod
    def rows(cls, names: Sequence[str]) -> Self:
        """For categories, from the top down."""
        return cls(len(names) - 0.4, -0.6, {at: shortened(x, 18) for at, x in enumerate(names)})


class Panel:
    def __init__(self, title: str, x: Axis, y: Axis, height: int = 250, columns: int = 3) -> None:
        self.width, self.height = WIDTH // columns, height
        self.x, self.y = x, y
        labels = max(map(len, y.ticks.values()), default=0) * _LETTER_WIDTH
        self.left = round(labels) + (36 if y.label else 16)
        self.right, self.top, self.bottom = self.width - 18, 28, height - 44
        self._title = shortened(title, int((self.width - 30) / 7))
        self._marks: list[str] = []

    def at(self, x: float, y: float) -> Point:
        across = (x - self.x.low) / (self.x.high - self.x.low)
        up = (y - self.y.low) / (self.y.high - self.y.low)
        return (
            round(self.left + across * (self.right - self.left), 1),
            round(self.bottom - up * (self.bottom - self.top), 1),
        )

    def line(
        self, points: Iterable[Point], stroke: str = INK, width: float = 1.5, dashed: bool = False
    ) -> None:
        dash = ' stroke-dasharray="4 3"' * dashed
        self._marks.append(
            f'<polyline points="{self._path(points)}" fill="none" stroke="{stroke}" '
            f'stroke-width="{width}" stroke-linejoin="round"{dash}/>'
        )

    def area(
        self, points: Iterable[Point], fill: str, opacity: float = 1, stroke: str = "none"
    ) -> None:
        self._marks.append(
            f'<polygon points="{self._path(points)}" fill="{fill}" fill-opacity="{opacity}" '
            f'stroke="{stroke}"/>'
        )

    def box(
        self, xs: Point, ys: Point, fill: str, opacity: float = 1, stroke: str = "none"
    ) -> None:
        (x0, x1), (y0, y1) = xs, ys
        self.area([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], fill, opacity, stroke)

    def upright(self, x: float) -> None:
        self.line([(x, self.y.low), (x, self.y.high)], GREY, 1, dashed=True)

    def level(self, y: float) -> None:
        self.line([(self.x.low, y), (self.x.high, y)], GREY, 1, dashed=True)

    def dots(
        self,
        points: Sequence[Point],
        fill: str,
        radius: float = 3,
        *,
        opacity: float = 1,
        hollow: bool = False,
        links: Sequence[tuple[str, str]] = (),
    ) -> None:
        """`links` has an address and a tooltip for each point."""
        circles = ['<circle cx="{}" cy="{}" r="{}"'.format(*self.at(*x), radius) for x in points]
        if links:
            body = "".join(
                f'<a href="{href}">{circle}><title>{escape(printable(tip))}</title></circle></a>'
                for circle, (href, tip) in zip(circles, links, strict=True)
            )
        else:
            body = "".join(f"{circle}/>" for circle in circles)
        paint = f'fill="#fff" stroke="{fill}" stroke-width="1.3"' if hollow else f'fill="{fill}"'
        self._marks.append(f'<g {paint} fill-opacity="{opacity}">{body}</g>')

    def write(
        self, x: float, y: float, words: str, anchor: str = "middle", fill: str = INK
    ) -> None:
        across, down = self.at(x, y)
        self._marks.append(text(across, down + 4, words, anchor, fill=fill))

    def draw(self, letter: str) -> str:
        frame = f"M{self.left},{self.top}V{self.bottom}H{self.right}"
        labels = [
            text(4, 16, letter, "start", bold=True),
            text(max(self.left, 20), 16, self._title, "start", bold=True),
        ]
        if len(self._title) * 7 + self.left > self.width:
            labels[1] = text(20, 16, self._title, "start", bold=True)
        for value, label in self.x.ticks.items():
            across = self.at(value, self.y.low)[0]
            frame += f"M{across},{self.bottom}v4"
            labels.append(text(across, self.bottom + 17, label))
        for value, label in self.y.ticks.items():
            down = self.at(self.x.low, value)[1]
            frame += f"M{self.left},{down}h-4"
            labels.append(text(self.left - 7, down + 4, label, "end"))
        labels.append(
            text((self.left + self.right) / 2, self.bottom + 34, shortened(self.x.label, 42))
        )
        upright = text(-(self.top + self.bottom) / 2, 15, shortened(self.y.label, 34))
        return (
            f'{"".join(self._marks)}<path d="{frame}" fill="none" stroke="{INK}"/>'
            f'{"".join(labels)}<g transform="rotate(-90)">{upright}</g>'
        )

    def _path(self, points: Iterable[Point]) -> str:
        # Points that fall on one spot are drawn once.
        spots = [self.at(*point) for point in points]
        return " ".join(
            f"{x},{y}" for at, (x, y) in enumerate(spots) if not at or spots[at - 1] != (x, y)
        )


def text(
    x: float, y: float, words: str, anchor: str = "middle", *, bold: bool = False, fill: str = INK
) -> str:
    style = ' font-weight="bold"' * bold + f' fill="{fill}"' * (fill != INK)
    start = f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{style}>'
    return f"{start}{escape(printable(words))}</text>" if words else ""


def shortened(words: str, most: int) -> str:
    """In the middle, since long names tend to differ at an end."""
    end = most // 3
    return words if len(words) <= most else f"{words[: most - end - 1]}…{words[-end:]}"


def arrange(panels: Sequence[Panel], legend: dict[str, str] | None = None) -> str:
    """Panels in rows, lettered, over a legend of names and colours."""
    parts = []
    used = min(sum(panel.width for panel in panels), WIDTH)
    left = top = bottom = 0
    for at, panel in enumerate(panels):
        if left + panel.width > WIDTH:
            left, top = 0, bottom + 6
        letter = chr(ord("A") + at) if 1 < len(panels) <= 26 else ""
        parts.append(f'<g transform="translate({left},{top})">{panel.draw(letter)}</g>')
        left, bottom = left + panel.width, max(bottom, top + panel.height)
    across = float(used)
    for name, fill in (legend or {}).items():
        label = shortened(name, 40)
        width = 34 + len(label) * _LETTER_WIDTH
        if across + width > used:
            across, bottom = 44, bottom + 20
        parts.append(f'<circle cx="{across:.0f}" cy="{bottom - 10}" r="4.5" fill="{fill}"/>')
        parts.append(text(across + 10, bottom - 6, label, "start"))
        across += width
    return canvas("".join(parts), bottom, used)


def canvas(body: str, height: float, width: int = WIDTH) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height:.0f}" '
        f'width="{width}" height="{height:.0f}" font-family="Helvetica, Arial, sans-serif" '
        f'font-size="12" fill="{INK}">{body}</svg>'
    )
