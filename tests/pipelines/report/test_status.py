from datetime import datetime, timedelta

from pipelines.flows import tasks
from tests.pipelines.report.helpers import section, status_of, words_of
from tests.studies import Study, cli

HEADER = "sex,age,height_cm,subject,fev1_l,fvc_l\n"


def table(*rows):
    return HEADER + "".join(f"male,40,175,{row}\n" for row in rows)


def days_later(monkeypatch, days):
    class Later(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + timedelta(days)

    monkeypatch.setattr(tasks, "datetime", Later)


def test_four_mornings(study, monkeypatch, page):
    study.write("raw/a/t.csv", table("1,3,4", "2,5,4")).write("raw/b/t.csv", table("1,3,4"))
    first = status_of(study.run().path)
    old = study.row("findings", code="fev1_above_fvc")["finding_id"]
    assert "1 new finding 1 open error 0 open warnings" in words_of(first)
    assert old in section(first, "new")

    days_later(monkeypatch, 10)
    study.write("raw/b/t.csv", table("1,3,4", "7,4.5,4"))
    study.write("raw/b/more.csv", "Patient,FEV1 [L],Smoker\n8,3,yes\n")
    second = status_of(study.run().path)
    new = study.row("findings", code="fev1_above_fvc", centre="b")["finding_id"]
    assert (new in section(second, "new"), old in section(second, "new")) == (True, False)
    assert f"10 days {old}" in section(second, "open")
    assert "(10 days ago), 1 file" in section(second, "centres").partition(" b ")[0]
    assert "(today), 2 files" in section(second, "centres").partition(" b ")[2]
    assert "read as detected" in section(second, "layouts")

    days_later(monkeypatch, 40)
    quiet = status_of(study.run().path)
    assert "Nothing has changed" in study.last.err
    assert section(quiet, "new") == "New No value has changed since the run before."
    assert "oldest has been open for 40 days. Open for over 30 days: 1." in section(quiet, "open")
    page.set_viewport_size({"width": 1280, "height": 640})
    page.goto((study.path / "results/status.html").as_uri())
    assert page.evaluate("document.documentElement.scrollHeight") == 640
    for link in page.locator("#centres a").all():
        assert (study.path / "results" / link.get_attribute("href")).exists()

    assert cli("findings", study.path, "--close", old, "--reason", "checked").status == 0
    assert cli("findings", study.path, "--ask", new, "--reason", "by mail").status == 0
    study.confirm()
    last = status_of(study.run().path)
    assert old not in last
    assert f"30 days, asked {new}" in section(last, "open")
    assert section(last, "layouts") == "Layouts No layout needs to be confirmed."
    assert not (study.path / "results/questions/a.txt").exists()
    assert f"[{new}, asked before]" in (study.path / "results/questions/b.txt").read_text()


def test_the_demos_counts_equal_sql(demo_study, tmp_path):
    study, page = Study(demo_study), status_of(demo_study)
    for centre in ("north", "south", "west"):
        own = [
            x["severity"] for x in study.rows("findings", centre=centre) if x["status"] == "open"
        ]
        files = sum(bool(x["sha256"]) for x in study.rows("files", centre=centre))
        latest = max(
            x["visit_date"] for x in study.rows("visits", centre=centre) if x["visit_date"]
        )
        row = f"{files} files {latest} 16 {own.count('error')} {own.count('warning')} "
        assert row in section(page, "centres")
    waiting = cli("review", demo_study, "--out", tmp_path / "queue.html").err.split()[3]
    assert f"Waiting for an over-reader: {waiting} recordings" in section(page, "review")


def test_the_status_page_is_written_even_if_the_report_fails(study, monkeypatch):
    monkeypatch.delattr("pipelines.report.document.cohort_report")
    study.write("raw/a/t.csv", table("2,5,4", "1,3,4")).run()
    told = words_of(status_of(study.path))
    assert "The cohort report could not be written" in told
    assert "1 open error" in told
