"""The measures that are followed over visits, by their test."""

from pft_core.consistency.series import Variation

# Our own round figures for patients. Each study's data widen the limits that follow from them.
TESTS = {
    "spirometry": {
        "fev1_l": Variation(0.07, 0.09),
        "fvc_l": Variation(0.07, 0.15),
        "vc_l": Variation(0.07, 0.15),
        "fev1_fvc": Variation(0.06, 0.03, grows=False),
        "pef_l_s": Variation(0.12, 0.4),
        "fef25_75_l_s": Variation(0.18, 0.15),
    },
    "washout": {
        "lci": Variation(0.1, grows=False, better=-1),
        "frc_l": Variation(0.1, better=-1),
    },
    "body box": {
        "tlc_l": Variation(0.06, better=-1),
        "frc_pleth_l": Variation(0.09, better=-1),
        "rv_l": Variation(0.15, 0.15, better=-1),
        "ic_l": Variation(0.11, 0.15),
        "sreff_kpa_s": Variation(0.22, grows=False, better=-1),
        "sraw_kpa_s": Variation(0.22, grows=False, better=-1),
    },
    "gas transfer": {
        "dlco_mmol_min_kpa": Variation(0.09, 0.3),
        "kco_mmol_min_kpa_l": Variation(0.09, grows=False),
        "va_l": Variation(0.07),
    },
}
VARIATION = {name: variation for test in TESTS.values() for name, variation in test.items()}
TEST_OF = {name: test for test, measures in TESTS.items() for name in measures}
