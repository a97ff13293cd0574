"""The names that a covariate never could have. It keeps any other, even if `visits` gains it."""

# fmt: off
_SCORED = (
    "fev1", "fvc", "fev1_fvc", "vc", "pef", "fef25_75", "fef75", "frc", "lci", "lci_5",
    "lci_mean_expired", "scond", "sacin", "sreff", "sgeff", "swob", "frc_pleth", "tlc", "rv",
    "rv_tlc",
)
# The columns of the first release. Never add to them.
RESERVED = frozenset((
    "centre", "subject", "visit", "stage", "sex", "age", "height_cm", "weight_kg", "ethnicity",
    "visit_date", "fev1_l", "fvc_l", "fev1_fvc", "fev6_l", "vc_l", "pef_l_s", "fef25_l_s",
    "fef50_l_s", "fef75_l_s", "fef25_75_l_s", "fev1_grade", "fvc_grade", "esi",
    "esi_has_inflection", "esi_five_point", "frc_l", "lci", "lci_5", "lci_mean_expired",
    "lci_adjusted", "m1_m0", "m2_m0", "scond_per_l", "sacin_per_l", "scond_vt", "sacin_vt",
    "scond_star_per_l", "sacin_star_per_l", "washout_protocol", "n_washout_tests", "sreff_kpa_s",
    "sgeff_per_kpa_s", "swob_kpa_l2", "sraw_kpa_s", "reff_kpa_s_l", "vt_l", "ti_s", "frc_pleth_l",
    "tlc_l", "rv_l", "rv_tlc", "ps", "pg", "pw", "airway_status", "airway_direction",
    "responder_2005", "responder_2022",
    *(f"{stem}_{score}" for stem in _SCORED for score in ("z", "pct_pred")),
))
# fmt: on
