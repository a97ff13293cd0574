"""Flow charts: boxes, arrows and words, placed in pixels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pipelines.report import vegalite as vl

WIDTH = 880
LINE = 17
MAIN_BOX = {"fill": "#eef4f9", "stroke": vl.colour(0)}
SIDE_BOX = {"fill": "#fff", "stroke": vl.GREY}
_LETTER_WIDTH = 7


@dataclass(frozen=True)
class Box:
    title: str
    detail: str = ""
    lost: str = ""
    """Who leaves on the way to this box."""


class Diagram:
    def __init__(self) -> None:
        self._boxes: list[vl.Spec] = []
        self._words: list[vl.Spec] = []
        self._shafts: list[vl.Spec] = []
        self._heads: list[vl.Spec] = []

    def box(self, x: float, x2: float, y: float, y2: float, style: Mapping[str, str]) -> None:
        self._boxes.append({"x": x, "x2": x2, "y": y, "y2": y2, **style})

    def write(self, x: float, y: float, text: str, align: str, bold: bool = False) -> None:
        weight = "bold" if bold else "normal"
        self._words.append({"x": x, "y": y, "text": text, "align": align, "fontWeight": weight})

    def step(self, middle: float, top: float, width: float, lines: Sequence[str]) -> float:
        """A box whose first line is bold. Returns where it ends."""
        bottom, room = top + 18 + LINE * len(lines), int(width / _LETTER_WIDTH)
        self.box(middle - width / 2, middle + width / 2, top, bottom, MAIN_BOX)
        for at, text in enumerate(lines):
            # Cut in the middle, since the count is at the end.
            fitted = text if len(text) <= room else f"{text[: room - 11]}…{text[-10:]}"
            self.write(middle, top + 18 + LINE * at, fitted, "center", bold=not at)
        return bottom

    def line(self, x: float, x2: float, y: float, y2: float) -> None:
        self._shafts.append({"x": x, "x2": x2, "y": y, "y2": y2})

    def down(self, x: float, y: float, y2: float) -> None:
        self.line(x, x, y, y2 - 6)
        self._heads.append({"x": x, "y": y2 - 5, "angle": 180})

    def right(self, x: float, x2: float, y: float) -> None:
        self.line(x, x2 - 6, y, y)
        self._heads.append({"x": x2 - 5, "y": y, "angle": 90})

    def chart(self, height: float) -> vl.Spec:
        """Rows hold pixels, so the chart has no scales."""

        def placed(mark: str, rows: vl.Rows, **fixed: object) -> vl.Spec:
            return vl.layer(mark, rows, "", **{name: vl.own(name) for name in rows[0]}, **fixed)

        layers = [
            placed("rect", self._boxes, cornerRadius=3),
            placed("rect", self._shafts, stroke=vl.INK),
            placed("point", self._heads, shape="triangle", fill=vl.INK, stroke=None, size=80),
            placed("text", self._words),
        ]
        return vl.whole({"layer": layers, "width": WIDTH, "height": height})


def arms(
    everyone: str,
    losses: Sequence[tuple[str, str]],
    followed: str,
    columns: Mapping[str, Sequence[Box]],
) -> vl.Spec:
    """As in a CONSORT diagram: a trunk with its `losses`, as counts and reasons, then the arms."""
    diagram, trunk = Diagram(), WIDTH / 2
    top = 0.0
    if losses:
        top = diagram.step(trunk, top, 240, [everyone])
        side = 14 + LINE * len(losses)
        gap = side + 16
        diagram.down(trunk, top, top + gap)
        diagram.right(trunk, trunk + 130, top + gap / 2)
        diagram.box(trunk + 130, WIDTH, top + 8, top + 8 + side, SIDE_BOX)
        for at, (n, why) in enumerate(losses):
            diagram.write(trunk + 142, top + 24 + LINE * at, f"{n} {why}", "left")
        top += gap
    top = diagram.step(trunk, top, 240, [followed])
    room = min(WIDTH / len(columns), 340)
    middles = [trunk + (at - (len(columns) - 1) / 2) * room for at in range(len(columns))]
    diagram.line(trunk, trunk, top, top + 12)
    diagram.line(middles[0], middles[-1], top + 12, top + 12)
    top += 12
    for depth, boxes in enumerate(zip(*columns.values(), strict=True)):
        gap = 34 if any(box.lost for box in boxes) else 22
        has_detail = any(box.detail for box in boxes)
        for middle, name, box in zip(middles, columns, boxes, strict=True):
            diagram.down(middle, top, top + gap)
            diagram.write(middle + 10, top + gap / 2 - 1, box.lost, "left")
            lines = [box.title, *[box.detail] * has_detail] if depth else [name, box.title]
            bottom = diagram.step(middle, top + gap, min(room - 20, 240), lines)
        top = bottom
    return diagram.chart(top)
