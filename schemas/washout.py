"""Washout breaths, tests and stages."""

from schemas.declare import Table, boolean, integer, number, text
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

_PROTOCOL = text("protocol", "The protocol that was applied.", "verbanck", "consensus")
_INDICES = (
    *measure_columns("frc_l", "lci", "lci_5", "lci_mean_expired"),
    number("lci_adjusted", "", "LCI at the common equipment dead space."),
    number("m1_m0", "", "First moment ratio."),
    number("m2_m0", "", "Second moment ratio."),
    number("vt_l", "L", "Mean tidal volume during the washout."),
    *measure_columns("scond_per_l", "sacin_per_l"),
    number("scond_se_per_l", "1/L", "Standard error of Scond."),
    number("sacin_se_per_l", "1/L", "Standard error of Sacin."),
    number("scond_vt", "", "Scond from Sn times each breath's volume."),
    number("sacin_vt", "", "Sacin from Sn times each breath's volume."),
    number("scond_star_per_l", "1/L", "Scond*: turnovers up to 3, without breath 1."),
    number("sacin_star_per_l", "1/L", "Sacin*."),
    number("intercept_per_l", "1/L", "Sn of the Scond line at turnover 0."),
    integer("n_points", "Breaths in the Scond regression."),
    number("frc_used_l", "L", "The FRC behind Scond and Sacin, known even without an end point."),
    text("frc_basis", "Where that FRC was taken.", "end_point", "last_breath"),
    text(
        "crosstalk",
        "The sensor error of Spiroware before 3.3.1; null if it does not apply.",
        "uncorrected",
        "unknown",
        "corrected",
    ),
)

WASHOUT_BREATHS = Table(
    "washout_breaths",
    "a washout breath",
    (*RECORDING_KEY, "breath"),
    (
        *OF_RECORDING,
        integer("breath", "From 1 at the first inspiration without tracer.", required=True),
        _PROTOCOL,
        number("start_s", "s", "Start of the breath in the recording."),
        number("inspired_l", "L", "Inspired volume."),
        number("expired_l", "L", "Expired volume."),
        number("inspired_pct", "%", "Inspired tracer."),
        number("end_tidal_pct", "%", "End-tidal tracer."),
        number("mean_expired_pct", "%", "Mean expired tracer."),
        number("end_tidal_co2_pct", "%", "End-tidal CO2."),
        number("net_tracer_l", "L", "Expired less re-inspired tracer."),
        number("running_frc_l", "L", "FRC as far as this breath reveals it."),
        number("turnover", "", "Lung turnover."),
        number("phase1_end_l", "L", "Expired volume at the end of phase I."),
        number("break_point_l", "L", "Expired volume between phases II and III."),
        number("window_start_l", "L", "Start of the phase III window."),
        number("window_end_l", "L", "End of the phase III window."),
        number("slope_pct_per_l", "%/L", "Slope of the phase III line."),
        number("intercept_pct", "%", "That line at expired volume 0."),
        number("sn_per_l", "1/L", "Normalised phase III slope."),
        *VERDICT,
        boolean("outlier", "Dropped by the outlier pass."),
        boolean("used", "Its Sn entered the stage's Scond or Sacin, which needs its test too."),
    ),
)

WASHOUT_TESTS = Table(
    "washout_tests",
    "a washout",
    RECORDING_KEY,
    (
        *OF_RECORDING,
        _PROTOCOL,
        text("tracer", "Tracer gas.", "n2", "sf6"),
        *_INDICES,
        number("c0_pct", "%", "End-tidal tracer before the washout."),
        number("start_s", "s", "Start of the washout in the recording."),
        integer("n_breaths", "Washout breaths."),
        integer("end_point_breath", "The breath that gives LCI."),
        number("sample_rate_hz", "Hz", "Sampling rate."),
        number("dead_space_pre_l", "L", "Equipment dead space between mouth and sensor."),
        number("dead_space_post_l", "L", "Equipment dead space beyond the sensor."),
        number("airway_dead_space_l", "L", "Estimated airway dead space."),
        number("gas_delay_s", "s", "The gas delay that was applied."),
        number("gas_offset_s", "s", "Estimated lag of gas behind flow that remains."),
        number("gas_zero_pct", "%", "What the tracer-free washout gas reads."),
        *VERDICT,
        SIGNAL_ID,
    ),
    audited=True,
)

WASHOUT = Table(
    "washout",
    "a stage",
    STAGE_KEY,
    (
        *OF_STAGE,
        _PROTOCOL,
        *_INDICES,
        number("frc_cv", "fraction", "Coefficient of variation of FRC between tests."),
        number("lci_cv", "fraction", "Coefficient of variation of LCI between tests."),
        integer("n_tests", "Washout tests included."),
        integer("n_lci_tests", "Those that reached the end point, and so give LCI and FRC."),
        text("tracer", "Tracer gas of the washouts.", "n2", "sf6", "mixed"),
        SOURCE,
        REASON,
    ),
)
