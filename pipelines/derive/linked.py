"""Values that take more than one test: TLC and RV, and DLCO adjusted for haemoglobin."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pft_core.clinical.gas_transfer import adjusted_for_haemoglobin
from pipelines.common.matching import rows_of
from schemas.keys import STAGE_KEY, VISIT_KEY
from schemas.measures import MEASURES

_NO_RV = "VC is about as large as TLC or larger, so no RV was derived"
_NO_STANDARD = "the sex or age is not known, so DLCO was not adjusted for haemoglobin"


def with_derived_volumes(tables: Mapping[str, Any]) -> pd.DataFrame:
    """The table `plethysmography`. Where none is reported, TLC = FRCpleth + IC and RV = TLC - VC,
    as in the linked manoeuvre of Kraemer et al. 2021."""
    box: pd.DataFrame = tables["plethysmography"]
    if not {"frc_pleth_l", "tlc_l", "rv_l"}.intersection(box):
        return box
    own = box.reindex(columns=["frc_pleth_l", "tlc_l", "rv_l", "rv_tlc"])
    tlc = own.tlc_l.fillna(own.frc_pleth_l + _of_each_stage(box, tables["slow_volumes"], "ic_l"))
    rest = tlc - _of_each_stage(box, tables["spirometry"], "vc_l")
    rv = own.rv_l.fillna(rest.where(rest >= MEASURES["rv_l"].believable[0]))
    return box.assign(
        tlc_l=tlc,
        rv_l=rv,
        rv_tlc=own.rv_tlc.fillna((rv / tlc).where(rv < tlc)),
        tlc_derived=own.tlc_l.isna().astype("boolean").where(tlc.notna()),
        rv_derived=own.rv_l.isna().astype("boolean").where(rv.notna()),
        reason=_with_reason(box, rv.isna() & rest.notna(), _NO_RV),
    )


def with_adjusted_dlco(gas: pd.DataFrame, subjects: pa.Table) -> pd.DataFrame:
    """One blood sample serves all stages of its visit."""
    if not {"hb_g_l", "dlco_mmol_min_kpa"}.issubset(gas):
        return gas
    hb = gas.hb_g_l.fillna(gas.groupby(list(VISIT_KEY)).hb_g_l.transform("mean"))
    people = subjects.select(["sex", "age"]).to_pandas().reindex(rows_of(gas, subjects, VISIT_KEY))
    adjusted = adjusted_for_haemoglobin(gas.dlco_mmol_min_kpa, hb, people.sex, people.age)
    is_open = np.isnan(adjusted) & (hb + gas.dlco_mmol_min_kpa).notna()
    reason = _with_reason(gas, is_open, _NO_STANDARD)
    return gas.assign(hb_g_l=hb, dlco_adjusted_mmol_min_kpa=adjusted, reason=reason)


def _of_each_stage(stages: pd.DataFrame, table: pd.DataFrame, name: str) -> Any:
    if name not in table:
        return np.nan
    return np.append(table[name].to_numpy(float), np.nan)[rows_of(stages, table, STAGE_KEY)]


def _with_reason(table: pd.DataFrame, rows: pd.Series, why: str) -> pd.Series:
    reason = table.reindex(columns=["reason"]).reason.astype("str")
    return reason.mask(rows, (reason + "; ").fillna("") + why)
