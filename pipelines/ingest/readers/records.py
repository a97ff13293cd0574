"""A sheet as one record for each row: the common ground of summary tables and study lists."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.common.text import GUESSED
from pipelines.ingest.readers.cells import DATES, PERSON, CellReader, Unreadable, with_age
from pipelines.ingest.readers.labels import (
    BELIEVABLE,
    TOTALS,
    UNIT_OF,
    Label,
    Vocabulary,
)
from pipelines.ingest.readers.sheet import Sheet
from pipelines.ingest.readers.signals import EXTRA_VALUES
from pipelines.ingest.readers.types import COVARIATE, Identity, Person, Row, Value
from pipelines.ingest.readers.words import QUALIFIERS, squash
from schemas.measures import MEASURES

_KEYS = frozenset(Identity._fields) - {"visit_date"}
# More findings of one kind in one file are summed up, as they will have one cause.
_LISTED_ONE_BY_ONE = 20
_NOBODY = Identity()


class Records:
    """The readable columns of a sheet, among the wanted quantities. Problems become findings."""

    def __init__(self, sheet: Sheet, wanted: Collection[str], vocabulary: Vocabulary) -> None:
        self.sheet = sheet
        self._problems: dict[tuple[str, str], list[Finding]] = defaultdict(list)
        self.lines, self.cells = self._aligned_rows()
        self.labels = {
            position: label
            for position, label in enumerate(sheet.labels)
            if label
            and (label.quantity in wanted or label.quantity.startswith(COVARIATE))
            and not self._may_hold_names(position, label)
        }
        self.reader = CellReader(
            vocabulary,
            self._cells_of(lambda name: name in UNIT_OF or name == "value"),
            self._cells_of(lambda name: name in DATES),
            "." if sheet.delimiter is None else None,
        )
        self.columns = self._read_columns()

    def texts(self, position: int) -> list[str]:
        return [cells[position] for cells in self.cells]

    def complain(self, code: str, message: str, line: int | None, who: Identity = _NOBODY) -> None:
        self._problems[code, message].append(Finding("error", code, message, *who[:3], line=line))

    def findings(self) -> list[Finding]:
        listed = list(self.reader.findings)
        if self.lines and self.sheet.ends_inside_a_number():
            message = (
                "the last value has fewer decimals than those above it. Is the file cut short?"
            )
            listed.append(Finding("warning", "perhaps_truncated", message, line=self.lines[-1]))
        if GUESSED in self.sheet.form:
            message = (
                f"it is not Unicode, and was read as {self.sheet.form.split()[0]}, which may "
                "garble "
                "its letters. Save it as UTF-8. To name the code page, set input.encoding."
            )
            listed.append(Finding("warning", "encoding_guessed", message))
        for (code, message), found in self._problems.items():
            listed += found[:_LISTED_ONE_BY_ONE]
            if more := len(found[_LISTED_ONE_BY_ONE:]):
                listed.append(
                    Finding("error", code, f"{more} more lines have this fault: {message}")
                )
        return listed

    def describe(self) -> str:
        read = [
            describe_label(self.sheet.header[position], self.labels[position])
            for position in self.columns
        ]
        return "; ".join(read)

    def __iter__(self) -> Iterator[Iterator[tuple[Label, Any]]]:
        labels = [self.labels[position] for position in self.columns]
        for values in zip(*self.columns.values(), strict=True):
            yield zip(labels, values, strict=True)

    def row(
        self, line: int, values: Iterable[tuple[Label, Any]], keep_birth_date: bool = False
    ) -> Row | None:
        """Identity, person and measures of one row; None if it is unclear whose they are."""
        who: dict[str, Any] = {}
        person: dict[str, Any] = {}
        measures, unreadable = [], []
        for label, value in values:
            if value is None:
                continue
            quantity = label.quantity
            if type(value) is Unreadable:
                if quantity in _KEYS:
                    self.complain("bad_row", f"{value}. The row was left out.", line)
                    return None
                unreadable.append(value)
            elif quantity in MEASURES:
                measures.append(Value(label.stage, quantity, value))
            elif quantity in Identity._fields:
                who[quantity] = value
            elif quantity in PERSON or quantity.startswith(COVARIATE):
                person[quantity] = value
        identity = Identity(**who)
        if (identity.subject or identity.centre or "").casefold().rstrip(":") in TOTALS:
            message = "this row sums up the others, so it was skipped."
            self.reader.findings.append(Finding("info", "total_row", message, line=line))
            return None
        if "birth_date" in person and not keep_birth_date:
            with_age(person, identity.visit_date)
            if isinstance(person.get("age"), Unreadable):
                unreadable.append(person.pop("age"))
        for why in unreadable:
            self.complain("bad_value", f"{why}. The value was left out.", line, identity)
        return Row(line, identity, Person.of(person), measures)

    def _aligned_rows(self) -> tuple[list[int], list[list[str]]]:
        header = self.sheet.header
        filled = max(position for position, label in enumerate(header, 1) if label)
        lines, rows = [], []
        for line, cells in self.sheet.rows():
            if cells == header:
                continue
            if len(cells) < filled:
                message = f"the line has {len(cells)} of {filled} values, so it was left out."
                self.complain("bad_row", f"{message} Is the file cut short?", line)
            elif any(cells[len(header) :]):
                self.complain("bad_row", f"{EXTRA_VALUES}. The row was left out.", line)
            else:
                lines.append(line)
                rows.append(cells)
        return lines, rows

    def _may_hold_names(self, position: int, label: Label) -> bool:
        """A column called just `Patient` is taken for identifiers only if they have digits."""
        if (
            label.mapped
            or squash(self.sheet.header[position]) not in QUALIFIERS["name_or_identifier"]
        ):
            return False
        cells = set(filter(None, self.texts(position)))
        return sum(not any(map(str.isdigit, cell)) for cell in cells) * 2 > len(cells)

    def _cells_of(self, wanted: Callable[[str], bool]) -> Iterator[str]:
        for position, label in self.labels.items():
            if wanted(label.quantity):
                yield from set(self.texts(position))

    def _read_columns(self) -> dict[int, list[Any]]:
        same: dict[tuple[str, str | None], dict[int, list[Any]]] = defaultdict(dict)
        for position, label in self.labels.items():
            if label.problem:
                self.complain(label.problem + "_label", label_problem(label), None)
            else:
                values = self.reader.column(label, self.texts(position))
                same[label.quantity, label.stage][position] = values
        columns: dict[int, list[Any]] = {}
        for (quantity, _), rivals in same.items():
            if len(rivals) > 1:
                rivals = self._only_one(quantity, rivals)
            columns |= rivals
        return dict(sorted(columns.items()))

    def _only_one(self, quantity: str, rivals: dict[int, list[Any]]) -> dict[int, list[Any]]:
        """Of several columns for one quantity: the mapped one, or the only one that can be it."""
        low, high = BELIEVABLE.get(quantity, (0, 0))
        mapped = {at: values for at, values in rivals.items() if self.labels[at].mapped}
        possible = mapped or {
            at: values
            for at, values in rivals.items()
            if any(
                x is not None and not (type(x) is float and not low <= x <= high) for x in values
            )
        }
        first = min(possible or rivals)
        if all(values == rivals[first] for values in possible.values()):
            return {first: rivals[first]}
        names = " and ".join(f"'{self.sheet.header[at]}'" for at in possible)
        message = (
            f"the columns {names} both mean {quantity} but differ. Rename one, or set it to "
            '"ignore" in input.columns'
        )
        if quantity in _KEYS:
            raise RejectedError("rival_columns", message)
        self.complain("rival_columns", f"{message}. Neither was read.", None)
        return {}


def no_values(findings: list[Finding], otherwise: str) -> RejectedError:
    cause = findings[0] if findings else Finding("error", "no_values", otherwise)
    return RejectedError("no_values", cause.message.rstrip("."), cause.line)


def label_problem(label: Label) -> str:
    if label.problem == "ambiguous":
        return (
            "FRC could come from a washout or from the body box, so it was not read. Map it to "
            "frc_l or frc_pleth_l in input.columns."
        )
    return (
        f"{label.quantity} has a unit or remark that is not known, so it was not read. "
        "Set input.units or input.columns."
    )


def describe_label(text: str, label: Label) -> str:
    meaning = " ".join(filter(None, (label.quantity, label.stage)))
    if label.quantity in UNIT_OF:
        unit = UNIT_OF[label.quantity] or "no unit"
        if label.factor != 1:
            meaning += f" (×{label.factor:.4g} to {unit})"
        else:
            meaning += f" ({unit}{'' if label.unit or unit == 'no unit' else ', assumed'})"
    return meaning if text == label.quantity else f"{text} → {meaning}"
