import pytest

from tests.pipelines.ingest.readers.test_forms import as_workbook

HEADER = "centre,subject,sex,age,height_cm\n"


def run(study, listed, table="subject,fev1_l,fvc_l\n001,3,4\n002,3,4\n"):
    return study.write("subjects.csv", listed).write("raw/a/table.csv", table).run()


def test_one_missing_sex_stops_nobody_else(study):
    run(study, HEADER + "a,001,Male,40,175\na,002,,40,175\n")
    assert [row["fev1_z"] is None for row in study.rows("visits")] == [False, True]


@pytest.mark.parametrize("height", ["1.75", "69", "1750"])
def test_impossible_height_gives_a_finding_and_no_z(study, height):
    run(study, HEADER + f"a,001,male,40,{height}\na,002,male,40,175\n")
    assert study.row("visits", subject="001")["fev1_z"] is None
    assert study.codes() == {"impossible_height"}


@pytest.mark.parametrize("listed", ["a,1", "A,001"])
def test_near_identifier_gets_its_likely_match_but_is_not_merged(study, listed):
    run(study, HEADER + f"{listed},male,40,175\na,002,male,40,175\n")
    assert study.row("visits", subject="001")["sex"] is None
    assert listed.replace(",", "/") in study.row("findings", code="similar_subject")["message"]


def test_subject_missing_from_the_list_or_from_the_data(study):
    run(study, HEADER + "a,001,male,40,175\na,003,male,40,175\n")
    assert {(x["subject"], x["code"]) for x in study.rows("findings")} == {
        ("002", "subject_not_listed"),
        ("003", "subject_without_data"),
    }


def test_conflict_within_the_list_gives_null_and_with_an_export_the_list(study):
    listed = HEADER + "a,001,male,40,175\na,001,female,40,175\na,002,male,40,175\n"
    run(study, listed, "subject,height_cm,fvc_l\n001,175.4,4\n002,157,4\n")
    assert [(x["sex"], x["height_cm"]) for x in study.rows("visits")] == [
        (None, 175),
        ("male", 175),
    ]
    assert [x["subject"] for x in study.rows("findings", code="conflicting_demographics")] == [
        "001",
        "002",
    ]


def test_age_at_each_visit_from_the_birth_date_which_is_not_kept(study):
    listed = "centre,subject,visit,visit_date,birth_date,sex,Last Name\n"
    listed += "a,001,1,2020-01-01,1980-07-01,f,Secretname\na,001,2,2021-01-01,,,\n"
    run(study, listed, "subject,visit,fvc_l\n001,1,4\n001,2,4\n001,3,4\n")
    assert [(x["age"], x["sex"]) for x in study.rows("visits")] == [
        (39.5, "female"),
        (40.5, "female"),
        (None, "female"),
    ]
    everything = str([table.to_pylist() for table in study.tables().values()])
    assert "Secretname" not in everything
    assert "1980-07" not in everything
    assert "date(1980" not in everything


def test_covariates_reach_visits_under_their_own_names_and_types(study):
    run(
        study,
        "centre;subject;diagnosis;LAA %;site;FEV1_L\na;001;COPD;12,5;007;x\na;002;;NA;008;y\n",
    )
    first, second = study.rows("visits")
    assert (first["diagnosis"], first["LAA %"], first["site"]) == ("COPD", 12.5, "007")
    assert (second["diagnosis"], second["LAA %"]) == (None, None)
    assert (first["fev1_l"], first["FEV1_L_listed"]) == (3, "x")


def test_each_centres_codes_apply_to_its_rows_of_the_list(study):
    study.settings(
        '[centres.a.input.codes]\nsex = {1 = "male"}\n[centres.b.input.codes]\nsex = {1 = "female"}'
    )
    run(study, HEADER + "a,001,1,40,175\nb,001,1,40,175\nc,001,1,40,175\n")
    assert [row["sex"] for row in study.rows("subjects", subject="001")] == ["male", "female", None]
    assert study.row("findings", code="bad_value")["line"] == 4


def test_list_as_a_workbook_without_a_centre_column(study):
    study.write("subjects.xlsx", as_workbook([["Patient ID", "Gender"], ["001", "F"]], "xlsx"))
    study.write("raw/a/table.csv", "subject,fvc_l\n001,4\n").run()
    assert study.row("visits")["sex"] == "female"


def test_list_of_nothing_but_covariates(study):
    run(study, "subject,diagnosis\n001,asthma\n002,copd\n")
    assert [row["diagnosis"] for row in study.rows("visits")] == ["asthma", "copd"]


def test_unreadable_list_is_an_error_but_indices_are_still_published(study):
    run(study, b"\x00\x01\x02")
    assert ("subjects_unreadable" in study.codes(), len(study.rows("visits"))) == (True, 2)
