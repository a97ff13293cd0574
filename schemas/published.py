"""Every table that a run publishes."""

from schemas import (
    airway,
    audit,
    clinical,
    plethysmography,
    reported_only,
    scores,
    spirometry,
    study,
    visits,
    washout,
)

TABLES = {
    table.name: table
    for table in (
        visits.VISITS,
        study.SUBJECTS,
        study.STAGES,
        study.FILES,
        study.LAYOUTS,
        study.FINDINGS,
        spirometry.SPIROMETRY,
        spirometry.BLOWS,
        washout.WASHOUT,
        washout.WASHOUT_TESTS,
        washout.WASHOUT_BREATHS,
        plethysmography.PLETHYSMOGRAPHY,
        plethysmography.PLETHYSMOGRAPHY_TESTS,
        plethysmography.PLETHYSMOGRAPHY_BREATHS,
        plethysmography.PLETHYSMOGRAPHY_SHUTTERS,
        reported_only.GAS_TRANSFER,
        reported_only.SLOW_VOLUMES,
        airway.AIRWAY_RESPONSE,
        airway.AIRWAY_GENERATIONS,
        scores.ZSCORES,
        scores.BRONCHODILATOR,
        clinical.CLASSES,
        clinical.CHALLENGE,
        clinical.CHALLENGE_STEPS,
        clinical.TIME_COURSE,
        study.REPORTED,
        study.CURVES,
        audit.DECISIONS,
        audit.DOUBLE_READS,
        audit.RUNS,
        audit.CHANGES,
        audit.PROVENANCE,
    )
}
