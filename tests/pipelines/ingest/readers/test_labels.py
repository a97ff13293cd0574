import pytest

from pipelines.ingest.vocabulary.labels import parse_label
from schemas.measures import MEASURES


@pytest.mark.parametrize("name", MEASURES)
def test_every_result_name_is_a_label(name):
    label = parse_label(name)
    assert (label.quantity, label.factor or 1, label.problem) == (name, 1, None)


@pytest.mark.parametrize(
    ("text", "quantity", "factor"),
    [
        ("FEF2575", "fef25_75_l_s", 1),
        ("FEF25_75", "fef25_75_l_s", 1),
        ("FEF 25-75% (L/s)", "fef25_75_l_s", 1),
        ("MMEF 75/25 [L/s]", "fef25_75_l_s", 1),
        ("MEF 25", "fef75_l_s", 1),
        ("MEF 75 [L/s]", "fef25_l_s", 1),
        ("FEF25", "fef25_l_s", 1),
        ("FEV 1", "fev1_l", 1),
        ("FEV₁ (mL)", "fev1_l", 0.001),
        ("FEV 1 % FVC", "fev1_fvc", 0.01),
        ("FEV1/FVC [%]", "fev1_fvc", 0.01),
        ("RV % TLC", "rv_tlc", 0.01),
        ("PEF [L/min]", "pef_l_s", 1 / 60),
        ("SR eff", "sreff_kpa_s", 1),
        ("SR eff [cmH2O*s]", "sreff_kpa_s", 0.0980665),
        ("R eff", "reff_kpa_s_l", 1),
        ("sRaw tot [kPa*s]", "sraw_kpa_s", 1),
        ("SG eff [1/(kPa*s)]", "sgeff_per_kpa_s", 1),
        ("sWOB [kPa·L²]", "swob_kpa_l2", 1),
        *((text, "frc_pleth_l", 1) for text in ("FRCpleth", "FRC_Pleth", "ITGV", "TGV")),
        ("VC IN", "ivc_l", 1),
        ("VC MAX", "vc_l", 1),
        ("BF [1/min]", "bf_per_min", 1),
        ("Volume (mL)", "volume_l", 0.001),
        ("Time [ms]", "time_s", 0.001),
        ("Height (in)", "height_cm", 2.54),
        ("height_m", "height_cm", 100),
        ("Patient ID", "subject", 1),
        ("Date_Of_Birth", "birth_date", 1),
        ("Test Date", "visit_date", 1),
        ("BiologicalGender", "sex", 1),
        ("Sex (m/f)", "sex", 1),
        ("LevelType", "stage", 1),
    ],
)
def test_synonyms_and_units(text, quantity, factor):
    label = parse_label(text)
    assert (label.quantity, label.factor or 1, label.problem) == (
        quantity,
        pytest.approx(factor),
        None,
    )


@pytest.mark.parametrize(
    "text",
    [
        *("FEV1 PRED", "FEV1 %PRED", "FEV1 Soll", "FEV1 % Soll [L]", "FEV1 (pred)", "pred FEV1"),
        *("FEV1 %", "FEV1 [%]", "FEV1 LLN", "FEV1 z-score", "FEV1_pre_pred", "FEV1 pre/post"),
        *("FEV 1 % VC MAX", "FEV0.5", "FEF75-85", "FEV1 (% predicted)", "FVC Pre %Pred"),
    ],
)
def test_predicted_and_other_columns_are_never_measures(text):
    assert parse_label(text) is None


@pytest.mark.parametrize(
    "text", ["FEV1 post", "post_fev1_l", "FEV1Post", "FEV1 post-BD [L]", "PostFEV1"]
)
def test_stage_in_a_label(text):
    assert (parse_label(text).quantity, parse_label(text).stage) == ("fev1_l", "post")


def test_unknown_unit_and_bare_frc_are_not_guessed():
    assert parse_label("FEV1 [dL]").problem == "unknown_unit"
    assert parse_label("FRC [L]").problem == "ambiguous"
