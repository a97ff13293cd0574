import re
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from pipelines.analysis.cohort import Groups
from pipelines.report.sections.challenges import censored_median
from pipelines.report.words import Words
from pipelines.settings.labels import Labels
from tests.pipelines.report.helpers import drawn, report_of, section, sheets_of, words_of
from tests.studies import Study, cli

COVARIATES = ["diagnosis", "laa950_pct", "my côl", "esi"]
WORDS = Words(
    Labels(
        {
            "columns": {"laa950_pct": "Emphysema on CT"},
            "units": {},
            "values": {"diagnosis": {"copd": "COPD", "gold 1": "COPD"}},
        }
    ),
    [*COVARIATES, "fev1_z", "age", "visit_date", "pft_esi"],
    COVARIATES,
)


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        (
            "Diagnosis<>'copd' -- why\n and fev1_z<-1.6",
            "diagnosis is not COPD and FEV1 z is below −1.6",
        ),
        ("diagnosis in ('copd', 'it''s')", "diagnosis is either COPD or it's"),
        ("diagnosis not in ('copd')", "diagnosis is not COPD"),
        (
            "(age between 1 and 2) or age - 3 >= 1",
            "(age is between 1 and 2) or age − 3 is at least 1",
        ),
        ('"my côl" is not null', "my côl is known"),
        ("visit_date > date '2020-01-01'", "date of visit is after 2020-01-01"),
        ("laa950_pct * 2", "emphysema on CT × 2"),
        ("diagnosis like 'c%'", None),
        ("age in (select 1)", None),
    ],
)
def test_a_condition_is_put_into_words_or_not_at_all(sql, words):
    assert WORDS.condition(sql) == words


@given(st.text("age<>=()',\" -/*inotul1.é", max_size=20))
def test_no_text_breaks_the_wording_of_a_condition(text):
    assert WORDS.condition(text) != ""


def test_a_covariate_is_not_taken_for_our_column_of_that_name():
    assert (WORDS.name("esi"), WORDS.name("pft_esi")) == ("esi", "ESI")


def test_two_values_with_one_label_stay_two_groups():
    groups = Groups(["copd", "gold 1", "asthma"], np.array([0, 1, 2]))
    assert WORDS.groups("diagnosis", groups).names == ["COPD (copd)", "COPD (gold 1)", "asthma"]


@pytest.mark.parametrize(
    ("values", "median"),
    [
        ("1 4 >16", "4.00"),
        ("1 4", "2.00"),
        ("1 >16 >16", "> 16.0"),
        ("<0.25 <0.25 8", "< 0.250"),
        # The test that stopped at 2 could have ended anywhere above.
        ("1 >2 8", "2.00 to 8.00"),
        ("<1 >16", "–"),
    ],
)
def test_the_median_of_censored_values_claims_no_more_than_is_known(values, median):
    each = values.split()
    below, above = (np.array([x[0] == sign for x in each]) for sign in "<>")
    assert censored_median(np.array([float(x.lstrip("<>")) for x in each]), below, above) == median


def test_the_demo_shows_no_column_name_code_or_sql(demo_study):
    page = report_of(demo_study)
    specs = " ".join(re.findall(r'<script type="application/json">(.*?)</script>', page))
    text = words_of(page.partition('<section id="methods">')[0])
    assert re.findall(r"\b[a-z\d]+_[a-z_\d]+|\bcopd\b|<>|is not null| = '|nan\b", text) == []
    for place in (specs, str(sheets_of(page))):
        assert not re.search(
            r"laa950|copd|placebo'|\"placebo", place.replace("against placebo", "")
        )


def test_the_demos_challenge_table_gives_pc20(demo_study):
    tested = Study(demo_study).query("from challenge join subjects using (centre, subject, visit)")
    asthma = tested[tested.diagnosis == "asthma"]
    exact = statistics.geometric_mean(asthma[asthma.censored.isna()].pc20_mg_ml)
    median = np.exp(np.log(asthma.pc20_mg_ml).median())
    table = section(report_of(demo_study), "challenges")
    assert f"PC20, mg/mL Median > 16.0 > 16.0 {median:.3g} " in table
    assert f"– {exact:.3g} " in table


def test_the_response_table_shows_the_t_test_that_its_note_promises(demo_study):
    pairs = Study(demo_study).query(
        "from bronchodilator join subjects using (centre, subject, visit) "
        "where visit = '1' and measure = 'fev1_l' and diagnosis = 'healthy'"
    )
    p = ttest_rel(pairs.post, pairs.pre).pvalue
    row = re.search(
        r"FEV1, L Healthy 11 .*?\) (\S+)", section(report_of(demo_study), "bronchodilator")
    )
    assert float(row[1]) == pytest.approx(p, abs=0.005)


TRIAL = """
[labels.values]
arm = { a = "Drug", p = "Dummy" }
visit = { 3 = "The end" }
[[report.change]]
measures = ["fev1_l"]
by = "arm"
reference = "p"
where = "subject not like 'x%'"
"""
# Each person's FEV1 at visits 1 to 3. The drug adds 0.3 L, give or take.
COURSES = {
    "a1": "2.0 2.3 2.31",
    "a2": "2.5 2.8 2.79",
    "a3": "3.0 - 3.3",
    "a4": "3.5 3.82 -",
    "p1": "2.0 2.0 2.01",
    "p2": "2.5 2.52 2.49",
    "p3": "3.0 3.0 3.0",
    "p4": "3.5 - -",
    "x1": "3 3 3",
}


def test_a_trial_is_summarised_drawn_with_its_numbers_and_exported(study, page, tmp_path):
    rows = (
        f"{name},{visit},{fev1}\n"
        for name, course in COURSES.items()
        for visit, fev1 in enumerate(course.split(), 1)
        if fev1 != "-"
    )
    study.settings(TRIAL).write("raw/c/t.csv", "subject,visit,fev1_l\n" + "".join(rows))
    listed = "".join(f"c,{name},{name[0]}\n" for name in (*COURSES, "a9"))
    report = report_of(study.write("subjects.csv", "centre,subject,arm\n" + listed).run().path)
    assert "6 Change in FEV1 at The end, Drug − Dummy: 0.300 (" in section(report, "summary")
    assert (
        "People 4 4 Visit 1: seen 4 4 Visit 2: seen 3 3 Visit 2: missed, but seen later 1 0 "
        "Visit 2: not seen then or later 0 1 The end: seen 3 3 The end: not seen then or later 1 1"
    ) in section(report, "participants")

    page.goto((study.path / "results/report.html").as_uri())
    drawn(page)
    flow = page.locator("#participants figure text").all_text_contents()
    assert flow[:4] == [
        "10 people in the study",
        "1 had no result at any visit",
        "1 did not meet the analysis's condition",
        "8 people followed",
    ]
    figure = page.locator("#follow-up figure")
    assert "Change in FEV1, L" in figure.locator(".role-axis-title text").all_text_contents()
    beneath = figure.locator(".mark-text.role-mark text").all_text_contents()
    assert beneath == 2 * ["4", "4", "3", "3", "3", "3", "Drug", "Dummy"]

    study.settings(TRIAL.replace("Drug", "Medicine"))
    assert cli("report", study.path, "--export", tmp_path / "out").status == 0
    captions = (tmp_path / "out/captions.txt").read_text(encoding="utf-8")
    assert "8 people who meet the condition that the study set" in captions
    assert not re.search("like|[Cc]lick|page|toml", captions)
    assert "subject not like 'x%'" in section(report_of(study.path), "follow-up")
    assert ">Medicine<" in (tmp_path / "out/figure-2.svg").read_text(encoding="utf-8")


def test_the_summary_fits_a_screen_and_no_box_is_split_in_print(page, demo_study):
    page.add_init_script("setTimeout = () => {}")
    page.set_viewport_size({"width": 1366, "height": 700})
    page.goto((demo_study / "results/report.html").as_uri())
    box = page.locator("#summary").bounding_box()
    assert box["y"] + box["height"] < 700
    assert "(MMRM)" in page.locator("#summary").text_content()
    page.emulate_media(media="print")
    breaks = "all => all.map(x => getComputedStyle(x).breakInside)"
    assert set(page.locator(".caveat, figure").evaluate_all(breaks)) == {"avoid"}
