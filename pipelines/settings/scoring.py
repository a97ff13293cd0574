"""Settings for reference values and the bronchodilator response."""

from dataclasses import dataclass
from typing import Literal

from pft_core.reference import LinearEquation
from pipelines.settings.declare import require, setting


@dataclass(frozen=True, kw_only=True)
class Equation(LinearEquation):
    name: str
    measure: str

    def __post_init__(self) -> None:
        require(self.residual_sd > 0, "residual_sd must be above 0")
        require(not self.name.startswith(("gli_", "kraemer_")), "that name is a built-in one")


@dataclass(frozen=True)
class ReferenceSettings:
    spirometry: Literal["gli_global_2022", "gli_2012"] = setting(
        "gli_global_2022", "Equation behind FEV1, FVC and FEV1/FVC in `visits`; both are stored."
    )
    kraemer_swob: Literal["predicted", "measured"] = setting(
        "predicted", "Which sWOB enters the prediction of sReff and sGeff."
    )
    child_height_days: int = setting(
        90, "Under 18 years, a height holds only for this long. From 7000 it always does."
    )
    max_z: float = setting(
        8.0,
        "A GLI z-score of FEV1, FVC, VC or TLC above this, or any beyond twice this, is "
        "impossible. That visit then gets none.",
    )
    equations: tuple[Equation, ...] = setting(
        (),
        "The study's own equations: `name`, `measure`, `intercept`, `residual_sd`, and optionally "
        "the coefficients `age`, `height_cm` and `female` and the range `min_age`, `max_age`. The "
        "first one for a measure gives its z in `visits`.",
        '[{ name = "own", measure = "scond_per_l", intercept = 0.02, age = 0.0003, '
        "residual_sd = 0.012 }]",
    )

    def __post_init__(self) -> None:
        named = {(equation.name, equation.measure) for equation in self.equations}
        require(len(named) == len(self.equations), "two equations share a name and a measure")


@dataclass(frozen=True)
class BronchodilatorSettings:
    percent_2005: float = setting(12.0, "2005 rule: least gain, in percent of baseline.")
    litres_2005: float = setting(0.2, "2005 rule: least gain, in litres.")
    percent_2022: float = setting(10.0, "2022 rule: gain to exceed, in percent of predicted.")
    responder_pct: dict[str, float] = setting(
        {},
        "For each measure, the least change towards normal, in percent of baseline, that sets "
        "`responder`.",
        "{ sgeff_per_kpa_s = 25, frc_pleth_l = 10 }",
    )
    judge_usable: bool = setting(
        False, "Also give a verdict where a stage has only usable blows, which is grade U."
    )

    def __post_init__(self) -> None:
        require(
            min(self.responder_pct.values(), default=1) > 0,
            "responder_pct must be above 0, also for measures that improve by falling",
        )
