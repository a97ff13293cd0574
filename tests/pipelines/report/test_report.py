import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pytest import approx

from pipelines.report import contents
from pipelines.report.blocks import Figure, Section
from pipelines.report.document import export
from tests.pipelines.report.helpers import (
    report_of,
    section,
    sheets_of,
    status_of,
    summary_table,
    words_of,
)
from tests.studies import Study, cli

SIX = [f"00{number}" for number in range(6)]


def anchors(page):
    return re.findall(r'<section id="([\w-]+)">', page)


def scripts(study):
    return {x.name: x.read_text() for x in (study.path / "results/subjects/data").iterdir()}


def test_the_demo_has_every_section_and_every_caveat(demo_study):
    page = report_of(demo_study)
    assert " ".join(anchors(page)) == (
        "summary cohort participants follow-up comparisons roc spirometry classes emphysema "
        "washout body-box gas-transfer bronchodilator challenges time-courses airway centres "
        "review flow methods"
    )
    assert "<h1>Synthetic" in page
    assert "under [report]" not in page
    assert "could not be made" not in page
    for anchor, caveat in {
        "emphysema": "cut-offs do not carry over",
        "washout": "no independent check",
        "body-box": "rebuilt from the prose",
        "airway": "simulated lungs only",
    }.items():
        assert caveat in section(page, anchor)
        assert caveat in section(page, "methods")


def test_table_one_and_the_workbook_hold_the_tables_own_figures(demo_study):
    first = Study(demo_study).query("from visits where visit = '1' and stage = 'pre'")
    copd = first[first.diagnosis == "copd"].fev1_l
    header, *rows = sheets_of(report_of(demo_study))["Table 1"]
    column = {row[0]: row[header.index("COPD")] for row in rows}
    assert column["People"] == str(len(copd))
    assert column["FEV1, L"] == f"{copd.mean():.2f} ({copd.std():.2f})"


def test_the_flow_chart_accounts_for_every_loss(study):
    study.write("subjects.csv", "centre,subject,sex,age,height_cm\na,absent,male,40,175\n")
    study.blow("a/fine/1/pre.csv").blow("a/late/1/post.csv", 3.5)
    study.write("raw/a/broken/1/blow.csv", "time_s,volume_l\n0,0\n").write(
        "raw/a/x.pdf", "%PDF-1.4"
    )
    flow = section(report_of(study.run().path), "flow")
    assert re.search(
        "4 files received Files rejected: 1 .* Files ignored: 1 .* 2 files read 2 blows .* 4 "
        "subjects listed .* 1 no file holds a test 1 their files were rejected or ignored 2 "
        "subjects with results .* 1 only a post stage .* 1 subject analysed",
        flow,
    )


def test_sections_without_data_are_left_out(study, nhanes_study):
    assert anchors(report_of(study.run().path)) == ["summary", "flow", "methods"]
    page = report_of(nhanes_study)
    assert not {"washout", "body-box", "airway", "emphysema"} & set(anchors(page))
    assert "could not be made" not in page
    assert len(page) < 10e6


def test_mistakes_in_the_plan_become_notes_and_spare_the_rest(study):
    study.settings("""
        [report]
        group = "armm"
        ct_column = "laa"
        comparisons = [{ measures = ["fev"], by = "arm" }, { measures = ["fev1_l"], by = "arm" }]
        roc = [
            { markers = ["fev1_l"], case = "age > 0" },
            { markers = ["fev1_l"], case = "age >" },
            { markers = ["fev1_l"] },
            { markers = ["fev1_l"], case = "age > 32" },
        ]
    """)
    study.write(
        "subjects.csv", "centre,subject,arm\n" + "".join(f"a,{x},{x < '003'}\n" for x in SIX)
    )
    page = report_of(study.write("raw/a/t.csv", summary_table(*SIX)).run().path)
    summary, status = section(page, "summary"), words_of(status_of(study.path))
    for words in (
        "Did you mean 'arm'?",
        "no column 'laa'",
        "no column 'fev'",
        "0 controls",
        "one SQL expression",
        "needs `case`",
    ):
        assert words in summary
        assert words in status
    assert "FEV1, L 3 / 3 1.000 ≥ 3.25" in section(page, "roc")
    assert "Differences by arm" in section(page, "comparisons")


def test_an_outlying_centre_opens_the_status_page_on_quiet_nights_too(study):
    for centre, fev1_l in (("a", 4), ("b", 4), ("low", 3)):
        rows = [f"{at},male,40,175,{fev1_l + at / 50},5.5" for at in range(8)]
        study.write(
            f"raw/{centre}/t.csv", "\n".join(["subject,sex,age,height_cm,fev1_l,fvc_l", *rows])
        )

    for _ in range(2):
        status = words_of(status_of(study.run().path))
        assert re.findall(r"Centre (\w+) is outlying: FEV1 z is off by −", status) == ["low"]
    assert "The results of 1 centre stand out" in section(report_of(study.path), "summary")
    assert "Centre low is outlying" in section(report_of(study.path), "centres")


def test_findings_stand_under_their_centre_and_name_the_subject_once(demo_study):
    listed = section(status_of(demo_study), "open")
    assert re.search(r"ID north error 005 1 washout_3.csv, line .* south .* west ", listed)
    assert "north/005" not in listed
    assert "washout_3.csv" not in words_of(report_of(demo_study))


def test_no_table_has_a_column_that_is_empty_for_a_measure(demo_study):
    sheets = sheets_of(report_of(demo_study))
    titles = [title for _, title, _ in sheets["Contents"]]
    assert "Response, by diagnosis: FEV1, FVC" in titles
    response = section(report_of(demo_study), "bronchodilator")
    assert "In bands Responders, 2005 Responders, 2022 FEV1, L" in response
    assert "In bands FEF25-75, L/s" in response


def test_the_methods_follow_the_settings(study):
    study.settings("[spirometry]\nbev_l = 0.15\n[centres.a.esi]\naspect = 2.5").blow("a/1/1/b.csv")
    methods = section(report_of(study.run().path), "methods")
    assert "greater of 0.15 L" in methods
    assert "a esi.aspect 2.5 3.0" in methods
    assert "Washouts" not in methods


def test_a_night_tells_what_changed_and_forgets_who_was_removed(study):
    study.write("raw/a/t.csv", summary_table("001", "withdrawn")).run()
    own_page = Path(cli("report", study.path, "--subject", "a/withdrawn").out.strip())
    assert own_page.exists()
    study.write("raw/a/t.csv", summary_table("001").replace("3.0,5", "3.25,5")).run()
    assert "a/001 1 pre fev1_l 3 3.25" in section(status_of(study.path), "new")
    assert not own_page.exists()
    assert not any("withdrawn" in x.read_text() for x in own_page.parent.rglob("*.*"))


def test_a_new_subject_rewrites_one_data_script(study):
    people = [str(number) for number in range(30, 280)]

    def table(subjects):
        return "subject,fev1_l\n" + "".join(f"{name},3\n" for name in subjects)

    before = scripts(study.write("raw/a/t.csv", table(people)).run())
    after = scripts(study.write("raw/a/t.csv", table([*people, "150b"])).run())
    assert len(before) > 1
    assert len(after.keys() - before.keys()) == 1


def test_unchanged_tables_renew_only_the_opening(study, monkeypatch):
    first = report_of(study.write("raw/a/t.csv", summary_table(*SIX)).run().path)
    with monkeypatch.context() as patched:
        patched.delattr(contents, "make_report")
        second = report_of(study.run().path)
    assert "Run 00002" in second
    assert section(status_of(study.path), "new") == "New No value has changed since the run before."
    assert section(second, "cohort") == section(first, "cohort")


def test_unchanged_tables_still_mend_what_is_missing_or_stale(study):
    older = report_of(study.write("raw/a/t.csv", summary_table("1")).run().path)
    intact = scripts(study.write("raw/a/t.csv", summary_table(*SIX)).run())
    report = study.path / "results/report.html"
    for damage in (
        report.unlink,
        (study.path / "results/status.html").unlink,
        lambda: report.write_text(older, encoding="utf-8"),
        lambda: shutil.rmtree(study.path / "results/subjects/data"),
    ):
        damage()
        assert "People 6" in section(report_of(study.run().path), "cohort")
        assert scripts(study) == intact
        assert "Centres" in status_of(study.path)


def test_a_frozen_run_is_reported_and_exported_without_raw_files(study, tmp_path):
    study.write("raw/a/t.csv", summary_table(*SIX)).run()
    assert cli("freeze", study.path, "lock").status == 0
    current = report_of(study.write("raw/a/t.csv", summary_table("1")).run().path)
    shutil.rmtree(study.path / "raw")
    finished = cli("report", study.path, "--run", "lock", "--export", tmp_path / "out")
    assert "People 6" in section(Path(finished.out.strip()).read_text(encoding="utf-8"), "cohort")
    assert report_of(study.path) == current
    assert (tmp_path / "out/tables.xlsx").exists()
    figure = ElementTree.parse(tmp_path / "out/figure-1.svg")
    points = [x for x in figure.iter() if "mark-symbol role-mark" in x.get("class", "")]
    assert list(map(len, points)) == 3 * [len(SIX)]
    assert "a/00" not in (tmp_path / "out/figure-1.svg").read_text(encoding="utf-8")
    pdf = (tmp_path / "out/figure-1.pdf").read_bytes()
    width_pt = float(re.search(rb"MediaBox \[0 0 ([\d.]+)", pdf)[1])
    assert 170 < width_pt / 72 * 25.4 < 183
    assert b"/FontFile" in pdf
    pixels = int.from_bytes((tmp_path / "out/figure-1.png").read_bytes()[16:20])
    assert pixels / (width_pt / 72) == approx(600, abs=1)
    assert "Figure 1. Spirometry." in (tmp_path / "out/captions.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize(("label", "warned"), [("Zürich µ≥\x01", False), ("a\u0378\u0379", True)])
def test_export_warns_of_characters_that_no_font_has(tmp_path, caplog, label, warned):
    """Unicode assigns nothing to U+0378 and U+0379. vl-convert's own font has the others."""
    chart = {
        "data": {"values": [{"x": label}]},
        "mark": "text",
        "encoding": {"text": {"field": "x"}},
    }
    export([Section("a", "A", [Figure("Title", chart, label="Figure 7")])], tmp_path)
    assert ("Figure 7 has 2 characters" in caplog.text, bool(caplog.text)) == (warned, warned)
    assert label.rstrip("\x01") in (tmp_path / "figure-7.svg").read_text(encoding="utf-8")


def test_pft_report_follows_todays_plan_without_a_run(study):
    study.write("raw/a/t.csv", summary_table(*SIX)).run()
    study.settings('[report]\nroc = [{ markers = ["fev1_l"], case = "age in (31, 35)" }]')
    assert cli("report", study.path).status == 0
    (sheet,) = (rows for rows in sheets_of(report_of(study.path)).values() if "auc_low" in rows[0])
    assert sheet[1][sheet[0].index("auc")] == approx(5 / 8)


def test_no_page_shows_a_path(study):
    study.blow("a/001/1/Jane Doe 1961-03-04 preBD.csv").write(
        "raw/a/001/1/Doe.csv", "time_s,volume_l\n"
    )
    assert cli("report", study.run().path, "--subject", "a/001").status == 0
    assert "Did you mean 'a/001'?" in cli("report", study.path, "--subject", "a/01").err
    pages = [
        *(study.path / "results").glob("*.html"),
        *(study.path / "results/subjects").rglob("*.*"),
    ]
    assert len(pages) == 5
    assert not any(
        re.search(r"Jane |\bDoe[ .]|1961-03", x.read_text(encoding="utf-8")) for x in pages
    )
    assert "Doe" not in str(sheets_of(report_of(study.path)))
