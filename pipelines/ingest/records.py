"""What a reader gives back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pft_core.common import Floats
from pipelines.common.errors import Refusal
from pipelines.common.findings import Finding, Fix

COVARIATE = "covariate:"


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

    def known(self) -> set[str]:
        return {key for key, x in zip(self._fields, self, strict=True) if x is not None}


class Person(NamedTuple):
    """What one source says of a subject. Only the subject list keeps a birth date."""

    sex: str | None = None
    age: float | None = None
    height_cm: float | None = None
    weight_kg: float | None = None
    ethnicity: str | None = None
    birth_date: str | None = None
    covariates: Mapping[str, tuple[str, float | None]] = {}
    """By `covariate:NAME`: the text and, if it reads as one, the number."""

    @classmethod
    def of(cls, known: Mapping[str, Any]) -> "Person":
        covariates = {name: x for name, x in known.items() if name.startswith(COVARIATE)}
        return cls._make((*map(known.get, cls._fields[:-1]), covariates))

    def known(self) -> dict[str, Any]:
        ours = zip(self._fields[:-1], self, strict=False)
        return {**{name: x for name, x in ours if x is not None}, **self.covariates}


class Value(NamedTuple):
    stage: str | None
    """Only if its own label gives one."""
    measure: str
    value: float
    trial: str | None = None
    """The trial's number, if its table gives one."""
    left_out: str | None = None
    """Why it does not count."""
    only_usable: bool = False
    """Its table grades it U."""


class Row(NamedTuple):
    line: int
    identity: Identity
    person: Person = Person()
    values: Sequence[Value] = ()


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


class Doubt(NamedTuple):
    """A column or line that was not read, and may change what the file's values mean."""

    label: str
    why: str
    fixes: tuple[Fix, ...]
    unless_visit_named: bool = False
    unless_stage: str | None = None
    """It is harmless where the path names a visit, or this stage."""
    unless_stage_named: bool = False
    line: int | None = None
    """In place of a label, which outside the header could be a person's name."""

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else f"the column '{self.label}'"

    def holds_at(self, path: Identity) -> bool:
        if path.stage and (self.unless_stage_named or self.unless_stage == path.stage):
            return False
        return not (self.unless_visit_named and path.visit)


class Format(NamedTuple):
    """What a file was taken for."""

    kind: str
    name: str
    columns: str | None = None
    software_version: str | None = None
    centre_is_mapped: bool = False
    doubts: tuple[Doubt, ...] = ()
    marks: tuple[tuple[str, int], ...] = ()
    """Unread columns with one code throughout, and a hash of it. They may tell files apart."""
    tag: int = 0
    """A hash of the codes that a recording has beside its samples, and that were not read."""


@dataclass(frozen=True)
class Export:
    format: Format
    recordings: Iterable[Recording] = ()
    """Those of a large table of curves are read as they are asked for, and only once."""
    rows: Sequence[Row] = ()
    findings: Sequence[Finding] = ()


class MeasuredRecording(NamedTuple):
    identity: Identity
    digest: str
    item: str | None
    """Under which the cache holds its result, unless there is a `failure`."""
    failure: Refusal | None = None


class ReadPart(NamedTuple):
    """An `Export` without its samples: small enough to load for every file on every run."""

    member: str
    refusal: Refusal | None = None
    format: Format | None = None
    recordings: Sequence[MeasuredRecording] = ()
    rows: Sequence[Row] = ()
    findings: Sequence[Finding] = ()
