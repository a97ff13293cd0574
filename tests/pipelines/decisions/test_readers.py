"""FEV1 and FVC judged apart, and two readers. Each subject has a large and a small blow."""

from pytest import approx

from tests.pipelines.decisions.deciding import curves, signal_of, typed
from tests.studies import blow_text, cli

LARGE = {"1": 4.1, "2": 4.2, "3": 4.3, "4": 4.4}


def test_readers_agree_disagree_and_are_overruled(study):
    blows = [(x, 1, n, fvc - less) for x, fvc in LARGE.items() for n, less in ((1, 0), (2, 0.55))]
    study.write("raw/a/curves.csv", curves(*blows)).run()
    before = {x["subject"]: x for x in study.rows("visits")}

    def judge(reader, *verdicts):
        rows = (
            {"action": action, "signal_id": signal_of(study, LARGE[subject]), "field": field}
            for subject, action, field in verdicts
        )
        return typed(study, *(row | {"reviewer": reader} for row in rows))

    def outcomes():
        return [(x["subject"], x["field"], x["outcome"]) for x in study.rows("double_reads")]

    judge("reader 1", ("1", "accept", ""), ("2", "accept", ""), ("3", "reject", ""))
    judge("reader 2", ("1", "confirm", ""), ("2", "reject", "fvc_l"), ("3", "confirm", ""))
    judge("reader 2", ("4", "reject", ""), ("4", "accept", "fev1_l")).run()
    for subject in ("2", "4"):
        now, blow = study.row("visits", subject=subject), study.rows("blows", subject=subject)[0]
        assert now["fev1_l"] == before[subject]["fev1_l"]
        assert now["fvc_l"] == approx(LARGE[subject] - 0.55, abs=0.02)
        assert (blow["fev1_override"], blow["fvc_override"]) == ("accept", "reject")
    assert study.row("visits", subject="3")["fvc_l"] == before["3"]["fvc_l"]
    assert outcomes() == [
        *(("1", "fev1_l", "agreed"), ("1", "fvc_l", "agreed"), ("2", "fvc_l", "disagreed")),
        *(("3", "fev1_l", "disagreed"), ("3", "fvc_l", "disagreed")),
    ]
    assert sorted(x["subject"] for x in study.rows("decisions", disagreement=True)) == [*"2233"]
    disputes = {x["subject"]: x for x in study.rows("findings", code="readers_disagree")}
    assert list(disputes) == ["2", "3"]

    cli("findings", study.path, "--close", disputes["2"]["finding_id"], "--reason", "agreed")
    judge("reader 3", ("3", "reject", "")).run()
    assert [x[2] for x in outcomes()] == ["agreed"] * 2 + ["settled"] * 3
    pair = study.row("double_reads", subject="3", field="fvc_l")
    assert (pair["first_included"], pair["second_included"]) == (False, True)
    assert study.row("findings", code="readers_disagree")["status"] == "closed"
    assert study.rows("decisions", disagreement=True) == []
    assert study.row("visits", subject="3")["fvc_l"] == approx(3.75, abs=0.02)


def test_a_verdict_closes_the_doubt_about_its_blow(study):
    for subject, fvc_l in LARGE.items():
        study.write(f"raw/a/{subject}/1/blow.csv", "accepted: no\n" + blow_text(fvc_l))
    typed(study, {"action": "confirm", "centre": "a", "subject": "2", "file": "blow.csv"}).run()
    doubts = study.rows("findings", code="device_rejected_blow")
    assert [x["status"] for x in doubts] == ["open", "closed", "open", "open"]
