"""A second reader's page, adjudication, and the readers' agreement."""

import json
import re

import numpy as np
from playwright.sync_api import expect
from pytest import approx

from pipelines.demo.people import AMBIENT_KPA, Person
from pipelines.report.sections.agreement import kappa
from tests.pipelines.report.helpers import report_of, section
from tests.pipelines.report.reviewing import hand_in, press, queued, review, settings_of
from tests.studies import cli

HEADER = "centre,subject,file,signal_id,breath,field,action,reason,reviewer,decided_at\n"


def decide(study, reader, day, *decisions):
    """Each decision is a row of a table of recordings, a breath, a field and an action."""
    rows = (
        f"a,{x['subject']},{x['file_id']},{x['signal_id']},{breath},{field},{action},"
        f"as {reader} saw it,{reader},2026-01-{day:02}\n"
        for x, breath, field, action in decisions
    )
    return study.write(f"overrides/{day}.csv", HEADER + "".join(rows)).run()


def all_that_is_in(path):
    """Everything of the study's that the page holds. The order of a table's rows is not shown."""
    found = settings_of(path) | {"page": None}
    for place, pieces in re.findall(r'id="(stage-\d+)">(.*?)</script>', path.read_text("utf-8")):
        for table, _, columns, curves, words in json.loads(pieces):
            cells = [
                [words[x][at] for at in own] if x in words else own for x, own in columns.items()
            ]
            rows = sorted(map(repr, zip(*cells, strict=True)))
            found[place, table] = list(columns), rows, [sorted(x["high"]) for x in curves.values()]
    return found


def test_a_second_readers_page_is_the_same_whatever_the_first_decided(study, no_report):
    person = Person.draw(1, "asthma")
    for trial, fvc_l in enumerate((4.5, 4.0, 4.02), 1):
        study.blow(f"a/1/1/b{trial}.csv", fvc_l).recording(
            f"a/1/1/w{trial}.csv", person.washout(trial, 0)
        )
    study.blow("a/2/1/b.csv", 3.0, 1.5, duration_s=3)
    study.recording(
        "a/1/1/box.csv", person.loops("pre", shutters=True), ambient_kpa=AMBIENT_KPA
    ).run()
    choices = [("--again", "--reviewer", "reader 2", *more) for more in ((), ("--all",))]
    before = [all_that_is_in(review(study.path, *flags)) for flags in choices]
    tables = study.tables()

    washouts, (box,) = study.rows("washout_tests"), study.rows("plethysmography_tests")
    shutter = study.rows("plethysmography_shutters")[0]
    decide(
        study,
        "reader 1",
        1,
        (study.row("blows", subject="1", blow=1), "", "", "reject"),
        (study.row("blows", subject="1", blow=3), "", "fev1_l", "reject"),
        (study.row("blows", subject="2"), "", "", "accept"),
        *((washouts[0], "", "", "reject"), (washouts[1], 6, "", "reject")),
        *((box, 3, "", "reject"), (box, shutter["breath"], "", "reject")),
    )
    for name in ("spirometry", "washout", "plethysmography", "plethysmography_shutters"):
        assert study.tables()[name] != tables[name]
    assert [all_that_is_in(review(study.path, *flags)) for flags in choices] == before
    assert queued(study.path, "--again", "--new") == []
    assert (
        "as reader 1 saw it" in review(study.path, "--again", "--reviewer", "Reader 1").read_text()
    )


def test_readers_who_share_a_browser_see_only_their_own_work(page, study, no_report):
    for subject in "123":
        study.blow(f"a/{subject}/1/b.csv", 3.5 + int(subject) / 10)
    address, progress = review(study.run().path).as_uri(), page.locator("#progress")

    def sit_down(name=None):
        page.goto("about:blank")
        page.goto(address)
        if name:
            page.get_by_label("Reviewer").fill(name)
            press(page, "Enter")

    sit_down("reader 1")
    press(page, "1", "1")
    sit_down()
    expect(page.get_by_label("Reviewer")).to_have_value("")
    expect(progress).to_have_text("1 of 3 · 3 waiting")
    sit_down("reader 2")
    expect(page.locator("main")).not_to_contain_text("reject")
    press(page, "a")
    assert [(x["reviewer"], x["action"]) for x in hand_in(page, study)] == [("reader 2", "accept")]

    # Work without a name is offered to whoever comes next, but is not shown to them unasked.
    sit_down()
    press(page, "n", "n", "c")
    sit_down()
    expect(progress).to_have_text("1 of 3 · 3 waiting")
    page.get_by_text("They are mine").click()
    page.get_by_label("Reviewer").fill("Reader 1")
    press(page, "Enter")
    expect(progress).to_have_text("0 waiting · 3 unsaved")
    assert [x["action"] for x in hand_in(page, study)] == ["reject", "reject", "confirm"]


def test_a_third_reader_settles_what_two_disagree_on(page, study):
    for subject in range(10):
        study.blow(f"a/{subject}/1/b.csv", 3 + subject / 10)
    blows = study.run().rows("blows")
    # Both keep five FVCs, both leave out three, and each keeps one that the other leaves out.
    for day, verdicts in enumerate(("kkkkkoooko", "kkkkkooook"), 1):
        actions = [("", "", "confirm") if x == "k" else ("", "fvc_l", "reject") for x in verdicts]
        decide(study, f"reader {day}", day, *((x, *y) for x, y in zip(blows, actions, strict=True)))
    told = section(report_of(study.path), "review")
    # Agreement is 0.8, and by chance 0.6 * 0.6 + 0.4 * 0.4, so kappa is 0.28 / 0.48.
    assert "reader 1 and reader 2 FVC of a blow 10 5 3 8 (80%) 0.58 (" in told
    assert "10 recordings, and disagreed on 2. Of those, 2 still wait" in told

    assert queued(study.path) == []
    assert "Give one of them" in cli("review", study.path, "--again", "--adjudicate").err
    page.goto(review(study.path, "--adjudicate", "--reviewer", "reader 3").as_uri())
    expect(page.locator("h1")).to_contain_text("a/8")
    expect(page.locator(".causes")).to_contain_text("on FVC: confirmed by reader 1")
    expect(page.locator(".causes")).to_contain_text("FVC rejected by reader 2: as reader 2 saw it")
    press(page, "ArrowDown", "a")
    expect(page.locator("#progress")).to_contain_text("2 waiting")
    press(page, "a")
    expect(page.locator("#progress")).to_contain_text("1 waiting")
    hand_in(page, study)
    assert study.run().row("visits", subject="8")["fvc_l"] == approx(3.8, abs=0.02)
    assert [row[2] for row in queued(study.path, "--adjudicate")] == ["9"]
    told = section(report_of(study.path), "review")
    assert "8 (80%) 0.58 (" in told
    assert "reader 3" not in told


def test_a_decision_also_reviews_a_copy_under_another_person(study, no_report):
    study.blow("a/1/1/b.csv").blow("a/2/1/b.csv").run()
    assert len(queued(study.path, "--all")) == len(study.rows("blows")) > 0
    decide(study, "reader 1", 1, (study.rows("blows")[0], "", "", "reject"))
    assert queued(study.path, "--all") == []


def test_kappa():
    # Observed 0.7, by chance 0.5. The variance of Fleiss, Cohen and Everitt is 0.2016 / 12.5.
    error = 1.96 * (0.2016 / 12.5) ** 0.5
    assert kappa(np.array([[20, 5], [10, 15]])) == approx((0.4, 0.4 - error, 0.4 + error), abs=1e-3)
    assert kappa(np.array([[4, 0], [0, 6]])) == (1, None, None)
    assert kappa(np.array([[0, 0], [1, 9]])) == (None, None, None)
