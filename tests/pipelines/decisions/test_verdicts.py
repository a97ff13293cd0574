"""Which decisions hold. Blows are simulated with a known FVC, of which the largest is reported."""

import csv
import hashlib
import io
import shutil
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pipelines.decisions.adding import add_decisions
from pipelines.decisions.rows import read_decisions
from pipelines.ingest.study import ListFile, checked_settings
from tests.pipelines.decisions.deciding import curves, tables_with, typed, values
from tests.studies import blow_text, cli

HEADER = "centre,subject,file,action,reason,reviewer,decided_at,sha256\n"
SEEN = hashlib.sha256(blow_text(4.4).encode()).hexdigest()


@pytest.fixture
def study(study):
    return study.blow("a/1/1/big.csv", 4.4).blow("a/1/1/small.csv", 4.0)


def decide(study, name, *rows):
    lines = [f"a,1,big.csv,{action},seen,{name},{when},{seen}\n" for action, when, seen in rows]
    return study.write(f"overrides/{name}.csv", HEADER + "".join(lines))


def fvc(study):
    return approx(study.row("visits")["fvc_l"], abs=0.02)


def statuses(study):
    return {row["reviewer"]: row["status"] for row in study.rows("decisions")}


def test_the_latest_decision_holds_and_all_are_kept(study):
    study.write("overrides.csv", "centre,subject,file,action,reason\na,1,big.csv,accept,old\n")
    # 11:00 in Bern is before 10:30 in London.
    decide(study, "z-bern", ("accept", "2026-03-04T11:00:00+01:00", ""))
    decide(study, "london", ("reject", "2026-03-04T10:30:00Z", SEEN))
    study.write(
        "overrides/saved again.csv", (study.path / "overrides/london.csv").read_text()
    ).run()
    assert fvc(study) == 4.0
    assert statuses(study) == {None: "superseded", "z-bern": "superseded", "london": "applied"}
    assert len(study.rows("decisions")) == 3
    assert study.row("decisions", reviewer="z-bern")["decided_at"] == datetime(2026, 3, 4, 10)
    assert not any(code.startswith("override") for code in study.codes())

    assert "superseded" in cli("explain", study.path, "a", "1").out

    decide(study, "later/third", ("confirm", "2026-03-05", SEEN)).run()
    assert fvc(study) == 4.4
    assert [row["override"] for row in study.rows("blows")] == [None, None]


def test_a_decision_lapses_with_the_content_but_not_with_the_name(study):
    study.write("overrides.csv", "centre,subject,file,action,reason\na,1,big.csv,accept,old\n")
    decide(study, "first", ("reject", "2026-03-04", SEEN)).blow("a/1/1/big.csv", 4.6).run()
    assert fvc(study) == 4.6
    assert statuses(study) == {None: "superseded", "first": "lapsed"}
    assert (
        study.row("findings", code="override_lapsed")["file_id"] == study.file("big.csv")["file_id"]
    )

    decide(study, "second", ("confirm", "2026-03-05", study.file("big.csv")["sha256"])).run()
    assert "override_lapsed" not in study.codes()

    (study.path / "raw/a/1/1/big.csv").unlink()
    study.blow("a/1/1/renamed.csv", 4.4).run()
    assert (fvc(study), statuses(study)["first"]) == (4.0, "applied")


def test_what_cannot_be_used_is_named(study):
    decide(
        study, "a", ("reject", "2026-03-04", ""), ("accept", "4 March", ""), ("accept", "", "1f")
    )
    decide(study, "b", ("accept", "2026-03-04", ""))
    study.write("overrides/notes.pdf", "%PDF-1.4").write("overrides/~$a.xlsx", "lock").run()
    assert fvc(study) == 4.0
    messages = " ".join(row["message"] for row in study.rows("findings"))
    for words in (
        "overrides/a.csv, line 3: decided_at is not a time",
        "overrides/a.csv, line 4: sha256 is not a hash",
        "it contradicts line 2 of overrides/a.csv",
        "overrides/notes.pdf: it is no table of decisions",
    ):
        assert words in messages

    failed = study.write("overrides/c.csv", "centre,subject,file\na,1,small.csv\n").attempt()
    assert failed.status == 1
    assert "overrides/c.csv cannot be read" in failed.err


@given(
    st.text("=+-@'\",;# \\a1é费", min_size=1).map(str.strip).filter(bool),
    st.datetimes(datetime(2000, 1, 1), datetime(2100, 1, 1)),
    st.integers(-12 * 60, 14 * 60),
)
def test_any_reason_and_time_come_back_as_they_were_saved(study, words, moment, zone_minutes):
    moment = moment.replace(microsecond=0)
    local = moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=zone_minutes)))
    guarded = "'" * words.lstrip("'").startswith(tuple("=+-@")) + words
    saved = io.StringIO()
    csv.writer(saved).writerow(
        ["a", guarded, "f", "reject", guarded, guarded, local.isoformat(), SEEN]
    )
    file = ListFile("overrides/x.csv", (HEADER + saved.getvalue()).encode())
    (read,), findings = read_decisions(file, checked_settings(study.path))
    assert (read.subject, read.reason, read.reviewer) == (words, words, words)
    assert (read.decided_at, findings) == (moment, [])


def test_a_typed_decision_stays_with_its_recording(study):
    study.write("overrides.csv", "centre,subject,file,action,reason\na,1,big.csv,reject,cough\n")
    # The misfiled copy is the one rejected, so the other keeps counting.
    study.blow("a/2/1/own.csv", 4.4).blow("a/1/1/a_copy.csv", 4.4).run()
    assert values(study, "fvc_l", 1) == {"a/1/1": 4.0, "a/2/1": 4.4}

    shutil.rmtree(study.path / "raw/a/2")
    study.blow("a/1/1/big.csv", 4.2).run()
    assert (fvc(study), statuses(study)) == (4.2, {None: "applied"})

    (study.path / "raw/a/1/1/a_copy.csv").unlink()
    assert (fvc(study.run()), statuses(study)) == (4.2, {None: "lapsed"})
    assert "override_lapsed" in study.codes(severity="warning")


def test_a_decision_that_comes_in_after_its_file_has_grown_still_applies(study):
    blows = [("2", 1, 1, 3.6), ("2", 1, 2, 3.3)]
    seen = study.write("raw/a/curves.csv", curves(*blows)).run().file("curves.csv")
    study.write("raw/a/curves.csv", curves(("3", 1, 1, 3.0), *blows))
    row = {"centre": "a", "subject": "2", "file": seen["file_id"], "sha256": seen["sha256"]}
    typed(study, row | {"action": "reject", "recording": 1}).run()
    assert values(study, "fvc_l", 1)["a/2/1"] == 3.3


def test_names_in_decisions_and_in_their_files_names_stay_out(study):
    study.blow("a/Zzaa Zzbb/1/blow_1.csv")
    row = {"centre": "a", "subject": "Zzaa Zzbb", "visit": "1", "file": "blow_1.csv"}
    typed(study, row | {"action": "reject", "reason": "Zzaa Zzbb coughs"}, name="Zzcc 1970-07-15")
    typed(study, row | {"action": "accept"}, name="Zzdd")
    study.write("overrides/Zzee/Zzff.pdf", "%PDF-1.4").run()
    assert tables_with(study, "Zz") == {"files"}
    assert {name for x in study.rows("files") for name in x if "Zz" in str(x[name])} == {"path"}
    assert len(study.rows("findings", code="override_unmatched")) == 2
    assert "is the file overrides/Zzdd.csv" in cli("findings", study.path).err


@given(st.text("=+-@'\",;# \\a1.é费", min_size=1).map(str.strip).filter(bool))
def test_any_text_comes_back_as_a_command_saved_it(study, words):
    cells = dict.fromkeys(("centre", "subject", "visit", "field", "old", "new"), words)
    path = add_decisions(study.path, [{"action": "correct"} | cells], words, words)
    file = ListFile("overrides/x.csv", path.read_bytes())
    (read,), findings = read_decisions(file, checked_settings(study.path))
    assert ({getattr(read, x) for x in (*cells, "reason", "reviewer")}, findings) == ({words}, [])
