"""Faults and quirks as devices record them, from files to `visits`.

The signals in cases/signals.tar.xz are synthetic. The expected values are those of the lungs that
they were made from, by a generator that shares nothing with the product or the bank of faults.
"""

import tarfile
from pathlib import Path

import pytest
from pytest import approx

from tests.studies import Study

ARCHIVE = Path(__file__).parents[2] / "cases/signals.tar.xz"
SETTINGS = '[airway]\nenabled = false\n[washout]\nprotocol = "consensus"\n'


def unpacked(folder, *cases):
    """One study, in which each case is a centre."""
    study, people = Study(folder, SETTINGS), ["centre,subject,sex,age,height_cm"]
    with tarfile.open(ARCHIVE) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            _, case, *rest = member.name.split("/")
            content = archive.extractfile(member).read()
            if cases and case not in cases:
                continue
            if rest[0] == "raw":
                study.write("/".join(["raw", case, *rest[2:]]), content)
            elif rest == ["subjects.csv"]:
                rows = (row.split(",") for row in content.decode().splitlines()[1:])
                people += [",".join([case, *row[1:5]]) for row in rows]
    return study.write("subjects.csv", "\n".join([*people, ""]))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("signals")).run()


def visit(study, centre, subject, stage="pre"):
    return study.row("visits", centre=centre, subject=subject, stage=stage)


def warnings(study, centre, subject):
    found = study.rows("findings", centre=centre, subject=subject)
    return {each["code"]: each["message"] for each in found if each["severity"] != "info"}


@pytest.mark.parametrize(
    ("centre", "subject"),
    [
        *(
            (case, "clean")
            for case in ("extra_breath", "last_sip", "late_cough", "offset_no_pause")
        ),
        ("abrupt_stop", "whole"),
        ("volume_10ml", "flow"),
        ("box", "clean"),
        ("box", "heartbeat"),
        ("last_sip", "sip"),
        ("last_sip", "slowfill"),
        ("preschool_blow", "kid"),
    ],
)
def test_sound_tests_are_quiet(study, centre, subject):
    assert visit(study, centre, subject)
    assert warnings(study, centre, subject) == {}


@pytest.mark.parametrize("subject", ["sip", "slowfill"])
def test_last_sip_of_air_is_no_faulty_zero(study, subject):
    row = visit(study, "last_sip", subject)
    assert (row["fev1_l"], row["fvc_l"]) == approx((2.40, 4.08), abs=0.01)
    assert (row["fev1_grade"], row["fvc_grade"]) == ("A", "A")


def test_sharp_obstructed_blows_are_not_relaxed_beside_better_ones(study):
    centre = "obstructed_taken_for_relaxed"
    assert [blow["relaxed"] for blow in study.rows("blows", centre=centre)] == [False] * 6
    assert "two_groups" in warnings(study, centre, "001")


def test_abrupt_stop_is_no_plateau(study):
    blows = study.rows("blows", centre="abrupt_stop", subject="stops")
    assert [(x["plateau"], x["fvc_acceptable"]) for x in blows] == [(False, False)] * 3
    row = visit(study, "abrupt_stop", "stops")
    assert (row["fev1_l"], row["fev1_grade"], row["fvc_grade"]) == (approx(2.4, abs=0.01), "A", "U")


def test_blows_that_stop_early_give_no_pattern_and_no_responder(study):
    patterns = {
        subject: visit(study, "abrupt_stop", subject)["ers_pattern"]
        for subject in ("whole", "stops", "stopsnohold")
    }
    assert patterns == {"whole": "obstruction", "stops": None, "stopsnohold": None}
    message = warnings(study, "abrupt_stop", "stopsnohold")["blows_cut_short"]
    assert "spirometry.unexhaled_l" in message
    post = visit(study, "abrupt_stop", "bdr", "post")
    assert not post["responder_2005"]
    assert not post["responder_2022"]


def test_settings_that_the_finding_names_bring_the_pattern_back(tmp_path, no_report):
    study = unpacked(tmp_path, "abrupt_stop")
    study.settings(f"{SETTINGS}[spirometry]\ncut_short_l = 1\nunexhaled_l = 1\n").run()
    assert visit(study, "abrupt_stop", "stopsnohold")["ers_pattern"] == "normal"


def test_extra_breath_costs_its_blow_the_fvc(study):
    row = visit(study, "extra_breath", "extra")
    # The spoilt blow was the largest of the three, by 1%.
    assert (row["fvc_l"], row["ers_pattern"]) == (approx(4.27, abs=0.04), "normal")
    blow = study.row("blows", centre="extra_breath", subject="extra", blow=3)
    assert (blow["auto_rules"], blow["fev1_acceptable"]) == ("extra_breath", True)


def test_late_cough_is_neither_pef_nor_part_of_esi(study):
    row = visit(study, "late_cough", "cough")
    assert (row["pef_l_s"], row["esi"]) == (approx(2.31, abs=0.02), approx(5.7, abs=0.1))
    blow = study.row("blows", centre="late_cough", subject="cough", blow=3)
    assert blow["late_cough_s"] == approx(3.7, abs=0.1)


@pytest.mark.parametrize(("subject", "offset_l_s"), [("plus20", 0.02), ("plus30", 0.03)])
def test_fivc_tells_a_faulty_zero_without_a_pause(study, subject, offset_l_s):
    found = warnings(study, "offset_no_pause", subject)
    assert list(found) == ["suspect_zero_flow"]
    assert "too high" in found["suspect_zero_flow"]
    blows = study.rows("blows", centre="offset_no_pause", subject=subject)
    assert [x["suspect_offset_l_s"] for x in blows] == approx([offset_l_s] * 3, abs=0.003)


def test_volume_in_steps_gives_the_slow_flows_and_a_caution_on_pef(study):
    assert visit(study, "volume_10ml", "volume")["fef75_l_s"] == approx(0.09, abs=0.005)
    assert list(warnings(study, "volume_10ml", "volume")) == ["coarse_signal"]


@pytest.mark.parametrize(
    ("subject", "code"), [("lag40", "gas_out_of_step"), ("flowoffset", "flow_zero")]
)
def test_small_fault_excludes_a_small_childs_washout(study, subject, code):
    sound = study.row("washout", subject="aligned")
    assert (sound["lci"], sound["frc_l"]) == approx((6.19, 0.702), rel=0.002)
    assert code not in warnings(study, "washout_child", "aligned")
    spoilt = study.row("washout", subject=subject)
    assert (spoilt["lci"], spoilt["frc_l"]) == (None, None)
    assert "washout.max_signal_error" in warnings(study, "washout_child", subject)[code]


def test_heartbeat_is_no_shutter(study):
    assert visit(study, "box", "heartbeat")["sreff_kpa_s"] == approx(0.75, rel=0.05)


def test_loops_without_btps_compensation_are_flagged(study):
    assert "BTPS" in warnings(study, "box", "nobtps")["thermal_artefact"]
