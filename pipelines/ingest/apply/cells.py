"""Turns the cells of a column into values. What a cell means never depends on another row."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from pipelines.common.findings import Doubt
from pipelines.common.serial import digest
from pipelines.common.text import LOST
from pipelines.ingest.columns import Column
from pipelines.ingest.formats.cell_formats import NOT_COMPUTED, STRUCK
from pipelines.ingest.formats.dates import DAY_ZERO, NotADateError, UnknownOrderError, parse_date
from pipelines.ingest.formats.numbers import (
    IF_STRUCK,
    NotANumberError,
    decimal_mark,
    looks_numeric,
    parse_number,
)
from pipelines.ingest.layout.stated import Vocabulary, code_kind
from pipelines.ingest.records import CONFIRM
from pipelines.ingest.vocabulary.labels import is_unit
from pipelines.ingest.vocabulary.meanings import (
    BELIEVABLE,
    COVARIATE,
    DATES,
    NEVER_ASSUMED,
    UNIT_OF,
    VERDICTS,
    Meaning,
    unit_factor,
)
from pipelines.ingest.vocabulary.words import grade_letters, is_rejection
from schemas.measures import MEASURES

USABLE, SKIP, NO_STAGE = "usable", "\0skip", "\0no stage"
"""A value of grade U; a row that a person has set aside; a stage cell that names nothing."""
WORDS = ("sex", "stage", "ethnicity", "action")
_WITH_UNIT = re.compile(r"([-+\d.,]+)\s*([^\d\s.,].{0,20})")
_SPREADSHEET_ERROR = re.compile(r"#[^\s\d#]\S{1,12}[!?]")
_AN_ERROR = "shows a spreadsheet error. Mend its formula"
_NO_RESULT = "is a formula that was saved without its result. Open the workbook and save it again"
_AS_A_FLOAT = re.compile(r"^(\d+)[.,]0+$")


class Unreadable(NamedTuple):
    """Stands in for a cell that could not be understood. It never quotes the cell."""

    why: str
    advice: str = ""
    doubt: Doubt | None = None
    code: str | None = None
    digest: str = ""
    """Of a measure's cell, so that another faulty cell in its place is a new finding."""


def is_unreadable(value: object) -> bool:
    return type(value) is Unreadable


class CellReader:
    """Gives None for a missing cell, and an `Unreadable` for one that makes no sense."""

    def __init__(
        self,
        vocabulary: Vocabulary,
        numbers: Sequence[Column],
        is_typed: bool,
        day_zero: date | None = DAY_ZERO,
    ) -> None:
        """`is_typed` says that the numbers come from a workbook or a data set, not from text."""
        self.vocabulary, settings, layout = vocabulary, vocabulary.settings, vocabulary.layout
        self.stated_mark = "." if is_typed else settings.decimal
        cells = (cell for column in numbers for cell in column.levels[:5000])
        self.mark = self.stated_mark or decimal_mark(cells) or layout.decimal
        self.order, self.day_zero = settings.date_order or layout.date_order, day_zero

    def column(self, meaning: Meaning, cells: Column, units: Column | None = None) -> Column:
        """With `units`, each number is in the unit that stands in its row."""
        if units is None:
            return cells.map(self.reader(meaning))
        readers = {unit: self._in_unit(meaning, unit) for unit in units.levels}
        return Column.zipped([units, cells]).map(lambda pair: readers[pair[0]](pair[1]))

    def reader(self, meaning: Meaning) -> Callable[[str], Any]:
        kind, vocabulary, convert = code_kind(meaning), self.vocabulary, self._converter(meaning)
        struck = Unreadable(f"{kind} is struck out", IF_STRUCK)
        is_struck, has_codes = meaning.label.startswith(STRUCK), vocabulary.has_codes(kind)
        # An identifier such as "NA" is only missing if nothing could be meant by it.
        keeps_words = kind in ("centre", "site", "subject", "reason", "file")
        judges = kind not in ("comment", "unread")
        blank = {"stage": NO_STAGE, "accepted": self._unknown_code(meaning, "")}.get(kind)

        def read(cell: str) -> Any:
            if (cell and is_struck) or cell.startswith(STRUCK):
                return struck
            if has_codes and (coded := vocabulary.code(kind, cell)) is not None:
                if coded == "ignore" or vocabulary.is_missing(coded):
                    return SKIP if coded == "ignore" and kind in ("stage", "visit") else None
                cell = coded
            elif vocabulary.is_missing(cell) and not (keeps_words and cell.isalnum()):
                return blank if kind == "stage" or not cell else None
            if cell.startswith("#") and _SPREADSHEET_ERROR.fullmatch(cell) and judges:
                is_formula = cell == NOT_COMPUTED
                return Unreadable(f"{kind} {_NO_RESULT if is_formula else _AN_ERROR}")
            try:
                return convert(cell)
            except UnknownOrderError as error:
                advice = "Run pft confirm, or set input.date_order."
                return Unreadable(f"{kind} {error}", advice, Doubt("date_order"))
            except NotADateError as error:
                return Unreadable(f"{kind} {error}")
            except NotANumberError as error:
                own = digest(cell) if kind in MEASURES else ""
                return Unreadable(f"{kind} {error}", error.advice, digest=own)

        return read

    def _converter(self, meaning: Meaning) -> Callable[[str], Any]:
        quantity = meaning.quantity
        if quantity in UNIT_OF:
            return partial(self._number, meaning)
        if quantity in DATES:
            return lambda cell: parse_date(cell, self.order, self.day_zero).isoformat()
        if quantity in WORDS:
            return lambda x: self.vocabulary.word(quantity, x) or self._unknown_code(meaning, x)
        if quantity in (*VERDICTS, "grade"):
            return partial(self._counts, meaning)
        if quantity in ("comment", "unread"):
            return lambda cell: False if is_rejection(cell) else None
        if quantity == "agent":
            return lambda cell: self.vocabulary.word("agent", cell) or cell.casefold()
        if quantity in ("visit", "trial"):
            # A spreadsheet or pandas may have written it as a float.
            return lambda cell: _identifier(_AS_A_FLOAT.sub(r"\1", " ".join(cell.split())))
        return str if quantity.startswith(COVARIATE) else _identifier

    def _in_unit(self, meaning: Meaning, unit: str) -> Callable[[str], Any]:
        stated = self.vocabulary.in_unit(meaning, unit)
        if stated and not stated.problem:
            return self.reader(stated)
        why = f"{meaning.quantity} has a unit that is not known, or two"
        wrong = Unreadable(why, "Set input.units.", code="unknown_unit_label")
        return lambda cell: None if self.vocabulary.is_missing(cell) else wrong

    def _number(self, meaning: Meaning, cell: str) -> float | Unreadable:
        """`175 cm` counts unless the label states another unit, and `74%` always does."""
        quantity, factor = meaning.quantity, meaning.factor
        if not cell[-1].isdigit() and (match := _WITH_UNIT.fullmatch(cell)):
            own = unit_factor(quantity, match[2])
            fits = factor in (None, own) or match[2] == "%"
            cell, factor = (match[1], own) if own and fits else (cell, factor)
        if factor is None and quantity in NEVER_ASSUMED:
            why = f"{quantity} has no unit, and may be in SI or traditional ones"
            advice = f"Run pft confirm, or set input.units.{quantity}."
            return Unreadable(why, advice, Doubt("unit", quantity))
        (low, high), factor = BELIEVABLE[quantity], factor or 1
        believable = None if self.stated_mark else (low / factor, high / factor)
        value = parse_number(cell, self.mark, believable)
        # Rounded, so that 3450 mL is the very same number as 3.45 L.
        return value if factor == 1 else float(f"{value * factor:.14g}")

    def _counts(self, meaning: Meaning, cell: str) -> bool | str | Unreadable:
        """Whether the trial counts. By ATS/ERS 2019, F has no usable blow and U no acceptable."""
        if meaning.quantity == "grade" and (letters := grade_letters(cell)):
            # By ERS/ATS 2017, only a DLCO of grade A is acceptable.
            is_lesser = "u" in letters or (meaning.of in NEVER_ASSUMED and "a" not in letters)
            return "f" not in letters and (USABLE if is_lesser else True)
        if answer := self.vocabulary.word("answer", cell.removesuffix(".0")):
            return (answer == "yes") == (meaning.quantity != "rejected")
        if verdict := self.vocabulary.word("verdict", cell):
            return verdict == "accepted"
        return False if is_rejection(cell) else self._unknown_code(meaning, cell)

    def _unknown_code(self, meaning: Meaning, cell: str) -> Unreadable:
        kind = meaning.quantity
        if kind == "action":
            return Unreadable("action must be accept, reject or confirm")
        what = "a numeric code" if looks_numeric(cell) else "a word that is not known"
        subject = kind if kind in WORDS else "the verdict"
        where = f" in the column '{meaning.label}'" * (meaning.label != kind)
        why = f"{subject}{where} is {what if cell else 'blank'}"
        return Unreadable(why, f"{CONFIRM}, or set input.codes.{kind}.", Doubt("codes", kind))

    def as_number(self, cell: Any) -> float | None:
        """Of a covariate. The whole study decides whether its text or this is published."""
        if type(cell) is not str or (len(cell) > 1 and cell[0] == "0" and cell[1].isdigit()):
            return None
        try:
            return parse_number(cell.removesuffix("%"), self.mark)
        except NotANumberError:
            return None


def units_for(at: int, meanings: Sequence[Meaning], columns: Sequence[Column]) -> Column | None:
    """The column of units that serves the numbers at this position, if one does."""
    meaning = meanings[at]
    units = {n: x for n, x in enumerate(meanings) if x.quantity == "unit"}
    for n, unit in units.items():
        if unit.of == meaning.quantity and unit.stage in (None, meaning.stage):
            return columns[n]
    general = [n for n, unit in units.items() if not unit.of]
    source = next((n for n in general if n == at + 1 or len(general) == 1), None)
    if source is None or any(x.quantity == "value" for x in meanings):
        return None

    # One that serves the whole table need not be about this quantity.
    def own(unit: str) -> str:
        return unit if meaning.in_unit(unit) or (source == at + 1 and not is_unit(unit)) else ""

    return columns[source].map(own)


def _identifier(cell: str) -> str | Unreadable:
    """Without the `="001"` that keeps zeros in a spreadsheet."""
    if LOST in cell:
        why = "a cell has a character that cannot be read. Save the file as UTF-8"
        return Unreadable(why, "Or set input.encoding.", code="encoding")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
