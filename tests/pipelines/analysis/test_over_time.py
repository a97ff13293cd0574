"""Change from baseline, slopes and repeatability."""

import json
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pft
from pipelines.analysis.schedule import Schedule
from tests.pipelines.analysis.helpers import publish_tables
from tests.studies import cli


def opened(folder, visits, named=None):
    run = {"run_id": "1", "settings": json.dumps({"visits": named} if named else {})}
    return pft.open_results(publish_tables(folder, visits=visits, runs=[run]))


def test_six_cities_agree_with_r(study, real_data, no_report):
    (study.path / "raw/us").mkdir()
    shutil.copy(real_data / "cohort/six_cities_fev1.csv", study.path / "raw/us")
    study.settings('[input.columns]\nentry = "covariate:entry"').run()

    def rows(kind, *more):
        found = cli("stats", kind, study.path, "--measure", "fev1_l", "--format", "json", *more)
        return json.loads(found.out)

    slopes = [*rows("slope"), *rows("slope", "--by", "entry")]
    assert (slopes[0]["n_people"], slopes[0]["n_visits"]) == (300, 1994)
    assert [x["slope_per_year"] for x in slopes] == approx([0.193102, 0.192256, 0.192711], abs=2e-6)
    assert [x["se"] for x in slopes] == approx([0.002525, 0.003309, 0.003935], abs=2e-6)
    (third,) = (x for x in rows("change", "--by", "entry") if x["visit"] == "3")
    assert (third["group"], third["reference"], third["n"]) == ("late", "early", 228)
    expected = (0.103005, -0.023958, 0.229968)
    assert (third["difference"], third["low"], third["high"]) == approx(expected, abs=1e-6)


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Three arms at two centres. The first person has no baseline, and the second drops out."""
    rng = np.random.default_rng(3)
    rows = [
        {
            "centre": "ab"[who % 2],
            "subject": f"{who:02d}",
            "visit": visit,
            "visit_date": date(2024, 1 + 3 * at, 1 + who % 20),
            "age": 40.0 + who,
            "arm": ("high", "low", "placebo")[who % 3],
            "smoker": "ny"[who % 5 == 0],
            "fev1_l": 2 + who / 30 + (at > 1) * (2 - who % 3) / 10 + rng.normal(0, 0.1),
            "fev1_grade": "AE"[(who, at) in ((2, 1), (3, 2))],
        }
        for who in range(36)
        for at, visit in enumerate(("screening", "randomised", "month 3", "end"))
        if (who, at) not in ((0, 1), (1, 3))
    ]
    with opened(tmp_path_factory.mktemp("trial"), rows) as results:
        yield results, pd.DataFrame(rows)


def test_change_is_the_analysis_of_covariance_of_statsmodels(trial):
    from statsmodels.formula.api import ols

    results, rows = trial
    found = pft.stats.change(results, "fev1_l", "arm", covariates=["age", "smoker"])
    assert list(found.visit) == ["month 3", "month 3", "end", "end"]
    start = rows[rows.visit == "randomised"].set_index("subject").fev1_l.rename("start")
    for row in found.itertuples():
        pairs = rows[rows.visit == row.visit].join(start, on="subject")
        fit = ols("fev1_l ~ start + C(arm, Treatment('placebo')) + centre + age + smoker", pairs)
        fit, term = fit.fit(), f"C(arm, Treatment('placebo'))[T.{row.group}]"
        expected = (fit.nobs, fit.params[term], *fit.conf_int().loc[term], fit.pvalues[term])
        assert (row.n, row.difference, row.low, row.high, row.p) == approx(expected)


def test_where_holds_at_both_visits_and_all_who_are_left_out_are_named(trial):
    left = pft.stats.change(trial[0], "fev1_l", "arm", where="fev1_grade = 'A'", table="left_out")
    assert {(x.subject, x.visit, x.reason) for x in left.itertuples()} == {
        *((x, y, "no matching baseline visit") for x in ("00", "02") for y in ("month 3", "end")),
        ("03", "month 3", "no matching row"),
        ("01", "end", "no matching row"),
    }


def test_means_and_their_intervals(trial):
    from scipy.stats import ttest_1samp

    results, rows = trial
    found = pft.stats.change(results, "fev1_l").set_index("visit").loc["end"]
    wide = rows.pivot(index="subject", columns="visit", values="fev1_l")
    assert (found.n, found["mean"], found.n_change) == approx((35, wide.end.mean(), 34))
    interval = ttest_1samp((wide.end - wide.randomised).dropna(), 0).confidence_interval()
    assert (found.change_low, found.change_high) == approx(interval)


@pytest.mark.parametrize(
    ("analysis", "where", "reason"),
    [
        ("change", "visit = 'end'", "has both a baseline and this visit"),
        ("change", "visit = 'randomised'", "no visit after the baseline"),
        ("slope", "visit = 'end'", "nobody has values at two times"),
        ("repeatability", "visit = 'end'", "two people with two visits"),
    ],
)
def test_a_single_visit_gives_null_and_a_reason(trial, analysis, where, reason):
    found = getattr(pft.stats, analysis)(trial[0], "fev1_l", "arm", where=where)
    assert found.reason.str.contains(reason).all() and len(found) > 1
    assert found.filter(regex="low|high").isna().all().all()


def test_the_centres_themselves_can_be_compared(trial):
    assert pft.stats.change(trial[0], "fev1_l", "centre").difference.notna().all()
    gap = pft.stats.slope(trial[0], "fev1_l", "centre", table="differences")
    first, second = pft.stats.slope(trial[0], "fev1_l", "centre").slope_per_year
    assert list(gap.difference_per_year) == approx([second - first])


def test_years_come_from_dates_else_ages_and_never_from_one_age_for_all_visits(tmp_path):
    def visit(who, at):
        when = {"age": 50.0 + at * (who % 3 == 1)}
        if who % 3 == 0:
            when["visit_date"] = date(2000 + 4 * at, 1, 1)
        years = at * (4 if who % 3 == 0 else 1)
        fev1_l = 3 + who / 10 - 0.05 * years + 0.001 * np.sin(7 * who + 3 * at)
        return {"subject": str(who), "visit": str(at), "fev1_l": fev1_l} | when

    with opened(tmp_path, [visit(who, at) for who in range(12) for at in range(3)]) as results:
        found = pft.stats.slope(results, "fev1_l")
    assert (found.n_people[0], found.slope_per_year[0]) == approx((8, -0.05), abs=3e-4)
    assert "12 with no date or age" in found.attrs["notes"][1]


@pytest.mark.parametrize(
    ("labels", "dated", "named", "baseline"),
    [
        (["Screening", "V2", "V10"], False, {}, "V2"),
        (["week -2", "week 0", "week 4"], True, {}, "week 0"),
        (["screening_arm_1", "baseline_arm_1", "3_months_arm_1"], True, {}, "baseline_arm_1"),
        (["start", "middle", "close"], True, {}, "start"),
        (["start", "middle", "close"], False, {"order": ["start", "middle", "close"]}, "start"),
        (["1", "2", "3"], False, {"baseline": "2"}, "2"),
    ],
)
def test_order_and_baseline(tmp_path, labels, dated, named, baseline):
    rows = [
        {"subject": "a", "visit": label, "visit_date": date(2024, 1 + at, 1) if dated else None}
        for at, label in enumerate(labels)
    ]
    with opened(tmp_path, rows, named) as results:
        assert (Schedule(results).order, Schedule(results).baseline()) == (labels, baseline)


def test_a_named_baseline_is_the_first_visit_of_other_statistics(tmp_path):
    visits = (("a", "1", 1.0), ("a", "2", 2.0), ("a", "3", 3.0), ("b", "1", 10.0))
    rows = [{"subject": who, "visit": visit, "fev1_l": x} for who, visit, x in visits]
    with opened(tmp_path, rows, {"baseline": "2"}) as results:
        assert pft.stats.describe(results, "fev1_l")["mean"][0] == 6


def test_a_baseline_is_never_taken_from_the_alphabet(tmp_path):
    rows = [{"subject": "a", "visit": label, "fev1_l": 3.0} for label in ("start", "close")]
    with opened(tmp_path, rows) as results, pytest.raises(pft.UsageError, match="--baseline"):
        pft.stats.change(results, "fev1_l")
