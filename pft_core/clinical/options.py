"""The limits of challenge categories and of classes."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

Kind = Literal["methacholine", "titrated", "provocation", "bronchodilator", "diluent", "other"]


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
            "`titrated` (a challenge with PC20 or PD20), `provocation` (one without) or `other`.",
            "example": '{ "drug x" = "bronchodilator" }',
        },
    )
    pc20_limits_mg_ml: tuple[float, float, float, float] = _option(
        (0.25, 1.0, 4.0, 16.0), "PC20 between marked, moderate, mild, borderline and normal."
    )
    pd20_limits_ug: tuple[float, float, float, float] = _option(
        (6.0, 25.0, 100.0, 400.0), "PD20 between the same categories."
    )

    def __post_init__(self) -> None:
        _require_rising("pc20_limits_mg_ml", 0, *self.pc20_limits_mg_ml)
        _require_rising("pd20_limits_ug", 0, *self.pd20_limits_ug)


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
