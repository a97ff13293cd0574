"""Which columns of a table are read, as what, and in which unit."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pipelines.common.findings import Finding, Fix
from pipelines.ingest.apply.cells import DATES, CellReader, Unreadable
from pipelines.ingest.detect.measures import in_context, resembled_measure
from pipelines.ingest.detect.unread_columns import label_by_cells
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.records import COVARIATE
from pipelines.ingest.vocabulary.meanings import UNIT_OF, VERDICTS, Label, Vocabulary, is_unit
from pipelines.ingest.vocabulary.words import (
    QUALIFIERS,
    SYNONYMS,
    WEAK_STAGE_WORDS,
    squash,
    words_in,
)

Texts = Callable[[int], list[str]]
"""The cells of the column at a position."""


def choose_labels(
    sheet: Sheet, texts: Texts, wanted: Collection[str], vocabulary: Vocabulary
) -> tuple[dict[int, Label], list[Finding]]:
    """By position. The findings say why some labels mean something else in this table."""
    labels, notes = {}, []
    known = [label for label in sheet.labels if label]
    company = {label.quantity for label in known}
    unread = (text for text, label in zip(sheet.header, sheet.labels, strict=True) if not label)
    resembled = {found[0] for text in unread if (found := resembled_measure(text))}
    for position, label in enumerate(sheet.labels):
        if "accepted" in wanted and not (label and (label.mapped or label.quantity in wanted)):
            label = label_by_cells(sheet.header[position], texts(position), vocabulary)
            # A second such column is of other values, as SDTM's original units are.
            if label and label.quantity in company & (
                {"stage", "unit"} if "value" in wanted else {"stage"}
            ):
                continue
        if not label or not (label.quantity in wanted or label.quantity.startswith(COVARIATE)):
            continue
        if not label.mapped and _is_no_subject(label, texts(position)):
            continue
        if not label.mapped and _is_carried(label, known):
            message = f"'{label.text}' seems to repeat another visit's value, so it was not read."
            notes.append(Finding("measure_of_another_test", message))
            continue
        if label.visit and "visit" in company:
            continue
        if isinstance(meant := in_context(label, company, resembled), Finding):
            notes.append(meant)
        else:
            labels[position] = meant
    return labels, notes


def _is_no_subject(label: Label, cells: list[str]) -> bool:
    """`Patient` may hold names, and `Study ID` the study's own identifier."""
    name = squash(label.text)
    if name in ("studyid", "studyno", "studynumber"):
        return len(set(cells)) < 2 and not all(map(str.isdecimal, cells))
    if name in QUALIFIERS["name_or_identifier"]:
        given = set(filter(None, cells))
        return sum(not any(map(str.isdigit, cell)) for cell in given) * 2 > len(given)
    return False


def _is_carried(label: Label, company: list[Label]) -> bool:
    """`FEV1 baseline` beside a plain `FEV1` is the first visit's value, repeated in every row."""
    if label.stage != "pre" or not WEAK_STAGE_WORDS.intersection(words_in(label.text)):
        return False
    return any(
        x.quantity == label.quantity and x is not label and x.stage in (None, "pre") and not x.visit
        for x in company
    )


def with_unit_above(label: Label, sheet: Sheet, vocabulary: Vocabulary) -> Label:
    for _, above, unit in sheet.above if label.quantity in UNIT_OF and not label.unit else ():
        if above.quantity == "unit" and above.of in (None, label.quantity):
            label = vocabulary.with_unit(label, unit) or label
    return label


def numbers_in_units(
    position: int, label: Label, labels: Mapping[int, Label], texts: Texts, reader: CellReader
) -> list[Any]:
    """A column of numbers, each in the unit that a column of units gives for its row."""
    of_units = {at: x for at, x in labels.items() if x.quantity == "unit"}
    own = [
        at
        for at, x in of_units.items()
        if x.of == label.quantity and x.stage in (None, label.stage)
    ]
    general = [at for at, x in of_units.items() if x.of is None]
    if any(x.quantity == "value" for x in labels.values()):
        general = []
    source = next(
        iter(own or [at for at in general if at == position + 1 or len(general) == 1]), None
    )
    cells = texts(position)
    if source is None:
        return reader.column(label, cells)
    units, values = texts(source), list[Any]([None] * len(cells))
    wrong = Unreadable(f"{label.quantity} has a unit that is not known, or two. Set input.units")
    for unit in set(units):
        rows = [at for at, each in enumerate(units) if each == unit]
        stated = reader.vocabulary.with_unit(label, unit)
        # A column of units that serves the whole table need not be about this quantity.
        if stated is None and not own and (source != position + 1 or is_unit(unit)):
            stated = label
        read = reader.column(stated or label, [cells[at] for at in rows])
        for at, value in zip(rows, read, strict=True):
            values[at] = value if value is None or (stated and not stated.problem) else wrong
    return values


def fixes_for_codes(quantity: str, unknown: Counter[str], rows: int) -> tuple[Fix, ...]:
    if quantity in DATES:
        return (Fix("input", "date_order", '"dmy"', 'or "mdy"', is_guess=True),)
    words = list(SYNONYMS["words"]["answer" if quantity in VERDICTS else quantity])
    # A word that stands alone among known ones may be a name that slipped into this column.
    codes = sorted(x for x, n in unknown.items() if n > 1 or len(x) < 3 or unknown.total() == rows)
    in_order = quantity == "stage" and codes in (["0", "1"], ["1", "2"])
    remark = "confirm it" if in_order else f"one of {', '.join(words)}"
    return tuple(
        Fix(f"input.codes.{quantity}", code, f'"{words[at % len(words)]}"', remark, not in_order)
        for at, code in enumerate(codes if len(codes) <= 12 else ())
    )
