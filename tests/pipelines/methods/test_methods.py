"""Each method through the whole pipeline, from files of known truth."""

import numpy as np
import pytest

from pft_core import airway
from pft_core.common import Sex
from pft_core.plethysmography.simulate import simulate_loops
from pft_core.washout.simulate import simulate_washout
from tests.studies import ADULTS, Study, cli

OVERRIDES = "centre,subject,file,breath,action,reason\n"


def add_washouts(study, centre="a", seeds=(1, 2, 3), tracer="n2", **options):
    tests = [simulate_washout(seed=seed, tracer=tracer, **options) for seed in seeds]
    for seed, test in zip(seeds, tests, strict=True):
        signals = {
            "time_s": test.time_s,
            "flow_l_s": test.flow_l_s,
            f"{tracer}_pct": test.tracer_pct,
        }
        study.recording(f"{centre}/001/1/washout{seed}.csv", signals)
    return tests


def add_loops(study, name="loops.csv", sreff=1.2, **values):
    loops = simulate_loops(sreff, pants=3, drift_l_s=0.003, ambient_kpa=98)
    signals = {key: getattr(loops, key) for key in ("time_s", "flow_l_s", "shift_volume_l")}
    return study.recording(f"a/001/1/{name}", signals, **values)


@pytest.mark.parametrize("tracer", ["n2", "sf6"])
def test_washout_takes_dead_space_and_gas_delay_from_the_centres_settings(study, tracer):
    study.settings("[centres.a.washout]\ndead_space_post_l = 0.05\ngas_delay_s = 0.08")
    truth = add_washouts(study, tracer=tracer, dead_space_post_l=0.05, gas_delay_s=0.08)
    stage = study.run().row("washout")
    for name, tolerance in (
        ("frc_l", 0.01),
        ("lci", 0.03),
        ("scond_per_l", 0.05),
        ("sacin_per_l", 0.05),
    ):
        assert stage[name] == pytest.approx(
            np.mean([getattr(x, name) for x in truth]), rel=tolerance
        )
    assert (stage["n_tests"], stage["protocol"], study.codes()) == (
        3,
        "verbanck",
        {"subject_not_listed"},
    )


def test_recording_without_a_washout_gets_a_reason_and_no_number(study):
    time = np.arange(6000) / 100
    signals = {"time_s": time, "flow_l_s": 0.8 * np.sin(1.5 * time), "n2_pct": np.full(6000, 78.0)}
    study.recording("a/001/1/washout.csv", signals).run()
    for table in ("washout_tests", "washout"):
        assert study.row(table)["lci"] is None
        assert "washout" in study.row(table)["reason"]
    assert study.row("files")["status"] == "rejected"


def test_overrides_keep_both_verdicts(study):
    add_washouts(study)
    study.blow("a/001/1/blow1.csv", 4).blow("a/001/1/blow2.csv", 3.9)
    rows = [
        "a,001,washout1.csv,8,reject,swallowed",
        "a,001,washout2.csv,,reject,leak seen",
        "a,001,blow1.csv,,reject,hand over mouth",
    ]
    study.write("overrides.csv", OVERRIDES + "\n".join(rows)).run()
    breath = study.row("washout_breaths", override="reject")
    assert (breath["breath"], breath["auto_included"], breath["included"], breath["used"]) == (
        8,
        True,
        False,
        False,
    )
    test = study.row("washout_tests", override_reason="leak seen")
    assert (test["auto_included"], test["included"], study.row("washout")["n_tests"]) == (
        True,
        False,
        2,
    )
    blow = study.row("blows", override="reject")
    assert (blow["auto_fvc_acceptable"], blow["fvc_acceptable"]) == (True, False)
    assert study.row("spirometry")["fvc_l"] == pytest.approx(3.9, abs=0.001)
    explained = cli("explain", study.path, "a", "001").out
    assert all(
        text in explained for text in ("swallowed", "leak seen", "blow1.csv", "min_expired_l=0.95")
    )


@pytest.mark.parametrize(
    "row",
    [
        "a,001,other.csv,,reject,x",
        "a,001,blow.csv,,maybe,x",
        "a,001,blow.csv,,reject,",
        "a,001,blow.csv,1.9,reject,x",
        "a,001,blow.csv,4,reject,x",
    ],
)
def test_override_that_cannot_be_applied_is_a_finding(study, row):
    study.write("subjects.csv", ADULTS).blow("a/001/1/blow.csv").write(
        "overrides.csv", OVERRIDES + row
    ).run()
    assert study.row("blows")["fvc_acceptable"]
    assert study.codes() & {"override_unmatched", "bad_row"}


def test_unreadable_overrides_stop_the_run(study):
    finished = (
        study.blow("a/001/1/blow.csv").write("overrides.csv", "centre,subject\na,001\n").attempt()
    )
    assert (finished.status, "overrides.csv" in finished.err) == (1, True)


def test_loops_give_their_truth_with_reasons_for_breaths_left_out(study):
    add_loops(study, ambient_kpa=98, frc_pleth_l=3).write("subjects.csv", ADULTS).run()
    visit = study.row("visits")
    assert (visit["sreff_kpa_s"], visit["reff_kpa_s_l"]) == pytest.approx((1.2, 0.4), rel=0.02)
    assert visit["sreff_z"] > 4
    assert any(
        "pant" in row["reason"] for row in study.rows("plethysmography_breaths", included=False)
    )
    study.write("overrides.csv", OVERRIDES + "a,001,loops.csv,,reject,door open").run()
    assert study.row("plethysmography")["sreff_kpa_s"] is None


def test_loops_without_a_pressure_name_the_setting(study):
    assert "ambient_kpa" in add_loops(study).run().row("plethysmography")["reason"]
    study.settings("[plethysmography]\nambient_kpa = 98").run()
    assert study.row("plethysmography")["sreff_kpa_s"] == pytest.approx(1.2, rel=0.02)


def test_airway_response_runs_by_default_and_says_why_not(study):
    lung = airway.plausible_lung(Sex.MALE, 40, 175, 4.8, 0.1)
    for trial in range(3):
        for stage, response in (("pre", airway.Response(0.28, 8, 4)), ("post", None)):
            seed = trial + 10 * len(stage)
            blow = airway.simulate_blow(lung, response, variation=0.3, noise_l_s=0.01, seed=seed)
            for subject in ("001", "009"):
                signals = {"time_s": blow.time_s, "volume_l": blow.volume_l}
                study.recording(f"a/{subject}/1/{stage}{trial}.csv", signals)
    study.blow("a/002/1/pre.csv").write("subjects.csv", ADULTS).run()
    fitted, one_stage, unknown = study.rows("airway_response")
    assert (one_stage["status"], unknown["status"]) == ("missing_stage", "missing_demographics")
    assert (fitted["status"], fitted["direction"]) == ("ok", "dilation")
    assert fitted["ps_low"] < 0.28 < fitted["ps_high"]
    assert fitted["pg"] == pytest.approx(8, abs=2.4)
    assert len(study.rows("airway_generations")) == 24
    assert study.settings("[airway]\nenabled = false").run().rows("airway_response") == []


def test_demo_shows_every_method_and_finds_its_faults(demo_study):
    demo = Study(demo_study)
    # The demo has no second reader.
    assert {name for name, table in demo.tables().items() if not len(table)} <= {"double_reads"}
    assert "ynthetic" in demo.rows("runs")[-1]["study"]
    assert demo.codes() >= {
        "truncated",
        "time_backwards",
        "leak",
        "sigh",
        "similar_subject",
        "frc_spread",
    }
    means = demo.query(
        "select diagnosis, avg(columns('^(esi|lci|sreff_z)$')) from visits group by 1"
    )
    means = means.set_index("diagnosis")
    assert (means.loc["copd"] > means.loc["overlap"]).all()
    assert (means.loc["overlap"] > means.loc["healthy"]).all()
    healthy = demo.query(
        "select stddev(change_pct) from bronchodilator join subjects using (centre, subject, visit)"
        " where diagnosis = 'healthy' and measure = 'sreff_kpa_s'"
    )
    assert 3 < healthy.iloc[0, 0] < 15
