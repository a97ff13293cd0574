"""Tests that come only as reported values."""

from schemas.declare import Table, integer, number
from schemas.keys import OF_STAGE, REASON, SOURCE, STAGE_KEY
from schemas.measures import measure_columns

GAS_TRANSFER_MEASURES = ("dlco_mmol_min_kpa", "kco_mmol_min_kpa_l", "va_l")
SLOW_VOLUME_MEASURES = ("ic_l", "erv_l")

GAS_TRANSFER = Table(
    "gas_transfer",
    "a stage with a DLCO, KCO or VA",
    STAGE_KEY,
    (
        *OF_STAGE,
        *measure_columns(*GAS_TRANSFER_MEASURES),
        integer("n_trials", "Trials in the means: those whose DLCO agrees, or else all."),
        SOURCE,
        REASON,
        *measure_columns("hb_g_l"),
        number("dlco_adjusted_mmol_min_kpa", "mmol/(min·kPa)", "DLCO adjusted for haemoglobin."),
    ),
)

SLOW_VOLUMES = Table(
    "slow_volumes",
    "a stage with an IC or ERV",
    STAGE_KEY,
    (
        *OF_STAGE,
        *measure_columns(*SLOW_VOLUME_MEASURES),
        integer("n_trials", "Reported trials. Each value is their mean."),
        SOURCE,
        REASON,
    ),
)
