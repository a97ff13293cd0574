"""Z-scores and the bronchodilator response."""

from schemas.declare import Table, boolean, integer, number, text
from schemas.keys import OF_STAGE, OF_VISIT, REASON, STAGE_KEY, VISIT_KEY

_MEASURE = text("measure", "Column name of the measure, which gives the unit.", required=True)
_BAND = integer("band", "Severity, 0 (normal) to 4; null with no abnormal side.").but(limits=(0, 4))

ZSCORES = Table(
    "zscores",
    "a measure of a stage under an equation",
    (*STAGE_KEY, "measure", "equation"),
    (
        *OF_STAGE,
        _MEASURE,
        text("equation", "The reference equation.", required=True),
        boolean("headline", "This equation gives the measure's z in `visits`."),
        number("value", "", "The measured value."),
        number("predicted", "", "Predicted median."),
        number("lln", "", "Lower limit of normal, z = -1.645."),
        number("uln", "", "Upper limit of normal, z = 1.645."),
        number("z", "", "Z-score."),
        number("percent_predicted", "%", "Value over predicted."),
        _BAND,
        text("swob_basis", "The sWOB behind a predicted sReff or sGeff.", "predicted", "measured"),
        REASON.but(meaning="Why z is null."),
        text("caution", "Says where the equation rests on people of another ancestry."),
    ),
)

BRONCHODILATOR = Table(
    "bronchodilator",
    "a measure at a visit that has it before and after a bronchodilator; never in a challenge",
    (*VISIT_KEY, "measure"),
    (
        *OF_VISIT,
        _MEASURE,
        number("pre", "", "Value before."),
        number("post", "", "Value after."),
        number("change", "", "Post minus pre."),
        number("change_pct", "%", "Change over pre."),
        number("change_pct_predicted", "%", "Change over the predicted value."),
        text("equation", "The reference equation of the z-scores."),
        number("pre_z", "", "Z-score before."),
        number("post_z", "", "Z-score after."),
        number("change_z", "", "Post z minus pre z."),
        _BAND.but(name="pre_band", meaning="Severity band before."),
        _BAND.but(name="post_band", meaning="Severity band after."),
        integer("change_band", "Post band minus pre band; negative is better."),
        boolean("responder_2005", "At least 12% and 200 mL; FEV1 and FVC only."),
        boolean("responder_2022", "More than 10% of predicted; FEV1 and FVC only."),
        boolean("responder", "By the study's own limit for this measure; null without one."),
        REASON.but(meaning="Why the z-scores or the verdicts are null."),
    ),
    audited=True,
)
