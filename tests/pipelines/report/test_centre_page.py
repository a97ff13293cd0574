import re
import shutil
import tarfile
from dataclasses import asdict
from pathlib import Path

import pytest

from pft_core.spirometry import simulate_blow, spoil_blow
from pipelines.report.coaching import FAULTS
from pipelines.report.questions import Screen
from pipelines.settings.sections import StudySettings
from schemas.findings import CODES
from schemas.rules import RULES
from tests.pipelines.report.helpers import report_of, section, words_of
from tests.studies import Study, cli

SETTINGS = asdict(StudySettings())
A_SETTING = re.compile(
    "|".join(f"{x}\\.{y}" for x, own in SETTINGS.items() if isinstance(own, dict) for y in own)
    + r"|study\.toml|pft [a-z]"
)


def page_of(study, centre, *flags):
    finished = cli("report", study, "--centre", centre, *flags)
    assert finished.status == 0, finished.err
    return Path(finished.out.strip()).read_text(encoding="utf-8")


def letter_of(study, centre):
    return (study / f"results/questions/{centre}.txt").read_text(encoding="utf-8")


def test_a_centres_page_has_its_faults_and_nothing_of_the_others(demo_study, tmp_path):
    shutil.copytree(demo_study / "results/runs", tmp_path / "results/runs")
    page, study = page_of(tmp_path, "north"), Study(demo_study)
    assert not re.search('south|west|placebo|copd|<script|href="[^d]', page, re.IGNORECASE)
    assert not A_SETTING.search(page)
    blows = study.rows("blows")
    own = [x["fev1_acceptable"] and x["fvc_acceptable"] for x in blows if x["centre"] == "north"]
    others = [x["fev1_acceptable"] and x["fvc_acceptable"] for x in blows if x["centre"] != "north"]
    rates = f"({own.count(False) / len(own):.0%}) {others.count(False) / len(others):.0%}"
    assert f"Blows not acceptable {own.count(False)} of {len(own)} {rates}" in section(
        page, "quality"
    )
    faults = section(page, "faults")
    assert re.search("Leak during a washout: 1 of 47 washouts .*nose clip.* subject 007,", faults)
    assert "anting" not in faults
    assert page.count("<svg") == 1 + faults.count("Your subject")
    assert "007 1 pre washout_2.csv Leak: " in section(page, "questions")


def test_leaks_and_unfinished_washouts_reach_the_lists(demo_study):
    assert "north/007/1 pre, washout_2.csv: leak" in letter_of(demo_study, "north")
    assert "west/006/1 pre, washout_2.csv: end point not reached" in letter_of(demo_study, "west")
    assert "height (cm) 1.83 is outside" in letter_of(demo_study, "south")
    assert not any(A_SETTING.search(letter_of(demo_study, x)) for x in ("north", "south", "west"))


def test_a_check_keeps_the_runs_questions_until_they_are_closed(study):
    for subject in ("1", "2"):
        spoiled = spoil_blow(*simulate_blow(4, 0.6), "cough", 0.4)
        scaled = {"time_s": spoiled[0], "volume_l": spoiled[1] / int(subject)}
        study.recording(f"a/{subject}/1/blow.csv", scaled)
    study.write("raw/a/t.csv", "subject,fev1_l,fvc_l\n8,5,4\n9,3,4\n").run()
    kept, closed = (x["finding_id"] for x in study.rows("findings", code="no_acceptable_blow"))
    assert closed in page_of(study.path, "a")
    assert "is above FVC" in letter_of(study.path, "a")

    assert cli("findings", study.path, "--close", closed, "--reason", "seen").status == 0
    study.write("raw/a/t.csv", "subject,fev1_l,fvc_l\n8,3.5,4\n9,3,4\n")
    assert cli("check", study.path, "--workers", "0").status == 0
    letter = letter_of(study.path, "a")
    assert (letter.count(kept), closed in letter, "is above FVC" in letter) == (1, False, False)

    assert letter_of(study.run().path, "a") == letter
    assert not (study.path / "results/centres/a.html").exists()
    assert closed not in page_of(study.path, "a")


def test_a_step_and_an_overdue_visit_reach_the_report_and_their_own_centre(study):
    study.settings('[visits]\nbaseline = "1"\ndays = { 2 = 30, 3 = 60, 4 = 90 }')
    days = ("2020-01-01", "2020-01-31", "2020-03-01", "2020-03-31")
    for centre in ("aarau", "basel", "chur"):
        rows = ["subject,visit,visit_date,fev1_l"]
        for person in range(10):
            for visit, day in enumerate(days, 1):
                fev1 = (2.5 + person / 10) * (1 + (person * 7 + visit * 3 + len(centre)) % 5 / 200)
                fev1 *= 0.75 if centre == "chur" and visit > 2 else 1
                rows += [f"{centre[0]}{person},{visit},{day},{fev1:.2f}"] * (
                    (person, visit) != (0, 4)
                )
        study.write(f"raw/{centre}/t.csv", "\n".join(rows))
    report = report_of(study.run().path)
    assert re.search(r"Centre chur: from .* FEV1 is 2\d% lower", section(report, "centres"))
    assert re.search(r'"chur, n = 10: −2[45]\.\d%"', report.replace("\\u2212", "−"))
    page = page_of(study.path, "chur")
    assert re.search(r"FEV1 is 2\d% lower", section(page, "questions"))
    assert "c0 4 This visit was due on 2020-03-31" in section(page, "overdue")
    assert not re.search(r"aarau|basel", page)
    assert not re.search(r"\b[ab]0\b", words_of(page))
    assert "lower" not in section(page_of(study.path, "basel"), "questions")
    assert "Did you mean 'chur'?" in cli("report", study.path, "--centre", "chr").err


@pytest.mark.parametrize(
    ("message", "sent"),
    [
        (
            "it repeats St. Gallen/014/1. Which is right?",
            "it repeats someone at another centre. Which is right?",
        ),
        (
            "the table says 'BERN', unlike bern 2/7.",
            "the table says 'another centre', unlike bern 2/7.",
        ),
        (
            "a leak at centre a, as in a/01.",
            "a leak at another centre, as in someone at another centre.",
        ),
        ("bernese 2.5 L.", "bernese 2.5 L."),
        (
            "fvc_l is 9. Set input.units, or run pft confirm. Is 'fvc_l' right?",
            "FVC (L) is 9. Is 'fvc_l' right?",
        ),
        ("set washout.protocol.", "some code."),
    ],
)
def test_what_a_centre_is_sent(message, sent):
    screen = Screen(SETTINGS, ["bern", "bern 2", "St. Gallen", "a"])
    assert screen.message("bern 2", "some_code", message) == sent


def test_each_rule_of_a_recording_has_advice_and_no_advice_is_for_nothing():
    for table, faults in FAULTS.items():
        assert set(RULES[table]) - {"relaxed"} <= set(faults) <= {*RULES[table], *CODES}


@pytest.mark.parametrize("release", ["d9d909a", "b74ccce"])
def test_a_run_of_a_release_gives_a_centre_its_page(release, tmp_path):
    with tarfile.open(Path(__file__).parents[2] / f"releases/{release}/study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    page = page_of(tmp_path / "study", "south", "--run", "lock-1")
    assert "height (cm) 1.68 is outside" in section(page, "questions").lower()
    assert not A_SETTING.search(page)
    assert "north" not in page
