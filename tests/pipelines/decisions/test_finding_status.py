"""A finding's id, when it was first seen, and asking about it or closing it."""

import json
import threading

from pipelines.common.findings import Finding
from pipelines.decisions.adding import add_decisions
from pipelines.flows import alerts
from tests.studies import cli

HEADER = "subject,visit,fev1_l,fvc_l\n"


def errors(study):
    found = study.rows("findings", severity="error")
    return {x["subject"]: (x["finding_id"], x["first_seen"], x["status"]) for x in found}


def listed(study, *flags):
    finished = cli("findings", study.path, "--format", "json", *flags)
    return {x["subject"]: x["status"] for x in json.loads(finished.out) if x["severity"] == "error"}


def test_a_finding_lasts_as_long_as_its_value(study, monkeypatch):
    sent = []
    monkeypatch.setattr(alerts, "send", lambda _, title, body: sent.append((title, body)))
    first = errors(study.write("raw/a/march.csv", HEADER + "1,1,31,4\n2,1,3.x,4\n").run())
    assert sent[-1][0].endswith("2 new errors")
    for subject, flag in (("1", "--close"), ("2", "--ask")):
        assert cli("findings", study.path, flag, first[subject][0], "--reason", "x").status == 0
    assert listed(study) == {"2": "asked"}

    # Under another name, with the lines elsewhere and a further visit.
    (study.path / "raw/a/march.csv").unlink()
    rows = "3,1,0.001,4\n2,1,{},4\n1,2,3.1,4\n1,1,{},4\n"
    second = errors(study.write("raw/a/april.csv", HEADER + rows.format("3.x", 31)).run())
    assert (second["1"], second["2"]) == ((*first["1"][:2], "closed"), (*first["2"][:2], "asked"))
    assert second["3"][1] == study.rows("runs")[-1]["started"] > first["1"][1]
    assert listed(study, "--new") == {"3": "open"}
    assert sent[-1][0].endswith(": 1 new error")
    assert "2 errors in all" in sent[-1][1]

    third = errors(study.write("raw/a/april.csv", HEADER + rows.format("3.y", 32)).run())
    assert {third["1"][0], third["2"][0]}.isdisjoint(x[0] for x in first.values())
    assert listed(study) == {"1": "open", "2": "open", "3": "open"}
    assert {x["status"] for x in study.rows("decisions")} == {"lapsed"}

    for arguments in (("--close", third["1"][0]), ("--ask", "f00000000000"), ("--centre", "b")):
        assert cli("findings", study.path, *arguments).status == 2
    assert len(list((study.path / "overrides").iterdir())) == 2


def test_closing_a_rejected_file_leaves_strict_as_it_is(study):
    study.write("raw/a/x.csv", HEADER + "1,1,3,4\n").write("raw/a/2/1/blow.csv", b"\0\1").run()
    cli("findings", study.path, "--close", errors(study)["2"][0], "--reason", "lost for good")
    assert (study.attempt("--strict").status, errors(study)["2"][2]) == (1, "closed")


def test_ids_that_people_have_stored_never_change():
    found = Finding("impossible_value", "any words", "a", "1", "V2", "pre", about=("fev1_l", 31))
    assert found.id_for(found.about) == "f4981af873ba"


def test_commands_at_the_same_moment_lose_no_row(study):
    def add(number):
        add_decisions(study.path, [{"action": "ask", "finding_id": f"f{number:011}"}], "=x,\n'y")

    threads = [threading.Thread(target=add, args=(number,)) for number in range(8)]
    [each.start() for each in threads]
    [each.join() for each in threads]
    study.write("raw/a/x.csv", HEADER + "1,1,3,4\n").run()
    assert [x["reason"] for x in study.rows("decisions")] == ["=x, 'y"] * 8
