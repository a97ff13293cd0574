"""The pages as a reader gets them: opened from disk in Chromium."""

import re
import shutil
from collections import Counter
from pathlib import Path
from unittest.mock import ANY
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
from playwright.sync_api import expect
from pytest import approx

from tests.pipelines.report.helpers import drawn, report_of, sheets_of, summary_table, tick_labels
from tests.studies import Study, cli

AWKWARD = (
    "<script>",
    "=1+1",
    "</script><img src=x onerror=alert(1)>",
    "../../up",
    "ab",
    "AB",
    "constructor",
    "'] + alert(1) + ['",
    "Zoë #1 %",
)


def open_report(page, study):
    """The addresses of its links and its points."""
    page.goto((study / "results/report.html").as_uri())
    links = page.evaluate("[...document.querySelectorAll('a')].map(a => a.getAttribute('href'))")
    return sorted({*links, *(row["href"] for row in drawn(page) if "href" in row)})


def roles(page):
    return Counter(row.get("role") for row in drawn(page))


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
    page.evaluate("() => { drawLater = () => {} }")
    shown = {open_subject(page, demo_study, x) for x in links if ".html#" in x}
    assert shown >= {f"{x['centre']}/{x['subject']}" for x in Study(demo_study).rows("visits")}


def test_a_figure_zooms_names_its_points_and_opens_them(page, demo_study):
    page.set_viewport_size({"width": 800, "height": 700})
    open_report(page, demo_study)
    assert page.evaluate("document.documentElement.scrollWidth") <= 800
    page.get_by_role("link", name="Spirometry").click()
    expect(page.locator(".contents [aria-current]")).to_have_text("Spirometry")
    expect(page.locator(".contents")).to_be_in_viewport()
    figure = page.locator("#spirometry figure")
    point = figure.locator(".mark-symbol.role-mark path").last
    who = point.evaluate("x => x.__data__.datum.tooltip").partition(":")[0]
    before = tick_labels(figure)
    point.hover()
    expect(page.locator("#vg-tooltip-element")).to_contain_text(who)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -900)
    page.keyboard.up("Control")
    expect(figure.locator(".role-axis-label text")).not_to_have_text(before)
    point.click()
    expect(page.locator("h1")).to_have_text(who)


def test_printing_does_not_wait_for_figures_to_come_into_view(page, demo_study):
    page.add_init_script("setTimeout = () => {}")
    page.goto((demo_study / "results/report.html").as_uri())
    assert page.locator(".chart svg").count() == 0
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator(".chart svg").count() == page.locator("figure").count() > 10


def test_a_subjects_page_draws_each_breath_blow_and_generation(page, demo_study):
    study, who = Study(demo_study), {"centre": "north", "subject": "002"}
    open_subject(page, demo_study, "subjects/index.html#north/002")
    breaths = study.rows("washout_breaths", **who)
    expected = {
        "esi-fit": 2,
        "inflection": 2,
        "scond": 1,
        "ct-class": 3,
        "step": len(study.rows("challenge_steps", **who)),
        "over-time": 3
        * sum(row["stage"] in ("pre", "post") for row in study.rows("visits", **who)),
        "airway-fit": 2,
        "generation": 2 * 24,
        "phase-3": sum(row["slope_pct_per_l"] is not None for row in breaths),
        "excluded": sum(not row["included"] and row["turnover"] <= 7 for row in breaths),
        "loop": len(study.rows("plethysmography_breaths", **who)),
        "z": sum(row["z"] is not None for row in study.rows("zscores", headline=True, **who)),
    }
    assert roles(page) == expected | {None: ANY}
    words = page.locator("main").inner_text()
    judged = (*breaths, *study.rows("blows", **who))
    reasons = {row["override_reason"] or row["reason"] for row in judged} - {None}
    assert reasons
    assert all(reason in words for reason in reasons)
    unpacked = page.evaluate("rowsOf('north\\x1f002').curves")
    curves = [row for row in study.rows("curves", **who) if not row["curve"].startswith("whole_")]
    for ours, stored in zip(unpacked, curves, strict=True):
        assert ours["y"] == approx(stored["y"], abs=np.ptp(stored["y"]) * 1e-4)


def test_a_large_study_links_its_points_and_finds_anyone(page, nhanes_study):
    links = [x for x in open_report(page, nhanes_study) if x.startswith("subjects/index.html#")]
    for link in links[:: len(links) // 8]:
        open_subject(page, nhanes_study, link)
        assert roles(page)["z"] >= 3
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
    assert {"<script>", "constructor"} <= set(tick_labels(page.locator("#spirometry")))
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
        assert (roles(page)["z"], page.locator("img").count()) == (3, 0)


def test_a_bulging_curve_scores_low_and_the_report_says_why(page, study):
    # Flow that falls ever faster with volume: a bulging limb.
    time_s = np.arange(0, 8, 0.01)
    volume_l = 4 * np.sin(np.clip(time_s - 0.5, 0, 1.2) / 1.2 * np.pi / 2)
    study.recording("a/1/1/blow.csv", {"time_s": time_s, "volume_l": volume_l}).run()
    assert study.row("visits")["esi_has_inflection"] is False
    open_report(page, study.path)
    assert study.row("visits")["esi"] == 0
    assert "a bulging limb scored near zero" in page.locator("main").inner_text()
    open_subject(page, study.path, "subjects/index.html#a/1")
    assert "the limb bulges" in page.locator("main").inner_text()


def test_every_stage_of_a_visit_is_drawn_in_its_order(page, study):
    study.write("subjects.csv", "centre,subject,sex,age,height_cm\na,1,male,40,175\n")
    study.settings(
        "[stages.late]\nminutes = 60\n[stages.soon]\nminutes = 5\n[airway]\nenabled = false"
    )
    for stage, fvc_l in ("pre", 4.0), ("soon", 4.2), ("late", 4.4):
        study.blow(f"a/1/1/blow_{stage}.csv", fvc_l)
    open_subject(page, study.run().path, "subjects/index.html#a/1")
    assert len({x["colour"] for x in drawn(page) if x.get("name", "").endswith("blow 1")}) == 3
    legend = page.locator("figure").last.locator(".role-legend-label text")
    assert legend.all_text_contents() == ["pre", "soon", "late"]
    assert re.search(r"FVC, L\tGLI.*\n.*\n\t\tlate\t4.40", page.locator("main").inner_text())
