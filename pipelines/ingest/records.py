"""What reading a file gives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

from pft_core.common import Floats
from pipelines.common.errors import Refusal, RejectedError
from pipelines.common.findings import Finding
from pipelines.ingest.columns import Columns, Packed
from pipelines.ingest.layout.model import Layout, Status

# Rows have a column `line`, one for each quantity, and these for a quantity that needs them.
VERDICT = "verdict:"
"""Before a measure: `rejected`, `unknown` or `usable`. Null if the value simply counts."""
REASON = "reason:"
"""Before a measure: why its value does not count."""
NUMBER = "number:"
"""Before a covariate: its text as a number, if it reads as one."""

CONFIRM = "Run pft confirm to say what it means"
_LISTED_ONE_BY_ONE = 20
_ALSO_OF_FILES = ("rival_columns", "encoding")
_ALSO_LOSE_VALUES = ("unread_measure", "measure_of_another_test", "ndd_skipped")


class Identity(NamedTuple):
    """Who and when, as far as the export itself says."""

    centre: str | None = None
    subject: str | None = None
    visit: str | None = None
    stage: str | None = None
    visit_date: str | None = None
    """An ISO date."""
    agent: str | None = None
    concentration_mg_ml: float | None = None
    dose_ug: float | None = None
    minutes: float | None = None
    elapsed_days: float | None = None
    site: str | None = None
    """What a centre column says, where nobody has stated that it decides the centre."""
    cumulative_dose_ug: float | None = None
    home_centre: str | None = None
    """What a column such as `Enrolling site` says. It is only checked."""


@dataclass(frozen=True)
class Recording:
    kind: str
    signals: dict[str, Floats]
    values: Mapping[str, float] = field(default_factory=dict)
    """Single values that came with it, such as dead spaces."""
    identity: Identity = Identity()
    accepted: bool | None = None
    """The device's own verdict."""
    line: int | None = None
    """Where it starts, in a file of many."""
    damage: Refusal | None = None
    """Why it has no signals. It keeps its number, so that overrides hold once it is mended."""
    withheld: Refusal | None = None
    """Why it is not used, although it is sound. A finding of its file says so."""
    btps_factor: float = 1.0
    """What its flow and volume were multiplied by as they were read."""


class Reading(NamedTuple):
    """The layout by which a table was read."""

    name: str
    """The path of a confirmed one. Others that read their columns alike share a name."""
    status: Status
    layout: Layout
    key: str = ""
    """It differs for layouts that differ at all."""
    header: str = ""
    """A hash that tables with the same labels share."""
    stated_units: tuple[str, ...] = ()
    """The quantities whose unit a person has stated, so that it is not doubted."""
    assumed_units: tuple[str, ...] = ()
    """The labels whose numbers are taken to be in our unit."""
    rivals: tuple[str, ...] = ()
    """The confirmed layouts that fit equally well, if several do."""

    @property
    def is_known(self) -> bool:
        """If no label is, the first line may be no header at all, and hold a person's name."""
        return not {*self.layout.columns.values()} <= {"unread", "comment", "ignore"}

    def in_words(self) -> str:
        meanings = self.layout.columns | self.layout.parameters if self.is_known else {}
        return "; ".join(
            label if label == x else f"{label} → {'not read' if x == 'unread' else x}"
            for label, x in meanings.items()
        )


class Format(NamedTuple):
    """What a file was taken for."""

    kind: str | None
    name: str
    reading: Reading
    software_version: str | None = None
    tag: int = 0
    """A hash of the codes that a recording has beside its samples, and that were not read."""


@dataclass(frozen=True)
class Export:
    format: Format
    recordings: Iterable[Recording] = ()
    """Those of a large table of curves are read as they are asked for, and only once."""
    rows: Columns = field(default_factory=dict)
    """A row for each trial, or for what a file says of a person."""
    findings: Sequence[Finding] = ()
    refusal: Refusal | None = None
    """Why it gave nothing, although its layout is known."""


class MeasuredRecording(NamedTuple):
    identity: Identity
    digest: str
    item: str | None
    """Under which the cache holds its result, unless it has a `failure` or is `withheld`."""
    failure: Refusal | None = None
    withheld: Refusal | None = None
    signal_id: str | None = None
    """None if its samples could not be read."""


class ReadPart(NamedTuple):
    """An `Export` without its samples: small enough to load for every file on every run."""

    member: str
    refusal: Refusal | None = None
    format: Format | None = None
    recordings: Sequence[MeasuredRecording] = ()
    rows: Mapping[str, Packed] = {}
    findings: Sequence[Finding] = ()


def summed_up(first: Finding, places: Iterable[dict[str, Any]], count: int) -> Iterator[Finding]:
    """The same finding at each place. Past the first few they are only counted."""
    yield from (replace(first, **place) for place in islice(places, _LISTED_ONE_BY_ONE))
    if (more := count - _LISTED_ONE_BY_ONE) > 0:
        message = f"{more} more lines have this fault: {first.message}"
        yield replace(first, message=message, about=(*(first.about or ()), more))


def nothing_read(findings: Sequence[Finding], otherwise: str) -> RejectedError:
    """The refusal of a file that gave nothing, with the likeliest cause among its findings."""
    causes = [x for x in findings if x.severity == "error" or x.code in _ALSO_LOSE_VALUES]
    cause = min(causes, key=lambda x: (x.code == "bad_value", x.severity), default=None)
    if cause is None:
        return RejectedError("no_values", otherwise)
    code = cause.code if cause.code in _ALSO_OF_FILES else "no_values"
    message = cause.message.rstrip(".")
    return RejectedError(code, message, cause.line, advice=cause.advice, doubt=cause.doubt)


def device_format(
    kind: str, device: str, form: str, columns: dict[str, str], version: str | None = None
) -> Format:
    reading = Reading(
        device, "built_in", Layout(shape="device", columns=columns), f"{device} {len(columns)}"
    )
    return Format(kind, ", ".join(filter(None, (device, form))), reading, version)
