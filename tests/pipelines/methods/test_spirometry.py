"""Spirometry from files to `visits`. The studies in tests/cases are synthetic."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pft
from pft_core.esi import esi_five_point
from tests.studies import Study

CASES = Path(__file__).parents[2] / "cases"
TRIALS = """subject,FEV1,FVC,PEF,FEF25,FEF50,FEF75,FEV0.75
001,3.6,4.5,7.9,7.0,4.0,1.3,3.2
001,3.5,4.4,9.8,7.5,4.2,1.4,3.3
"""


def recording(study, name, flow, seconds=10):
    time = np.arange(round(100 * seconds)) / 100
    since = np.clip(time - 0.3, 0, None)
    study.recording(name, {"time_s": time, "flow_l_s": np.clip(since / 0.05, 0, 1) * flow(since)})


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Each case is a centre, with subject 001."""
    study = Study(tmp_path_factory.mktemp("spirometry"), "[airway]\nenabled = false")
    people = ["centre,subject,sex,age,height_cm"]
    for case in ("zero_flow", "young_child", "slow_vc", "pef_not_largest"):
        shutil.copytree(CASES / case / "raw/a", study.path / "raw" / case)
        person = (CASES / case / "subjects.csv").read_text().splitlines()[1].split(",")
        people.append(",".join([case, *person[1:5]]))
    for centre in ("short", "weak", "peaks", "named", "trials", "spike"):
        people.append(f"{centre},001,male,40,175")
    study.write("subjects.csv", "\n".join([*people, "coded,SVC1,male,40,175\n"]))
    for n, size in enumerate((1, 0.99, 0.98)):
        recording(study, f"short/001/1/{n}.csv", lambda t, k=size: k * 5 * np.exp(-t / 0.9), 2.5)
        recording(study, f"weak/001/1/{n}.csv", lambda t, k=size: k * 3 * np.exp(-((t / 1.4) ** 2)))
    recording(study, "peaks/001/1/1.csv", lambda t: 7 * np.exp(-t / 0.6))
    recording(study, "peaks/001/1/2.csv", lambda t: 9 * np.exp(-t / 0.4))
    recording(study, "named/001/1/SVC_1.csv", lambda t: 3 * np.exp(-t / 1.5), 14)
    recording(study, "coded/SVC1/1/SVC1_blow.csv", lambda t: 8 * np.exp(-t / 0.5))
    study.write("raw/named/001/1/table.csv", "subject,FEV1,FVC\n001,3.1,4.2\n")
    study.write("raw/trials/table.csv", TRIALS)
    recording(
        study, "spike/001/1/1.csv", lambda t: 12 * np.exp(-t / 0.025) + 2.5 * np.exp(-t / 1.5), 14
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        return study.run()


def test_faulty_zero_makes_no_responder(study):
    pre, post = (study.row("visits", centre="zero_flow", stage=x) for x in ("pre", "post"))
    assert (pre["fvc_l"], pre["fvc_grade"]) == (approx(4.2, abs=0.005), "A")
    assert (post["fev1_l"], post["fvc_l"], post["fvc_grade"]) == (None, None, "F")
    assert (post["responder_2005"], post["responder_2022"]) == (None, None)
    offsets = [x["zero_offset_l_s"] for x in study.rows("blows", centre="zero_flow", stage="post")]
    assert offsets == approx([0.05] * 3)
    found = study.row("findings", code="faulty_zero_flow")
    assert (found["centre"], found["stage"]) == ("zero_flow", "post")
    assert "spirometry.zero_flow_l_s" in found["message"]


def test_quick_blows_of_a_young_child_get_grade_a_and_an_fev075(study):
    visit = study.row("visits", centre="young_child")
    assert (visit["fev1_l"], visit["fvc_l"]) == approx((1, 1), abs=0.005)
    assert (visit["fev1_grade"], visit["fvc_grade"]) == ("A", "A")
    time, flow = np.loadtxt(
        CASES / "young_child/raw/a/001/1/blow_1.csv", delimiter=",", skiprows=1, unpack=True
    )
    # The blow starts at 0.2 s, and its rise puts time zero about 25 ms later.
    assert visit["fev075_l"] == approx(flow[time < 0.975].sum() / 100, abs=0.01)
    assert study.row("visits", centre="slow_vc")["fev075_l"] is None


def test_relaxed_vc_is_no_fvc(study):
    stage = study.row("spirometry", centre="slow_vc")
    assert (stage["fvc_l"], stage["vc_l"]) == approx((3.6, 4.1), abs=0.005)
    assert (stage["fvc_grade"], stage["n_blows"]) == ("A", 3)
    assert study.row("visits", centre="slow_vc")["vc_l"] == stage["vc_l"]
    assert study.row("blows", centre="slow_vc", relaxed=True)["esi"] is None


def test_relaxed_vc_is_no_failure_of_its_centre(study):
    with pft.open_results(study.path) as results:
        quality = pft.stats.centres(results, table="quality").set_index(["measure", "centre"])
    assert quality.loc[("blows not acceptable", "slow_vc"), ["failed", "total"]].tolist() == [0, 3]


def test_lone_relaxed_vc_is_known_by_its_name_and_leaves_reported_values_alone(study):
    stage = study.row("spirometry", centre="named")
    assert (stage["fev1_l"], stage["fvc_l"], stage["fvc_grade"]) == (3.1, 4.2, None)
    assert (stage["vc_l"], stage["source"]) == (approx(4.425, abs=0.005), "both")
    assert study.row("blows", centre="coded")["relaxed"] is False


def test_pef_is_the_largest_but_esi_stays_that_of_one_blow(study):
    assert study.row("visits", centre="pef_not_largest")["pef_l_s"] == 9.8
    trials = study.row("visits", centre="trials")
    assert (trials["pef_l_s"], trials["fef25_l_s"], trials["fev075_l"]) == (9.8, 7.0, 3.3)
    assert trials["esi_five_point"] == approx(esi_five_point(7.9, 7.0, 4.0, 1.3)[0])
    recorded = study.row("spirometry", centre="peaks")
    peaks = 9 * np.exp(-0.05 / 0.4), 7 * np.exp(-0.05 / 0.6)
    assert (recorded["pef_l_s"], recorded["best_blow_pef_l_s"]) == approx(peaks, abs=0.01)


def test_doubtful_stages_keep_their_values_with_a_warning(study):
    for centre, code in (("short", "blows_cut_short"), ("weak", "weak_effort")):
        assert study.codes(centre=centre) == {code}
        assert study.row("visits", centre=centre)["fvc_grade"] == "A"


@pytest.mark.parametrize("centre", ["young_child", "slow_vc", "pef_not_largest", "peaks", "named"])
def test_sound_stages_are_quiet(study, centre):
    assert study.codes(centre=centre) == set()


def test_spike_that_the_model_follows_loosely_keeps_its_esi_with_a_remark(study):
    assert study.row("visits", centre="spike")["esi"] > 5
    assert study.codes(centre="spike") == {"esi_misses_peak"}
