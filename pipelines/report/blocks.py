"""What a section is made of. All text in these is plain; only the templates make HTML of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from pipelines.report import links
from pipelines.report.vegalite import Spec
from pipelines.report.wording import DASH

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
    hint: str = ""
    """Follows the note on screen, and is left out of print and exports."""

    def without_empty_columns(self) -> "Grid":
        full = [row for row in self.rows if len(row) > 1]
        kept = [at for at in range(len(self.header)) if any(x[at] not in ("", DASH) for x in full)]
        if len(kept) < 2:
            return self
        return replace(
            self,
            header=[self.header[at] for at in kept],
            rows=[[row[at] for at in kept] if len(row) > 1 else row for row in self.rows],
            text_columns=sum(at < self.text_columns for at in kept),
        )


@dataclass(frozen=True)
class Figure:
    title: str
    chart: Spec
    note: str = ""
    in_words: str = ""
    """What stands in its place where it is not drawn."""
    label: str = ""
    hint: str = ""
    """Follows the note on screen, and is left out of print and exports."""

    @property
    def file_name(self) -> str:
        return self.label.lower().replace(" ", "-")


@dataclass(frozen=True)
class Picture:
    """A figure that is drawn already, for a page without scripts."""

    svg: str
    note: str


Block = Text | Grid | Figure | Picture


@dataclass(frozen=True)
class Headline:
    """The result of an analysis that the study named, for the report's summary."""

    title: Link
    people: int
    results: Sequence[str]


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: list[Block] = field(default_factory=list)


def subject_link(centre: str | None, subject: str | None) -> Cell:
    if centre is None or subject is None:
        return centre or ""
    return Link(f"{centre}/{subject}", links.to_subject(centre, subject))
