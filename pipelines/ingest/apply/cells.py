"""Turns the cells of a column into values, and says which could not be understood."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

from pipelines.common.findings import Finding, Fix
from pipelines.ingest.formats.dates import NotADateError, age_in_years, day_month_order, parse_date
from pipelines.ingest.formats.numbers import (
    NotANumberError,
    decimal_mark,
    looks_numeric,
    parse_number,
)
from pipelines.ingest.formats.struck_out import IS_STRUCK, STRUCK
from pipelines.ingest.records import COVARIATE
from pipelines.ingest.vocabulary.meanings import (
    BELIEVABLE,
    UNIT_OF,
    VERDICTS,
    Label,
    Vocabulary,
    unit_factor,
)
from pipelines.ingest.vocabulary.words import says_rejected
from schemas.inputs import DEMOGRAPHICS

DATES = ("birth_date", "visit_date")
WORDS = ("sex", "stage", "ethnicity", "action")
PERSON = (*(column.name for column in DEMOGRAPHICS if column.name != "visit_date"), "birth_date")
_WITH_UNIT = re.compile(r"([-+\d.,]+)\s*([^\d\s.,].{0,20})")
# With no unit stated, these ranges can only be metres and percent.
_UNMISTAKABLE = {"cm": ((0.4, 2.5), 100.0, "metres"), "fraction": ((2.0, 100.0), 0.01, "percent")}
# Disease in one unit looks like health in the other, which is three times smaller.
NEVER_ASSUMED = {"dlco_mmol_min_kpa": "mL/min/mmHg", "kco_mmol_min_kpa_l": "mL/min/mmHg/L"}


class Unreadable(str):
    """Stands in for a cell that could not be understood, and says why."""


class CellReader:
    """Reads the columns of one file, which share a decimal mark and an order of day and month."""

    def __init__(
        self, vocabulary: Vocabulary, numbers: Iterable[str], dates: Iterable[str], mark: str | None
    ) -> None:
        self.vocabulary = vocabulary
        self.mark = mark or vocabulary.settings.decimal or decimal_mark(numbers)
        self.order = vocabulary.settings.date_order or day_month_order(dates)
        self.findings: list[Finding] = []

    def column(self, label: Label, cells: list[str]) -> list[Any]:
        """None where a cell is missing, an `Unreadable` where it makes no sense."""
        quantity = label.quantity.removeprefix(COVARIATE)
        if struck := {cell for cell in set(cells) if cell.startswith(STRUCK)}:
            why = Unreadable(f"{quantity} {IS_STRUCK}")
            others = iter(self.column(label, [x for x in cells if x not in struck]))
            return [why if cell in struck else next(others) for cell in cells]
        if label.quantity in VERDICTS:
            return self._verdicts(label, cells)
        convert = self._converter(label)
        # An identifier such as "NA" or "-" is only missing if nothing could be meant by it.
        keeps_words = label.quantity in ("centre", "subject", "reason", "file")
        values: dict[str, Any] = {}
        for cell in set(cells):
            coded = self.vocabulary.code(quantity, cell)
            if self.vocabulary.is_missing(coded) and not (keeps_words and coded.isalnum()):
                values[cell] = None
                continue
            try:
                values[cell] = convert(coded)
            except (NotANumberError, NotADateError) as error:
                values[cell] = Unreadable(f"{label.quantity} {error}")
        if label.unit is None:
            self._rescale_if_unmistakable(label, values)
        return [values[cell] for cell in cells]

    def _converter(self, label: Label) -> Callable[[str], Any]:
        quantity = label.quantity
        if quantity in UNIT_OF:
            return lambda cell: self._number(label, cell)
        if quantity in DATES:
            return lambda cell: parse_date(cell, self.order).isoformat()
        if quantity in WORDS:
            return lambda cell: self._word(label, cell)
        if quantity == "agent":
            return lambda cell: self.vocabulary.word("agent", cell) or cell.casefold()
        if quantity.startswith(COVARIATE):
            return self._covariate
        # A visit that a spreadsheet or pandas wrote as a float.
        return (
            (lambda cell: re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(cell.split())))
            if quantity in ("visit", "recording")
            else _identifier
        )

    def _number(self, label: Label, cell: str) -> float:
        """A unit in the cell, as in `175 cm`, counts unless the label states another."""
        factor, stated = label.factor, label.unit is not None
        if not cell[-1].isdigit() and (match := _WITH_UNIT.fullmatch(cell)):
            own = unit_factor(label.quantity, match[2])
            if own and (label.unit is None or own == factor):
                cell, factor, stated = match[1], own, True
        if label.quantity in NEVER_ASSUMED and not stated:
            raise NotANumberError(
                "has no unit, and may be in SI or traditional ones. State it in the label or in "
                f"input.units.{label.quantity}"
            )
        low, high = BELIEVABLE[label.quantity]
        return _scaled(parse_number(cell, self.mark, (low / factor, high / factor)), factor)

    def _verdicts(self, label: Label, cells: list[str]) -> list[Any]:
        """Whether each trial counts; None where the column does not say."""
        vocabulary, quantity = self.vocabulary, label.quantity
        coded = {cell: vocabulary.code(quantity, cell).removesuffix(".0") for cell in set(cells)}
        # Beside other numbers, 0 and 1 are codes too: in one survey 0 means "no problems".
        has_codes = any(looks_numeric(x) and x not in ("0", "1") for x in coded.values())
        unknown = Unreadable(
            f"the verdict in the column '{label.text}' is not understood: say what it means in "
            f"input.codes.{quantity}"
        )
        counts: dict[str, Any] = {}
        for cell, word in coded.items():
            answer = None if has_codes and looks_numeric(word) else vocabulary.word("answer", word)
            if answer:
                counts[cell] = (answer == "yes") == (quantity == "accepted")
            elif verdict := vocabulary.word("verdict", word):
                counts[cell] = verdict == "accepted"
            elif says_rejected(word):
                counts[cell] = False
            else:
                counts[cell] = None if vocabulary.is_missing(word) else unknown
        # In a column of ticks, a blank may mean "no" as well as "not looked at".
        if quantity == "accepted" and set(counts.values()) == {True, None} and "" in counts:
            counts[""] = unknown
        return [counts[cell] for cell in cells]

    def _word(self, label: Label, cell: str) -> str:
        quantity = label.quantity
        if word := self.vocabulary.word(quantity, cell):
            return word
        what = "is a numeric code" if looks_numeric(cell) else "is a word that is not known"
        if quantity == "action":
            return Unreadable("action must be accept, reject or confirm")
        where = "" if label.text == quantity else f" in the column '{label.text}'"
        return Unreadable(f"{quantity}{where} {what}: say what it means in input.codes.{quantity}")

    def _covariate(self, cell: str) -> Any:
        """Text and, if it reads as one, the number. The whole study decides which is used."""
        has_leading_zero = len(cell) > 1 and cell[0] == "0" and cell[1].isdigit()
        try:
            return cell, None if has_leading_zero else parse_number(cell, self.mark)
        except NotANumberError:
            return cell, None

    def _rescale_if_unmistakable(self, label: Label, values: dict[str, Any]) -> None:
        rule = _UNMISTAKABLE.get(UNIT_OF.get(label.quantity, ""))
        numbers = {cell: value for cell, value in values.items() if isinstance(value, float)}
        if rule and numbers and all(rule[0][0] <= x <= rule[0][1] for x in numbers.values()):
            values |= {cell: _scaled(value, rule[1]) for cell, value in numbers.items()}
            message = (
                f"{label.quantity} has no unit and every value can only be in {rule[2]}, so it "
                "was read that way. State the unit in the label or in input.units."
            )
            fix = Fix("input.units", label.quantity, '"m"' if rule[1] > 1 else '"%"')
            self.findings.append(Finding("unit_inferred", message, fixes=(fix,)))


def with_age(person: dict[str, Any], visit_date: str | None) -> dict[str, Any]:
    """The same without the birth date, which gives the age where it can."""
    born = person.pop("birth_date", None)
    if born and visit_date:
        from_dates = age_in_years(date.fromisoformat(born), date.fromisoformat(visit_date))
        stated = person.get("age")
        if stated is None or (stated.is_integer() and abs(from_dates - stated - 0.5) <= 0.51):
            person["age"] = from_dates
        elif abs(from_dates - stated) > 1:
            person["age"] = Unreadable("age does not agree with the birth date and the visit date")
    return person


def _scaled(value: float, factor: float) -> float:
    """Rounded, so that 3450 mL is the very same number as 3.45 L."""
    return value if factor == 1 else float(f"{value * factor:.14g}")


def _identifier(cell: str) -> str:
    """Without the `="001"` that keeps zeros in a spreadsheet."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
