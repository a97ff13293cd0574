"""Corrections of values, and refiling. The expected values are those typed into the inputs."""

import pytest

from tests.pipelines.decisions.deciding import correct, correction, tables_with, typed, values
from tests.studies import cli

HEADER = "Subject,Visit,FEV1 (L),FVC (L)\n"
LIST = "centre,subject,sex,age,height_cm,site_type\n" + "".join(
    f"a,00{n},female,55.5,168,clinic\n" for n in (1, 2, 3)
)


@pytest.fixture
def study(study):
    return study.write("subjects.csv", LIST)


def test_a_decimal_slip_is_corrected_until_the_source_changes(study):
    export = HEADER + "001,V1,3.11,3.90\n001,V2,{},3.88\n001,V3,3.08,3.85\n"
    study.write("raw/a/x.csv", export.format(0.31)).run()
    assert "implausible_change" in study.codes()
    said = correct(study, "a/001", "FEV1", "3.10", "--visit", "V2").out
    assert "fev1_l 0.31 becomes 3.1" in said
    study.run("--strict")
    assert values(study, "fev1_l") == {"a/001/V1": 3.11, "a/001/V2": 3.10, "a/001/V3": 3.08}
    assert study.row("visits", visit="V2")["fev1_fvc"] == pytest.approx(3.10 / 3.88)
    assert "implausible_change" not in study.codes()
    kept = study.row("reported", corrected=True)
    assert (kept["value"], kept["original"]) == (3.10, 0.31)
    change = study.row("changes", table_name="visits", column_name="fev1_l")
    assert (change["old_number"], change["new_number"], change["cause"]) == (0.31, 3.1, "overrides")
    explained = cli("explain", study.path, "a/001").out.splitlines()
    assert any({"correct", "0.31", "3.1", "applied"} <= {*line.split()} for line in explained)

    correct(study, "a/001", "fev1_l", "3.01", "--visit", "V2")
    assert values(study.run(), "fev1_l")["a/001/V2"] == 3.01
    assert {x["new"]: x["status"] for x in study.rows("decisions", old="0.31")} == {
        "3.1": "superseded",
        "3.01": "applied",
    }

    study.write("raw/a/x.csv", export.format(3.05)).run()
    assert values(study, "fev1_l")["a/001/V2"] == 3.05
    assert {x["status"] for x in study.rows("decisions")} == {"lapsed"}
    assert study.rows("findings", code="override_lapsed", severity="warning", visit="V2")


def test_each_kind_of_value_can_be_corrected(study):
    study.write(
        "raw/a/x.csv",
        HEADER + "001,V1,2.31,3.0\n001,V1,2.10,3.0\n001,V2,21.1,3.0\n002,V1,2.x,3.0\n"
        "002,V2,2.5,3.0\n003,V1,2.5,3.0\n003,V2,2.4,3.0\n",
    ).blow("a/004/V1/blow.csv")
    typed(
        study,
        correction("a/001", "fev1_l", "2.31", "2.13"),
        correction("a/001", "fev1_l", "21.1", "2,11", visit="V2", stage="pre"),
        correction("a/002", "fev1_l", "", "2.6", visit="V1"),
        correction("a/002", "fvc_l", "3", "", visit="V2"),
        correction("a/001", "sex", "F", "male"),
        correction("a/002", "site_type", "clinic", "=ward"),
        correction("a/003", "height_cm", "168", "165", visit="V2"),
        correction("a/004", "height_cm", "", "181"),
    ).run()
    assert list(values(study, "fev1_l").values())[:4] == [2.13, 2.11, 2.6, 2.5]
    assert values(study, "fvc_l")["a/002/V2"] is None
    assert study.row("reported", included=False)["reason"] == "a correction removes it"
    assert list(values(study, "sex").values())[:3] == ["male", "male", "female"]
    assert list(values(study, "site_type").values())[1:5] == ["clinic", "=ward", "=ward", "clinic"]
    assert list(values(study, "height_cm").values())[4:] == [168, 165, 181]
    assert {x["status"] for x in study.rows("decisions")} == {"applied"}
    errors = study.rows("findings", severity="error")
    assert [(x["code"], x["status"]) for x in errors] == [("bad_value", "closed")]


def test_what_cannot_be_right_is_an_error_and_costs_no_other_decision(study):
    study.settings("[privacy]\nage_step_years = 1")
    study.write("raw/a/x.csv", HEADER + "001,V1,2.31,3.0\n")
    typed(
        study,
        correction("a/001", "fev1_l", "2.31", "2.13"),
        correction("a/001", "fev1_l", "2.31", "21.3"),
        correction("a/001", "fev1_l", "2.31", "two"),
        correction("a/001", "sex", "female", "unsure"),
        correction("a/001", "birth_date", "1970-07-15", "1971-07-15"),
        correction("a/001", "centre", "a", "nowhere"),
        correction("a/001", "subject", "001", "Zzaa Zzbb"),
        correction("a/001", "visit", "", "V2"),
        correction("a/001", "", "2.31", "2.13"),
        correction("a/001", "fev1_l", "2.31", "2.2", action="amend"),
        {"action": "close", "finding_id": "the one about FEV1"},
        correction("a/001", "age", "55.5", "54.37"),
        name="1",
    ).run()
    assert (values(study, "fev1_l"), values(study, "age")) == (
        {"a/001/V1": 2.13},
        {"a/001/V1": 54.5},
    )
    errors = {x["line"]: x["message"] for x in study.rows("findings", severity="error")}
    assert sorted(errors) == list(range(3, 13))
    assert "overrides/1.csv, line 3" in errors[3]
    assert "impossible: it must be from 0.05 to 10 L" in errors[3]
    for personal in ("1971-07", "Zzaa", "'54.37'"):
        assert tables_with(study, personal) == set()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("a/001 fev1_l 2.2", "Say which test with --visit and --stage: a/001/V1 pre, a/001/V2"),
        ("a/001 fev1_l 2.2 --visit V1", "several values of fev1_l: 2.1, 2.31. Say which"),
        ("a/001 fev1_l 31 --visit V2", "impossible"),
        ("a/001 fev1_l 2.2 --visit V3", "no data at a/001/V3"),
        ("a/001 hieght_cm 170", "height_cm"),
        ("a/01 age 50", "There is no subject 'a/01'"),
        ("a/001 visit V3", "Say which visit with --visit: V1, V2"),
    ],
)
def test_the_command_refuses_what_is_unclear(study, arguments, words):
    study.write("raw/a/x.csv", HEADER + "001,V1,2.31,3\n001,V1,2.10,3\n001,V2,2.11,3\n")
    finished = cli("correct", study.path, *arguments.split(), "--reason", "typo", "--workers", "0")
    assert (finished.status, words in finished.err) == (2, True), finished.err
    assert not (study.path / "overrides").exists()


def test_a_visit_at_another_centre_goes_back_to_its_person(study):
    study.write("subjects.csv", "centre,subject,sex\na,001,male\nb,001,female\n")
    study.write("raw/a/x.csv", HEADER + "001,V1,1.19,2.40\n")
    study.write("raw/b/x.csv", HEADER + "001,V1,2.50,3.30\n001,V2,1.15,2.35\n").run()
    correct(study, "b/001", "centre", "a", "--visit", "V2")
    study.run("--strict")
    assert values(study, "fev1_l") == {"a/001/V1": 1.19, "a/001/V2": 1.15, "b/001/V1": 2.5}
    assert list(values(study, "sex").values()) == ["male", "male", "female"]
    assert {x["cause"] for x in study.rows("changes", visit="V2")} == {"overrides"}

    # The centre mends its export, and its own 001 has her second visit.
    study.write("raw/b/x.csv", HEADER + "001,V1,2.50,3.30\n001,V2,2.45,3.28\n").run()
    assert values(study, "fev1_l") == {"a/001/V1": 1.19, "b/001/V1": 2.5, "b/001/V2": 2.45}
    assert study.row("decisions")["status"] == "lapsed"
    assert "override_lapsed" in study.codes(severity="warning")


def test_lost_zeros_and_a_wrong_person_come_right(study):
    study.write("subjects.csv", LIST + "a,007,male,24,186,clinic\n")
    study.write("raw/a/followup.csv", HEADER + "2,V2,1.80,2.90\n").write(
        "raw/a/x.csv",
        "Subject,Visit,Sex,Age,Height (cm),FEV1 (L),FVC (L)\n001,V1,F,55.5,168,2.11,3.10\n"
        "001,V2,M,24.0,186,4.20,5.10\n002,V1,F,55.5,168,1.85,2.92\n",
    )
    correct(study, "a/2", "subject", "002")
    correct(study, "a/001", "subject", "007", "--visit", "V2")
    # Whatever the centre adds under the same spelling follows.
    study.write("raw/a/followup.csv", HEADER + "2,V2,1.80,2.90\n2,V3,1.78,2.88\n").run()
    assert values(study, "fev1_l") == {
        **{"a/001/V1": 2.11, "a/007/V2": 4.20},
        **{"a/002/V1": 1.85, "a/002/V2": 1.80, "a/002/V3": 1.78},
    }
    assert study.codes(severity="warning") | study.codes(severity="error") == set()


def test_stages_and_people_can_be_swapped_and_visits_renumbered(study):
    study.blow("a/001/V1/pre.csv", 4.4).blow("a/001/V1/post.csv", 4.0)
    study.write("raw/a/x.csv", HEADER + "002,V1,2,3.1\n002,V2,2,3.2\n003,V1,2,3.3\n")
    study.write("raw/b/x.csv", HEADER + "008,V1,2,3.4\n008,V2,2,3.5\n009,V5,2,3.6\n")
    typed(
        study,
        correction("a/001", "stage", "pre", "Post"),
        correction("a/001", "stage", "post", "pre"),
        correction("a/002", "subject", "002", "003"),
        correction("a/003", "subject", "003", "002"),
        correction("b/008", "visit", "V1", "V2"),
        correction("b/008", "visit", "V2", "V3"),
        correction("b/009", "centre", "b", "a/001"),
        correction("b/009", "fvc_l", "3.6", "3.7"),
    ).run()
    assert values(study, "fvc_l", 1) == {
        **{"a/001/V1": 4.0, "a/001/V1 post": 4.4, "a/001/V5": 3.7},
        **{"a/002/V1": 3.3, "a/003/V1": 3.1, "a/003/V2": 3.2, "b/008/V2": 3.4, "b/008/V3": 3.5},
    }
    assert study.file("pre.csv")["stage"] == "post"
    assert {x["status"] for x in study.rows("decisions")} == {"applied"}


OWN, MISFILED = "002,V1,3.19,4.1\n", "002,V1,2.52,3.3\n"
RIGHT = {"a/001/V1": 2.52, "a/002/V1": 3.19}


def published(study):
    return {key: x for key, x in values(study.run(), "fev1_l").items() if x}


def test_one_of_two_tests_at_a_visit_can_be_refiled(study):
    study.write("raw/a/x.csv", HEADER + OWN + MISFILED)
    correct(study, "a/002", "subject", "001", "--old", "2.52")
    assert (published(study), study.codes(severity="warning")) == (RIGHT, set())
    study.write("raw/a/x.csv", HEADER + OWN + MISFILED.replace("002", "001"))
    assert (published(study), study.codes(severity="warning")) == (RIGHT, set())


def test_the_rightful_owners_later_test_stays_with_a_warning(study):
    study.write("raw/a/x.csv", HEADER + MISFILED)
    correct(study, "a/002", "subject", "001", "--visit", "V1")
    study.write("raw/a/x.csv", HEADER + MISFILED + OWN)
    assert (published(study), study.codes(severity="warning")) == (RIGHT, {"refiled_in_part"})


def test_a_refiling_that_was_undone_swaps_nobody_once_the_export_is_mended(study):
    study.write("raw/a/x.csv", HEADER + OWN + MISFILED)
    correct(study, "a/002", "subject", "001", "--visit", "V1")
    correct(study, "a/001", "subject", "002", "--visit", "V1")
    study.write("raw/a/x.csv", HEADER + OWN + MISFILED.replace("002", "001"))
    assert published(study) == RIGHT
