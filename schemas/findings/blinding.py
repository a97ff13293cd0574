"""Codes for the columns that a study keeps blind."""

from schemas.findings.declare import Area, Code

AREA = Area(
    "Blinding",
    "These concern `privacy.blind`. No centre is asked about them.",
    (
        Code(
            "blind_unmatched",
            "warning",
            "No covariate has a name that `privacy.blind` gives, so that name hides nothing.",
            "Check its spelling at once. If the study's files have no such column, close this.",
        ),
        Code(
            "blind_revealed",
            "warning",
            "A published column of the subject list gives a blinded one away, as a dose may give "
            "away the arm.",
            "Add it to `privacy.blind`.",
        ),
        Code(
            "blind_in_stored_runs",
            "warning",
            "Kept or frozen runs from before a column was blinded still hold it.",
            "Move these folders to where only unblinded staff can read.",
        ),
    ),
)
