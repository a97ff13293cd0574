"""The sections of `study.toml`. A method's own limits are declared with it in `pft_core`."""

import re
from dataclasses import dataclass, field
from typing import Literal

from pft_core.airway.options import AirwayOptions
from pft_core.clinical import ChallengeOptions, ClassOptions
from pft_core.clinical.options import GasTransferOptions
from pft_core.esi import EsiOptions
from pft_core.plethysmography.options import LoopOptions
from pft_core.spirometry import SpirometryOptions
from pft_core.washout.options import WashoutOptions
from pipelines.settings.declare import require, setting
from pipelines.settings.input import InputSettings, Limits, Stage
from pipelines.settings.labels import LabelSettings
from pipelines.settings.report import ReportSettings
from pipelines.settings.scoring import BronchodilatorSettings, ReferenceSettings
from pipelines.settings.visits import VisitSettings


@dataclass(frozen=True)
class WashoutSettings(WashoutOptions):
    dead_space_pre_l: float = setting(
        0.0, "Dead space between mouth and gas sensor, where the file gives none."
    )
    dead_space_post_l: float = setting(
        0.0, "Dead space beyond the gas sensor, where the file gives none."
    )
    gas_delay_s: float = setting(
        0.0, "Lag of gas behind flow, where the file gives none. Never applied to B-files."
    )
    correct_crosstalk: bool = setting(
        False, "Correct the sensor cross-talk of B-files from Spiroware before 3.3.1."
    )
    spiroware_version: str | None = setting(
        None, "Version of Spiroware, where a B-file gives none.", '"3.2.0"'
    )
    reported_tracer: Literal["n2", "sf6"] | None = setting(
        None, "Tracer gas behind the washout results in tables: n2 or sf6.", '"sf6"'
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        spaces = (self.dead_space_pre_l, self.dead_space_post_l)
        require(all(0 <= litres <= 0.5 for litres in spaces), "a dead space is 0 to 0.5, in litres")
        require(abs(self.gas_delay_s) <= 5, "gas_delay_s is -5 to 5, in seconds")
        version = re.fullmatch(r"\d+(\.\d+)+", self.spiroware_version or "0.0")
        require(version is not None, 'spiroware_version is written like "3.2.0"')


@dataclass(frozen=True)
class PlethysmographySettings(LoopOptions):
    ambient_kpa: float | None = setting(
        None, "Barometric pressure, where the file gives none.", "96.5"
    )
    apparatus_dead_space_l: float = setting(
        0.0, "Volume between mouth and shutter, taken off FRCpleth, where the file gives none."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.ambient_kpa is None or 50 <= self.ambient_kpa <= 115, "ambient_kpa is 50 to 115"
        )
        require(0 <= self.apparatus_dead_space_l <= 0.5, "a dead space is 0 to 0.5, in litres")


@dataclass(frozen=True)
class AirwaySettings(AirwayOptions):
    enabled: bool = setting(True, "Fit the airway model to each visit with pre and post curves.")


@dataclass(frozen=True)
class RunSettings:
    keep_runs: int = setting(10, "Runs whose tables are kept. Frozen runs are kept for good.")
    settle_s: float = setting(
        2.0, "A file must stay unchanged this long, or it counts as still being copied."
    )
    timeout_s: float = setting(600.0, "Time after which a worker counts as hung.")
    disagreement: float = setting(
        0.03, "Relative gap between a computed and a reported value that is a finding."
    )

    def __post_init__(self) -> None:
        require(self.keep_runs >= 2, "keep_runs must be 2 or more, so that open queries can finish")
        require(self.timeout_s > 0 and self.settle_s >= 0, "times must be positive")


@dataclass(frozen=True)
class PrivacySettings:
    age_step_years: float | None = setting(
        None,
        "Replace each age by the middle of a step this long, for z-scores too. An exact age beside "
        "a visit date reveals the birth date.",
        "1",
    )
    check_identifiers: bool = setting(
        True, "Leave out the data of a subject whose identifier looks like a person's name."
    )
    blind: tuple[str, ...] = setting(
        (),
        "Columns of the subject list that must reach nothing under results/, such as the arm of a "
        "trial. It holds for the whole study. After unblinding, give the list with --covariates.",
        '["arm"]',
    )

    def __post_init__(self) -> None:
        step = self.age_step_years
        require(step is None or 0.05 <= step <= 10, "age_step_years is 0.05 to 10")
        require(all(x and x == x.strip() for x in self.blind), "blind takes the names of columns")


@dataclass(frozen=True)
class NotifySettings:
    urls: tuple[str, ...] = setting(
        (),
        "Apprise addresses to tell of a failed run, new errors or lost results. `${NAME}` is taken "
        "from the environment. They are never logged or stored.",
        '["${STUDY_ALERTS}"]',
    )


@dataclass(frozen=True)
class CentreSettings:
    """The sections that `[centres.NAME]` may override."""

    input: InputSettings = field(default_factory=InputSettings)
    limits: Limits = field(default_factory=Limits)
    spirometry: SpirometryOptions = field(default_factory=SpirometryOptions)
    esi: EsiOptions = field(default_factory=EsiOptions)
    washout: WashoutSettings = field(default_factory=WashoutSettings)
    plethysmography: PlethysmographySettings = field(default_factory=PlethysmographySettings)
    airway: AirwaySettings = field(default_factory=AirwaySettings)
    reference: ReferenceSettings = field(default_factory=ReferenceSettings)
    bronchodilator: BronchodilatorSettings = field(default_factory=BronchodilatorSettings)
    challenge: ChallengeOptions = field(default_factory=ChallengeOptions)
    gas_transfer: GasTransferOptions = field(default_factory=GasTransferOptions)
    classes: ClassOptions = field(default_factory=ClassOptions)
    privacy: PrivacySettings = field(default_factory=PrivacySettings)
    stages: dict[str, Stage] = setting(
        {},
        "Stages besides pre and post, in their order, each with any of `agent`, "
        "`concentration_mg_ml`, `dose_ug` and `minutes`. Their names then count as stage words.",
        '{ mch_1 = { agent = "methacholine", concentration_mg_ml = 1 } }',
    )


@dataclass(frozen=True)
class StudySettings(CentreSettings):
    name: str | None = setting(
        None, "Name of the study in reports. Unset: the folder's.", '"My study"'
    )
    visits: VisitSettings = field(default_factory=VisitSettings)
    run: RunSettings = field(default_factory=RunSettings)
    report: ReportSettings = field(default_factory=ReportSettings)
    labels: LabelSettings = field(default_factory=LabelSettings)
    notify: NotifySettings = field(default_factory=NotifySettings)


@dataclass(frozen=True)
class Settings:
    study: StudySettings = field(default_factory=StudySettings)
    centres: dict[str, CentreSettings] = field(default_factory=dict)

    def of(self, centre: str | None) -> CentreSettings:
        return self.centres.get(centre or "", self.study)
