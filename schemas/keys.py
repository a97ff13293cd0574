"""Columns that many tables share."""

from schemas.declare import boolean, integer, text

CENTRE = text("centre", "Centre, as its folder is named.", required=True)
SUBJECT = text("subject", "Subject identifier within the centre.", required=True)
VISIT = text("visit", "Visit label; `1` where none is given.", required=True)
STAGE = text(
    "stage", "`pre`, `post`, or a further point within the visit; see `stages`.", required=True
)
FILE_ID = text("file_id", "The source file; see `files`.", required=True)
RECORDING = integer("recording", "Position of the recording in its file, from 1.", required=True)
SIGNAL_ID = text(
    "signal_id", "Hash of the recording's samples. It is the same in any file that holds them."
)
REASON = text("reason", "Why the row was left out, or why a value is null.")
SOURCE = text("source", "Where the values come from.", "recording", "reported", "both")
OVERRIDE = (
    text("override", "The over-reader's decision, if any.", "accept", "reject"),
    text("override_reason", "The over-reader's reason."),
)
AUTO_RULES = text("auto_rules", "Codes of the rules behind `auto_reason`, with spaces between.")
VERDICT = (
    boolean("included", "Final verdict."),
    REASON,
    boolean("auto_included", "Verdict without overrides."),
    text("auto_reason", "Reason without overrides."),
    AUTO_RULES,
    *OVERRIDE,
)

OF_VISIT = (CENTRE, SUBJECT, VISIT)
OF_STAGE = (*OF_VISIT, STAGE)
OF_RECORDING = (*OF_STAGE, FILE_ID, RECORDING)
VISIT_KEY, STAGE_KEY, RECORDING_KEY = (
    tuple(column.name for column in columns) for columns in (OF_VISIT, OF_STAGE, OF_RECORDING)
)
