import numpy as np
import pandas as pd
import pytest

from pft_core.reference import Ethnicity, gli

MAN = {"sex": "male", "age": 40, "height_cm": 175}


@pytest.mark.parametrize(
    ("equation", "measure", "column", "tolerance"),
    [
        ("gli_2012", "fev1_l", "fev1", 0.001),
        ("gli_2012", "fvc_l", "fvc", 0.001),
        ("gli_2012", "fev1_fvc", "fev1fvc", 0.001),
        ("gli_2012", "fef25_75_l_s", "fef2575", 0.003),
        ("gli_2012", "fef75_l_s", "fef75", 0.003),
        ("gli_volumes_2021", "frc_pleth_l", "frc", 0.001),
        ("gli_volumes_2021", "tlc_l", "tlc", 0.001),
        ("gli_volumes_2021", "rv_l", "rv", 0.001),
        ("gli_volumes_2021", "rv_tlc", "rvtlc", 0.001),
        ("gli_volumes_2021", "vc_l", "vc", 0.001),
        ("gli_volumes_2021", "ic_l", "ic", 0.001),
        ("gli_volumes_2021", "erv_l", "erv", 0.001),
        ("gli_tlco_2017", "dlco_mmol_min_kpa", "tlco", 0.001),
        ("gli_tlco_2017", "kco_mmol_min_kpa_l", "kcosi", 0.001),
        ("gli_tlco_2017", "va_l", "va", 0.001),
    ],
)
def test_official_calculator_grid(real_data, equation, measure, column, tolerance):
    grid = pd.read_csv(real_data / "reference/gli_calculator_grid.csv")
    grid = grid[grid[f"{column}_predicted"] > 0]
    assert len(grid) > 700
    scores = gli(
        equation,
        measure,
        np.full(len(grid), 0.5),
        sex=grid.sex.map({"M": "male", "F": "female"}),
        age=grid.age,
        height_cm=grid.height,
        ethnicity=[list(Ethnicity)[code - 1] for code in grid.ethnic],
    )
    scale = 100 if measure == "rv_tlc" else 1
    for limit in ("predicted", "lln", "uln"):
        expected = grid[f"{column}_{limit}"]
        np.testing.assert_allclose(scale * getattr(scores, limit), expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"sex": None}, "sex is missing"),
        ({"sex": 1}, "sex is missing"),
        ({"height_cm": 1.75}, "height_cm is outside 40 to 250"),
        ({"age": 96}, "age is outside 3 to 95"),
        ({"age": np.nan}, "age is missing"),
    ],
)
def test_one_bad_subject_gets_a_reason_and_costs_no_other(change, reason):
    both = {key: [value, change.get(key, value)] for key, value in MAN.items()}
    scores = gli("gli_global_2022", "fev1_l", [4.0, 4.0], **both)
    assert np.isnan(scores.z).tolist() == [False, True]
    assert scores.reason.tolist() == [None, reason]


def test_gli_2012_never_assumes_an_ethnicity():
    assert gli("gli_2012", "fef25_75_l_s", 3.0, **MAN).reason[0] == "ethnicity is missing"


def test_ratio_given_as_a_percentage_gets_no_z():
    scores = gli("gli_global_2022", "fev1_fvc", 75, **MAN)
    assert np.isnan(scores.z[0])
    assert "fraction" in scores.reason[0]


def test_value_at_the_upper_limit_scores_1_645_and_lci_needs_only_age():
    anyone = {"sex": None, "age": 30, "height_cm": None}
    uln = gli("gli_washout_2024", "lci", 7, **anyone).uln
    assert 6.5 < uln[0] < 8
    assert gli("gli_washout_2024", "lci", uln, **anyone).z[0] == pytest.approx(1.645)


def test_lung_volumes_carry_a_caution_for_all_but_people_of_european_ancestry():
    groups = ["caucasian", "african_american", "other", None, "other"]
    person = {"sex": "male", "age": [40, 40, 40, 40, 90], "height_cm": 178, "ethnicity": groups}
    volumes = gli("gli_volumes_2021", "tlc_l", [7.0] * 5, **person)
    european, african, other, unknown, too_old = volumes.caution
    assert (european, too_old) == (None, None)
    assert "European ancestry" in african and african == other
    assert "not known" in unknown
    assert len(set(volumes.z[:4])) == 1
    assert gli("gli_2012", "fvc_l", [5.0] * 5, **person).caution is None
