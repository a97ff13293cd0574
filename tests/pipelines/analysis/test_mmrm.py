"""Trials with dropout. The figures to six places are from R's mmrm 0.3.18 and emmeans."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pft
from tests.pipelines.analysis.test_over_time import opened
from tests.studies import Study, cli

CASE = Path(__file__).parents[2] / "cases/trial_dropout"


@pytest.fixture(scope="module")
def dropout(tmp_path_factory):
    folder = shutil.copytree(CASE, tmp_path_factory.mktemp("dropout") / "study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        Study(folder).run()
    with pft.open_results(folder) as results:
        yield results


def assert_like_r(found, estimate, se, df):
    assert tuple(found) == (approx(estimate, abs=1e-5), approx(se, rel=5e-4), approx(df, abs=0.2))


def test_differences_and_adjusted_means_agree_with_r(dropout):
    found = pft.stats.change(dropout, "fev1_l", "arm", model="mmrm").set_index("visit")
    assert_like_r(found.loc["week 4", ["difference", "se", "df"]], 0.079585, 0.020407, 292.6)
    assert_like_r(found.loc["week 52", ["difference", "se", "df"]], 0.087156, 0.024941, 238.7)
    means = pft.stats.change(dropout, "fev1_l", "arm", model="mmrm", table="means")
    placebo = means.set_index(["visit", "group"]).loc["week 52", "placebo"]
    assert_like_r(placebo[["change", "se", "df"]], -0.045176, 0.017707, 241.4)


def test_six_cities_agree_with_r(study, real_data, no_report):
    (study.path / "raw/us").mkdir()
    shutil.copy(real_data / "cohort/six_cities_fev1.csv", study.path / "raw/us")
    study.settings('[input.columns]\nentry = "covariate:entry"').run()
    asked = "--measure", "fev1_l", "--by", "entry", "--where", "visit::int <= 5"
    printed = cli("stats", "change", study.path, *asked, "--model", "mmrm", "--format", "json").out
    found = {x["visit"]: (x["difference"], x["se"], x["df"]) for x in json.loads(printed)}
    assert_like_r(found["3"], 0.090207, 0.063218, 239.7)
    assert_like_r(found["5"], 0.076430, 0.070553, 208.0)


def test_with_one_later_visit_it_is_the_analysis_of_covariance(dropout):
    asked = {"where": "visit in ('baseline', 'week 24')", "covariates": ["age", "sex"]}
    plain = pft.stats.change(dropout, "fev1_l", "arm", **asked).iloc[0]
    mixed = pft.stats.change(dropout, "fev1_l", "arm", model="mmrm", **asked).iloc[0]
    numbers = ["n", "difference", "low", "high", "p", "se"]
    assert list(mixed[numbers]) == approx(list(plain[numbers]), rel=1e-4)


def test_the_default_points_to_mmrm_only_when_people_are_missing(dropout):
    def notes(where):
        return " ".join(pft.stats.change(dropout, "fev1_l", "arm", where=where).attrs["notes"])

    ((left,),) = dropout.query("select 300 - count(*) from visits where visit = 'week 52'").values
    assert f"lack a later value: {left} for fev1_l" in notes(None) and "mmrm" in notes(None)
    assert "mmrm" not in notes("visit in ('baseline', 'week 4')")


def test_an_immediate_effect_is_no_slower_decline(dropout):
    """The drug of this trial does not change the slope."""
    whole = pft.stats.slope(dropout, "fev1_l", "arm", table="differences")
    later = pft.stats.slope(dropout, "fev1_l", "arm", table="differences", after_baseline=True)
    assert whole.low[0] > 0 and "--after-baseline" in whole.attrs["notes"][-1]
    assert later.low[0] < 0 < later.high[0]
    for quiet in (later, pft.stats.slope(dropout, "fev1_l")):
        assert "immediate" not in " ".join(quiet.attrs["notes"])


def test_elapsed_days_time_a_slope_before_ages_do(tmp_path):
    rows = [
        {"subject": str(who), "visit": str(at), "elapsed_days": 365.25 / 4 * at, "age": 50.0 + at}
        | {"fev1_l": 3 + who / 10 - 0.05 * at / 4 + 0.001 * np.sin(7 * who + 3 * at)}
        for who in range(12)
        for at in range(3)
    ]
    with opened(tmp_path, rows) as results:
        assert pft.stats.slope(results, "fev1_l").slope_per_year[0] == approx(-0.05, abs=2e-3)


def small_trial(folder, attends, value=None):
    rng = np.random.default_rng(5)
    noise = rng.normal(0, 0.1, (40, 4))
    rows = [
        {"subject": f"{who:02d}", "visit": str(at), "arm": ("placebo", "active")[who % 2]}
        | {"fev1_l": 2 + who / 40 + (value(noise[who], at) if value else noise[who, at])}
        for who in range(40)
        for at in range(4)
        if attends(who, at)
    ]
    with opened(folder, rows) as results:
        tables = ("differences", "means")
        return [pft.stats.change(results, "fev1_l", "arm", model="mmrm", table=x) for x in tables]


@pytest.mark.parametrize(
    ("attends", "value", "reason"),
    [
        # A visit that was copied from the one before has no variance of its own.
        (lambda who, at: True, lambda noise, at: noise[min(at, 2)], "did not converge"),
        (lambda who, at: at < 2 or (who < 20) == (at == 2), None, "visits '2' and '3'"),
    ],
)
def test_a_model_that_cannot_be_fitted_gives_null_and_a_reason(tmp_path, attends, value, reason):
    differences, means = small_trial(tmp_path, attends, value)
    later = means[means.visit != "0"]
    assert differences.reason.str.contains(reason).all() and later.reason.str.contains(reason).all()
    assert differences[["difference", "low", "high", "p", "se", "df"]].isna().all().all()
    assert later[["change", "change_low", "change_high", "se", "df"]].isna().all().all()


@pytest.mark.parametrize(
    ("attends", "reason"),
    [
        (lambda who, at: at < 3 or who < 3, "too few people"),
        (lambda who, at: at < 3 or who % 2, "nobody in the reference group"),
    ],
)
def test_a_visit_that_cannot_be_compared_costs_only_its_own_row(tmp_path, attends, reason):
    differences, _ = small_trial(tmp_path, attends)
    assert list(differences.difference.notna()) == [True, True, False]
    assert reason in differences.reason[2]
