"""What a study's inputs must satisfy once they are parsed and in our units."""

from schemas.declare import Column, Table, integer, number, text

DEMOGRAPHICS = (
    text("sex", "Sex, as reference equations use it.", "male", "female"),
    number("age", "years", "Age at the visit; to 0.01 years if worked out from dates.", (0, 115)),
    number("height_cm", "cm", "Standing height.", (40, 250)),
    number("weight_kg", "kg", "Weight.", (1, 400)),
    text(
        "ethnicity",
        "GLI-2012 group.",
        "caucasian",
        "african_american",
        "north_east_asian",
        "south_east_asian",
        "other",
    ),
    Column("visit_date", "date", "Day of the visit."),
)
CONDITIONS = (
    text("agent", "What was given, in lower case. A diluent is `saline`."),
    number("concentration_mg_ml", "mg/mL", "Its concentration.", (0, 1000)),
    number("dose_ug", "µg", "Its dose, as the study states it.", (0, 1e7)),
    number("minutes", "min", "Time since it was given.", (-1e5, 1e5)),
    number("cumulative_dose_ug", "µg", "All doses so far, where a table gives that.", (0, 1e7)),
)
ELAPSED = number(
    "elapsed_days",
    "d",
    "Time in the study, where a table gives it in place of a date.",
    (-4e4, 4e4),
)

VERDICTS = ("accept", "reject", "confirm")
ACTIONS = (*VERDICTS, "correct", "ask", "close", "withdraw")

OVERRIDES_INPUT = Table(
    "overrides.csv",
    "a decision",
    (),
    (
        text("action", "The decision.", *ACTIONS, required=True),
        text("centre", "Centre; not needed beside `signal_id` or `finding_id`."),
        text("subject", "Subject; not needed beside `signal_id` or `finding_id`."),
        text("visit", "Visit. For a correction, empty means all."),
        text("stage", "The stage of a correction; empty means all."),
        text("signal_id", "The recording, as the table of its blow or test names it."),
        text("file", "In place of `signal_id`: the file's name, its path or its `file_id`."),
        integer("recording", "Which recording; needed only in a file of several.").but(
            limits=(1, 1e9)
        ),
        integer("breath", "Which breath; empty for the whole blow or test.").but(limits=(1, 1e9)),
        text("field", "What is corrected; or `fev1_l` or `fvc_l`, to judge one alone."),
        text("old", "What the source says, in our unit; empty if it says nothing."),
        text("new", "The right value; empty to remove it."),
        text("finding_id", "The finding that is asked about, closed or answered."),
        text("reason", "Why. It is copied into the results, so keep names out.", required=True),
        text("reviewer", "Who decided."),
        Column("decided_at", "time", "When, in ISO form; in UTC unless it names a zone."),
        text("sha256", "Beside `file`: the hash of the file that was seen."),
        text("seen", "Written by `pft correct`: short hashes of the tests that it refiles."),
    ),
)

SIGNALS = Table(
    "recording",
    "a sample",
    (),
    (
        number("time_s", "s", "Time, rising.", (-1e10, 1e10)),
        number("volume_l", "L", "Volume, expiration positive.", (-50, 50)),
        number("flow_l_s", "L/s", "Flow, expiration positive.", (-30, 30)),
        number("shift_volume_l", "L", "Shift volume of the body box.", (-3, 3)),
        number("n2_pct", "%", "Nitrogen.", (-10, 110)),
        number("sf6_pct", "%", "Sulphur hexafluoride.", (-10, 110)),
        number("co2_pct", "%", "Carbon dioxide.", (-10, 110)),
        number("o2_pct", "%", "Oxygen; read only from Spiroware B-files.", (-10, 110)),
        # A wrong unit must cost only FRCpleth, so it is judged with each shutter manoeuvre.
        number("mouth_pressure_kpa", "kPa", "Pressure at the mouth in the body box.", (-1e6, 1e6)),
    ),
)

RECORDING_VALUES = Table(
    "values above the header",
    "a recording",
    (),
    (
        number("dead_space_pre_l", "L", "Dead space between mouth and gas sensor.", (0, 0.5)),
        number("dead_space_post_l", "L", "Dead space beyond the gas sensor.", (0, 0.5)),
        number("gas_delay_s", "s", "How far the gas signal lags the flow.", (-5, 5)),
        number("ambient_kpa", "kPa", "Barometric pressure.", (50, 115)),
        number("apparatus_dead_space_l", "L", "Body box: volume from mouth to shutter.", (0, 0.5)),
        number("sampling_rate_hz", "Hz", "For a file with no time column.", (10, 50_000)),
    ),
)
