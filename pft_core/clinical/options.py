"""The limits of challenges, of gas transfer and of classes."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

Kind = Literal[
    "methacholine",
    "titrated",
    "mannitol",
    "exercise",
    "hypertonic",
    "provocation",
    "bronchodilator",
    "diluent",
    "other",
]


def _option(default: Any, doc: str, example: str | None = None) -> Any:
    return field(default=default, metadata={"doc": doc, "example": example})


def _require_rising(name: str, *limits: float) -> None:
    if any(later <= earlier for earlier, later in pairwise(limits)):
        raise ValueError(f"{name} must rise")


@dataclass(frozen=True)
class ChallengeOptions:
    agent: str | None = _option(
        None,
        "The agent of stages that give a concentration or dose but no agent.",
        '"methacholine"',
    )
    agents: dict[str, Kind] = field(
        default_factory=dict,
        metadata={
            "doc": "What the study's own agents are: `bronchodilator`, `diluent`, `methacholine`, "
            "`titrated` (another challenge with PC20 or PD20), `mannitol`, `exercise`, "
            "`hypertonic`, `provocation` (a challenge with only a fall) or `other`.",
            "example": '{ "drug x" = "bronchodilator" }',
        },
    )
    pc20_limits_mg_ml: tuple[float, float, float, float] = _option(
        (0.25, 1.0, 4.0, 16.0), "PC20 between marked, moderate, mild, borderline and normal."
    )
    pd20_limits_ug: tuple[float, float, float, float] = _option(
        (6.0, 25.0, 100.0, 400.0), "PD20 between the same categories."
    )
    cumulative_doses: bool | None = _option(
        None,
        "Whether a column `dose` holds the sum of all doses so far. Unset: it holds single doses, "
        "but mannitol's standard series is recognised in either form.",
        "true",
    )
    diluent_warning_pct: float = _option(10.0, "Fall of FEV1 after the diluent that is a finding.")
    diluent_limit_pct: float = _option(
        20.0, "Fall after the diluent from which a challenge has no result. 100 keeps them all."
    )
    mannitol_step_fall_pct: float = _option(
        10.0, "Fall of FEV1 from one dose of mannitol to the next that makes the test positive."
    )
    exercise_limits_pct: tuple[float, float, float] = _option(
        (10.0, 25.0, 50.0),
        "Falls of FEV1 from which exercise or hyperpnoea is mild (positive), moderate and severe.",
    )
    hypertonic_fall_pct: float = _option(
        15.0, "Fall of FEV1 from which hypertonic saline is positive."
    )

    def __post_init__(self) -> None:
        _require_rising("pc20_limits_mg_ml", 0, *self.pc20_limits_mg_ml)
        _require_rising("pd20_limits_ug", 0, *self.pd20_limits_ug)
        _require_rising("exercise_limits_pct", 0, *self.exercise_limits_pct)
        falls = (self.mannitol_step_fall_pct, self.hypertonic_fall_pct, self.diluent_warning_pct)
        if min(*falls, self.diluent_limit_pct) <= 0:
            raise ValueError("a fall is in percent, and above 0")


@dataclass(frozen=True)
class GasTransferOptions:
    repeatability_mmol_min_kpa: float = _option(
        0.67, "DLCO is the mean of the trials that lie this close together. 25 takes them all."
    )

    def __post_init__(self) -> None:
        if self.repeatability_mmol_min_kpa <= 0:
            raise ValueError("repeatability_mmol_min_kpa must be above 0")


@dataclass(frozen=True)
class ClassOptions:
    low_z: float = _option(-1.645, "A value with a z-score below this is low.")
    moderate_z: float = _option(-2.5, "FEV1 z below which `ers_severity` is moderate.")
    severe_z: float = _option(-4.0, "FEV1 z below which it is severe.")
    gold_ratio: float = _option(0.7, "FEV1/FVC below which there is a GOLD grade.")
    gold_limits_pct: tuple[float, float, float] = _option(
        (30.0, 50.0, 80.0),
        "FEV1, in percent of predicted, from which the grade is 3, 2 and 1. PRISm is below that.",
    )

    def __post_init__(self) -> None:
        _require_rising(
            "severe_z, moderate_z and low_z", self.severe_z, self.moderate_z, self.low_z
        )
        _require_rising("gold_limits_pct", 0, *self.gold_limits_pct)
        if not 0 < self.gold_ratio < 1:
            raise ValueError("gold_ratio is a fraction, between 0 and 1")


CHALLENGE_DEFAULTS, CLASS_DEFAULTS = ChallengeOptions(), ClassOptions()
