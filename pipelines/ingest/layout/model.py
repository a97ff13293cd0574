"""A layout says how one kind of table from one centre is read."""

from collections.abc import Sequence
from typing import Literal

import msgspec

from pipelines.common.serial import digest
from pipelines.ingest.vocabulary.words import label_key

Shape = Literal[
    "measure in each column",
    "measure in each row",
    "recording",
    "sample in each row",
    "curve in each row",
    "blow in each column",
    "subject list",
    "device",
]
Status = Literal["built_in", "confirmed", "detected", "held"]
SUMMARY_SHAPES = ("measure in each column", "measure in each row")
CURVE_SHAPES = ("sample in each row", "curve in each row", "blow in each column")

FILE_NAME, SHEET_NAME, ROW_ORDER, ROW_NUMBER = "file name", "sheet name", "row order", "row number"
ANY_NAME, PLAIN_NAMES = "any name", "plain names"
# A line between the rows, such as "Week 12", is read as a column with one of these labels.
HEADINGS = {
    "visit": "visit in a line of its own",
    "stage": "stage in a line of its own",
    "unread": "heading between the rows",
}


class Layout(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """Encoding, delimiter, letter case and the order of columns are no part of it."""

    confirmed_by: str | None = None
    confirmed_at: str | None = None
    files: tuple[str, ...] = ()
    """Patterns of names, or file ids, if it holds for only some files with its header."""
    shape: Shape | None = None
    header_rows: Literal[0, 1, 2, 3] = 1
    subject: Literal["row number"] | None = None
    visit: str | None = None
    """For rows that name none: `FILE_NAME`, `SHEET_NAME`, `ROW_ORDER`, or the visit itself."""
    stage: str | None = None
    """For rows that name none: a stage word in `ANY_NAME` or in `PLAIN_NAMES`, or the stage."""
    several_rows: Literal["trials", "latest", "error"] | None = None
    """What rows with one subject, visit, stage and trial number are."""
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    """Only for a number such as 1,234, where neither its size nor its file shows the mark."""
    sampling_rate_hz: float | None = None
    missing: tuple[str, ...] | None = None
    fill_down: tuple[str, ...] | None = None
    columns: dict[str, str] = {}
    parameters: dict[str, str] = {}
    above: dict[str, str] = {}
    """These three give the meaning of each column, each row's name, and each line above."""
    codes: dict[str, dict[str, str]] = {}
    stage_names: dict[str, str] = {}
    """The names of stages with an agent, dose or time, where they are not the usual ones."""

    def but(self, **changes: object) -> "Layout":
        return msgspec.structs.replace(self, **changes)

    @property
    def meanings(self) -> dict[str, str]:
        return self.above | self.parameters | self.columns

    @property
    def unread(self) -> list[str]:
        return [x for x, meaning in (self.columns | self.parameters).items() if meaning == "unread"]


def header_key(labels: Sequence[str]) -> str:
    """The same for a header however it is saved."""
    return digest(sorted(map(label_key, labels)))
