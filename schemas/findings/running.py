"""Codes for the study's own files, and for the run itself."""

from schemas.findings.declare import Area, Code

AREA = Area(
    "Decisions and the run",
    "These are the study's own affairs. No centre is asked about them.",
    (
        Code(
            "override_unmatched",
            "error",
            "A decision was not applied: it names no recording of the study, contradicts another, "
            "or corrects to an impossible value. It is a warning if only the breath that it names "
            "is missing.",
            "Correct or remove its row.",
            also=("warning",),
        ),
        Code(
            "override_lapsed",
            "warning",
            "A recording was replaced since it was reviewed, or a source no longer says what a "
            "correction replaced, so the decision no longer applies. It is info if the source now "
            "agrees with the correction.",
            "Decide again with `pft review` or `pft correct`, or close the finding.",
            also=("info",),
        ),
        Code(
            "refiled_in_part",
            "warning",
            "After a visit was refiled, another test arrived at its old place. That test stayed.",
            "If it is misfiled too, refile it with `pft correct`. If not, close the finding.",
        ),
        Code(
            "readers_disagree",
            "warning",
            "Two readers have judged a blow, test or breath differently. The later verdict holds.",
            "Ask a third reader to decide, or close the finding to keep the later verdict.",
        ),
        Code(
            "withdrawal_unmatched",
            "warning",
            "A `withdraw` row names a subject who is in no export and not in the subject list.",
            "Check the identifier. If the person's files have been deleted, close the finding.",
        ),
        Code(
            "override_file_ignored",
            "warning",
            "A file in `overrides/` is not a list of decisions, and was not read.",
            "Remove it, or save it again from the review page.",
        ),
        Code(
            "unknown_centre",
            "warning",
            "`study.toml` has settings for a centre that has no data.",
            "Check the spelling against the folders in `raw/`.",
        ),
        Code(
            "subjects_lost",
            "error",
            "The last run had a subject list, and it is gone.",
            "Put it back, unless you meant to remove it.",
        ),
        Code(
            "centre_lost",
            "error",
            "A centre had results in the last run, and has none now.",
            "Check its folder in `raw/` and its settings.",
        ),
        Code(
            "out_of_memory",
            "error",
            "There was not enough memory for a file or a visit. That says nothing about the data, "
            "so it is tried again in the next run.",
            "Use fewer workers, or a machine with more memory.",
        ),
        Code(
            "worker_died",
            "error",
            "A worker process died twice on the same file or visit. It is tried again in the next "
            "run.",
            "Check the machine's memory, or use fewer workers.",
        ),
        Code(
            "worker_hung",
            "error",
            "A file or visit took longer than `run.timeout_s`. It is tried again in the next run.",
            "Raise `run.timeout_s`.",
        ),
        Code(
            "internal_error",
            "error",
            "pft has a fault that this file or visit brings out. The rest of the run is not "
            "affected.",
            "Report it with the message, which holds no patient data.",
        ),
    ),
)
