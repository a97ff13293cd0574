"""The Global Lung Function Initiative equations, through pyspiro and guarded against its traps."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pft_core.reference.scores import HEIGHT_CM, Ethnicity, Inputs, Objects, Scores, positions


@dataclass(frozen=True)
class _Source:
    pyspiro_class: str
    ages: tuple[float, float]
    parameters: dict[str, str]
    european_only: bool = False


_SPIROMETRY = {"fev1_l": "FEV1", "fvc_l": "FVC", "fev1_fvc": "FEV1FVC"}
_FLOWS = {"fef25_75_l_s": "FEF25_75", "fef75_l_s": "FEF75"}
_VOLUMES = {"frc_pleth_l": "FRC", "tlc_l": "TLC", "rv_l": "RV", "rv_tlc": "RV_TLC", "vc_l": "VC"}
_VOLUMES |= {"ic_l": "IC", "erv_l": "ERV"}
_TRANSFER = {"dlco_mmol_min_kpa": "TLCO", "kco_mmol_min_kpa_l": "KCO_SI", "va_l": "VA"}
SOURCES = {
    "gli_global_2022": _Source("BOWERMAN_2022", (3, 95), _SPIROMETRY),
    "gli_2012": _Source("GLI_2012", (3, 95), _SPIROMETRY | _FLOWS),
    "gli_volumes_2021": _Source("GLI_2021", (5, 80), _VOLUMES, european_only=True),
    "gli_tlco_2017": _Source("GLI_2017", (5, 85), _TRANSFER, european_only=True),
    "gli_washout_2024": _Source("RAMSEY_2024", (2, 80), {"lci": "LCI", "frc_l": "FRC"}),
}
_FLOW_AGES = (3, 90)
_EUROPEAN_ONLY = "the GLI lung volumes and DLCO rest on people of European ancestry"
OTHER_ANCESTRY = f"{_EUROPEAN_ONLY}, and this subject is of another"
UNKNOWN_ANCESTRY = f"{_EUROPEAN_ONLY}, and this subject's is not known"
# pyspiro gives the median only as a percentage rounded to two decimals. Asking for the percentage
# of a huge value recovers it to full precision.
_PROBE = 1e12


def gli(
    equation: str,
    measure: str,
    value: Any,
    *,
    sex: Any,
    age: Any,
    height_cm: Any,
    ethnicity: Any = None,
) -> Scores:
    """Score `measure` (a column name such as `fev1_l`; ratios are fractions) under `equation`.

    `sex` holds `Sex` words and `ethnicity`, which only `gli_2012` needs, `Ethnicity` words.
    `gli_volumes_2021` scores everyone, with a `caution` for those not known to be Caucasian.
    """
    import pandas as pd

    if equation not in SOURCES or measure not in SOURCES[equation].parameters:
        raise ValueError(f"there is no GLI equation {equation!r} for {measure!r}")
    source, inputs = SOURCES[equation], Inputs(value)
    needs_body = measure != "lci"
    subjects = pd.DataFrame(
        {
            "age": inputs.number("age", age, _FLOW_AGES if measure in _FLOWS else source.ages),
            "sex": (~inputs.is_female(sex)).astype(int) if needs_body else 0,
            "height": inputs.number("height_cm", height_cm, HEIGHT_CM) if needs_body else 170.0,
            "probe": _PROBE,
        }
    )
    by_group = {}
    if equation == "gli_2012":
        subjects["group"] = inputs.code("ethnicity", ethnicity, Ethnicity) + 1
        by_group = {"ethnicity_col": "group"}
    scale = 100.0 if measure == "rv_tlc" else 1.0
    subjects["value"] = (
        np.where(np.isfinite(inputs.value) & (inputs.value > 0), inputs.value, 1) * scale
    )

    results = np.full((4, len(subjects)), np.nan)
    if inputs.usable.any():
        reference = _reference(source.pyspiro_class)
        arguments = subjects[inputs.usable], reference.Parameters[source.parameters[measure]]
        with np.errstate(all="ignore"):
            probe = reference.compute(
                *arguments, value_col="probe", metrics=("percent",), **by_group
            )
            scored = reference.compute(
                *arguments, value_col="value", metrics=("lln", "uln", "zscore"), **by_group
            )
        results[0, inputs.usable] = 100 * _PROBE / probe["percent"].to_numpy(float)
        results[1:, inputs.usable] = scored.to_numpy(float).T
    predicted, lln, uln = results[:3] / scale
    if measure in ("fev1_fvc", "rv_tlc"):
        inputs.refuse(inputs.value > 1, "the ratio is above 1: give a fraction, not a percentage")
    scores = inputs.scores(predicted, lln, uln, results[3])
    if source.european_only:
        return replace(scores, caution=_ancestry_caution(ethnicity, np.isfinite(scores.predicted)))
    return scores


def _ancestry_caution(ethnicity: Any, predicted: NDArray[np.bool_]) -> Objects:
    notes = [None if group is Ethnicity.CAUCASIAN else OTHER_ANCESTRY for group in Ethnicity]
    groups = np.broadcast_to(positions(ethnicity, Ethnicity), predicted.shape)
    cautions = np.array([*notes, UNKNOWN_ANCESTRY], dtype=object)[groups]
    cautions[~predicted] = None
    return cautions


@cache
def _reference(name: str) -> Any:
    import pyspiro

    return getattr(pyspiro, name)()
