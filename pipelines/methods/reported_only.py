"""Gas transfer, IC and ERV. There are no recordings of these, and each is a mean of trials."""

from typing import TYPE_CHECKING

import numpy as np

from pft_core.clinical.gas_transfer import agreeing_trials
from pipelines.common.findings import Finding
from pipelines.methods.method import Reported
from pipelines.settings.sections import CentreSettings
from schemas.keys import STAGE_KEY
from schemas.reported_only import (
    GAS_TRANSFER,
    GAS_TRANSFER_MEASURES,
    SLOW_VOLUME_MEASURES,
    SLOW_VOLUMES,
)

if TYPE_CHECKING:
    from pandas import DataFrame

_TRADITIONAL_PER_SI = 2.986
_REASONS = {
    "dlco_not_repeatable": "no two DLCO trials agree, so the value is the mean of them all",
    "dlco_trial_left_out": "a DLCO trial that does not agree with the others was left out",
}


def mean_of_trials(
    trials: "DataFrame", settings: CentreSettings
) -> tuple["DataFrame", list[Finding]]:
    by_stage = trials.groupby(level=STAGE_KEY)
    return by_stage.mean().assign(n_trials=by_stage.count().max(axis=1)), []


def gas_transfer(
    trials: "DataFrame", settings: CentreSettings
) -> tuple["DataFrame", list[Finding]]:
    """KCO and VA come from the same trials as DLCO, where those have them."""
    dlco, by_stage = trials.dlco_mmol_min_kpa, trials.groupby(level=STAGE_KEY)
    stage_of, given = by_stage.ngroup().to_numpy(), dlco.notna().to_numpy()
    agrees, within = np.zeros(len(trials), bool), settings.gas_transfer.repeatability_mmol_min_kpa
    agrees[given] = agreeing_trials(dlco[given], stage_of[given], within)
    n_given, n_agreeing = np.bincount(stage_of, given), np.bincount(stage_of, agrees)
    counts = agrees | (given & (n_agreeing == 0)[stage_of])
    measured = trials[list(GAS_TRANSFER_MEASURES)]
    stages = mean_of_trials(measured[counts], settings)[0]
    # A table may give VA in rows of its own.
    stages = stages.combine_first(mean_of_trials(measured[~given], settings)[0])
    stages = stages.assign(hb_g_l=by_stage.hb_g_l.mean())

    findings, reasons = [], {}
    has_odd_trial = ((n_given > 1) & (n_agreeing < n_given))[stage_of] & given
    odd = trials.assign(agrees=agrees)[has_odd_trial]
    for key, own in odd.groupby(level=STAGE_KEY):
        values = sorted(own.dlco_mmol_min_kpa)
        code = "dlco_trial_left_out" if own.agrees.any() else "dlco_not_repeatable"
        listed = (", ".join(f"{x * unit:.1f}" for x in values) for unit in (_TRADITIONAL_PER_SI, 1))
        message = "{}. The trials are {} mL/min/mmHg ({} mmol/min/kPa).".format(
            _REASONS[code], *listed
        )
        advice = "To average them all, raise gas_transfer.repeatability_mmol_min_kpa."
        message, advice = (
            (message, advice) if own.agrees.any() else (f"{message} Which is right?", "")
        )
        findings.append(Finding(code, message, *key, advice=advice, about=tuple(values)))
        reasons[key] = _REASONS[code]
    return stages.assign(reason=stages.index.map(reasons.get) if reasons else None), findings


REPORTED = (
    Reported(
        GAS_TRANSFER,
        (*GAS_TRANSFER_MEASURES, "hb_g_l"),
        recorded=(),
        summarise=gas_transfer,
        sections=("gas_transfer",),
    ),
    Reported(SLOW_VOLUMES, SLOW_VOLUME_MEASURES, recorded=(), summarise=mean_of_trials),
)
