"""Washouts from file to `visits`: cross-talk, tracers, early stops and reported trials."""

import pytest

from tests.pft_core.washout.independent import parcel_washout, stopped
from tests.studies import Study

TRIALS = """subject,LCI,frc_l
001,7.1,2.9
001,12.4,4.6
001,7.3,3.0
002,7.0,2.8
002,8.0,3.2
002,9.0,
003,7.0,2.0
003,9.0,4.0
"""
SETTINGS = """
[washout]
protocol = "consensus"
[centres.mended.washout]
correct_crosstalk = true
[centres.current.washout]
correct_crosstalk = true
[centres.unstated.washout]
correct_crosstalk = true
[centres.stated.washout]
correct_crosstalk = true
spiroware_version = "3.1.6"
"""


def named(signals, gas="n2_pct", gain=1.0):
    time, flow, tracer = signals
    return {"time_s": time, "flow_l_s": flow, gas: tracer * gain}


def test_old_spiroware_files_are_corrected_on_request_and_else_warned_of(tmp_path, real_data):
    text = next((real_data / "washout").glob("B-*.txt")).read_text()
    bare = text[: text.index("\t(SPW")] + text[text.index("\n") :]
    files = {
        "plain": text,
        "mended": text,
        "current": text.replace("V3.2.0", "V3.3.1"),
        "unstated": bare,
        "stated": bare,
    }
    study = Study(tmp_path, SETTINGS)
    for centre, content in files.items():
        study.write(f"raw/{centre}/001/v1/B-1.txt", content)
    study.run()
    stages = {row["centre"]: row for row in study.rows("washout")}
    for centre, state, lci in [
        ("plain", "uncorrected", 6.98),
        ("mended", "corrected", 6.18),
        ("current", None, 6.98),
    ]:
        assert (stages[centre]["crosstalk"], round(stages[centre]["lci"], 2)) == (state, lci)
    assert stages["stated"]["lci"] < 0.9 * stages["unstated"]["lci"]
    warned = {
        (row["centre"], row["code"])
        for row in study.rows("findings")
        if row["code"].startswith(("crosstalk", "spiroware"))
    }
    assert warned == {
        ("plain", "crosstalk_uncorrected"),
        ("plain", "spiroware_versions"),
        ("unstated", "crosstalk_unknown"),
    }


def test_tracers_reach_visits_and_a_study_that_mixes_them_is_warned(study):
    sick = parcel_washout(3.5, 1.15, 4, slow=0.3, scatter=0.04)
    study.recording("a/001/v1/washout.csv", named(stopped(sick, 6.2))).run()
    visit = study.row("visits")
    assert (visit["washout_tracer"], visit["washout_frc_basis"]) == ("n2", "last_breath")
    assert visit["lci"] is None and visit["scond_per_l"] > 0
    assert "mixed_tracers" not in study.codes()

    study.recording("a/002/v1/washout.csv", named(sick.signals, "sf6_pct", 4 / 78.08))
    study.write("raw/b/table.csv", "subject,LCI\n003,7\n").write(
        "raw/c/t.csv", "subject,LCI\n4,8\n"
    )
    study.settings('[centres.b.washout]\nreported_tracer = "sf6"').run()
    assert [row["washout_tracer"] for row in study.rows("visits")] == ["n2", "sf6", "sf6", None]
    assert "n2: 1, sf6: 2" in study.row("findings", code="mixed_tracers")["message"]


def test_the_frc_rules_apply_to_reported_trials(study):
    study.settings("[input]\nassume_trials = true").write("raw/a/washouts.csv", TRIALS).run()
    one, two, three = study.rows("washout")
    assert (one["lci"], one["frc_l"]) == pytest.approx((7.2, 2.95))
    assert "4.60 L" in one["reason"]
    assert (two["lci"], two["reason"], three["lci"]) == (8.0, None, None)
    found = [
        (row["subject"], row["code"]) for row in study.rows("findings") if "frc" in row["code"]
    ]
    assert sorted(found) == [
        ("001", "frc_outlier"),
        ("002", "frc_not_repeatable"),
        ("003", "frc_outlier"),
        ("003", "frc_outlier"),
    ]
