"""The demo's later visits, as the tables that centres would report: a trial of two arms, with
methacholine challenges in asthma and health, and time courses in COPD."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pft_core.reference import gli
from pipelines.demo.people import Person

HEADER = "subject,visit,stage,agent,concentration_mg_ml,minutes,fev1_l,fvc_l"
MONTHS = {1: 0, 2: 4, 3: 8, 4: 12}
_CHALLENGE_VISIT, _TIME_COURSE_VISIT = 3, 4
_ACTIVE_GAIN_L = 0.15
_BETWEEN_DAYS, _BETWEEN_BLOWS = 0.03, 0.012
_CONCENTRATIONS = (0.0625, 0.25, 1, 4, 16)
# Minutes after salbutamol, and the share of its full effect.
_EFFECT = {5: 0.55, 15: 0.85, 30: 1.0, 60: 0.95, 120: 0.75, 240: 0.35}


@dataclass(frozen=True)
class Participant:
    subject: str
    person: Person
    arm: str
    fev1_l: float
    fvc_l: float
    """Of the first visit's recordings."""

    def visits(self) -> list[int]:
        """One in six drops out."""
        return list(MONTHS)[: self.rng(0).choice([2, 3, 4], p=[0.08, 0.09, 0.83])]

    def spirometry_rows(self, visit: int) -> Iterator[str]:
        rng = self.rng(visit)
        ill = self.person.diagnosis != "healthy"
        decline = self.rng(0).normal(0.025 + 0.04 * self.person.severity, 0.02)
        shift = _ACTIVE_GAIN_L * (ill and self.arm == "active") - decline * MONTHS[visit] / 12
        day = rng.normal(1, _BETWEEN_DAYS)
        fev1, fvc = ((litres + shift) * day for litres in (self.fev1_l, self.fvc_l))

        def row(stage: str, change: float, whole: bool = False) -> str:
            volumes = np.array([fev1, fvc]) * (1 + change) * rng.normal(1, _BETWEEN_BLOWS, 2)
            return f"{self.subject},{visit},{stage},{volumes[0]:.2f}," + f"{volumes[1]:.2f}" * whole

        yield row("pre,,,", 0, whole=True)
        if visit == _CHALLENGE_VISIT and self.person.diagnosis in ("asthma", "healthy"):
            pc20 = rng.lognormal(np.log(1.5 if ill else 60), 1)
            yield row("post,saline,0,", 0)
            for concentration in _CONCENTRATIONS:
                fall = min(0.2 * (concentration / pc20) ** 0.55, 0.45)
                yield row(f"post,methacholine,{concentration},", -fall)
                if fall > 0.215:
                    break
            yield row("post,salbutamol,,", 0.02)
        if visit == _TIME_COURSE_VISIT and self.person.diagnosis == "copd":
            full = rng.uniform(0.06, 0.16)
            for minutes, share in _EFFECT.items():
                yield row(f"post,salbutamol,,{minutes}", full * share)

    def rng(self, what: int) -> np.random.Generator:
        return np.random.default_rng([self.person.seed, what])


def diffusion_rows(participants: Sequence[Participant]) -> Iterator[str]:
    """At the first visit, in traditional units."""
    who = {
        x: [getattr(each.person, x) for each in participants] for x in ("sex", "age", "height_cm")
    }
    predicted = (
        gli("gli_tlco_2017", measure, np.ones(len(participants)), **who).predicted
        for measure in ("dlco_mmol_min_kpa", "va_l")
    )
    yield "Subject,Visit,DLCO [mL/min/mmHg],VA [L],IC [L]"
    for each, dlco, va in zip(participants, *predicted, strict=True):
        size, own = each.person.size, each.rng(9).normal(1 - 0.5 * each.person.severity, 0.08)
        values = 2.986 * dlco * size * own, va * size, 0.7 * each.fvc_l
        yield ",".join((each.subject, "1", *(f"{value:.2f}" for value in values)))
