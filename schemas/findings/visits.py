"""Codes for what is derived from the results of stages and visits."""

from schemas.findings.declare import Area, Code, Question

DERIVED = Area(
    "Stages and visits",
    "These come from putting a visit's results together, and from comparing visits and centres.",
    (
        Code(
            "two_groups",
            "error",
            "The recordings of a stage fall into two groups by name and by size, as if from two "
            "sessions. The stage has no results of that method.",
            "Give each group its stage or visit, in the file names or in `input.files`. If they "
            "are repeats, set `input.assume_trials`.",
            Question.WHOSE,
        ),
        Code(
            "implausible_change",
            "warning",
            "A value lies far from the same person's values at other visits, once growth, time and "
            "the variation in this study are allowed for. It is kept.",
            "Correct the value or refile the test with `pft correct`. Close the finding if the "
            "change is real.",
            Question.ENTRIES,
        ),
        Code(
            "impossible_ratio",
            "warning",
            "Two values of one stage have a ratio that no lung gives, such as an FEV1/FVC of 0.08. "
            "Both are kept.",
            "Ask which is wrong, and correct it with `pft correct`.",
            Question.ENTRIES,
        ),
        Code(
            "centre_step",
            "warning",
            "From some visit or date on, the values of a centre's people step or drift away from "
            "their earlier ones, unlike those at the other centres. They are kept.",
            "Ask what changed. Set the unit if that is the cause, or else close the finding.",
            Question.ENTRIES,
        ),
        Code(
            "reversed_response",
            "warning",
            "On average, a centre's people get worse after the bronchodilator. Values are kept.",
            "Ask whether pre and post are swapped. If so, give the columns their meanings in "
            "`pft confirm`.",
            Question.COLUMNS,
        ),
        Code(
            "other_centre",
            "warning",
            "A table says that a person is enrolled at another centre of the study. The test is "
            "withheld if this centre has a person of its own with that identifier.",
            "Refile the test with `pft correct`. Closing the finding brings a withheld test back, "
            "and so does `visits.check_identity = false`.",
            Question.WHOSE,
        ),
        Code(
            "visit_overdue",
            "warning",
            "The window of a visit in `visits.days` has passed, and no test of it has arrived.",
            "Ask the centre. Close the finding if the visit was missed or the person has left.",
            Question.VISITS,
        ),
        Code(
            "visit_out_of_window",
            "warning",
            "A visit was more than `visits.window_days` before or after its day in `visits.days`. "
            "Its values are kept.",
            "Check its date and that of the baseline, and then close the finding.",
            Question.DETAILS,
        ),
        Code(
            "visit_without_data",
            "info",
            "A visit is listed for a person who has other tests, but no file holds a test of it.",
            "Ask the centre whether a test is still to come.",
            Question.VISITS,
        ),
        Code(
            "schedule_unused",
            "warning",
            "`visits.days` is set, but no baseline visit has a date or an elapsed time.",
            "Supply the dates, or name the baseline in `visits.baseline`.",
        ),
        Code(
            "reported_disagrees",
            "warning",
            "A reported value differs from the one computed from the recordings by more than "
            "`run.disagreement`. The computed one is used.",
            "Check that both are of the same session, and the BTPS correction.",
            Question.ENTRIES,
        ),
        Code(
            "impossible_z",
            "error",
            "A z-score is beyond what any lung gives, so the visit has no GLI z-scores.",
            "Check the height, age and units. If they are right, raise `reference.max_z`.",
            Question.DETAILS,
        ),
        Code(
            "reference_ancestry",
            "info",
            "Some people of a centre were scored with an equation that was not made for their "
            "ancestry.",
            "Bear it in mind when comparing z-scores, or choose another equation in `[reference]`.",
        ),
        Code(
            "verdict_withheld",
            "info",
            "The bronchodilator response has no verdict, because a stage has only usable blows "
            "and no acceptable one.",
            "Review the blows, or set `bronchodilator.judge_usable`.",
        ),
        Code(
            "unknown_agent",
            "warning",
            "The agent given at some stages is not known, so they give no challenge, "
            "bronchodilator verdict or GOLD grade. It is info if they still give a time course.",
            "Set `challenge.agents` or `challenge.agent`.",
            also=("info",),
        ),
        Code(
            "challenge_incomplete",
            "warning",
            "A bronchial challenge lacks a result, for example because its baseline or a dose is "
            "missing, or because mannitol was stopped early without a fall.",
            "Supply what the message names.",
            Question.ENTRIES,
        ),
        Code(
            "diluent_fall",
            "warning",
            "FEV1 fell by 10% or more after the diluent of a challenge. From 20% the challenge has "
            "no PC20, PD20, PD15, category or verdict.",
            "Check both values. To keep the result, raise `challenge.diluent_limit_pct`.",
            Question.ENTRIES,
        ),
        Code(
            "dlco_not_repeatable",
            "warning",
            "No two DLCO trials of a stage agree within 2 mL/min/mmHg. The value is the mean of "
            "them all.",
            "Ask which trial is right, and mark the others as rejected.",
            Question.ENTRIES,
        ),
        Code(
            "dlco_trial_left_out",
            "info",
            "A DLCO trial does not agree with the others, so its DLCO, KCO and VA are left out.",
            "To average all trials, raise `gas_transfer.repeatability_mmol_min_kpa`.",
        ),
    ),
)
