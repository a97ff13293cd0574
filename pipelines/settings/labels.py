"""The words for columns and their values in tables, figures and exports."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipelines.common.errors import UsageError
from pipelines.common.progress import logger
from pipelines.settings.declare import setting
from pipelines.settings.document import read_document
from schemas.measures import MEASURES

# Name and unit of our own columns.
_BUILT_IN = {
    "centre": ("Centre", ""),
    "subject": ("Subject", ""),
    "visit": ("Visit", ""),
    "stage": ("Stage", ""),
    "visit_date": ("Date of visit", ""),
    "elapsed_days": ("Time in the study", "days"),
    "age": ("Age", "years"),
    "height_cm": ("Height", "cm"),
    "weight_kg": ("Weight", "kg"),
    "sex": ("Sex", ""),
    "ethnicity": ("Ethnicity", ""),
    "esi": ("ESI", ""),
    "esi_five_point": ("ESI from five points", ""),
    "lci_adjusted": ("LCI at common dead space", ""),
    "fev1_grade": ("FEV1 grade", ""),
    "fvc_grade": ("FVC grade", ""),
    "ers_pattern": ("Pattern", ""),
    "ers_severity": ("Severity", ""),
    "gold_airflow_grade": ("GOLD", ""),
    "challenge_max_fall_pct": ("Largest fall of FEV1", "%"),
    "challenge_category": ("Category", ""),
    "challenge_agent": ("Agent", ""),
    "challenge_positive": ("Result", ""),
    "dlco_adjusted_mmol_min_kpa": ("DLCO adjusted for Hb", "mmol/(min·kPa)"),
    "responder_2005": ("Responder, 2005 rule", ""),
    "responder_2022": ("Responder, 2022 rule", ""),
    "pc20_mg_ml": ("PC20", "mg/mL"),
    "pd20_ug": ("PD20", "µg"),
    "pd15_mg": ("PD15", "mg"),
    "airway_status": ("Status", ""),
    "airway_direction": ("Direction", ""),
    "delta_r_total_pct": ("Change in total resistance", "%"),
    "delta_vc_l": ("Change in exhaled volume", "L"),
    "ps": ("Size of response, ps", ""),
    "pg": ("Site, pg", "generation"),
    "pw": ("Width, pw", "generations"),
}
for _each in MEASURES.values():
    _BUILT_IN[_each.name] = (_each.label, _each.unit.replace("fraction", ""))
    _BUILT_IN[f"{_each.stem}_z"] = (f"{_each.label} z", "")
    _BUILT_IN[f"{_each.stem}_pct_pred"] = (f"{_each.label} % predicted", "")


@dataclass(frozen=True)
class LabelSettings:
    columns: dict[str, str] = setting(
        {},
        "The words for a column in tables, figures and exports.",
        '{ laa950_pct = "Emphysema on CT", diagnosis = "Diagnosis" }',
    )
    units: dict[str, str] = setting(
        {},
        "The unit of one of the study's own columns. Nothing is converted.",
        '{ laa950_pct = "%" }',
    )
    values: dict[str, dict[str, str]] = setting(
        {},
        "The words for the values of a column.",
        '{ diagnosis = { copd = "COPD" }, visit = { 1 = "Baseline" } }',
    )


class Labels:
    """Looks up words: the study's, else ours, else the name or value as it is.

    Each argument is `[labels]` as a run stores it, and a later one wins. As in SQL, the case of a
    column's name does not matter.
    """

    def __init__(self, *sections: Mapping[str, Any] | None) -> None:
        self._columns: dict[str, str] = {}
        self._units: dict[str, str] = {}
        self._values: dict[str, dict[str, str]] = {}
        for section in filter(None, sections):
            self._columns |= {x.casefold(): words for x, words in section["columns"].items()}
            self._units |= {x.casefold(): unit for x, unit in section["units"].items()}
            for column, values in section["values"].items():
                self._values.setdefault(column.casefold(), {}).update(values)

    def column(self, name: str) -> str:
        """`fev1_l` gives "FEV1"."""
        return self.given(name) or self.built_in(name) or name

    def unit(self, name: str) -> str:
        """`fev1_l` gives "L". A study cannot rename our unit, as the numbers are in it."""
        return _BUILT_IN.get(name, ("", ""))[1] or self.given_unit(name)

    def given(self, name: str) -> str:
        """The study's words for a column; empty if it gave none."""
        return self._columns.get(name.casefold(), "")

    def given_unit(self, name: str) -> str:
        return self._units.get(name.casefold(), "")

    @staticmethod
    def built_in(name: str) -> str:
        return _BUILT_IN.get(name, ("", ""))[0]

    def with_unit(self, name: str) -> str:
        """`fev1_l` gives "FEV1, L"."""
        return ", ".join(filter(None, (self.column(name), self.unit(name))))

    def values(self, column: str | None) -> dict[str, str]:
        """The words that the study gave to this column's values."""
        return self._values.get((column or "").casefold(), {})

    def value(self, column: str | None, value: object) -> str:
        """The number 1.0 is looked up as "1", and True as "true", as SQL prints them."""
        text = str(value)
        if isinstance(value, bool):
            text = text.lower()
        elif isinstance(value, float):
            text = text.removesuffix(".0")
        return self.values(column).get(text) or text


def study_labels(study: Path, stored: Mapping[str, Any]) -> Labels:
    """The words in a run's stored settings, and over them today's: they change no number, so a
    frozen run may have them too. Results stay usable without `study.toml`, or with a broken one."""
    today = None
    if os.access(study / "study.toml", os.R_OK):
        try:
            today = _checked(read_document(study).get("labels", {}))
        except UsageError as error:
            logger.warning(f"Warning: the run's own labels are used. {error}")
    return Labels(stored.get("labels"), today)


def _checked(section: Any) -> dict[str, Any]:
    def holds(table: Any, kind: type) -> bool:
        return isinstance(table, dict) and all(isinstance(x, kind) for x in table.values())

    empty = vars(LabelSettings())
    if holds(section, dict) and section.keys() <= empty.keys():
        whole: dict[str, Any] = empty | section
        if all(
            holds(x, str) for x in (whole["columns"], whole["units"], *whole["values"].values())
        ):
            return whole
    raise UsageError("study.toml: [labels] takes the tables columns, units and values, of texts.")
