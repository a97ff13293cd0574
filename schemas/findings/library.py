"""Codes that only a caller of `pft_core` sees."""

from schemas.findings.declare import Area, Code

AREA = Area(
    "Only in Python",
    "Functions of `pft_core` give these as `UnmeasurableError.code`, or as the status of "
    "an airway response. They are never the code of a finding: a run gives the cause "
    "as the `reason` of a row, or under another code.",
    (
        Code(
            "missing_samples",
            "error",
            "A signal of a washout or of loops has a missing or infinite sample. A run reports it "
            "as `not_finite`.",
            "Pass the whole recording.",
        ),
        Code(
            "time_not_increasing",
            "error",
            "The time of a washout or of loops stands still or runs backwards. A run reports it "
            "as `time_backwards`.",
            "Pass the samples in order, each once.",
        ),
        Code(
            "gas_delay",
            "error",
            "The gas delay of a washout is impossible. A run reports it as `bad_value`.",
            "Give `gas_delay_s` in seconds.",
        ),
        Code(
            "no_descending_limb",
            "error",
            "The flow-volume curve has no descending limb to fit ESI to.",
            "Pass a whole forced expiration.",
        ),
        Code(
            "poor_fit",
            "error",
            "The ESI model or the airway model does not fit the curve.",
            "Look at the curve for a cough or a weak effort.",
        ),
        Code(
            "child",
            "error",
            "The airway model is of an adult lung, and the subject is a child.",
            "Nothing. The limit is `airway.adult_age`.",
        ),
        Code(
            "missing_demographics",
            "error",
            "The airway model lacks a plausible sex, age or height.",
            "Give all three.",
        ),
        Code(
            "missing_stage",
            "error",
            "The airway model has no blow for one of the two stages.",
            "Give blows from before and after.",
        ),
        Code(
            "unusable_curves",
            "error",
            "The curves are not forced expirations that the airway model can compare.",
            "Give whole blows, in L and L/s.",
        ),
        Code(
            "mixed_agents",
            "error",
            "A challenge has more than one provoking agent.",
            "Give each challenge a visit of its own.",
        ),
        Code(
            "no_step",
            "error",
            "A challenge has no step with an acceptable FEV1 where one is needed.",
            "Review the blows of its steps.",
        ),
        Code(
            "no_dose",
            "error",
            "A step of a challenge has no concentration or dose.",
            "Give one for each step.",
        ),
        Code(
            "unclear_doses",
            "error",
            "The doses of mannitol are not the standard ones, and may be single or cumulative.",
            "Set `challenge.cumulative_doses`.",
        ),
        Code(
            "stopped_early",
            "error",
            "A mannitol challenge ended before 635 mg without a fall, so it has no verdict.",
            "Supply the missing steps, if they were given.",
        ),
        Code(
            "out_of_order",
            "error",
            "The doses of a challenge do not rise from step to step.",
            "Correct the doses or the order of the steps.",
        ),
        Code(
            "one_class",
            "error",
            "A ROC analysis has no cases or no controls.",
            "Check how cases are defined.",
        ),
        Code(
            "one_group",
            "error",
            "A comparison has fewer than two groups.",
            "Check the grouping column.",
        ),
        Code(
            "too_few",
            "error",
            "There are too few values for the test or the model.",
            "Merge groups, or use fewer terms.",
        ),
        Code(
            "no_spread",
            "error",
            "The values do not vary, so there is nothing to test.",
            "Check that the right column was chosen.",
        ),
        Code(
            "confounded",
            "error",
            "The terms of a model cannot be told apart.",
            "Leave out a covariate that follows from the others.",
        ),
        Code(
            "not_converged",
            "error",
            "The fit of a mixed model did not converge.",
            "Use a simpler model, or more visits.",
        ),
    ),
)
