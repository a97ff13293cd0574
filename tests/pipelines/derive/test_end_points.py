"""Mannitol, exercise, cumulative doses, DLCO and derived volumes, from tables."""

import math
import shutil
from pathlib import Path

import pytest
from pytest import approx

from tests.pipelines.findings.inputs import patched
from tests.studies import Study

CASES = Path(__file__).parents[2] / "cases/end_points"
SI = 1 / 2.986
CAPSULES = (5, 10, 20, 40, 80, 160, 160, 160)
FEV1 = (2.98, 2.9, 2.9, 2.85, 2.8, 2.75, 2.65, 2.5)
PD15 = 475 * (635 / 475) ** (2 / 3)
"""Falls of 11.67% and 16.67% put 15% two thirds of the way."""


def lines(header, *rows):
    return "".join(f"{line}\n" for line in (header, *rows))


def mannitol(who, trials=("",), stage="post"):
    steps = [(0, 3.0), *zip(CAPSULES, FEV1, strict=True)]
    rows = (
        f"{who},{stage},mannitol,{mg},{trial},{fev1 - 0.03 * at:.2f}"
        for mg, fev1 in steps
        for at, trial in enumerate(trials)
    )
    return [f"{who},pre,,,,3.0", *rows]


MORE = {
    "forms.csv": lines(
        "subject,stage,agent,dose [mg],trial,fev1_l",
        *mannitol("numbered", ("1", "2")),
        *mannitol("twice", ("", "")),
        *mannitol("all_pre", stage="pre"),
        *mannitol("short")[:-2],
        "dilated,pre,,,,2.0",
        *(f"dilated,post,salbutamol,0.4,,{x}" for x in (2.3, 2.35)),
    ),
    "both_doses.csv": lines(
        "subject,stage,agent,Dose (mg),Cumulative dose (mg),fev1_l",
        "both,pre,,,,3.0",
        *(
            f"both,post,mannitol,{mg},{sum(CAPSULES[: at + 1])},{FEV1[at]}"
            for at, mg in enumerate(CAPSULES)
        ),
    ),
    "indirect.csv": lines(
        "subject,stage,agent,minutes,fev1_l",
        *("evh,pre,,,4.0", "evh,,EVH,5,3.0", "evh,,EVH,10,3.2"),
        *("salt,pre,,,4.0", "salt,post,Hypertonic saline,,3.5"),
    ),
    "gas.csv": lines(
        "subject,stage,TLCO (mmol/min/kPa),Haemoglobin (mmol/L),TLC,VC",
        *("woman,pre,,6.0,,", "woman,post,6.0,,,", "unlisted,pre,6.0,6.0,,", "full,pre,,,4.0,4.6"),
    ),
    "graded.csv": lines(
        "subject,trial,DLCO [mL/min/mmHg],VA [L],DLCO grade", "graded,1,25,6,A", "graded,2,24,5,C"
    ),
}


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("end_points"))
    listed = ["a,woman,female,50,165,"]
    for case in CASES.iterdir():
        shutil.copytree(case / "raw", study.path / "raw", dirs_exist_ok=True)
        listed += (case / "subjects.csv").read_text().splitlines()[1:]
    study.write("subjects.csv", lines("centre,subject,sex,age,height_cm,ethnicity", *listed))
    for name, text in MORE.items():
        study.write(f"raw/a/{name}", text)
    with patched():
        return study.run()


@pytest.mark.parametrize("who", ["m2", "numbered", "twice", "all_pre", "both"])
def test_mannitols_equal_doses_are_separate_steps(ran, who):
    row = ran.row("challenge", subject=who)
    assert (row["max_fall_pct"], row["pd15_mg"]) == approx((100 / 6, PD15))
    assert (row["positive"], row["censored"]) == (True, None)
    steps = sorted(ran.rows("challenge_steps", subject=who), key=lambda x: x["step"])
    assert [x["dose_ug"] / 1000 for x in steps] == list(CAPSULES)
    assert steps[-1]["cumulative_dose_ug"] == 635_000


def test_they_stay_separate_once_the_layout_is_confirmed(tmp_path):
    study = Study(shutil.copytree(CASES / "challenge", tmp_path / "s")).confirm().run()
    assert study.row("challenge", subject="m2")["pd15_mg"] == approx(PD15)


def test_a_bronchodilators_equal_doses_are_still_trials(ran):
    assert ran.row("bronchodilator", subject="dilated")["post"] == 2.35


def test_mannitols_cumulative_series_is_recognised(ran):
    row = ran.row("visits", subject="m1", stage="pre")
    assert (row["pd15_mg"], row["challenge_positive"]) == (approx(math.sqrt(75 * 155)), True)


def test_mannitol_that_stops_early_without_a_fall_has_no_verdict(ran):
    row = ran.row("challenge", subject="short")
    assert (row["positive"], row["pd15_mg"], row["censored"]) == (None, 315, "above")
    assert "challenge_incomplete" in ran.codes(subject="short")


def test_a_large_fall_after_the_diluent_voids_the_challenge(ran):
    row = ran.row("challenge", subject="d1")
    assert (row["diluent_fall_pct"], row["pc20_mg_ml"], row["category"]) == (25, None, None)
    assert "diluent_limit_pct" in ran.row("findings", subject="d1", code="diluent_fall")["advice"]


@pytest.mark.parametrize("who", ["c1", "c2"])
def test_cumulative_and_single_doses_give_one_result(ran, who):
    row = ran.row("challenge", subject=who)
    assert (row["pd20_ug"], row["category"]) == (approx(200 * 2 ** (1 / 3)), "borderline")


@pytest.mark.parametrize(
    ("who", "positive", "category"),
    [("e1", True, "mild"), ("evh", True, "moderate"), ("salt", False, None)],
)
def test_indirect_challenges_have_a_verdict(ran, who, positive, category):
    row = ran.row("challenge", subject=who)
    assert (row["positive"], row["category"]) == (positive, category)


@pytest.mark.parametrize("who", ["s1", "s2"])
def test_steps_with_a_blank_stage_follow_the_baseline(ran, who):
    assert ran.row("challenge", subject=who)["pc20_mg_ml"] == approx(2)
    assert ran.row("stages", subject=who, position=1)["stage"] == "pre"
    assert {x["gold_airflow_grade"] for x in ran.rows("visits", subject=who)} == {None}


@pytest.mark.parametrize(
    ("who", "dlco", "va_l", "warnings"),
    [
        ("g1", 21, 5.3, {"dlco_not_repeatable"}),
        ("g2", 25.75, 6.15, set()),
        ("g3", 24.75, None, set()),
        ("graded", 25, 6, set()),
    ],
)
def test_dlco_is_the_mean_of_the_trials_that_agree(ran, who, dlco, va_l, warnings):
    row = ran.row("gas_transfer", subject=who)
    assert (row["dlco_mmol_min_kpa"], row["va_l"]) == (approx(dlco * SI), approx(va_l))
    assert ran.codes(subject=who, severity="warning") - {"subject_not_listed"} == warnings


def test_dlco_is_adjusted_for_haemoglobin_beside_the_measured_value(ran):
    man = ran.row("visits", subject="g4")
    assert man["dlco_mmol_min_kpa"] == approx(19.5 * SI)
    assert man["dlco_adjusted_mmol_min_kpa"] == approx(25.3 * SI, abs=0.02)
    # Cotes's form in g/dL for women, with the sample of the visit's other stage.
    woman = ran.row("gas_transfer", subject="woman", stage="post")
    assert woman["dlco_adjusted_mmol_min_kpa"] == approx(6 * (9.38 + 9.666) / (1.7 * 9.666))
    unlisted = ran.row("gas_transfer", subject="unlisted")
    assert unlisted["dlco_adjusted_mmol_min_kpa"] is None and "sex" in unlisted["reason"]
    assert ran.rows("gas_transfer", subject="g5") == []


def test_tlc_and_rv_follow_from_the_linked_manoeuvre(ran):
    row = ran.row("visits", subject="v1")
    assert (row["tlc_l"], row["rv_l"], row["rv_tlc"]) == approx((4, 1.2, 0.3))
    assert (row["tlc_derived"], row["rv_derived"], row["ers_pattern"]) == (
        True,
        True,
        "restriction",
    )
    assert ran.row("visits", subject="v2")["tlc_derived"] is False


def test_a_vc_above_tlc_gives_no_rv(ran):
    assert ran.row("plethysmography", subject="full")["rv_l"] is None
    assert "impossible_ratio" in ran.codes(subject="full")


def test_settings_bring_back_what_was_left_out(ran, tmp_path):
    study = Study(shutil.copytree(ran.path, tmp_path / "s", symlinks=True))
    challenge = "[challenge]\ndiluent_limit_pct = 100\ncumulative_doses = true\n"
    study.settings(f"{challenge}[gas_transfer]\nrepeatability_mmol_min_kpa = 25").run()
    assert study.row("challenge", subject="d1")["category"] == "normal"
    assert study.row("challenge", subject="c2")["pd20_ug"] == approx(100 * 2 ** (1 / 3))
    assert study.row("gas_transfer", subject="g2")["dlco_mmol_min_kpa"] == approx(65.5 / 3 * SI)
