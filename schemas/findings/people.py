"""Codes for whose data they are, and for what is known of each person."""

from schemas.findings.declare import Area, Code, Question

AREA = Area(
    "People and visits",
    "Identifiers are never merged on a guess, and a doubtful detail is null.",
    (
        Code(
            "no_subject",
            "error",
            "Neither the content of the file nor its path names a subject.",
            "Move it to `<centre>/<subject>/<visit>/`, run `pft confirm`, or set "
            "`input.path_pattern` or `input.columns`.",
            Question.WHOSE,
        ),
        Code(
            "unclear_subject",
            "error",
            "The subject column only counts the rows, and another column holds a code that "
            "repeats. It is unclear which is the subject.",
            "Run `pft confirm` to choose the column, or set `input.columns`.",
            Question.WHOSE,
        ),
        Code(
            "subject_mismatch",
            "warning",
            "The file names a different subject than its path does.",
            "Ask whose it is, then move or correct the file.",
            Question.WHOSE,
        ),
        Code(
            "personal_identifier",
            "error",
            "A subject's identifier looks like a person's name, so their data were left out.",
            "Use the study's code for the subject. If it is not a name, set "
            "`privacy.check_identifiers` to false.",
            Question.FILES,
        ),
        Code(
            "similar_subject",
            "warning",
            "Two identifiers differ only in such things as case or leading zeros. They were kept "
            "apart.",
            "If they are one person, use one spelling.",
            Question.WHOSE,
        ),
        Code(
            "subject_not_listed",
            "warning",
            "A subject has data, but is not in the subject list.",
            "Add a row with sex, age and height.",
            Question.WHOSE,
        ),
        Code(
            "subject_without_data",
            "info",
            "A subject is in the list, but no file holds a test of theirs.",
            "Ask the centre whether a test is still to come.",
            Question.WHOSE,
        ),
        Code(
            "visit_not_listed",
            "warning",
            "The subject list has rows for this subject, but none for this visit.",
            "Add a row, or correct the visit's name.",
            Question.WHOSE,
        ),
        Code(
            "visit_by_date",
            "warning",
            "A subject's visits are named by date in some files and by name in others, so one "
            "visit may appear as two.",
            "Name the visit in every file or folder.",
            Question.WHOSE,
        ),
        Code(
            "same_recording_two_subjects",
            "warning",
            "The same samples are filed under two subjects. Both were analysed.",
            "Ask whose they are, and remove the other file.",
            Question.WHOSE,
        ),
        Code(
            "same_recording_two_visits",
            "warning",
            "The same samples are filed under two visits or stages of one subject. Both were "
            "analysed.",
            "Ask which is right, and remove the other file.",
            Question.WHOSE,
        ),
        Code(
            "subjects_unreadable",
            "error",
            "The subject list cannot be read, so it gives no demographics.",
            "Fix the cause that the message gives.",
        ),
        Code(
            "personal_column",
            "warning",
            "A column of the subject list may identify people, so it stays out of the results. It "
            "is info if the label leaves no doubt.",
            'Run `pft confirm`, or map it to `"covariate:NAME"` or `"ignore"` in `input.columns`.',
            also=("info",),
        ),
        Code(
            "covariate_is_text",
            "warning",
            "A covariate is stored as text, because a few of its values are not numbers.",
            "Correct those values, or list them in `input.missing`.",
        ),
        Code(
            "covariate_renamed",
            "info",
            "A covariate has the name of another column, so `_listed` was added to its name.",
            "Use the new name, or rename the column in the subject list.",
        ),
        Code(
            "column_renamed",
            "info",
            "A covariate has the name of a column of `visits`. The covariate keeps the name, and "
            "pft's own column starts with `pft_`.",
            "Use the new name, or rename the covariate.",
        ),
        Code(
            "conflicting_demographics",
            "error",
            "Sources disagree on a person's sex, age, height or another detail. It is an error if "
            "the detail is now null, and a warning if a value was kept. A test whose sex or age "
            "seems to be someone else's is withheld, with a warning.",
            "Ask which is right, and correct the other. A withheld test comes back once it is "
            "refiled, the warning is closed, or `visits.check_identity` is false.",
            Question.DETAILS,
            also=("warning",),
        ),
        Code(
            "impossible_age",
            "error",
            "The age, as given or from the dates, is impossible. It is null.",
            "Correct the age or the dates. For another unit, set `input.units`.",
            Question.DETAILS,
        ),
        Code(
            "impossible_height",
            "error",
            "The height is impossible, at all or at this age. It is null.",
            "Correct it. For another unit, run `pft confirm` or set `input.units`.",
            Question.DETAILS,
        ),
        Code(
            "impossible_weight",
            "error",
            "The weight is impossible. It is null.",
            "Correct it. For another unit, run `pft confirm` or set `input.units`.",
            Question.DETAILS,
        ),
        Code(
            "unusual_height",
            "warning",
            "The height is very unusual at this age. It was kept.",
            "Confirm the height and the age.",
            Question.DETAILS,
        ),
        Code(
            "no_visit_date",
            "warning",
            "There is a birth date but no date of the visit, so the age is unknown.",
            "Add `visit_date` or `age`.",
            Question.DETAILS,
        ),
        Code(
            "one_age_for_all_visits",
            "warning",
            "One age in the subject list serves several visits. It is info unless they are known "
            "to span over a year.",
            "Give a row for each visit, or a birth date and the dates of the visits.",
            Question.DETAILS,
            also=("info",),
        ),
        Code(
            "no_current_height",
            "error",
            "A child's only height was not measured near this visit, so it was not used.",
            "Give a height for each visit.",
            Question.DETAILS,
        ),
    ),
)
