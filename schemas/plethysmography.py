"""Body-box breaths, shutter manoeuvres, recordings and stages."""

from schemas.declare import Table, boolean, integer, number
from schemas.keys import (
    OF_RECORDING,
    OF_STAGE,
    REASON,
    RECORDING_KEY,
    SIGNAL_ID,
    SOURCE,
    STAGE_KEY,
    VERDICT,
)
from schemas.measures import measure_columns

_OF_A_LOOP = measure_columns("sreff_kpa_s", "swob_kpa_l2", "sraw_kpa_s", "vt_l", "ti_s")
_MEDIANS = (
    *_OF_A_LOOP,
    *measure_columns("sgeff_per_kpa_s"),
    integer("n_loops", "Loops in the medians."),
)

PLETHYSMOGRAPHY_BREATHS = Table(
    "plethysmography_breaths",
    "a breath in the body box",
    (*RECORDING_KEY, "breath"),
    (
        *OF_RECORDING,
        integer("breath", "From 1.", required=True),
        number("start_s", "s", "Start of its inspiration in the recording."),
        number("duration_s", "s", "Duration."),
        *_OF_A_LOOP,
        *VERDICT,
    ),
)

PLETHYSMOGRAPHY_SHUTTERS = Table(
    "plethysmography_shutters",
    "a closure of the shutter, in a recording with mouth pressure",
    (*RECORDING_KEY, "shutter"),
    (
        *OF_RECORDING,
        integer("shutter", "From 1.", required=True),
        integer("breath", "The breath that holds it. Rejecting that rejects the manoeuvre."),
        number("start_s", "s", "Start of the efforts in the recording."),
        number("pressure_swing_kpa", "kPa", "Range of mouth pressure."),
        number("gas_volume_l", "L", "Gas behind the shutter, by Boyle's law."),
        number("above_rest_l", "L", "Volume above the end-expiratory level at closure."),
        *measure_columns("frc_pleth_l"),
        boolean("included", "It counts towards the stage's FRCpleth."),
        REASON,
    ),
)

PLETHYSMOGRAPHY_TESTS = Table(
    "plethysmography_tests",
    "a body-box recording",
    RECORDING_KEY,
    (
        *OF_RECORDING,
        *_MEDIANS,
        number("ambient_kpa", "kPa", "Barometric pressure."),
        number("apparatus_dead_space_l", "L", "Taken off each shutter manoeuvre's gas volume."),
        *VERDICT,
        SIGNAL_ID,
    ),
    audited=True,
)

PLETHYSMOGRAPHY = Table(
    "plethysmography",
    "a stage",
    STAGE_KEY,
    (
        *OF_STAGE,
        *_MEDIANS,
        *measure_columns("reff_kpa_s_l", "frc_pleth_l", "tlc_l", "rv_l", "rv_tlc"),
        boolean("tlc_derived", "True if TLC is FRCpleth + IC, and false if it was reported."),
        boolean("rv_derived", "True if RV is TLC - VC, and false if it was reported."),
        integer("n_frc", "Shutter manoeuvres, or else reported values, in the median FRCpleth."),
        number("frc_spread", "fraction", "Their range over their median."),
        SOURCE,
        REASON,
    ),
)
