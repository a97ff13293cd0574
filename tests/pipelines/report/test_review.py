"""The over-reader's queue, and its page in Chromium."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
from playwright.sync_api import expect
from pytest import approx

from pft_core.spirometry import simulate_blow
from pft_core.spirometry.simulate import spoil_blow
from tests.pipelines.report.helpers import drawn, report_of, section, tick_labels
from tests.studies import Study, cli

AWKWARD = '=1+1, "q" </script><img src=x onerror=alert(1)> é'


def review(study, *flags):
    finished = cli("review", study, *flags)
    assert finished.status == 0, finished.err
    return Path(finished.out.strip())


def queued(study, *flags):
    """Method, centre, subject and causes of each recording."""
    page = review(study, *flags).read_text(encoding="utf-8")
    settings = json.loads(re.search(r"<script>startReview\((.*)\);", page)[1])
    return [(x[1], x[2], x[3], x[8]) for x in settings["items"]]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def saved_by(page, *keys):
    with page.expect_download() as download:
        press(page, *keys)
    with Path(download.value.path()).open(encoding="utf-8-sig", newline="") as stream:
        return download.value, list(csv.DictReader(stream))


def test_review_by_keyboard_changes_the_value_and_shrinks_the_queue(page, study):
    time_s, volume_l = spoil_blow(*simulate_blow(3.8), "cough")
    study.recording("a/-1/1/b1.csv", {"time_s": time_s, "volume_l": volume_l})
    study.blow("a/-1/1/b2.csv", 4.0).blow("a/-1/1/b3.csv", 4.4).run()
    assert [causes[0] for *_, causes in queued(study.path)] == ["cough in the first second", None]
    page.goto(review(study.path).as_uri())
    marks = drawn(page)
    assert [x.get("role") for x in marks].count("other") == 2 * 2
    assert (0, 1) in [(x["x"], x["x2"]) for x in marks if x.get("role") == "span"]

    press(page, "a", "u", "9", "t")
    page.keyboard.type(AWKWARD)
    press(page, "Enter", "r")
    page.reload()
    expect(page.locator("#progress")).to_have_text("0 waiting · 2 unsaved")
    press(page, "ArrowLeft")
    expect(page.locator(".verdict")).to_contain_text(AWKWARD)
    press(page, "s")
    page.keyboard.type("@reader")
    download, rows = saved_by(page, "Enter")
    assert [row["action"] for row in rows] == ["accept", "reject"]
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row.values())

    assert study.row("visits")["fvc_l"] == approx(4.4, abs=0.02)
    shutil.copy(download.path(), study.path / "overrides" / download.suggested_filename)
    assert study.run().row("visits")["fvc_l"] == approx(4.0, abs=0.02)
    rejected = study.row("decisions", action="reject", status="applied")
    assert (rejected["subject"], rejected["reason"]) == ("-1", AWKWARD)
    assert rejected["reviewer"] == "@reader"
    assert len(queued(study.path)) == len(queued(study.path, "--all")) == 1
    assert len(queued(study.path, "--all", "--again")) == 3
    told = section(report_of(study.path), "review")
    assert "cough in the first second 1 1 1 (100%) no rule fired 2 1 1 (100%)" in told
    assert "Reviewed: 2 of 3" in told

    study.blow("a/-1/1/b3.csv", 4.5).run()
    page.goto(review(study.path).as_uri())
    expect(page.locator(".causes")).to_contain_text("changed since it was reviewed")
    expect(page.locator(".verdict")).not_to_contain_text("rejected")


def test_breaths_are_decided_and_traces_zoom(page, demo_study, tmp_path):
    page.set_viewport_size({"width": 800, "height": 900})
    flags = ("--all", "--subject", "north/007", "--reviewer", "r", "--out", tmp_path / "r.html")
    page.goto(review(demo_study, *flags, "--method", "washout", "plethysmography").as_uri())
    leak = next(x for x in drawn(page) if x.get("role") == "span")
    test = Study(demo_study).row("washout_tests", centre="north", subject="007", included=False)
    (number,) = re.findall(r"in breath (\d+)", test["auto_reason"])
    breath = Study(demo_study).row("washout_breaths", file_id=test["file_id"], breath=int(number))
    assert leak["x"] == approx(breath["start_s"], abs=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") <= 800

    before = tick_labels(page)
    page.locator(".role-mark path[fill=transparent]").nth(300).hover(force=True)
    expect(page.locator("#vg-tooltip-element")).to_contain_text("Time, s")
    page.mouse.wheel(0, -600)
    expect(page.locator(".role-axis-label text")).not_to_have_text(before)

    _, rows = saved_by(page, "ArrowDown", "ArrowDown", "2", "Escape", "c", "ArrowUp", "a", "s")
    assert [(x["file"], x["breath"], x["action"]) for x in rows[:2]] == [
        (test["file_id"], "2", "reject"),
        (test["file_id"], "", "confirm"),
    ]
    loops = Study(demo_study).rows("plethysmography_breaths", file_id=rows[2]["file"])
    assert int(rows[2]["breath"]) == len(loops)


def test_filters_and_hidden_covariates(demo_study, tmp_path):
    def of(*flags):
        return queued(demo_study, "--out", tmp_path / "r.html", *flags)

    study = Study(demo_study)
    late = study.query(
        "from blows join subjects using (centre, subject, visit) "
        "where centre = 'south' and visit_date >= '2024-07-01' and override is null"
    )
    found = of("--all", "--centre", "south", "--method", "spirometry", "--since", "2024-07-01")
    assert sorted(row[2] for row in found) == sorted(late.subject) != []
    for flags, shown in ((), True), (("--hide", "diagnosis"), False), (("--blind",), False):
        assert all(causes[0] for *_, causes in of("--why", "flagged", *flags))
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert ('"asthma"' in page) == shown
        assert ("laa950_pct" in page) == (flags != ("--blind",))
        assert "raw/" not in page
    assert "Did you mean 'south'?" in cli("review", demo_study, "--centre", "sout").err
    assert "Did you mean 'diagnosis'?" in cli("review", demo_study, "--hide", "diagnose").err


def test_near_a_limit_is_by_the_centres_own_limit_and_new_is_by_the_last_run(study, no_report):
    # In its last second, such a blow exhales 4 L * (exp(-8.78 / 1.9) - exp(-9.78 / 1.9)) = 16 mL.
    study.settings("[centres.strict.spirometry]\nplateau_l = 0.018")
    study.blow("strict/1/1/b.csv", 4.0, 1.9).blow("usual/1/1/b.csv", 4.001, 1.9).run()
    ((_, centre, _, causes),) = queued(study.path, "--why", "near")
    assert (centre, causes[1][:7]) == ("strict", "0.016 L")
    assert len(queued(study.path, "--new")) == 2
    assert [row[2] for row in queued(study.blow("usual/2/1/b.csv").run().path, "--new")] == ["2"]


def test_a_brief_notch_survives_the_thinning_of_a_curve(study, no_report):
    time_s, volume_l = simulate_blow(4.0, rate_hz=500, duration_s=6)
    flow_l_s = np.gradient(volume_l, time_s) * (1 - 0.5 * np.exp(-(((time_s - 1.2) / 0.02) ** 2)))
    study.recording("a/1/1/b.csv", {"time_s": time_s, "flow_l_s": flow_l_s}).run()
    curve = study.row("curves", curve="flow_volume")
    exhaled = np.cumsum(flow_l_s) / 500
    late = (time_s > 1) & (time_s < 1.4)
    assert np.interp(exhaled[late], curve["x"], curve["y"]) == approx(flow_l_s[late], abs=0.25)
    assert len(curve["x"]) < 100


def test_a_doubt_about_a_stage_flags_its_best_blow(study, no_report):
    for fvc_l in (4.0, 4.02, 4.04):
        study.blow(f"a/1/1/{fvc_l}.csv", fvc_l, 1.5, duration_s=3)
    ((*_, causes),) = queued(study.run().path, "--why", "flagged")
    assert causes[0] == "blows cut short"
    assert "FVC" in causes[2]
