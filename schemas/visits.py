"""The wide table that most analyses start from."""

from schemas.airway import AIRWAY_RESPONSE
from schemas.clinical import CHALLENGE, CLASSES
from schemas.declare import Column, Table, boolean, number
from schemas.inputs import DEMOGRAPHICS, ELAPSED
from schemas.keys import OF_STAGE, STAGE_KEY
from schemas.measures import MEASURES
from schemas.plethysmography import PLETHYSMOGRAPHY
from schemas.reported_only import (
    GAS_TRANSFER,
    GAS_TRANSFER_MEASURES,
    SLOW_VOLUME_MEASURES,
    SLOW_VOLUMES,
)
from schemas.spirometry import FLOWS, SPIROMETRY
from schemas.washout import WASHOUT

# For each source table: its column, and what that is called in `visits`.
HEADLINES: dict[str, dict[str, str]] = {}


def _take(table: Table, *names: str, **renamed: str) -> list[Column]:
    HEADLINES[table.name] = {name: name for name in names} | renamed
    return [
        table[name].but(name=new, required=False) for name, new in HEADLINES[table.name].items()
    ]


# fmt: off
_INDICES = (
    *_take(SPIROMETRY, "fev1_l", "fvc_l", "fev1_fvc", "fev6_l", "vc_l", *FLOWS,
           "fev1_grade", "fvc_grade", "esi", "esi_has_inflection", "esi_five_point", "fev075_l"),
    *_take(WASHOUT, "frc_l", "lci", "lci_5", "lci_mean_expired", "lci_adjusted", "m1_m0", "m2_m0",
           "scond_per_l", "sacin_per_l", "scond_vt", "sacin_vt", "scond_star_per_l",
           "sacin_star_per_l", protocol="washout_protocol", n_tests="n_washout_tests",
           n_lci_tests="n_washout_lci_tests", tracer="washout_tracer",
           frc_basis="washout_frc_basis"),
    *_take(PLETHYSMOGRAPHY, "sreff_kpa_s", "sgeff_per_kpa_s", "swob_kpa_l2", "sraw_kpa_s",
           "reff_kpa_s_l", "vt_l", "ti_s", "frc_pleth_l", "tlc_l", "rv_l", "rv_tlc",
           "tlc_derived", "rv_derived"),
    *_take(AIRWAY_RESPONSE, "ps", "ps_low", "ps_high", "pg", "pg_low", "pg_high", "pw", "pw_low",
           "pw_high", "delta_r_total_pct", "delta_r_total_pct_low", "delta_r_total_pct_high",
           "delta_vc_l", status="airway_status", direction="airway_direction",
           caution="airway_caution"),
    *_take(GAS_TRANSFER, *GAS_TRANSFER_MEASURES, "dlco_adjusted_mmol_min_kpa"),
    *_take(SLOW_VOLUMES, *SLOW_VOLUME_MEASURES),
    *_take(CLASSES, "ers_pattern", "ers_severity", "gold_airflow_grade"),
    *_take(CHALLENGE, "pc20_mg_ml", "pd20_ug", agent="challenge_agent",
           max_fall_pct="challenge_max_fall_pct", censored="challenge_censored",
           category="challenge_category", pd15_mg="pd15_mg", positive="challenge_positive"),
)
# Measures with a z-score column, under a published equation or a study's own.
SCORABLE = (
    "fev1_l", "fvc_l", "fev1_fvc", "vc_l", "pef_l_s", "fef25_75_l_s", "fef75_l_s",
    "frc_l", "lci", "lci_5", "lci_mean_expired", "scond_per_l", "sacin_per_l",
    "sreff_kpa_s", "sgeff_per_kpa_s", "swob_kpa_l2", "frc_pleth_l", "tlc_l", "rv_l", "rv_tlc",
    *GAS_TRANSFER_MEASURES, *SLOW_VOLUME_MEASURES,
)
# Measures with a row in `bronchodilator`.
COMPARED = (
    "fev1_l", "fvc_l", "fef25_75_l_s", "sreff_kpa_s", "sgeff_per_kpa_s", "swob_kpa_l2",
    "frc_pleth_l",
)
# fmt: on

VISITS = Table(
    "visits",
    "a stage with any result, followed by the study's covariates; the airway response, the "
    "challenge and the responder flags belong to the visit and stand in all of its stages",
    STAGE_KEY,
    (
        *OF_STAGE,
        *DEMOGRAPHICS,
        ELAPSED,
        *_INDICES,
        boolean("responder_2005", "FEV1 or FVC responded by the 2005 rule."),
        boolean("responder_2022", "FEV1 or FVC responded by the 2022 rule."),
        *(
            column
            for measure in (MEASURES[name] for name in SCORABLE)
            for column in (
                number(f"{measure.stem}_z", "", f"Z-score of {measure.label}."),
                number(f"{measure.stem}_pct_pred", "%", f"{measure.label} over predicted."),
            )
        ),
    ),
    audited=True,
    has_covariates=True,
)
