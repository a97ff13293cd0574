"""The shape that every method has in the pipeline."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from pft_core.common import Floats
from pipelines.common.findings import Finding
from pipelines.ingest.link.catalogue import Override
from pipelines.ingest.records import Recording
from pipelines.settings.sections import CentreSettings
from schemas.declare import Table
from schemas.findings import Severity, severity_of
from schemas.published import TABLES
from schemas.study import CURVES, FINDINGS

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]
"""Cells of a row that a method is building. Its table's schema checks them."""


@dataclass(frozen=True)
class Subject:
    """What a method may know of a person at a visit. It is given only what it `needs`."""

    sex: str | None = None
    age: float | None = None
    height_cm: float | None = None
    vc_l: float | None = None
    compared: tuple[str, ...] = ("pre", "post")
    """The two stages that a response is taken between; only the first if there is no second."""
    challenged: tuple[str, ...] = ()
    """The stages of a challenge, whose blows may be cut short."""


@dataclass(frozen=True)
class Measured:
    """One recording of a visit. `result` is None if it could not be measured."""

    stage: str
    position: int
    """Among the recordings of its visit, from 0. It stands for its file and number."""
    result: Any
    failure: str | None
    overrides: dict[int, Override]
    """By breath; 0 stands for the whole recording."""
    named_relaxed: bool = False
    """Whether the name of its file says that it is a slow vital capacity."""
    failure_code: str | None = None
    signal_id: str | None = None

    @property
    def key(self) -> Row:
        """The position is replaced by `file_id` and `recording` when the rows are gathered."""
        return {"stage": self.stage, "file_id": str(self.position), "signal_id": self.signal_id}

    def override_columns(self, breath: int = 0) -> Row:
        if (override := self.overrides.get(breath)) is None:
            return {}
        action = "accept" if override.accept else "reject"
        return {"override": action, "override_reason": override.reason}


@dataclass(frozen=True)
class Visit:
    """What a method gets, and where it puts its rows. The visit's keys are added for it."""

    person: Subject
    recordings: list[Measured]
    tables: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))

    def stages(self) -> Iterator[tuple[str, list[Measured]]]:
        for stage in sorted(
            {each.stage for each in self.recordings}, key=lambda x: (x != "pre", x)
        ):
            yield stage, [each for each in self.recordings if each.stage == stage]

    def add(self, table: Table, *parts: Row, **values: Any) -> None:
        row = {k: v for part in (*parts, values) for k, v in part.items()}
        if "signal_id" not in _names(table.name):
            row.pop("signal_id", None)
        self.tables[table.name].append(row)

    def add_curve(
        self, key: Row, curve: str, x: Floats, y: Floats, breath: int | None = None
    ) -> None:
        points = {"x": np.round(x, 5), "y": np.round(y, 5)}
        self.add(CURVES, key, points, curve=curve, breath=breath)

    def note(
        self,
        code: str,
        message: str,
        key: Row,
        *,
        severity: Severity | None = None,
        breaths: Sequence[int] = (),
        advice: str = "",
    ) -> None:
        """`advice` is for the study, and is not sent to a centre. Only it may name a setting."""
        where: Row = {name: key[name] for name in ("stage", "file_id") if name in key}
        if breaths:
            where |= {"first_breath": min(breaths), "last_breath": max(breaths)}
        said = {"code": code, "message": message, "advice": advice}
        self.add(FINDINGS, where, said, severity=severity_of(code, severity))


@dataclass(frozen=True)
class Reported:
    """How a method's stage table takes values that centres report."""

    table: Table
    measures: tuple[str, ...]
    """The reported measures that it takes."""
    recorded: tuple[str, ...]
    """Columns that only recordings may fill, where the stage has any."""
    summarise: Callable[["DataFrame", CentreSettings], tuple["DataFrame", list[Finding]]]
    """From trials, indexed by stage keys, to one row for each stage."""
    derive: Callable[["DataFrame", CentreSettings], "DataFrame"] | None = None
    """The merged table with what follows from its columns."""
    recorded_if: str | None = None
    """A column that is null where the stage's recordings are of no kind to fill `recorded`."""
    review: Callable[["DataFrame"], list[Finding]] | None = None
    """Findings on the merged table of the whole study."""
    sections: tuple[str, ...] = ()
    """The settings that `summarise` and `derive` read. Centres that agree in them go together."""


@dataclass(frozen=True)
class Method:
    name: str
    kind: str
    """The kind of recording that it works on."""
    sections: tuple[str, ...]
    """A change in these settings redoes its work, as does one in any code that it imports.
    If another method measures its recordings, both must cover what it reads of those results."""
    combine: Callable[[Visit, CentreSettings], None]
    measure: Callable[[Recording, CentreSettings], Any] | None = None
    result_type: type | None = None
    """Only one method measures each kind, and gives results of this dataclass."""
    needs: tuple[str, ...] = ()
    """What it reads of `Visit.person`."""
    seconds: Callable[[list[str]], float] = lambda stages: 0.002 * len(stages)
    """Rough cost of `combine`, from the stages of the recordings, to size batches."""
    enabled: Callable[[CentreSettings], bool] = lambda _: True
    reported: Reported | None = None


def columns_of(table: Table, *results: Any) -> Row:
    """The fields of result objects that are columns of the table. Later ones win."""
    wanted = _names(table.name)
    return {k: v for result in results for k, v in vars(result).items() if k in wanted}


def spaced(rules: Sequence[str]) -> str | None:
    """For the column `auto_rules`."""
    return " ".join(rules) or None


@cache
def _names(table: str) -> frozenset[str]:
    return frozenset(TABLES[table].names) - {"override"}
