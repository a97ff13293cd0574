"""Challenges, time courses and bronchodilator verdicts, from tables and from recordings."""

import shutil
from pathlib import Path

import pytest
from pytest import approx

import pft
from pft_core import airway
from pft_core.common import Sex
from pft_core.spirometry import simulate_blow, spoil_blow
from tests.studies import ADULTS, Study, cli

CASES = Path(__file__).parents[2] / "cases"
TABLE = """subject,stage,agent,concentration_mg_ml,minutes,FEV1,FVC,sReff
course,pre,,,,2.0,3.4,2.0
course,post,salbutamol,,15,2.2,3.5,1.5
course,post,salbutamol,,60,2.4,3.6,1.2
course,post,salbutamol,,120,2.1,3.5,1.8
exercise,pre,,,,3.0,4.0,
exercise,post,exercise,,,2.4,3.9,
falling,pre,,,,3.0,,
falling,post,methacholine,4,,2.9,,
falling,post,methacholine,1,,2.2,,
normal,pre,,,,3.0,,
normal,post,methacholine,4,,2.9,,
normal,post,methacholine,16,,2.8,,
plain,pre,,,,2.0,3.4,
plain,post,,,,2.5,3.7,
unknown,pre,,,,2.0,3.4,
unknown,post,drug x,,,2.5,3.6,
"""


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """With its report, which has no group and no covariate to lean on."""
    study = Study(shutil.copytree(CASES / "methacholine", tmp_path_factory.mktemp("s") / "s"))
    people = {line.split(",")[0] for line in TABLE.splitlines()[1:]} | {"001"}
    listed = "".join(f"a,{who},male,45,178\n" for who in people)
    study.write("subjects.csv", f"centre,subject,sex,age,height_cm\n{listed}")
    return study.write("raw/a/more.csv", TABLE).run()


def test_methacholine_case(reported):
    row = reported.row("challenge", subject="001")
    assert (row["baseline_fev1_l"], row["max_fall_pct"]) == approx((3.7, 29.73), abs=0.005)
    assert (row["pc20_mg_ml"], row["category"]) == (approx(1.96, abs=0.005), "mild")
    assert [x["step"] for x in reported.rows("challenge_steps", subject="001")] == [1, 2, 3]
    assert reported.rows("findings", subject="001") == []


@pytest.mark.parametrize("subject", ["001", "exercise"])
def test_a_challenge_gets_no_verdict_and_only_its_pre_stage_a_class(reported, subject):
    assert reported.rows("bronchodilator", subject=subject) == []
    for row in reported.rows("visits", subject=subject):
        assert (row["responder_2005"], row["gold_airflow_grade"]) == (None, None)
        assert (row["ers_severity"] is not None) == (row["stage"] == "pre")
        assert row["challenge_max_fall_pct"] >= 20


def test_doses_out_of_order_give_null_and_a_warning(reported):
    assert reported.row("challenge", subject="falling")["pc20_mg_ml"] is None
    assert reported.codes(subject="falling", severity="warning") == {"challenge_incomplete"}


def test_time_course_of_each_measure(reported):
    fev1, _, sreff = (
        reported.row("time_course", measure=x) for x in ("fev1_l", "fvc_l", "sreff_kpa_s")
    )
    figures = ("baseline", "peak", "peak_minutes", "last", "mean_change")
    assert [fev1[x] for x in figures] == approx([2, 2.4, 60, 2.1, 0.25])
    assert [sreff[x] for x in figures] == approx([2, 1.2, 60, 1.8, -63 / 120])


def test_gold_and_verdicts_need_a_bronchodilator(reported):
    graded = {x["subject"] for x in reported.rows("visits") if x["gold_airflow_grade"]}
    assert graded == {"course", "plain"}
    assert reported.row("visits", subject="plain", stage="post")["gold_airflow_grade"] == "2"
    verdicts = reported.rows("bronchodilator", measure="fev1_l")
    assert {x["subject"]: x["responder_2005"] for x in verdicts} == {"plain": True, "unknown": None}
    assert 'challenge.agents."drug x"' in reported.row("findings", code="unknown_agent")["message"]


def test_statistics_keep_challenges_apart_and_own_up_to_censoring(reported):
    with pft.open_results(reported.path) as results:
        pairs = pft.stats.paired(results, "fev1_l")
        notes = pft.stats.describe(results, "log2(pc20_mg_ml)").attrs["notes"]
    assert (pairs.n[0], pairs.change[0]) == (2, 0.5)
    assert "Challenges left out: 1" in pairs.attrs["notes"][0]
    assert "In 1 of these rows PC20 or PD20 is censored" in notes[-1]


def test_explain_and_the_report_show_them(reported):
    told = cli("explain", reported.path, "a", "001").out
    assert "1.961" in told
    assert (
        told.index("saline_0mg_ml") < told.index("methacholine_1mg_ml") < told.index("salbutamol")
    )
    page = (reported.path / "results/report.html").read_text()
    assert "could not be made" not in page
    assert all(x in page for x in ("Methacholine challenge", "Exercise challenge", "Time courses"))


def blow(study, name, fvc_l, *fault):
    signals = simulate_blow(fvc_l, 0.7)
    signals = spoil_blow(*signals, *fault) if fault else signals
    study.recording(f"a/{name}.csv", dict(zip(("time_s", "volume_l"), signals, strict=True)))


def test_a_verdict_needs_acceptable_values_in_both_stages(study):
    """A pre blow that ends early makes FVC seem to rise by a fifth."""
    blow(study, "001/1/pre", 4.0, "early_end", 1.2)
    blow(study, "001/1/post", 4.02)
    study.write("subjects.csv", ADULTS).settings("[airway]\nenabled = false").run()
    fev1, fvc = (study.row("bronchodilator", measure=x) for x in ("fev1_l", "fvc_l"))
    assert fvc["change_pct"] > 15
    assert (fev1["responder_2005"], fvc["responder_2005"], fvc["responder_2022"]) == (
        False,
        None,
        None,
    )
    pre = study.row("visits", stage="pre")
    assert (pre["responder_2005"], pre["ers_pattern"]) == (None, None)
    assert pre["ers_severity"] is not None
    assert "judge_usable" in study.row("findings", code="verdict_withheld")["message"]
    study.settings("[airway]\nenabled = false\n[bronchodilator]\njudge_usable = true").run()
    assert study.row("visits", stage="pre")["responder_2005"] is True


def test_recorded_steps_need_only_fev1_and_the_airways_are_compared_at_the_last(study):
    study.write("subjects.csv", ADULTS).settings(
        '[stages.dil]\nagent = "saline"\n'
        + "".join(
            f'[stages.mch_{x}]\nagent = "methacholine"\nconcentration_mg_ml = {x}\n' for x in (1, 4)
        )
    )
    lung = airway.plausible_lung(Sex.MALE, 40, 175, 4.8, 0.1)
    for at, (stage, response) in enumerate(
        (("pre", None), ("dil", None), ("mch_1", None), ("mch_4", airway.Response(0.33, 8, 4)))
    ):
        for trial in range(2):
            made = airway.simulate_blow(
                lung, response, variation=0.3, noise_l_s=0.01, seed=10 * at + trial
            )
            signals = made.time_s, made.volume_l
            signals = spoil_blow(*signals, "early_end", 1.5) if stage == "mch_1" else signals
            named = dict(zip(("time_s", "volume_l"), signals, strict=True))
            study.recording(f"a/001/1/blow_{stage}_{trial}.csv", named)
    study.run()
    assert (
        study.rows("findings", severity="warning") == study.rows("findings", severity="error") == []
    )
    short = study.row("visits", stage="mch_1")
    assert (short["fvc_l"], short["fev1_fvc"]) == (None, None)
    assert abs(study.row("challenge_steps", stage="mch_1")["fall_pct"]) < 3
    assert study.row("airway_response")["direction"] == "constriction"
    assert {x["stage"] for x in study.rows("curves", curve="airway_fit")} == {"dil", "mch_4"}


def test_blows_that_a_challenge_stops_early_are_no_fault_and_give_no_airway_response(study):
    study.write("subjects.csv", ADULTS).settings('[stages.run]\nagent = "exercise"')
    blow(study, "001/1/pre", 4.0)
    blow(study, "001/1/run", 3.0, "early_end", 1.2)
    step = study.run().row("blows", stage="run")
    assert (step["fev1_acceptable"], step["fvc_acceptable"], step["reason"]) == (True, None, None)
    assert study.row("challenge")["max_fall_pct"] == approx(25, abs=0.1)
    assert study.row("airway_response")["reason"] == "There is no whole run blow."
    with pft.open_results(study.path) as results:
        quality = pft.stats.centres(results, table="quality").set_index("measure")
    assert (quality.failed["blows not acceptable"], quality.total["grade below C"]) == (0, 1)
