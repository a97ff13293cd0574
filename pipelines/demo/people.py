"""Synthetic people and their recordings. No real person's data is behind any of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pft_core import airway
from pft_core.common import Floats, Sex
from pft_core.plethysmography.simulate import simulate_loops
from pft_core.reference import gli, kraemer
from pft_core.washout.simulate import Fault, Lung, simulate_washout

DIAGNOSES = ("healthy", "asthma", "overlap", "copd")
# The ranges of age, of fixed disease (0 to 1) and of reversible narrowing in each group.
_GROUPS = {
    "healthy": ((22, 74), (0.0, 0.05), (0.0, 0.0)),
    "asthma": ((20, 60), (0.0, 0.2), (0.16, 0.32)),
    "overlap": ((45, 72), (0.2, 0.6), (0.12, 0.26)),
    "copd": ((52, 78), (0.4, 1.0), (0.0, 0.08)),
}
AMBIENT_KPA = 97.0
Signals = dict[str, Floats]


@dataclass(frozen=True)
class Person:
    seed: int
    diagnosis: str
    sex: Sex
    age: float
    height_cm: float
    severity: float
    narrowing: airway.Response
    size: float
    """Lung size over the predicted one."""

    @classmethod
    def draw(cls, seed: int, diagnosis: str) -> "Person":
        rng = np.random.default_rng(seed)
        age, severity, ps = (rng.uniform(*limits) for limits in _GROUPS[diagnosis])
        sex = Sex.FEMALE if rng.random() < 0.5 else Sex.MALE
        height_cm = rng.normal(164 if sex is Sex.FEMALE else 177, 6)
        narrowing = airway.Response(ps, rng.uniform(5, 12), rng.uniform(3, 6))
        return cls(
            seed,
            diagnosis,
            sex,
            round(age, 1),
            round(height_cm, 1),
            severity,
            narrowing,
            rng.normal(1, 0.08),
        )

    @property
    def laa950_pct(self) -> float:
        """CT emphysema, which follows the fixed disease only loosely."""
        return round(float((1.5 + 24 * self.severity) * self._rng(0).lognormal(0, 0.45)), 1)

    @cached_property
    def vc_l(self) -> float:
        return self._predicted("gli_global_2022", "fvc_l") * (1.03 - 0.2 * self.severity)

    @cached_property
    def frc_l(self) -> float:
        return self._predicted("gli_volumes_2021", "frc_pleth_l") * (1 + 0.45 * self.severity)

    def frc_pleth_l(self, stage: str, trial: int) -> float:
        trapped = 1 + 0.4 * self._narrowed(stage) + 0.1 * self.severity
        return round(float(self.frc_l * trapped * self._rng(1, stage, trial).normal(1, 0.012)), 2)

    def sreff_kpa_s(self, stage: str, trial: int = 0) -> float:
        who = {
            "sex": self.sex,
            "age": self.age,
            "frc_pleth_l": self.frc_l,
            "vt_l": 0.8,
            "ti_s": 1.3,
        }
        healthy = kraemer("sreff_kpa_s", 1, **who).predicted[0] * self._rng(2).lognormal(0, 0.1)
        today = self._rng(7, stage).lognormal(0, 0.06)
        today *= self._rng(9, stage, trial).lognormal(0, 0.03)
        return float(healthy * today * np.exp(1.3 * self.severity + 2.5 * self._narrowed(stage)))

    def blow(self, stage: str, trial: int) -> Signals:
        lung = airway.plausible_lung(self.sex, self.age, self.height_cm, self.vc_l, self.severity)
        narrowing = self.narrowing if self._narrowed(stage) else None
        blow = airway.simulate_blow(
            lung, narrowing, variation=1, noise_l_s=0.01, seed=self._seed(3, stage, trial)
        )
        return {"time_s": blow.time_s, "volume_l": blow.volume_l}

    def washout(
        self, trial: int, dead_space_l: float, gas_delay_s: float = 0, fault: Fault | None = None
    ) -> Signals:
        own, decades = self._rng(4).lognormal(0, (0.2, 0.15, 0.12)), self.age / 10
        own *= self._rng(8, trial=trial).lognormal(0, 0.03, 3)
        lung = Lung(
            frc_l=self.frc_l,
            scond_per_l=own[0]
            * (0.018 + 0.003 * decades + 0.04 * self.severity + 0.12 * self.narrowing.ps),
            sacin_per_l=own[1] * (0.04 + 0.012 * decades + 0.3 * self.severity),
            slow_share=0.5,
            slow_ventilation=own[2]
            * (0.54 - 0.02 * decades)
            * np.exp(-0.9 * self.severity - self.narrowing.ps),
        )
        test = simulate_washout(
            lung,
            seed=self._seed(5, "pre", trial),
            ripple=0.002,
            dead_space_post_l=dead_space_l,
            gas_delay_s=gas_delay_s,
            fault=fault,
        )
        return {
            "time_s": test.time_s,
            "flow_l_s": test.flow_l_s,
            "n2_pct": test.tracer_pct,
            "co2_pct": test.co2_pct,
        }

    def loops(self, stage: str, pants: int = 0, shutters: bool = False) -> Signals:
        loops = simulate_loops(
            self.sreff_kpa_s(stage),
            seed=self._seed(6, stage),
            opening=1.5 * self.severity,
            drift_l_s=0.002,
            pants=pants,
            ambient_kpa=AMBIENT_KPA,
            frc_pleth_l=self.frc_pleth_l(stage, 0) if shutters else None,
        )
        mouth = loops.mouth_pressure_kpa
        return {
            "time_s": loops.time_s,
            "flow_l_s": loops.flow_l_s,
            "shift_volume_l": loops.shift_volume_l,
        } | ({} if mouth is None else {"mouth_pressure_kpa": mouth})

    def _narrowed(self, stage: str) -> float:
        return self.narrowing.ps if stage == "pre" else 0.0

    def _predicted(self, equation: str, measure: str) -> float:
        scores = gli(equation, measure, 1, sex=self.sex, age=self.age, height_cm=self.height_cm)
        return float(self.size * scores.predicted[0])

    def _seed(self, what: int, stage: str = "pre", trial: int = 0) -> int:
        return self.seed * 1000 + what * 100 + (stage == "post") * 50 + trial

    def _rng(self, what: int, stage: str = "pre", trial: int = 0) -> np.random.Generator:
        return np.random.default_rng(self._seed(what, stage, trial))
