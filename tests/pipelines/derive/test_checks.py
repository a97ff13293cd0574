"""The checks across visits, and what settles their findings."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.studies import Study, cli

CASES = Path(__file__).parents[2] / "cases/over_time"
CHECKS = {"implausible_change", "impossible_ratio", "centre_step", "reversed_response"}


def case(name, tmp_path):
    return Study(shutil.copytree(CASES / name, tmp_path / name)).run()


def decide(command, study, *arguments):
    finished = cli(command, study.path, *arguments, "--reason", "the centre's answer")
    assert finished.status == 0, finished.err
    return study


def warnings(study):
    rows = [x for x in study.rows("findings", status="open") if x["severity"] != "info"]
    return sorted((x["code"], x["subject"], x["visit"]) for x in rows)


def fev1(study):
    return {f"{x['centre']}/{x['subject']}/{x['visit']}": x["fev1_l"] for x in study.rows("visits")}


def test_a_decimal_slip_is_found_keeps_its_id_and_can_be_corrected(tmp_path):
    study = case("decimal_slip", tmp_path)
    assert warnings(study) == [("implausible_change", "001", "V2")]
    before = study.row("findings", code="implausible_change")["finding_id"]
    others = "".join(f"00{n},V{v},2.{n}{v},3.5\n" for n in range(2, 7) for v in (1, 2, 3))
    study.write("raw/a/y.csv", f"Subject,Visit,FEV1 (L),FVC (L)\n{others}").run()
    assert study.row("findings", code="implausible_change")["finding_id"] == before
    decide("correct", study, "a/001", "fev1_l", "3.10", "--visit", "V2").run()
    assert (warnings(study), fev1(study)["a/001/V2"]) == ([], 3.1)


def test_a_change_of_device_is_one_finding_that_names_the_unit(tmp_path):
    study = case("device_change_dlco", tmp_path)
    assert warnings(study) == [("centre_step", None, "V2")]
    message = study.row("findings", code="centre_step")["message"]
    assert "from visit V2" in message and "later values look like mL/min/mmHg" in message


def test_swapped_stages_are_found(tmp_path):
    study = case("pre_post_swapped", tmp_path)
    assert warnings(study) == [("reversed_response", None, None)]
    assert "falls by 14%" in study.row("findings", code="reversed_response")["message"]


@pytest.mark.parametrize("remedy", ["refile", "close", "setting"])
def test_someone_elses_test_is_withheld_until_that_is_settled(tmp_path, remedy):
    study = case("wrong_person_published", tmp_path)
    assert fev1(study) == {"a/001/V1": 2.11, "a/001/V2": None}
    found = study.row("findings", severity="warning")
    assert "visits.check_identity" in found["advice"]
    if remedy == "refile":
        decide("correct", study, "a/001", "subject", "007", "--visit", "V2").run()
        assert fev1(study) == {"a/001/V1": 2.11, "a/007/V2": 4.2}
        return
    if remedy == "close":
        decide("findings", study, "--close", found["finding_id"]).run()
        assert study.row("findings", finding_id=found["finding_id"])["status"] == "closed"
        assert study.row("visits", visit="V2")["age"] == 55.5
    else:
        study.settings("[visits]\ncheck_identity = false").run()
    assert fev1(study)["a/001/V2"] == 4.2


def test_a_person_who_moved_is_not_given_to_their_namesake(tmp_path):
    study = case("moved_centre", tmp_path)
    assert warnings(study) == [("other_centre", "001", "V2")]
    assert fev1(study)["b/001/V2"] is None
    decide("correct", study, "b/001", "centre", "a", "--visit", "V2").run()
    assert (warnings(study), fev1(study)["a/001/V2"], fev1(study)["b/001/V1"]) == ([], 1.15, 2.5)


def test_lost_leading_zeros_are_a_finding_until_they_are_corrected(tmp_path):
    study = case("leading_zeros", tmp_path)
    assert ("similar_subject", "1", None) in warnings(study)
    for number in "12":
        decide("correct", study, f"a/{number}", "subject", f"00{number}")
    assert warnings(study.run()) == []
    assert fev1(study) == {"a/001/V1": 2.11, "a/001/V2": 2.05, "a/002/V1": 1.85, "a/002/V2": 1.8}


def test_whose_test_it_is_follows_from_the_list_or_from_most_visits(study):
    rows = {
        "carried": ["1,2010-01-01,F,40", "2,2022-01-01,F,40"],
        "aged": ["1,2010-01-01,F,40", "2,2022-01-01,F,52"],
        "older": ["1,2010-01-01,F,40", "2,2010-06-01,F,47", "3,2011-01-01,F,41"],
        "outvoted": ["1,,F,", "2,,M,", "3,,F,"],
        "tied": ["1,,F,", "2,,M,"],
        "born": ["1,2020-01-01,,60", "2,2020-02-01,,30", "3,2020-03-01,,30"],
    }
    text = "".join(f"{who},{row},3.0\n" for who, own in rows.items() for row in own)
    study.write("raw/a/x.csv", f"subject,visit,visit_date,sex,age,fev1_l\n{text}")
    study.write("subjects.csv", "centre,subject,birth_date\na,born,1960-01-01\n").run()
    withheld = {key for key, value in fev1(study).items() if value is None}
    assert withheld == {"a/older/2", "a/outvoted/2", "a/tied/1", "a/tied/2", "a/born/2", "a/born/3"}
    assert study.row("visits", subject="outvoted", visit="1")["sex"] == "female"


def test_the_recordings_of_someone_else_are_withheld_too(study, real_data):
    export = (real_data / "spirometry/ndd_export.xml").read_bytes()
    study.write("raw/a/001/1/export.xml", export).run()
    own = study.row("visits")
    other = {"male": "female", "female": "male"}[own["sex"]]
    study.write("subjects.csv", f"centre,subject,sex\na,001,{other}\n").run()
    assert own["fev1_l"] and [x["fev1_l"] for x in study.rows("visits")] == [None]


def ago(days):
    return (date.today() - timedelta(days)).isoformat()


def test_visits_are_held_against_the_schedule(study):
    rows = {
        "on_time": {"Baseline": 100, "Week 4": 69, "Week 12": 2},
        "late": {"Screening": 110, "Baseline": 100, "Week 4": 68, "Week 12": 31},
        "due": {"Baseline": 98, "Week 4": 70},
        "overdue": {"Baseline": 99, "Week 4": 70},
        "screened": {"Screening": 400},
    }
    text = "".join(f"{who},{x},{ago(n)},3\n" for who, own in rows.items() for x, n in own.items())
    text += "undated,Baseline,,3\nundated,Week 12,,3\n"
    study.write("raw/a/x.csv", f"subject,visit,visit_date,fev1_l\n{text}")
    days = 'days = { "week 4" = 28, "week 12" = 84 }'
    study.settings(f'[visits]\n{days}\nwindow_days = {{ "week 4" = 3, "week 12" = 14 }}').run()
    assert [x for x in warnings(study) if x[0].startswith("visit")] == [
        ("visit_out_of_window", "late", "Week 12"),
        ("visit_out_of_window", "late", "Week 4"),
        ("visit_overdue", "overdue", "week 12"),
        ("visit_overdue", "undated", "week 4"),
    ]
    assert (
        f"due on {ago(15)}" in study.row("findings", subject="overdue", visit="week 12")["detail"]
    )


def test_without_a_schedule_listed_visits_without_data_are_named(study):
    listed = f"a,1,1,\na,1,2,{ago(30)}\na,1,3,{ago(-30)}\na,2,1,\n"
    study.write("subjects.csv", f"centre,subject,visit,visit_date\n{listed}")
    study.write("raw/a/x.csv", "subject,visit,fev1_l\n1,1,3\n").run()
    found = study.row("findings", code="visit_without_data")
    assert (found["subject"], found["visit"]) == ("1", "2")


def test_six_cities_are_quiet_until_one_centre_falls_by_a_quarter(study, real_data):
    girls = pd.read_csv(real_data / "cohort/six_cities_fev1.csv").drop(columns="entry")
    parts = dict(iter(girls.groupby(girls.subject.str[1:].astype(int) % 6)))
    for at, part in parts.items():
        study.write(f"raw/c{at}/x.csv", part.to_csv(index=False))
    assert all(x["fev1_l"] for x in study.run().rows("visits"))
    assert len([x for x in warnings(study) if x[0] in CHECKS]) <= len(girls) / 500
    assert "centre_step" not in study.codes()
    lowered = parts[0].assign(fev1_l=parts[0].fev1_l * np.where(parts[0].visit >= 3, 0.75, 1))
    study.write("raw/c0/x.csv", lowered.to_csv(index=False)).run()
    found = study.row("findings", code="centre_step")
    assert found["centre"] == "c0" and "from visit 3 on" in found["message"]
    assert float(found["message"].split("%")[0][-2:]) == approx(25, abs=3)


def test_nhanes_and_the_demo_are_quiet(nhanes_study, demo_study):
    for study in map(Study, (nhanes_study, demo_study)):
        codes = [x["code"] for x in study.rows("findings") if x["code"] in CHECKS]
        assert not {"centre_step", "reversed_response"} & set(codes)
        assert len(codes) <= len(study.query("select 1 from visits")) / 500
