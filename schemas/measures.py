"""The measures that a centre may report: one name, unit and believable range for each."""

from dataclasses import dataclass
from typing import Literal

from schemas.declare import Column, number


@dataclass(frozen=True)
class Measure:
    name: str
    stem: str
    """The name without its unit, as in `fev1_z`."""
    label: str
    unit: str
    meaning: str
    believable: tuple[float, float]
    """A reported value outside this range is set aside."""
    abnormal: Literal["low", "high"] | None = None

    @property
    def column(self) -> Column:
        return number(self.name, self.unit, self.meaning)


_SUFFIXES = {
    "L": "_l",
    "L/s": "_l_s",
    "s": "_s",
    "1/L": "_per_l",
    "1/min": "_per_min",
    "kPa·s": "_kpa_s",
    "kPa·s/L": "_kpa_s_l",
    "1/(kPa·s)": "_per_kpa_s",
    "kPa·L²": "_kpa_l2",
    "mmol/(min·kPa)": "_mmol_min_kpa",
    "mmol/(min·kPa·L)": "_mmol_min_kpa_l",
    "g/L": "_g_l",
    "fraction": "",
    "": "",
}


def _measure(
    stem: str,
    label: str,
    unit: str,
    believable: tuple[float, float],
    meaning: str,
    abnormal: Literal["low", "high"] | None = None,
) -> Measure:
    return Measure(stem + _SUFFIXES[unit], stem, label, unit, meaning, believable, abnormal)


# fmt: off
_ALL = (
    _measure("fev075", "FEV0.75", "L", (0.05, 10), "Volume exhaled in 0.75 s.", "low"),
    _measure("fev1", "FEV1", "L", (0.05, 10), "Volume exhaled in the first second.", "low"),
    _measure("fev6", "FEV6", "L", (0.05, 12), "Volume exhaled in six seconds.", "low"),
    _measure("fvc", "FVC", "L", (0.05, 12), "Forced vital capacity.", "low"),
    _measure("fev1_fvc", "FEV1/FVC", "fraction", (0.05, 1), "FEV1 over FVC.", "low"),
    _measure("vc", "VC", "L", (0.05, 12), "Slow vital capacity.", "low"),
    _measure("ivc", "IVC", "L", (0.05, 12), "Slow inspiratory vital capacity.", "low"),
    _measure("pef", "PEF", "L/s", (0.1, 25), "Peak expiratory flow.", "low"),
    _measure("fef25", "FEF25", "L/s", (0.01, 22), "Flow with 25% of FVC exhaled.", "low"),
    _measure("fef50", "FEF50", "L/s", (0.01, 18), "Flow with 50% of FVC exhaled.", "low"),
    _measure("fef75", "FEF75", "L/s", (0.005, 12), "Flow with 75% of FVC exhaled.", "low"),
    _measure("fef25_75", "FEF25-75", "L/s", (0.005, 15), "Mean mid-expiratory flow.", "low"),
    _measure("fet", "FET", "s", (0.1, 90), "Forced expiratory time."),
    _measure("frc", "FRC (washout)", "L", (0.03, 12), "Functional residual capacity by washout."),
    _measure("lci", "LCI", "", (3, 40), "Lung clearance index, end-tidal, at 1/40.", "high"),
    _measure("lci_5", "LCI 5", "", (2, 30), "Lung clearance index, end-tidal, at 1/20.", "high"),
    _measure("lci_mean_expired", "LCI (mean expired)", "", (3, 40),
             "Turnover at which the mean expired concentration reaches 1/40.", "high"),
    _measure("scond", "Scond", "1/L", (-0.5, 2), "Conductive ventilation heterogeneity.", "high"),
    _measure("sacin", "Sacin", "1/L", (-1, 6), "Acinar ventilation heterogeneity.", "high"),
    _measure("sreff", "sReff", "kPa·s", (0.05, 15), "Effective specific resistance.", "high"),
    _measure("sgeff", "sGeff", "1/(kPa·s)", (1 / 15, 20), "Effective specific conductance.", "low"),
    _measure("swob", "sWOB", "kPa·L²", (0.001, 40), "Specific work of breathing.", "high"),
    _measure("sraw", "sRaw", "kPa·s", (0.05, 20), "Two-point specific resistance.", "high"),
    _measure("reff", "Reff", "kPa·s/L", (0.01, 15), "sReff over FRCpleth.", "high"),
    _measure("frc_pleth", "FRCpleth", "L", (0.03, 12), "FRC in the body box.", "high"),
    _measure("tlc", "TLC", "L", (0.1, 15), "Total lung capacity.", "low"),
    _measure("rv", "RV", "L", (0.02, 12), "Residual volume.", "high"),
    _measure("rv_tlc", "RV/TLC", "fraction", (0.02, 1), "RV over TLC.", "high"),
    _measure("ic", "IC", "L", (0.05, 9), "Inspiratory capacity.", "low"),
    _measure("erv", "ERV", "L", (0, 6), "Expiratory reserve volume.", "low"),
    _measure("dlco", "DLCO", "mmol/(min·kPa)", (0.2, 25), "Transfer factor, uncorrected for Hb.",
             "low"),
    _measure("kco", "KCO", "mmol/(min·kPa·L)", (0.05, 4), "DLCO over VA.", "low"),
    _measure("va", "VA", "L", (0.3, 14), "Alveolar volume.", "low"),
    _measure("hb", "Hb", "g/L", (30, 260), "Haemoglobin, by which DLCO is adjusted."),
    _measure("vt", "VT", "L", (0.005, 4), "Tidal volume."),
    _measure("ti", "TI", "s", (0.1, 12), "Inspiratory time."),
    _measure("te", "TE", "s", (0.1, 20), "Expiratory time of a quiet breath."),
    _measure("ttot", "Ttot", "s", (0.3, 30), "Duration of a quiet breath."),
    _measure("ti_ttot", "TI/Ttot", "fraction", (0.1, 0.9), "TI over the duration of the breath."),
    _measure("vt_ti", "VT/TI", "L/s", (0.01, 5), "Mean inspiratory flow."),
    _measure("bf", "BF", "1/min", (2, 120), "Breathing frequency."),
)
# fmt: on
MEASURES = {measure.name: measure for measure in _ALL}


def measure_columns(*names: str) -> tuple[Column, ...]:
    return tuple(MEASURES[name].column for name in names)
