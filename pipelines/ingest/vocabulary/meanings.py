"""What a column can mean, and the units that a quantity comes in."""

from dataclasses import dataclass, replace
from typing import Literal

from pipelines.ingest.vocabulary.words import SYNONYMS, squash
from schemas.inputs import CONDITIONS, DEMOGRAPHICS, ELAPSED, RECORDING_VALUES, SIGNALS
from schemas.measures import MEASURES

COVARIATE = "covariate:"
CONDITION_NAMES = tuple(column.name for column in CONDITIONS)
KEYS = ("centre", "subject", "visit", "stage", *CONDITION_NAMES, ELAPSED.name)
LIFELONG = ("sex", "ethnicity", "birth_date")
AT_A_VISIT = ("visit_date", "age", "height_cm", "weight_kg")
PERSON = (*LIFELONG, *AT_A_VISIT[1:])
DATES = ("birth_date", "visit_date")
VERDICTS = ("accepted", "rejected")
JUDGEMENTS = (*VERDICTS, "grade", "comment")
SIGNAL_NAMES = frozenset(SIGNALS.names)
NOT_READ = ("ignore", "unread")
"""A person or a known word has set the first aside. Of the second, nothing is known."""
# Disease in one unit looks like health in the other, which is three times smaller.
NEVER_ASSUMED = ("dlco_mmol_min_kpa", "kco_mmol_min_kpa_l")

_NUMERIC = [
    column
    for column in (*DEMOGRAPHICS, *CONDITIONS, ELAPSED, *SIGNALS.columns, *RECORDING_VALUES.columns)
    if column.limits
]
UNIT_OF = {x.name: x.unit for x in _NUMERIC} | {x.name: x.unit for x in MEASURES.values()}
BELIEVABLE = {x.name: x.limits for x in _NUMERIC if x.limits} | {
    x.name: x.believable for x in MEASURES.values()
}
FACTORS = {
    ours: {squash(unit): float(factor) for unit, factor in units.items()}
    for ours, units in SYNONYMS["units"].items()
}
# A layout calls a quantity by its usual name, and gives the unit apart.
NAMES = {x.name: x.name.rpartition("_")[0].replace("_", " ") for x in _NUMERIC if "_" in x.name}
NAMES |= {x.name: x.label for x in MEASURES.values()} | {
    "concentration_mg_ml": "concentration",
    "flow_l_s": "flow",
    "n2_pct": "N2",
    "sf6_pct": "SF6",
    "co2_pct": "CO2",
    "o2_pct": "O2",
}


@dataclass(frozen=True)
class Meaning:
    """Its text is what a layout stores: `FEV1 post [mL], visit 2, trial 1`."""

    quantity: str
    stage: str | None = None
    factor: float | None = None
    """What its unit is worth in ours. None if nothing states a unit."""
    visit: str | None = None
    trial: str | None = None
    of: str | None = None
    """The one quantity that this verdict, grade or unit is about."""
    label: str = ""
    """Of the column that has this meaning."""
    stated: bool = False
    """A person said so. The rest of the fields serve detection alone."""
    problem: Literal["unknown_unit", "ambiguous"] | None = None
    rank: int = 0
    """Above 0, it yields to any column of the same meaning and a lower rank."""

    def __str__(self) -> str:
        name = NAMES.get(self.quantity, self.quantity)
        about = self.of and f"of {NAMES.get(self.of, self.of)}"
        unit = unit_name(self.quantity, self.factor) if self.factor else None
        text = " ".join(filter(None, (name, about, self.stage, unit and f"[{unit}]")))
        slot = {"visit": self.visit, "trial": self.trial}
        return ", ".join([text, *(f"{key} {value}" for key, value in slot.items() if value)])

    @property
    def is_read(self) -> bool:
        return self.quantity not in NOT_READ

    def as_a(self, quantity: str) -> "Meaning":
        return Meaning(quantity, label=self.label, stated=self.stated)

    def in_unit(self, unit: str) -> "Meaning | None":
        """With a unit that stands apart from the label. None if it is no unit of the quantity."""
        ours, unit = UNIT_OF[self.quantity], unit.strip("[]() ")
        if squash(unit) == "cmh2o" and "kPa" in ours:
            unit = ours.replace("kPa", "cmH2O")
        factor = unit_factor(self.quantity, unit)
        if factor and self.factor not in (None, factor):
            return replace(self, problem="unknown_unit")
        return replace(self, factor=factor) if factor else None


def unit_factor(quantity: str, unit: str) -> float | None:
    """What one of this unit is worth in the quantity's own; None if it is not one of its units."""
    return FACTORS[UNIT_OF[quantity]].get(squash(unit))


def units_of(quantity: str) -> dict[float, str]:
    """One spelling of each unit, by what it is worth. Ours comes first."""
    units = {1.0: UNIT_OF[quantity]}
    for unit, factor in SYNONYMS["units"][UNIT_OF[quantity]].items():
        units.setdefault(float(factor), unit)
    return units


def unit_name(quantity: str, factor: float) -> str:
    return units_of(quantity)[factor]
