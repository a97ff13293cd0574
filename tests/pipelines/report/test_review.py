"""The over-reader's queue, and its page in Chromium."""

import re
import shutil

import numpy as np
from playwright.sync_api import expect
from pytest import approx

from pft_core.spirometry import simulate_blow
from pft_core.spirometry.simulate import spoil_blow
from tests.pipelines.report.helpers import drawn, report_of, section, tick_labels
from tests.pipelines.report.reviewing import hand_in, press, queued, review, saved_by
from tests.studies import Study, cli

AWKWARD = '=1+1, "q" </script><img src=x onerror=alert(1)> é'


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


def whole_manoeuvre(hesitation_s=0.0):
    """At 100 Hz: a quiet breath, 2.5 L in, a hesitation at 0.4 L/s, 4 L out, and 4 L in."""

    def half_sine(litres, seconds):
        return litres * np.pi / 2 / seconds * np.sin(np.linspace(0, np.pi, round(100 * seconds)))

    blast = np.exp(-np.arange(0, 8, 0.01) / 0.5) * np.minimum(np.arange(800) / 5, 1)
    parts = (
        *(half_sine(-0.5, 1.5), half_sine(0.5, 1.5), half_sine(-2.5, 1.5), np.zeros(20)),
        np.full(round(100 * hesitation_s), 0.4),
        *(blast * (4 - 0.4 * hesitation_s) * 100 / blast.sum(), half_sine(-4, 2), np.zeros(20)),
    )
    flow_l_s = np.concatenate(parts)
    return {"time_s": np.arange(len(flow_l_s)) / 100, "flow_l_s": flow_l_s}


def pixels_per_unit(page):
    """Of the first panel's x and y axes, from where their labels are drawn."""
    labels = page.evaluate(
        "[...document.querySelectorAll('.role-axis-label')].slice(0, 2).map(axis => "
        "[...axis.children].map(x => [x.__data__.datum.value, x.__data__.x, x.__data__.y]))"
    )
    across, up = (np.array(axis) for axis in labels)
    return np.polyfit(across[:, 0], across[:, 1], 1)[0], -np.polyfit(up[:, 0], up[:, 2], 1)[0]


def test_the_whole_manoeuvre_is_drawn_at_the_standard_aspect(page, study, no_report):
    study.recording("a/1/1/b.csv", whole_manoeuvre(hesitation_s=1.0)).run()
    page.set_viewport_size({"width": 700, "height": 900})
    page.goto(review(study.path).as_uri())
    drawn(page)
    loop, spirogram = page.evaluate(
        "[...document.querySelectorAll('.mark-line path')].map(x => x.__data__.datum)"
        ".filter(x => x.role === 'own').map(x => [x.xs, x.ys])"
    )
    # The hesitation lies before time zero, and the quiet breath before that.
    assert np.interp([-1.1, -0.55, -4.25], *spirogram) == approx([0, 0.2, 2.0], abs=0.04)
    assert (min(loop[1]), loop[0][-1]) == approx((-np.pi, 0), abs=0.05)
    per_litre, per_litre_a_second = pixels_per_unit(page)
    assert per_litre == approx(2 * per_litre_a_second, rel=0.01)
    start = next(x for x in drawn(page) if x.get("role") == "span" and x["x"] < 0)
    assert start["x"] == approx(-1, abs=0.1)


def test_a_cough_and_a_stop_survive_the_thinning_of_a_manoeuvre(study, no_report):
    signals = whole_manoeuvre()
    time_s, flow_l_s = signals.values()
    flow_l_s += 1.5 * np.exp(-(((time_s - 6) / 0.03) ** 2))
    flow_l_s[(time_s > 6.5) & (flow_l_s > 0)] = 0
    study.recording("a/1/1/b.csv", signals).run()
    stored = study.row("curves", curve="whole_flow_time")
    from_start = np.array(stored["x"]) - stored["x"][0]
    assert np.interp(time_s, from_start, stored["y"]) == approx(flow_l_s, abs=0.08)
    assert len(from_start) < len(time_s) / 10


def test_fev1_and_fvc_are_judged_apart_and_the_queue_is_listed(page, study, no_report):
    study.blow("a/1/1/b1.csv", 4.4).blow("a/1/1/b2.csv", 4.0).blow("a/2/1/b.csv", 3.0).run()
    page.goto(review(study.path, "--all", "--reviewer", "reader 1").as_uri())
    # Rejecting the whole blow, and then accepting its FEV1, leaves its FVC rejected.
    press(page, "r", "ArrowLeft", "ArrowDown", "a", "l")
    cells = page.locator(".queue tbody tr")
    expect(cells).to_have_count(3)
    expect(cells.first).to_contain_text("FEV1 accepted, FVC rejected")
    page.get_by_label("Filter the list").fill("a/2 waiting")
    expect(cells).to_have_count(1)
    cells.get_by_role("button").click()
    expect(page.locator("h1")).to_have_text("a/2, visit 1, pre")
    press(page, "ArrowDown", "c")
    expect(page.locator(".verdict")).to_contain_text("Blow 1, FVC.")
    press(page, "u")

    blow = study.row("blows", subject="1", blow=1)
    assert {(x["signal_id"], x["field"], x["action"]) for x in hand_in(page, study)} == {
        (blow["signal_id"], "fev1_l", "accept"),
        (blow["signal_id"], "fvc_l", "reject"),
    }
    (study.path / "raw/a/1/1/b1.csv").rename(study.path / "raw/a/1/1/renamed.csv")
    result = study.run().row("visits", subject="1")
    assert (result["fev1_l"], result["fvc_l"]) == (blow["fev1_l"], approx(4.0, abs=0.02))
    page.goto(review(study.path, "--all", "--reviewer", "reader 1").as_uri())
    expect(page.locator("#progress")).to_have_text("1 of 2 · 2 waiting")


def test_a_figure_that_is_refilled_shows_nothing_of_the_recording_before(
    page, demo_study, tmp_path
):
    def shapes():
        drawn(page)
        paths = page.evaluate(
            "[...document.querySelectorAll('.role-mark path')]"
            ".map(x => [x.getAttribute('d'), x.getAttribute('stroke')])"
        )
        return paths, sorted(page.locator(".chart text").all_text_contents())

    flags = (
        "--all",
        "--subject",
        "north/007",
        "--method",
        "spirometry",
        "--out",
        tmp_path / "r.html",
    )
    page.goto(review(demo_study, *flags).as_uri())
    seen = [shapes()]
    for key in "nnnppp":
        press(page, key)
        seen.append(shapes())
    assert seen[0] == seen[-1] != seen[3]
    press(page, "n")
    page.reload()
    assert shapes() == seen[1]
