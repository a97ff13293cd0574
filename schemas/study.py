"""Tables about the study as a whole: its files, findings, subjects and source values."""

from schemas.declare import Column, Table, boolean, integer, number, text
from schemas.inputs import CONDITIONS, DEMOGRAPHICS
from schemas.keys import (
    FILE_ID,
    OF_STAGE,
    OF_VISIT,
    REASON,
    RECORDING,
    SIGNAL_ID,
    STAGE_KEY,
    VISIT_KEY,
)
from schemas.measures import MEASURES

_WHERE_KNOWN = tuple(column.but(required=False) for column in OF_STAGE)

FILES = Table(
    "files",
    "a raw file, or a member of an archive or workbook that holds several",
    ("file_id",),
    (
        FILE_ID.but(meaning="Identifier made from the path; it survives a change of content."),
        text("path", "Path from the study folder. It may hold a name.", required=True),
        text("label", "The file name with anything that could be personal masked.", required=True),
        *_WHERE_KNOWN,
        text("status", "What became of it.", "ok", "rejected", "ignored", required=True),
        REASON.but(meaning="Why it was rejected or ignored."),
        text("code", "Stable name of that reason."),
        text("kind", "`blow`, `washout`, `loops`, `table` or `archive`."),
        text("format", "The reader and the form it found."),
        text("layout", "The layout by which it was read; with `centre`, its row of `layouts`."),
        text("columns", "What each of its columns was read as."),
        text("software_version", "Version of the device software, if the export gives it."),
        integer("n_recordings", "Recordings that it gave."),
        integer("size_bytes", "Size."),
        text("sha256", "Hash of the content; for a member, of its archive."),
    ),
)

LAYOUTS = Table(
    "layouts",
    "one way in which a centre's tables, or the subject list, are read",
    (),
    (
        text("centre", "The centre's folder; null for the subject list."),
        text("layout", "Its name. For a confirmed one, the path of its file.", required=True),
        text(
            "status",
            "Files of a `held` layout are not read.",
            *("built_in", "confirmed", "detected", "held"),
            required=True,
        ),
        text("shape", "How the table is arranged."),
        integer("n_files", "Rows of `files` that have it."),
        text("unread", "The columns that were not read, and of which nothing is known."),
        text("confirmed_by", "Who confirmed it."),
        text("confirmed_at", "When, in UTC."),
        text("header", "A hash that tables with the same labels share."),
        text("reading", "JSON: the meanings that decide its values, to compare runs by."),
    ),
)

FINDINGS = Table(
    "findings",
    "something that a person should look at",
    (),
    (
        *_WHERE_KNOWN,
        text("severity", "`error`: data lost.", "error", "warning", "info", required=True),
        text("code", "Stable name of the kind of finding.", required=True),
        text("message", "Where, what, and what to do.", required=True),
        FILE_ID.but(required=False),
        integer("line", "Line or row in that file, from 1."),
        text("place", "The part of `message` that names the file and the line."),
        text("detail", "The rest of `message` after all that says where: what, and what to do."),
        integer("first_breath", "The first breath that shows it, if it has a place in a washout."),
        integer("last_breath", "The last such breath."),
        integer("recording", "The recording in that file, if it is about one."),
        text("advice", "The end of `message` that is meant for the study and not for a centre."),
        text("finding_id", "Made from the code and the data concerned; see `pft findings`."),
        Column("first_seen", "time", "Start of the run that first had it, in UTC."),
        text("status", "Whether it has been dealt with.", "open", "asked", "closed"),
    ),
)

SUBJECTS = Table(
    "subjects",
    "a subject at a visit, followed by the study's covariates",
    VISIT_KEY,
    (*OF_VISIT, *DEMOGRAPHICS, boolean("listed", "Whether `subjects.csv` names this subject.")),
    has_covariates=True,
)

STAGES = Table(
    "stages",
    "a stage with any recording or reported value",
    STAGE_KEY,
    (
        *OF_STAGE,
        integer("position", "Its place within the visit, from 1.", required=True),
        *CONDITIONS,
    ),
)

REPORTED = Table(
    "reported",
    "a value that a centre or a device reported, in our units",
    (),
    (
        *OF_STAGE,
        FILE_ID,
        integer("line", "Line or row in that file."),
        integer("trial", "Values of one file and stage with the same number belong together."),
        text("measure", "Column name of the measure.", *MEASURES, required=True),
        number("value", "", "The value."),
        boolean("included", "False if it was set aside."),
        REASON,
        boolean("only_usable", "Its table grades it U, so it decides no verdict or class."),
        boolean("corrected", "Whether a correction has changed or removed it; see `decisions`."),
        number("original", "", "What the source says, if it was corrected."),
    ),
)

CURVES = Table(
    "curves",
    "a thinned curve, for plots",
    (),
    (
        *OF_STAGE,
        FILE_ID.but(required=False),
        RECORDING.but(required=False),
        text(
            "curve",
            "y against x. `flow_volume`, `airway_mean`, `airway_fit`: L/s against L. "
            "`volume_time`, `washout_volume`: L against s. `washout_tracer`: % against s. "
            "`expirogram`: % against L. `loop`: flow in L/s against shift volume in L. "
            "`shutter`: mouth pressure in kPa against shift volume in L. "
            "`whole_volume_time`, `whole_flow_time`: L and L/s against s from time zero, for a "
            "blow with the breaths around it; both have the same times.",
            required=True,
        ),
        integer("breath", "The breath, for `expirogram` and `loop`; the manoeuvre, for `shutter`."),
        Column("x", "numbers", "Abscissae."),
        Column("y", "numbers", "Ordinates."),
        SIGNAL_ID,
    ),
)
