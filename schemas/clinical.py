"""Bronchial challenges, time courses and the standard classes."""

from schemas.declare import Table, boolean, integer, number, text
from schemas.inputs import CONDITIONS
from schemas.keys import OF_STAGE, OF_VISIT, REASON, STAGE_KEY, VISIT_KEY

CHALLENGE = Table(
    "challenge",
    "a visit with a bronchial challenge",
    VISIT_KEY,
    (
        *OF_VISIT,
        text("agent", "The provoking agent, if it is named."),
        text("baseline_stage", "The diluent, or `pre` where there is none."),
        number("baseline_fev1_l", "L", "FEV1 of that stage."),
        number("max_fall_pct", "%", "Largest fall of FEV1 in the challenge, from its baseline."),
        number("pc20_mg_ml", "mg/mL", "Concentration for a fall of 20%; a limit if censored."),
        number("pd20_ug", "µg", "Single dose for a fall of 20%; a limit if censored."),
        text("censored", "Where the true PC20, PD20 or PD15 lies, if not at it.", "below", "above"),
        text(
            "category",
            "For methacholine by PD20, or else by PC20. For exercise and hyperpnoea by the fall.",
            *("normal", "borderline", "mild", "moderate", "marked", "severe"),
        ),
        REASON.but(meaning="Why a value is null."),
        number("pd15_mg", "mg", "Cumulative mannitol for a fall of 15%; a limit if censored."),
        boolean("positive", "The verdict on mannitol, exercise, hyperpnoea or hypertonic saline."),
        number("diluent_fall_pct", "%", "Fall of FEV1 from `pre` to the diluent."),
    ),
    audited=True,
)

_DOSES = {
    "dose_ug": "The dose of this step alone.",
    "cumulative_dose_ug": "The sum of the doses up to this step.",
}

CHALLENGE_STEPS = Table(
    "challenge_steps",
    "a provoked stage of a challenge, up to any bronchodilator",
    STAGE_KEY,
    (
        *OF_STAGE,
        integer("step", "Its place in the challenge, from 1.", required=True),
        *(x.but(meaning=_DOSES.get(x.name, x.meaning)) for x in CONDITIONS),
        number("fev1_l", "L", "FEV1; null without an acceptable one."),
        number("fall_pct", "%", "Fall of FEV1 from the challenge's baseline."),
    ),
)

TIME_COURSE = Table(
    "time_course",
    "a measure at a visit with two or more timed stages",
    (*VISIT_KEY, "measure"),
    (
        *OF_VISIT,
        text("measure", "Column name of the measure, which gives the unit.", required=True),
        number("baseline", "", "Value of the pre stage."),
        number("peak", "", "Best value: the highest, or the lowest where high is abnormal."),
        number("peak_minutes", "min", "When it was first reached."),
        number("worst", "", "The other extreme."),
        number("worst_minutes", "min", "When it was first reached."),
        number("last", "", "Last value."),
        number("last_minutes", "min", "Its time."),
        number("mean_change", "", "Area of the change from baseline, over `last_minutes`."),
        integer("n_points", "Times with an acceptable value."),
        REASON.but(meaning="Why a value is null, or rests on fewer times than the visit has."),
    ),
    audited=True,
)

CLASSES = Table(
    "classes",
    "a stage with an FEV1 or FVC; of a challenge, only the pre stage",
    STAGE_KEY,
    (
        *OF_STAGE,
        text(
            "ers_pattern",
            "Ventilatory pattern by ERS/ATS 2022.",
            *("normal", "obstruction", "restriction", "mixed", "nonspecific"),
            *("possible_restriction", "possible_mixed"),
        ),
        text("ers_severity", "By the z-score of FEV1.", "normal", "mild", "moderate", "severe"),
        text(
            "gold_airflow_grade",
            "GOLD grade or PRISm; only after a bronchodilator, and never in a challenge.",
            *("none", "prism", "1", "2", "3", "4"),
        ),
        REASON.but(meaning="Why the pattern or the severity is null."),
    ),
)
