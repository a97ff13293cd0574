"""Gas transfer, IC and ERV. There are no recordings of these, and each is its trials' mean."""

from typing import TYPE_CHECKING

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


def summarise(trials: "DataFrame", settings: CentreSettings) -> tuple["DataFrame", list[Finding]]:
    by_stage = trials.groupby(level=STAGE_KEY)
    return by_stage.mean().assign(n_trials=by_stage.count().max(axis=1)), []


REPORTED = tuple(
    Reported(table, measures, recorded=(), summarise=summarise)
    for table, measures in (
        (GAS_TRANSFER, GAS_TRANSFER_MEASURES),
        (SLOW_VOLUMES, SLOW_VOLUME_MEASURES),
    )
)
