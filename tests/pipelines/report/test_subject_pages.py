"""What a subject's page says, in Chromium."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from pytest import approx

from pipelines.demo.people import AMBIENT_KPA, Person
from tests.pipelines.report.helpers import drawn
from tests.pipelines.report.reviewing import press, review
from tests.studies import Study, cli

SETTINGS = """
[report]
ct_column = "laa"
[labels]
columns = { laa = "Emphysema on CT", arm = "Treatment" }
units = { laa = "%" }
values = { arm = { verum = "Tiotropium" }, visit = { 1 = "Baseline" } }
"""
LAA = (1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 20)
MANNITOL = {0: 3.0, 5: 2.98, 10: 2.9, 20: 2.9, 40: 2.85, 80: 2.8}
PEOPLE = ("typo", "mannitol", "volumes", "box", "gone")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("pages") / "study", SETTINGS)
    listed = [*((f"ct{at}", laa) for at, laa in enumerate(LAA)), *((x, "") for x in PEOPLE)]
    rows = (f"a,{who},male,40,175,{laa},{'verum' if laa else 'sham'}\n" for who, laa in listed)
    study.write("subjects.csv", "centre,subject,sex,age,height_cm,laa,arm\n" + "".join(rows))
    for at in range(len(LAA)):
        study.blow(f"a/ct{at}/1/b.csv", 4 + at / 100, slow_share=0.05 + 0.04 * at)
    study.write(
        "raw/a/t.csv",
        "subject,fev1_l,fvc_l,pef_l_s\ntypo,2.31,4.9,99\ngone,3,4,8\nbox,3,5,9\nct0,3,4,8",
    )
    steps = [*MANNITOL.items(), (160, 2.75), (160, 2.65), (160, 2.5)]
    study.write(
        "raw/a/m.csv",
        "subject,stage,agent,dose [mg],fev1_l\nmannitol,pre,,,3.0\n"
        + "".join(f"mannitol,post,mannitol,{dose},{fev1}\n" for dose, fev1 in steps),
    )
    study.write(
        "raw/a/v.csv",
        "subject,FRCpleth [L],IC [L],VC [L],DLCO [mmol/min/kPa],Hb [g/dL]\n"
        "volumes,2.2,1.8,2.8,6,8.5\n",
    )
    loops = Person.draw(1, "asthma").loops("pre", pants=4, shutters=True)
    study.recording("a/box/1/loops.csv", loops, ambient_kpa=AMBIENT_KPA).run()
    study.write(
        "overrides.csv",
        "centre,subject,file,breath,action,reason\na,box,loops.csv,2,reject,swallow\n",
    )
    (finding,) = (x for x in study.rows("findings", subject="typo") if x["severity"] == "error")
    for command, *arguments in (
        ("correct", "a/typo", "fev1_l", "2.13", "--reason", "digits swapped"),
        ("correct", "a/typo", "arm", "nocebo", "--reason", "list was wrong"),
        ("findings", "--close", finding["finding_id"], "--reason", "the centre has no record"),
        ("withdraw", "a/gone", "--reason", "consent"),
    ):
        done = cli(command, study.path, *arguments)
        assert done.status == 0, done.err
    return study.run()


def words_of(page, study, subject):
    page.goto(f"{(study.path / 'results/subjects/index.html').as_uri()}#a/{subject}")
    expect(page.locator("h1")).to_have_text(f"a/{subject}")
    return page.locator("main").inner_text()


def test_limits_corrections_and_closed_findings(page, finished):
    words = words_of(page, finished, "typo")
    score = finished.row("zscores", subject="typo", measure="fev1_l", headline=True)
    assert (
        f"2.13\t{score['predicted']:.2f}\t{score['lln']:.2f}\t{213 / score['predicted']:.0f}\t"
        in words
    )
    assert "2.13" in page.locator("mark").all_inner_texts()
    assert "2.13 (was 2.31)" in words
    assert "FEV1, L\t2.31\t2.13\tdigits swapped" in words
    assert "nocebo (was sham)" in words
    assert "no record" not in words
    page.get_by_text("1 closed finding").click()
    expect(page.locator("details[open]")).to_contain_text("the centre has no record")


def test_esi_is_drawn_across_the_ct_classes_with_the_studys_labels(page, finished):
    words = words_of(page, finished, "ct3")
    esi = [finished.row("visits", subject=f"ct{at}")["esi"] for at in range(len(LAA))]
    boxes = [x for x in drawn(page) if x.get("role") == "ct-class"]
    assert [x["y"] for x in boxes] == ["none (n = 5)", "moderate (n = 5)", "severe (n = 1)"]
    # The quartiles of five values are the second and the fourth. One person makes no box.
    quartiles = [sorted(esi[:5])[1:4:2], sorted(esi[5:10])[1:4:2], [0, 0]]
    assert np.array([[x["x"], x["x2"]] for x in boxes]) == approx(np.array(quartiles), abs=1e-3)
    lines = page.evaluate(
        "[...document.querySelectorAll('.role-mark line')].map(x => x.__data__.datum)"
        ".filter(x => x.role === 'own-esi').map(x => x.x)"
    )
    assert lines == approx([esi[3]], abs=1e-4)
    assert all(x in words for x in ("Emphysema on CT, %", "Tiotropium", "\nBaseline\n"))
    assert "verum" not in words


def test_end_points(page, finished):
    # The fall passes 15% between 11.7% at 475 mg and 16.7% at 635 mg.
    assert "\t576." in (words := words_of(page, finished, "mannitol"))
    assert "positive" in words
    assert [x["x"] for x in drawn(page) if x.get("role") == "step"][-3:] == [315, 475, 635]
    words = words_of(page, finished, "volumes")
    assert "4.00 (derived)\t1.20 (derived)" in words
    assert f"6.00\t{6 * (0.7 * 146 + 85) / (1.7 * 85):.2f}\t85" in words


def test_routine_loops_do_not_bury_a_real_exclusion(page, finished):
    words = words_of(page, finished, "box").partition("Exclusions and overrides")[2]
    assert "loop 2\tover-reader: reject (swallow)" in words
    assert "breaths a minute" not in words
    page.get_by_text("left out by design").last.click()
    expect(page.locator("details[open]")).to_contain_text("breaths a minute")


def test_someone_who_has_withdrawn_has_no_page(finished):
    assert finished.rows("decisions", subject="gone")
    pages = (finished.path / "results/subjects").rglob("*.*")
    assert not any("a\\u001fgone" in path.read_text("utf-8") for path in pages)


def test_a_column_that_is_blinded_after_the_run_reaches_no_page(finished, tmp_path):
    study = Study(shutil.copytree(finished.path, tmp_path / "study", symlinks=True))

    def secrets():
        own = Path(cli("report", study.path, "--subject", "a/typo").out.strip())
        text = own.read_text("utf-8") + review(study.path, "--all").read_text("utf-8")
        words = ("verum", "sham", "nocebo", "Tiotropium", '"Treatment"', '"q1":')
        return [word in text for word in words]

    assert all(secrets())
    study.settings(f'{SETTINGS}[privacy]\nblind = ["ARM", "laa"]')
    assert not any(secrets())


@pytest.mark.parametrize("release", ["d9d909a", "b74ccce"])
def test_runs_of_the_releases_still_draw(page, tmp_path, release):
    with tarfile.open(Path(__file__).parents[2] / "releases" / release / "study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="tar")
    study = Study(tmp_path / "study")
    blow = study.rows("blows", override="reject")[0]
    who = f"{blow['centre']}/{blow['subject']}"
    address = review(study.path, "--all", "--again", "--subject", who).as_uri()
    page.goto(f"{address}#{blow['file_id']}-{blow['recording']}")
    assert [x.get("role") for x in drawn(page)].count("own") == 2
    expect(page.locator("main")).not_to_contain_text("rejected")
    press(page, "a", "ArrowLeft")
    expect(page.locator(".verdict")).to_contain_text("Now accepted")
    page.goto(Path(cli("report", study.path, "--subject", who).out.strip()).as_uri())
    expect(page.locator("main")).to_contain_text("% predicted")
    expect(page.locator("main")).to_contain_text("over-reader: reject")
