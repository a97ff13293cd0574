"""The automatic rules that a blow, a test or a breath can fail, as `auto_rules` names them."""

_BLOWS = {
    "faulty_zero_flow": "faulty zero flow",
    "slow_start": "slow start",
    "cough": "cough in the first second",
    "early_glottic_closure": "glottic closure in the first second",
    "late_glottic_closure": "glottic closure after the first second",
    "extra_breath": "extra breath",
    "under_one_second": "expiration shorter than one second",
    "early_end": "early end",
    "not_from_full_inflation": "not from full inflation",
    "relaxed": "a relaxed expiration, not a forced blow",
}
_WASHOUT_TESTS = {
    "leak": "leak",
    "gas_out_of_step": "gas is out of step with flow",
    "flow_zero": "the flow zero is off",
    "gas_zero": "the gas zero is off",
    "end_point_not_reached": "end point not reached",
    "use_consensus_protocol": "too many breaths are excluded",
    "frc_outlier": "FRC is far from the median",
}
_WASHOUT_BREATHS = {
    "too_small": "expired volume is too small",
    "too_big": "expired volume is too large",
    "no_slope": "no normalised slope or no turnover",
    "outlier": "outlier",
}
_LOOPS = {
    "shutter_phase": "shutter phase",
    "incomplete": "incomplete",
    "panting": "panting",
    "sigh": "sigh",
    "shallow": "shallow",
    "loop_does_not_close": "loop does not close",
    "after_a_deep_breath": "after a deep breath",
    "after_the_shutter": "after the shutter",
    "no_positive_work": "the loop encloses no positive work",
    "inverted_shift_volume": "shift volume is inverted against flow",
    "inconsistent_loops": "shift volume does not follow flow",
}
RULES = {
    "blows": _BLOWS,
    "washout_tests": _WASHOUT_TESTS,
    "washout_breaths": _WASHOUT_BREATHS,
    "plethysmography_tests": {"no_quiet_loop": "no quiet loop"},
    "plethysmography_breaths": _LOOPS,
}
"""By table, each rule's code and its name in reports."""


def rule_name(table: str, code: str) -> str:
    """A recording that could not be measured has the code of its finding in place of a rule."""
    return RULES[table].get(code) or code.replace("_", " ")
