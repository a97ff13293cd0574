"""The single values above a header: `# ambient_kpa: 96.5`, `Patient ID;001`."""

from typing import Any

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.apply.cells import DATES, PERSON, CellReader, Unreadable, with_age
from pipelines.ingest.apply.rows import label_problem
from pipelines.ingest.formats.grid import Sheet
from pipelines.ingest.records import Identity, Person, Row, Value
from pipelines.ingest.vocabulary.meanings import BELIEVABLE, UNIT_OF, Vocabulary
from schemas.inputs import RECORDING_VALUES
from schemas.measures import MEASURES

# A title such as "Centre: Bern" describes; it does not move a file to another centre.
_WHO = Identity._fields[1:]


def read_above(sheet: Sheet, vocabulary: Vocabulary) -> tuple[Row, dict[str, float], list[Finding]]:
    """A row as `Records.row` gives it, the values that a recording needs, and findings."""
    if not sheet.above:
        return Row(1, Identity()), {}, []
    values: dict[str, float] = {}
    known: dict[str, Any] = {}
    measures = []
    numbers = [text for _, label, text in sheet.above if label.quantity in UNIT_OF]
    dates = [text for _, label, text in sheet.above if label.quantity in DATES]
    reader = CellReader(vocabulary, numbers, dates, None)
    for line, label, text in sheet.above:
        quantity = label.quantity
        needed = quantity in RECORDING_VALUES.names
        if not (needed or quantity in MEASURES or quantity in PERSON or quantity in _WHO):
            continue
        value: Any = reader.column(label, [text])[0]
        if label.problem:
            value = Unreadable(label_problem(label).rstrip("."))
        elif needed and not isinstance(value, Unreadable):
            low, high = BELIEVABLE[quantity]
            if not low <= value <= high:
                value = Unreadable(
                    f"{quantity} is {value:g}, outside {low:g} to {high:g}: check its unit"
                )
        if isinstance(value, Unreadable):
            if needed or (quantity in _WHO[2:] and quantity != "visit_date"):
                raise RejectedError("bad_value", value, line)
            reader.findings.append(Finding("bad_value", f"{value}.", line=line, severity="warning"))
        elif needed:
            values[quantity] = value
        elif quantity in MEASURES:
            measures.append(Value(label.stage, quantity, value))
        else:
            known[quantity] = value
    with_age(known, known.get("visit_date"))
    if isinstance(known.get("age"), Unreadable):
        reader.findings.append(Finding("bad_value", f"{known.pop('age')}.", severity="warning"))
    identity = Identity._make(map(known.get, Identity._fields))
    return Row(sheet.above[0][0], identity, Person.of(known), measures), values, reader.findings
