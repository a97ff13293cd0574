"""The single values above a header: `# ambient_kpa: 96.5`, `Patient ID;001`."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from pipelines.common.errors import RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.apply.cells import CellReader, is_unreadable
from pipelines.ingest.columns import Column
from pipelines.ingest.layout.model import ANY_NAME, PLAIN_NAMES
from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.vocabulary.labels import OWN_NAMES
from pipelines.ingest.vocabulary.meanings import BELIEVABLE, KEYS, PERSON, VERDICTS, Meaning
from pipelines.ingest.vocabulary.words import squash, stage_words
from schemas.inputs import RECORDING_VALUES
from schemas.measures import MEASURES

# A title such as "Centre: Bern" describes; it does not move a file to another centre.
READ_ABOVE = frozenset(
    (*KEYS[1:], "visit_date", *PERSON, *MEASURES, *RECORDING_VALUES.names, *VERDICTS)
)
_TRIM = ' \t"#;,'


class Line(NamedTuple):
    number: int
    name: str
    value: str


class Above(NamedTuple):
    values: dict[str, Any]
    """By quantity."""
    measures: dict[Meaning, float]
    unread: list[Line]
    rejected_in: int | None
    """The line that says `Accepted: no` or `Status: rejected`."""
    findings: list[Finding]
    first_line: int


def named_values(lines: Sequence[str]) -> Iterator[Line]:
    """Each `name: value` in a cell, and each cell with the next, as a line may hold several."""
    for number, line in enumerate((line.strip(_TRIM) for line in lines), 1):
        delimiter = r"[;\t]|, (?=\D)" if re.search(r"[;\t]|[:=][^,]", line) else ","
        cells = [cell for part in re.split(delimiter, line) if (cell := part.strip(_TRIM))]
        for cell, following in zip(cells, [*cells[1:], ""], strict=False):
            name, *value = re.split("[:=]", cell, maxsplit=1)
            yield Line(number, name.strip(_TRIM), "".join(value).strip(_TRIM) or following)


def has_value(line: Line, meaning: Meaning, vocabulary: Vocabulary) -> bool:
    if vocabulary.is_missing(line.value) or re.search(r"[^\W\d] *[:=]", line.value):
        return False
    # "Patient: ..." is as likely to be followed by a name as by an identifier.
    identifier = r"\d+" if squash(line.name) == "studyid" else r"\S*\d\S*"
    return meaning.quantity != "subject" or re.fullmatch(identifier, line.value) is not None


def read_above(lines: Sequence[str], vocabulary: Vocabulary, day_zero: date | None = None) -> Above:
    """By the layout. Our own names need no place in it."""
    named, explained, rejected_in = list(named_values(lines)), None, None
    found = Above({}, {}, [], None, [], named[0].number if named else 1)
    if not named:
        return found
    reader = CellReader(vocabulary, [Column.of(line.value for line in named)], False, day_zero)
    for line in named:
        own = vocabulary.meaning(line.name) if line.name in OWN_NAMES else None
        meaning = vocabulary.stated(line.name) or own
        if not meaning and line.name != explained:
            found.unread.append(line)
            if vocabulary.word("verdict", line.value) == "rejected":
                rejected_in = rejected_in or line.number
        explained = line.value if meaning else None
        if not meaning and (stage := _stage_in_a_title(line, vocabulary)):
            found.values.setdefault("stage", stage)
        if meaning and meaning.quantity in READ_ABOVE and has_value(line, meaning, vocabulary):
            value = reader.reader(meaning)(line.value)
            if meaning.quantity not in VERDICTS:
                _take(found, meaning, value, line.number)
            elif value is False and not meaning.of:
                rejected_in = rejected_in or line.number
    return found._replace(rejected_in=rejected_in)


def _take(found: Above, meaning: Meaning, value: Any, line: int) -> None:
    quantity = meaning.quantity
    is_needed = quantity in (*RECORDING_VALUES.names, *KEYS[2:])
    if is_unreadable(value):
        said: Any = {"line": line, "advice": value.advice, "doubt": value.doubt}
        if is_needed:
            raise RejectedError("bad_value", value.why, **said)
        found.findings.append(Finding("bad_value", f"{value.why}.", severity="warning", **said))
    elif quantity in MEASURES and value is not None:
        found.measures[meaning] = value
    elif value is not None:
        low, high = BELIEVABLE.get(quantity, (0, 0))
        if is_needed and high and not low <= value <= high:
            message = f"{quantity} is {value:g}, outside {low:g} to {high:g}: check its unit"
            raise RejectedError("bad_value", message, line)
        found.values[quantity] = value


def _stage_in_a_title(line: Line, vocabulary: Vocabulary) -> str | None:
    """Only one that leaves no doubt: "Post-bronchodilator results", or `Test: post`."""
    if vocabulary.layout.stage not in (None, ANY_NAME, PLAIN_NAMES):
        return None
    said, value = stage_words(f"{line.name} {line.value}"), stage_words(line.value)
    is_plain = said.of_bronchodilator or not said.rest or (value.stage == "post" and not value.rest)
    return said.stage if is_plain and said.stage in ("pre", "post") else None
