"""Gives runs stored by earlier releases the columns of codes that they lack.

Those runs say only in words which rule fired. Their words can no longer change, so this is the one
place that reads them. It is never applied to a run that has the column.
"""

from pipelines.store.results import Results, fetch

_RULES_AS_WORDED = {
    "blows": {
        "faulty_zero_flow": "faulty zero flow",
        "slow_start": "slow start",
        "cough": "cough in",
        "early_glottic_closure": "glottic closure in",
        "late_glottic_closure": "glottic closure after",
        "under_one_second": "expiration shorter",
        "early_end": "early end",
        "not_from_full_inflation": "not from full inflation",
        "relaxed": "a relaxed",
    },
    "washout_tests": {
        "leak": "leak",
        "gas_out_of_step": "gas is out of step",
        "gas_zero": "the gas zero",
        "end_point_not_reached": "end point not reached",
        "use_consensus_protocol": r"\d+ of \d+ breaths are excluded",
        "frc_outlier": "FRC .* from the median",
    },
    "washout_breaths": {
        "too_small": "expired volume .* under",
        "too_big": "expired volume .* over",
        "no_slope": "no phase III|no turnover",
        "outlier": "outlier",
    },
    "plethysmography_tests": {"no_quiet_loop": "no quiet loop"},
    "plethysmography_breaths": {
        "shutter_phase": "shutter phase",
        "incomplete": "incomplete",
        "panting": "panting",
        "sigh": "sigh",
        "shallow": "shallow",
        "loop_does_not_close": "loop does not close",
        "after_a_deep_breath": "after a deep breath",
        "after_the_shutter": "after the shutter",
        "no_positive_work": "the loop encloses no",
        "inverted_shift_volume": "shift volume is inverted",
        "inconsistent_loops": "shift volume does not follow",
    },
}


def _rules(wordings: dict[str, str]) -> str:
    codes = ", ".join(
        f"if(regexp_matches(auto_reason, '(^|; )({words})'), '{code}', null)"
        for code, words in wordings.items()
    )
    return (
        f"coalesce(nullif(concat_ws(' ', {codes}), ''), "
        "if(auto_reason is null, null, 'other_reason'))"
    )


ADDED = {table: {"auto_rules": _rules(x)} for table, x in _RULES_AS_WORDED.items()}
"""By table, each column that an older run may lack, and the SQL that stands in for it."""
ADDED["blows"]["relaxed"] = "coalesce(reason like 'a relaxed %', false)"
ADDED["findings"] = {
    "place": "null::text",
    "detail": "message",
    "first_breath": "null::int",
    "last_breath": "null::int",
    "recording": "null::int",
    "advice": "null::text",
    "finding_id": "null::text",
    "first_seen": "null::timestamp",
    "status": "'open'",
}


def up_to_date(results: Results, table: str) -> str:
    """The table as it may follow `from`, with these columns whichever release stored it."""
    stored = fetch(results, f"from {table} limit 0")[0] if table in ADDED else ()
    lacking = [f"{sql} as {x}" for x, sql in ADDED.get(table, {}).items() if x not in stored]
    return f"(select *, {', '.join(lacking)} from {table})" if lacking else table
