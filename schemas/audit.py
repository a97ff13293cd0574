"""Tables that say how results came about and how they changed."""

from schemas.declare import Column, Table, boolean, integer, number, text
from schemas.inputs import ACTIONS
from schemas.keys import FILE_ID, OF_STAGE, OF_VISIT, RECORDING, STAGE, VISIT_KEY

RUNS = Table(
    "runs",
    "a published run, this one and all before it",
    ("run_id",),
    (
        text("run_id", "Serial number and start time.", required=True),
        Column("started", "time", "Start, in UTC."),
        Column("finished", "time", "End, in UTC."),
        text("study", "Name of the study."),
        text("pft_version", "Version of this program."),
        integer("format_version", "Version of the stored format."),
        text("code_hash", "Hash of this program's source."),
        text("versions", "JSON: versions of Python and the numerical libraries."),
        text("settings", "JSON: every setting, with each centre's overrides under `centres`."),
        text("subjects_sha256", "Hash of the subject list."),
        text("overrides_sha256", "Hash of the overrides."),
        integer("n_files", "Rows of `files`."),
        integer("n_rejected", "Files rejected."),
        integer("n_ignored", "Files ignored."),
        integer("n_subjects", "Subjects with a row in `visits`."),
        integer("n_visits", "Their visits."),
        integer("n_errors", "Findings of severity `error`."),
        integer("n_warnings", "Findings of severity `warning`."),
        integer("n_files_read", "Files read in this run, not taken from the cache."),
        integer("n_steps_computed", "Visits times methods computed in this run."),
        text("redone", "JSON: how much work was done, by cause."),
        text("deliveries", "JSON: by centre, the files that were new or changed in this run."),
        integer("n_added", "Values added since the run before."),
        integer("n_changed", "Values changed."),
        integer("n_removed", "Values removed."),
    ),
)

CHANGES = Table(
    "changes",
    "a value that differs from the run before; the first run has none",
    (),
    (
        *OF_VISIT,
        STAGE.but(required=False),
        text("table_name", "The table.", required=True),
        text("item", "The rest of the row's key: a file and recording, or a measure."),
        text("column_name", "The column.", required=True),
        text("change", "What happened.", "added", "changed", "removed", required=True),
        number("old_number", "", "The value before, if it is a number."),
        number("new_number", "", "The value now, if it is a number."),
        text("old_text", "The value before, otherwise."),
        text("new_text", "The value now, otherwise."),
        text("cause", "The visit's inputs that differ between the two runs.", required=True),
    ),
)

DECISIONS = Table(
    "decisions",
    "a row of `overrides/`, whether or not it still holds",
    ("source", "line"),
    (
        *(column.but(required=False) for column in (*OF_STAGE, FILE_ID, RECORDING)),
        integer("breath", "The breath; null for a whole blow or test."),
        text("action", "What was decided. `confirm` leaves it to the rules.", *ACTIONS),
        text("reason", "Why."),
        text("reviewer", "Who decided."),
        Column("decided_at", "time", "When, in UTC."),
        text(
            "status",
            "`superseded` by a later decision; `lapsed` as its data have changed or gone; "
            "`unmatched` if it could not be used.",
            *("applied", "superseded", "lapsed", "unmatched"),
            required=True,
        ),
        text("sha256", "Hash of the file that was seen, if the decision gives it."),
        text("source", "Its file, with anything that could be personal masked.", required=True),
        integer("line", "Line in that file.", required=True),
        text("signal_id", "The recording that was judged."),
        text("field", "What was corrected; or `fev1_l` or `fvc_l`, if that was judged alone."),
        text("old", "What the source says. For refiled data, the key columns hold the new place."),
        text("new", "The corrected value; null if it was removed."),
        text("finding_id", "The finding that was asked about, closed or answered."),
        boolean("disagreement", "Another reader has judged otherwise, and nobody has settled it."),
        text("decision_id", "A hash of what the row says, by which the next run knows it again."),
    ),
)

DOUBLE_READS = Table(
    "double_reads",
    "a blow, test or breath that two readers have judged",
    (),
    (
        *OF_STAGE,
        FILE_ID,
        RECORDING,
        text("signal_id", "The recording."),
        integer("breath", "The breath; null for a whole blow or test."),
        text("field", "A blow has a row for each of these.", "fev1_l", "fvc_l"),
        text("first_reviewer", "Who judged it first.", required=True),
        text("second_reviewer", "Who judged it next.", required=True),
        boolean("first_included", "Whether it counts by the first reader's verdict."),
        boolean("second_included", "The same for the second. `confirm` is the rules' verdict."),
        text(
            "outcome",
            "A disagreement is `settled` by a later verdict, or by closing its finding.",
            *("agreed", "disagreed", "settled"),
            required=True,
        ),
    ),
)

PROVENANCE = Table(
    "provenance",
    "hashes of the inputs of a visit",
    VISIT_KEY,
    (
        *OF_VISIT,
        text("files", "Hash of its recordings and reported values."),
        text("demographics", "Hash of its row of `subjects`."),
        text("overrides", "Hash of the overrides that apply to it."),
    ),
)
