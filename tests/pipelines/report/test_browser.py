"""The pages as a reader gets them: opened from disk in Chromium."""

import os
import shutil
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from tests.pipelines.report.helpers import report_of, sheets_of, summary_table
from tests.studies import Study, cli

AWKWARD = (
    "<script>",
    "=1+1",
    "</script><img src=x onerror=alert(1)>",
    "../../up",
    "ab",
    "AB",
    "Zoë #1 %",
)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        missing = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        missing("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """Fails the test on any console message, error, dialog, or request that leaves the disk."""
    opened, trouble = browser.new_page(offline=True), []
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        opened.on(event, lambda what: trouble.append(what))
    opened.on(
        "request", lambda x: x.url.startswith(("file:", "data:", "blob:")) or trouble.append(x)
    )
    yield opened
    opened.close()
    assert trouble == []


def open_report(page, study):
    page.goto((study / "results/report.html").as_uri())
    return sorted(
        set(page.evaluate("[...document.querySelectorAll('a')].map(a => a.getAttribute('href'))"))
    )


def open_subject(page, study, link):
    page.goto(f"{(study / 'results').as_uri()}/{link}")
    name = "/".join(map(unquote, link.partition("#")[2].split("/")))
    page.wait_for_function("name => document.querySelector('h1').textContent === name", arg=name)
    assert not page.evaluate(
        "/NaN|undefined|Infinity/.test(document.querySelector('main').innerHTML)"
    )
    return name


def test_every_link_of_the_demo_works(page, demo_study):
    links = open_report(page, demo_study)
    assert all(page.locator(link).count() == 1 for link in links if link.startswith("#"))
    assert not page.evaluate("/\\bnan\\b|None</.test(document.querySelector('main').innerHTML)")
    page.get_by_text("Find a subject").click()
    # Each page is still built in full, but painting them all would take most of the time.
    page.add_style_tag(content="main { display: none }")
    shown = {open_subject(page, demo_study, x) for x in links if ".html#" in x}
    assert shown >= {f"{x['centre']}/{x['subject']}" for x in Study(demo_study).rows("visits")}
    page.get_by_text("Cohort report").click()
    page.locator("#spirometry circle").last.click(force=True)
    page.get_by_text("Z-scores on their bands").first.wait_for()


def test_a_subjects_page_draws_each_breath_blow_and_generation(page, demo_study):
    study, who = Study(demo_study), {"centre": "north", "subject": "002"}
    open_subject(page, demo_study, "subjects/index.html#north/002")
    breaths = study.rows("washout_breaths", **who)
    expected = {
        "esi-fit": 2,
        "inflection": 2,
        "scond": 1,
        "airway-fit": 2,
        "generation": 2 * 24,
        "phase-3": sum(row["slope_pct_per_l"] is not None for row in breaths),
        "excluded": sum(not row["included"] and row["turnover"] <= 7 for row in breaths),
        "loop": len(study.rows("plethysmography_breaths", **who)),
        "z": sum(row["z"] is not None for row in study.rows("zscores", headline=True, **who)),
    }
    assert {role: page.locator(f".{role}").count() for role in expected} == expected
    words = page.locator("main").inner_text()
    reasons = {row["reason"] for row in (*breaths, *study.rows("blows", **who))} - {None}
    assert reasons
    assert all(reason in words for reason in reasons)
    drawn = page.evaluate("rowsOf('north\\x1f002').curves")
    for ours, stored in zip(drawn, study.rows("curves", **who), strict=True):
        assert ours["y"] == approx(stored["y"], abs=np.ptp(stored["y"]) * 1e-4)


def test_a_large_study_links_its_points_and_finds_anyone(page, nhanes_study):
    links = [x for x in open_report(page, nhanes_study) if x.startswith("subjects/index.html#")]
    for link in links[:: len(links) // 8]:
        open_subject(page, nhanes_study, link)
        assert page.locator(".z").count() >= 3
    page.get_by_text("Find a subject").click()
    page.get_by_label("Subject").fill("41475")
    page.get_by_text("2007-2008/41475").click()
    assert "138.9" in page.locator("table").first.inner_text()


def test_figures_and_tables_can_be_saved(page, demo_study):
    open_report(page, demo_study)
    with page.expect_download() as figure:
        page.locator("#roc button").click()
    assert "Sensitivity" in ElementTree.parse(figure.value.path()).getroot().itertext()
    with page.expect_download() as tables:
        page.get_by_text("Save all tables").click()
    assert Path(tables.value.path()).read_bytes().startswith(b"PK")


def test_awkward_names_stay_text_and_get_pages_of_their_own(page, study):
    study.settings('name = "<b>x</b> $y"\n[report]\ngroup = "subject"')
    study.write("raw/a/t.csv", summary_table(*AWKWARD)).run()
    links = open_report(page, study.path)
    assert page.locator("h1").inner_text() == "<b>x</b> $y"
    assert set(page.locator("#cohort thead th").all_inner_texts()) >= set(AWKWARD)
    assert set(sheets_of(report_of(study.path))["Table 1"][0]) >= set(AWKWARD)
    names = {f"a/{name}" for name in AWKWARD}
    assert {open_subject(page, study.path, x) for x in links if ".html#" in x} == names
    own = {
        x: Path(cli("report", study.path, "--subject", x).out.strip())
        for x in (f"a/{name}" for name in AWKWARD[2:6])
    }
    assert {path.parent for path in own.values()} == {study.path / "results/subjects"}
    assert len({path.name.lower() for path in own.values()}) == len(own)
    shutil.rmtree(study.path / "results/subjects/data")
    for name, path in own.items():
        page.goto(path.as_uri())
        assert page.locator("h1").text_content() == name
        assert (page.locator(".z").count(), page.locator("img").count()) == (3, 0)


def test_a_curve_without_an_inflection_is_marked(page, study):
    # Flow that falls ever faster with volume: a bulging limb.
    time_s = np.arange(0, 8, 0.01)
    volume_l = 4 * np.sin(np.clip(time_s - 0.5, 0, 1.2) / 1.2 * np.pi / 2)
    study.recording("a/1/1/blow.csv", {"time_s": time_s, "volume_l": volume_l}).run()
    assert study.row("visits")["esi_has_inflection"] is False
    open_report(page, study.path)
    assert "Hollow points (1)" in page.locator("#emphysema").inner_text()
    open_subject(page, study.path, "subjects/index.html#a/1")
    assert "does not measure scooping" in page.locator("main").inner_text()
