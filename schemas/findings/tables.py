"""Codes for what a table's columns mean, and for the values in them."""

from schemas.findings.declare import Area, Code, Question

LAYOUTS = Area(
    "Columns and layouts",
    "A layout says how one kind of table from one centre is read.",
    (
        Code(
            "layout_unconfirmed",
            "warning",
            "The table was read as detected, and some of its columns were not read.",
            "Run `pft confirm` to say what they hold, or that they do not matter.",
            Question.COLUMNS,
        ),
        Code(
            "layout_changed",
            "error",
            "Nobody has confirmed this table's layout, and it is read differently from the last "
            "run.",
            "Run `pft confirm` to check the new reading and keep it.",
        ),
        Code(
            "layout_held",
            "error",
            "The table fits no confirmed layout of its centre, or `input.require_confirmed` is "
            "set and its layout is not confirmed. It was not read.",
            "Run `pft confirm`.",
        ),
        Code(
            "new_column",
            "warning",
            "The table has a column that its confirmed layout lacks. That column was not "
            "interpreted.",
            "Run `pft confirm` to say what it holds.",
            Question.COLUMNS,
        ),
        Code(
            "no_header",
            "error",
            "No line of the file has known column labels, or it is unclear which column holds the "
            "measured values.",
            "Run `pft confirm`, or name the columns in `input.columns` or `input.header`. If it "
            "is not an export, list it in `input.ignore`.",
            Question.FILES,
        ),
        Code(
            "header_setting",
            "error",
            "`input.header` names a different number of columns than the file has.",
            "Correct `input.header`.",
            Question.FILES,
        ),
        Code(
            "units_row",
            "error",
            "The header has two rows, and they do not line up.",
            "Ask for a table with commas, semicolons or tabs, with each stage above the first of "
            "its columns.",
            Question.FILES,
        ),
        Code(
            "missing_column",
            "error",
            "The table lacks a column that it must have.",
            "Add the column that the message names.",
            Question.FILES,
        ),
        Code(
            "no_measure",
            "error",
            "The table has known columns, but none is a signal or a measure.",
            "Run `pft confirm`, or name the columns in `input.columns`. If it holds no results, "
            "list it in `input.ignore`.",
            Question.FILES,
        ),
        Code(
            "no_values",
            "error",
            "The table has columns for measures, but no value could be read.",
            "Fix the cause that the message gives.",
            Question.FILES,
        ),
        Code(
            "rival_columns",
            "error",
            "Two columns mean the same thing, so neither was read.",
            'Run `pft confirm` to choose one, or set the other to `"ignore"` in `input.columns`.',
            Question.COLUMNS,
        ),
        Code(
            "ambiguous_label",
            "error",
            "A label can mean two measures, as FRC can be from a washout or a body box. The "
            "column was not read.",
            "Run `pft confirm`, or say which in `input.columns`.",
            Question.COLUMNS,
        ),
        Code(
            "unread_column",
            "error",
            "A column or line that is not understood may give the visit or the stage, or say "
            "whether a row counts. Nothing in the file was used.",
            "Run `pft confirm`, or say what it means in the setting that the message names.",
            Question.WHOSE,
        ),
        Code(
            "unread_measure",
            "error",
            "A label looks like a measure but is not understood, so it was not read. It is a "
            "warning if another column gives that measure.",
            'Run `pft confirm`, or give its meaning or `"ignore"` in `input.columns`.',
            Question.COLUMNS,
            also=("warning",),
        ),
        Code(
            "other_measures",
            "info",
            "The table has measures that pft does not take. They were not read.",
            "Nothing.",
        ),
        Code(
            "measure_of_another_test",
            "info",
            "A label is that of a known measure, but the columns beside it show that it is from "
            "another test, such as PEF in quiet breathing. It was not read.",
            "If it is that measure, run `pft confirm` or map it in `input.columns`.",
        ),
        Code(
            "separate_verdicts",
            "error",
            "The table holds only verdicts on the trials of another table. The two are not joined.",
            "Ask for one table with a column for the verdict. If the verdicts do not matter, list "
            "the file in `input.ignore`.",
            Question.FILES,
        ),
        Code(
            "not_trials",
            "error",
            "Several rows or recordings have the same subject, visit and stage, but do not look "
            "like trials of one session. They were left out.",
            "Run `pft confirm` to say what tells them apart, or set `input.columns`. If they are "
            "trials, set `input.assume_trials`.",
            Question.WHOSE,
        ),
        Code(
            "unknown_stage",
            "error",
            "Neither the file nor its name says clearly whether it is before or after the "
            "bronchodilator.",
            "Run `pft confirm`, rename the file, or set `input.codes.stage`.",
            Question.WHOSE,
        ),
        Code(
            "centre_column",
            "error",
            "The table's centre column differs from the folder that it is in.",
            'Run `pft confirm`, or map the column to `"centre"` or `"ignore"` in `input.columns`.',
            Question.WHOSE,
        ),
        Code(
            "missing_code",
            "error",
            "A number such as -99 or 999 seems to stand for a missing value.",
            "Run `pft confirm`, or list it in `input.missing`.",
            Question.ENTRIES,
        ),
        Code(
            "unknown_unit_label",
            "error",
            "The unit in a column's label is not known for that quantity, so the column was not "
            "read.",
            "Run `pft confirm`, or give the unit in `input.columns`.",
            Question.UNITS,
        ),
        Code(
            "unit_inferred",
            "info",
            "A column states no unit, so the unit was inferred from the size of its values.",
            "Check it. Run `pft confirm` or set `input.units` to state it.",
        ),
        Code(
            "column_unit",
            "error",
            "The values of a column fit another unit, such as millilitres or inches. None of them "
            "was used.",
            "Run `pft confirm`, or state the unit in the label or in `input.units`.",
            Question.UNITS,
        ),
        Code(
            "centre_unit",
            "error",
            "A centre's values of one measure fit another unit, such as cmH2O for kPa. None of "
            "them was used.",
            "Run `pft confirm`, or state the unit in `input.units`.",
            Question.UNITS,
        ),
    ),
)

VALUES = Area(
    "Values in tables",
    "These cost a value, a row or a stage. The rest of the table is read.",
    (
        Code(
            "bad_row",
            "error",
            "A row has the wrong number of cells, or lacks what says whose it is. It was left out.",
            "Correct the row.",
            Question.ENTRIES,
        ),
        Code(
            "bad_value",
            "error",
            "A cell or sample is not a number, a date or a known code. It is a warning if only a "
            "detail beside a recording was lost.",
            "Correct it. If it is a code, run `pft confirm` or set `input.codes` or "
            "`input.missing`.",
            Question.ENTRIES,
            also=("warning",),
        ),
        Code(
            "total_row",
            "info",
            "A summary row, such as a total or a mean, was skipped.",
            "Nothing.",
        ),
        Code(
            "comment_needs_review",
            "warning",
            "Free text speaks of a rejection or a stage. No value was changed.",
            "Read the comment. If it is right, have the row corrected at its source.",
            Question.ENTRIES,
        ),
        Code(
            "impossible_value",
            "error",
            "A value is outside what a person can have, or PEF is too low for the FEV1 beside it. "
            "It was left out.",
            "Ask the centre for the right value and its unit.",
            Question.ENTRIES,
        ),
        Code(
            "doubtful_unit",
            "warning",
            "A value means very severe disease, or is in another unit. It was kept.",
            "Ask for the unit. If it is another, run `pft confirm` or set `input.units`.",
            Question.UNITS,
        ),
        Code(
            "doubtful_peak_flow",
            "error",
            "PEF is under 1 L/s in a table with no forced volume, so it may be that of quiet "
            "breathing. It was left out.",
            "If it is forced, run `pft confirm` or set `input.units.pef_l_s`.",
            Question.FILES,
        ),
        Code(
            "zero_flow",
            "warning",
            "FEF75 or FEF25-75 is reported as 0, which a very low flow can round to. It was kept, "
            "without a z-score.",
            "Ask whether it was measured.",
            Question.ENTRIES,
        ),
        Code(
            "fev1_above_fvc",
            "error",
            "FEV1 is above FVC in one trial. Both were left out.",
            "Ask whether they are swapped.",
            Question.ENTRIES,
        ),
        Code(
            "rv_above_tlc",
            "error",
            "RV is above TLC in one trial. Both were left out.",
            "Ask whether they are swapped.",
            Question.ENTRIES,
        ),
        Code(
            "frc_pleth_above_tlc",
            "error",
            "FRCpleth is above TLC in one trial. Both were left out.",
            "Ask whether they are swapped.",
            Question.ENTRIES,
        ),
        Code(
            "no_accepted_trial",
            "error",
            "The table marks every trial of a stage as rejected, so the stage has no value.",
            'If that column is not a verdict, run `pft confirm` or set it to `"ignore"` in '
            "`input.columns`.",
            Question.ENTRIES,
        ),
        Code(
            "trials_disagree",
            "warning",
            "The trials of one stage differ more than repeats usually do. They were kept.",
            "Ask whether they are of one session. If not, run `pft confirm` or set "
            "`input.columns` to tell them apart.",
            Question.WHOSE,
        ),
    ),
)
