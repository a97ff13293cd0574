"""Tests that come only as reported values."""

from schemas.declare import Table, integer
from schemas.keys import OF_STAGE, REASON, SOURCE, STAGE_KEY
from schemas.measures import measure_columns

GAS_TRANSFER_MEASURES = ("dlco_mmol_min_kpa", "kco_mmol_min_kpa_l", "va_l")
SLOW_VOLUME_MEASURES = ("ic_l", "erv_l")


def _table(name: str, row: str, measures: tuple[str, ...]) -> Table:
    trials = integer("n_trials", "Reported trials. Each value is their mean.")
    return Table(
        name, row, STAGE_KEY, (*OF_STAGE, *measure_columns(*measures), trials, SOURCE, REASON)
    )


GAS_TRANSFER = _table("gas_transfer", "a stage with a DLCO, KCO or VA", GAS_TRANSFER_MEASURES)
SLOW_VOLUMES = _table("slow_volumes", "a stage with an IC or ERV", SLOW_VOLUME_MEASURES)
