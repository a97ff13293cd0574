"""What a section is made of. All text in these is plain; only the templates make HTML of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from pipelines.report import links

if TYPE_CHECKING:
    from pipelines.analysis.tables import Table


@dataclass(frozen=True)
class Link:
    text: str
    href: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Marked:
    """A cell that must catch the eye."""

    text: str

    def __str__(self) -> str:
        return self.text


Cell = str | Link | Marked


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "heading", "caveat", "problem"] = "plain"
    link: Link | None = None


@dataclass(frozen=True)
class Grid:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    """A row of one cell is a subheading."""
    note: str = ""
    data: "Table | None" = None
    """The unrounded figures, for the workbook."""
    text_columns: int = 1
    """So many columns from the left hold words; the rest hold numbers."""
    folded: bool = False
    numbered: bool = True
    label: str = ""
    """Such as "Table 1", once the report is put together."""


@dataclass(frozen=True)
class Figure:
    title: str
    svg: str
    note: str = ""
    label: str = ""

    @property
    def file_name(self) -> str:
        return self.label.lower().replace(" ", "-")


Block = Text | Grid | Figure


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: list[Block] = field(default_factory=list)


def subject_link(centre: str | None, subject: str | None) -> Cell:
    if centre is None or subject is None:
        return centre or ""
    return Link(f"{centre}/{subject}", links.to_subject(centre, subject))
