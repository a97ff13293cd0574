"""Shutter manoeuvres from file to z-score, and the caution on the GLI lung volumes."""

import math

import pytest

from tests.pft_core.plethysmography.independent import AMBIENT_KPA, Session, three_shutters
from tests.pipelines.ingest.readers.reading import read
from tests.studies import Study

PEOPLE = """centre,subject,sex,age,height_cm,ethnicity
a,001,male,45,178,caucasian
a,002,male,45,178,african_american
a,003,male,45,178,
a,004,male,45,178,caucasian
"""


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    def signals(seed):
        session = Session(3.2, dead_space_l=0.15, rate_hz=100, seed=seed)
        return three_shutters(session, above_l=0.3).signals()

    study = Study(tmp_path_factory.mktemp("box")).write("subjects.csv", PEOPLE)
    known = {"ambient_kpa": AMBIENT_KPA, "apparatus_dead_space_l": 0.15}
    study.recording("a/001/v1/box.csv", signals(1), **known)
    other_unit = signals(2)
    other_unit["Pmouth [cmH2O]"] = other_unit.pop("mouth_pressure_kpa") / 0.0980665
    study.recording("a/002/v1/box.csv", other_unit, **known, frc_pleth_l=4.0)
    once = Session().breathe(8).shutter().breathe(2).signals()
    study.recording("a/003/v1/box.csv", once, **known, frc_pleth_l=3.5)
    study.recording("a/004/v1/spoilt.csv", signals(4), **known)
    study.write(
        "overrides.csv", "centre,subject,file,action,reason\na,004,spoilt.csv,reject,door\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        return study.run()


def test_a_recording_alone_yields_an_sreff_z_score(box):
    visit = box.row("visits", subject="001")
    frc, vt, ti = 3.2, visit["vt_l"], visit["ti_s"]
    swob = -0.3 + 0.138 * math.log(45) + 0.836 * math.log(frc)
    swob += 0.744 * math.log(vt / frc) + 0.387 * math.log(vt / ti)
    predicted = -0.816 + 0.423 * swob - 0.415 * math.log(frc) - 0.603 * math.log(vt / frc)
    assert visit["frc_pleth_l"] == pytest.approx(frc, rel=0.01)
    assert visit["sreff_z"] == pytest.approx((math.log(2) - predicted) / 0.12781, abs=0.1)
    assert len(box.rows("plethysmography_shutters", subject="001", included=True)) == 3
    assert box.codes(subject="001") == set()
    assert box.row("plethysmography", subject="001")["reason"] is None


def test_shutters_win_over_a_reported_frc_which_serves_where_they_give_none(box):
    assert box.row("visits", subject="002")["frc_pleth_l"] == pytest.approx(3.2, rel=0.01)
    assert box.codes(subject="002") == {"reported_disagrees"}
    stage = box.row("plethysmography", subject="003")
    assert (stage["frc_pleth_l"], stage["n_frc"]) == (3.5, 1)
    assert box.codes(subject="003") == {"too_few_shutters"}


def test_a_rejected_recording_takes_its_shutters_with_it(box):
    assert box.row("visits", subject="004")["frc_pleth_l"] is None
    assert len(box.rows("plethysmography_shutters", subject="004", included=False)) == 3


def test_gli_volumes_say_where_they_are_applied_to_other_ancestries(box):
    european, other, unknown = (
        row["caution"] for row in box.rows("zscores", measure="frc_pleth_l")
    )
    assert european is None
    assert "European ancestry" in other and "not known" in unknown
    assert "1 subject" in box.row("findings", code="reference_ancestry")["message"]


@pytest.mark.parametrize(("label", "cell"), [("mouth_pressure_kpa", ""), ("Pmouth [V]", "1")])
def test_an_unreadable_mouth_pressure_costs_only_frc(label, cell):
    export = read(f"time_s,flow_l_s,shift_volume_l,{label}\n0,1,0,{cell}\n1,2,0,{cell}\n")
    assert set(export.recordings[0].signals) == {"time_s", "flow_l_s", "shift_volume_l"}
    assert [found.code for found in export.findings] == ["mouth_pressure_unread"]
