"""What a confirmed layout promises, and the file that holds it."""

import os
import pty
import random
import re
import select
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.ingest.layout.model import Layout
from pipelines.ingest.layout.toml_form import from_toml, to_toml
from pipelines.ingest.vocabulary.labels import parse_meaning
from pipelines.ingest.vocabulary.meanings import UNIT_OF, Meaning, units_of
from tests.pipelines.ingest.test_cases import case
from tests.pipelines.ingest.test_confirm import at, published, saved
from tests.studies import blow_text, cli

HEADER = ["Nr", "Termin", "Phase", "Tag", "sex", "age", "height", "FEV1", "FVC", "sReff", "QC"]
ANSWERS = ("Nr=subject", "Termin=visit", "Phase=stage", "Tag=visit_date", "QC=grade")
ODD_CELLS = [
    *("", "pre", "post", "repeat", "post 30 min", "methacholine 4 mg/ml", "V1", "Week 12", "F"),
    *("A", "rejected", "9.99", "3100", "2,5", "1.234,5", "-1.2", "45", "6.1", "1.75", "m", "f"),
    *("2025-01-01", "04/13/2025", "03/04/2025", "mL", "FEV1", "Total", "x y z", "69", "Nr"),
]
NEW_LABELS = ["FEV1 post", "Visit", "subject", "accepted", "unit", "Weeks", "Stage", "Site", "x"]
MEASURED = ("visit_date", "age", "height_cm", "fev1_l", "fvc_l", "sreff_kpa_s", "fev1_z")


def clean_rows():
    return [
        [f"P{n}", f"V{v}", stage, f"{10 + v}/03/202{v}", "f", 50 + v, 160 + n]
        + [round(x + n / 10 + (stage == "post") / 5, 2) for x in (2.0, 3.0, 0.8)]
        + ["A"]
        for n in range(6)
        for v in (1, 2)
        for stage in ("pre", "post")
    ]


def as_text(header, rows):
    return "".join(";".join(map(str, row)) + "\n" for row in (header, *rows))


def test_rows_of_one_person_and_any_column_change_nobody_else(study):
    """Each changed table is a centre of its own, so that one run serves them all."""
    study.write("raw/a/t.csv", as_text(HEADER, clean_rows()))
    layout = saved(study.confirm(*ANSWERS, "date order=dmy"))[0].read_text()
    for seed in range(80):
        rng, header, rows = random.Random(seed), list(HEADER), clean_rows()
        for _ in range(rng.choice([1, 3, 40])):
            usual, odds = rng.choice(rows), rng.choice([0.1, 0.5, 1])
            cells = [rng.choice(ODD_CELLS) if rng.random() < odds else x for x in usual[1:]]
            rows.insert(rng.randint(0, len(rows)), ["P0", *cells[: rng.choice([99, 99, 99, 4])]])
        for label in rng.sample(NEW_LABELS, rng.randint(0, 2)):
            place = rng.randint(1, len(header))
            header.insert(place, label)
            rows = [[*row[:place], rng.choice(ODD_CELLS), *row[place:]] for row in rows]
        study.write(f"raw/{seed}/t.csv", as_text(header, rows))
        study.write(f"layouts/{seed}/results.toml", layout)
    everything = study.run().rows("visits")

    def others(centre):
        own = (x for x in everything if x["centre"] == centre and x["subject"] != "P0")
        return {(x["subject"], x["visit"], x["stage"]): [x[y] for y in MEASURED] for x in own}

    assert len(others("a")) == 20 and all(map(all, others("a").values()))
    assert [seed for seed in range(80) if others(str(seed)) != others("a")] == []


def test_file_that_is_saved_again_still_matches(study):
    study.write("raw/a/t.csv", "Nr,Größe,VEMS\n1,170,3.1\n").confirm("Nr=subject")
    study.write("raw/a/t.csv", "vems;NR;GRÖSSE\n3,1;1;170\n".encode("utf-16")).run()
    assert (published(study), study.codes(severity="error")) == (at({"1": 3.1}), set())
    assert study.row("layouts", centre="a")["confirmed_by"] == "tester"


def test_settings_win_over_an_edited_layout_and_that_over_detection(study):
    study.write("raw/a/t.csv", "ID,FEV1,FVC\n1,3,4\n").confirm()
    (path,) = saved(study)
    path.write_text(path.read_text().replace('"FEV1 [L]"', '"FEV1 post [L]"'))
    assert published(study.run()) == at({"1": 3}, stage="post")
    assert published(study.settings('[input.columns]\nFEV1 = "ignore"').run()) == {}


def test_faulty_layout_stops_the_run_and_is_named(study):
    study.write("raw/a/t.csv", "ID,FEV1\n1,3\n").confirm()
    (path,) = saved(study)
    path.write_text(path.read_text().replace('"FEV1 [L]"', '"FEV7"'))
    finished = study.attempt()
    assert (finished.status, "layouts/a/results.toml" in finished.err) == (2, True)


def test_layout_holds_no_personal_cell_and_none_is_shown(study):
    study.write("raw/a/t.csv", "ID,Name,Born,FEV1\n1,Zzaa Zzbb,1971-03-04,3\n")
    shown = study.confirm("Born=birth_date").last.out
    assert not any(x in shown + saved(study)[0].read_text() for x in ("Zzaa", "1971"))


def test_layout_that_gives_nothing_is_not_saved(study):
    study.write("raw/a/t.csv", "ID,FEV1\n1,3\n")
    finished = cli("confirm", study.path, "--yes", "--set", "FEV1=ignore")
    assert (finished.status, saved(study)) == (1, [])


def test_later_file_in_another_unit_gets_a_layout_of_its_own(study):
    study.write("raw/a/old.csv", "ID,visit,FEV1\n1,1,3\n2,1,2\n").confirm()
    study.write("raw/a/new.csv", "ID,visit,FEV1\n1,2,2900\n2,2,1900\n").run()
    assert (len(published(study)), study.codes(severity="error")) == (2, {"column_unit"})
    study.confirm("FEV1=FEV1 [mL]").run()
    assert published(study) == at({"1": 3, "2": 2}) | at({"1": 2.9, "2": 1.9}, "2")


def test_elapsed_time_gives_days_and_orders_the_visits(tmp_path):
    study = case("layouts/weeks_pooled", tmp_path).confirm("Weeks=elapsed [wk]").run()
    days = {x["visit"]: x["elapsed_days"] for x in study.rows("visits", subject="001")}
    assert days == {f"week {week}": 7 * week for week in (-2, 6, 13, 27, 52)}


def test_require_confirmed_holds_all_but_our_own_names(study):
    study.settings("[input]\nrequire_confirmed = true").blow("a/2/1/blow.csv")
    study.write("raw/a/t.csv", "ID,FEV1\n1,3\n").run()
    assert {(x["status"], x["n_files"]) for x in study.rows("layouts")} == {
        ("held", 1),
        ("built_in", 1),
    }
    assert {x["subject"] for x in study.confirm().run().rows("visits")} == {"1", "2"}


def test_recording_and_subject_list_in_an_unknown_language(study):
    study.write("raw/a/7/1/b.csv", blow_text().replace("time_s,volume_l", "Aika,Tilavuus"))
    study.write("subjects.csv", "Tunnus;Sukupuoli;Ikä;Pituus\n7;1;40;175\n")
    listed = ("Tunnus=subject", "Sukupuoli=sex", "Sukupuoli:1=male", "Ikä=age", "Pituus=height")
    study.confirm("Aika=time [s]", "Tilavuus=volume [L]", *listed).run()
    row = study.row("visits")
    assert (round(row["fvc_l"], 1), row["sex"], row["age"]) == (4.0, "male", 40)
    assert (study.path / "layouts/subjects.toml").exists()


def test_second_row_of_a_header_is_asked_about(study):
    study.write("raw/a/t.csv", "ID;FEV1;;FVC\n;Oss.;Teor.;Oss.\n1;3,0;3,3;4,0\n2;2,0;3,1;3,0\n")
    assert cli("confirm", study.path, "--yes").status == 1
    study.confirm("header rows=2", "FEV1 Oss.=FEV1").run()
    assert (published(study), study.codes(severity="error")) == (at({"1": 3, "2": 2}), set())


@pytest.mark.parametrize("quantity", UNIT_OF)
def test_meaning_reads_back_in_each_unit(quantity):
    for factor in (None, *(x for x, name in units_of(quantity).items() if name)):
        meaning = Meaning(quantity, "post 15 min", factor, "Week 2", "3")
        assert parse_meaning(str(meaning)) == meaning


TEXT = st.text(min_size=1, max_size=20)


@given(st.dictionaries(TEXT, TEXT, min_size=1), st.dictionaries(TEXT, TEXT, min_size=1), TEXT)
def test_layout_reads_back_from_its_file(columns, codes, text):
    layout = Layout(text, shape="recording", columns=columns, codes={text: codes}, missing=(text,))
    assert from_toml(to_toml(layout).encode(), "x.toml") == layout


def test_conversation_in_a_terminal(tmp_path):
    study, (ours, theirs) = case("layouts/weeks_pooled", tmp_path), pty.openpty()
    command = [sys.executable, "-m", "pft", "confirm", study.path, "--by", "tester"]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        try:
            for wanted in ("told apart by 'Weeks'", "time in the study", "wk", "yes, save it"):
                screen = ""
                while not screen.endswith(": ") or "Number" not in screen.splitlines()[-1]:
                    assert select.select([ours], [], [], 60)[0], screen
                    screen += os.read(ours, 4096).decode(errors="replace")
                assert "ignore" in screen
                os.write(ours, f"{screen.rpartition(f' {wanted}')[0].split()[-1]}\n".encode())
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert "week -2, week 0" in screen and "FVC pre: " in screen
    assert len(published(study.run(), "fvc_l", "001")) == 5


def converse(study, monkeypatch, *answers):
    """An answer is the start of a choice's words, or else is typed as it is."""
    waiting, shown = list(answers), [0]

    def reply(_):
        screen, wanted = sys.stdout.getvalue(), waiting.pop(0)
        numbers = re.findall(rf"(\d+) {re.escape(wanted)}", screen[shown[0] :])
        shown[0] = len(screen)
        return numbers[-1] if numbers and len(wanted) > 1 else wanted

    monkeypatch.setattr("builtins.input", reply)
    done = cli("confirm", study.path, "--by", "tester")
    assert (done.status, waiting) == (0, []), done.out
    return study.run()


TURKISH = "Hasta;ZEH1 ilk;ZEH1 son\nP1;3,1;3,0\nP2;2,1;YOK\n"


def test_unknown_table_and_list_are_asked_column_by_column_with_a_way_back(study, monkeypatch):
    study.write("raw/a/t.csv", TURKISH).write(
        "subjects.csv", "Hasta;Cinsiyet;Yas\nP1;E;50\nP2;K;44\n"
    )
    at_visit = lambda name: ("FEV1", "at one visit", name, "the label does")  # noqa: E731
    converse(
        *(study, monkeypatch, "visit", "b", "subject", *at_visit("first"), *at_visit("last")),
        *("change the codes for a missing", "YOK", "yes, save"),
        *("subject", "sex", "age", "female", "male", "b", "male", "female", "yes, save"),
    )
    expected = {("P1", "first", "pre"): 3.1, ("P1", "last", "pre"): 3, ("P2", "first", "pre"): 2.1}
    assert (published(study), study.codes(severity="error")) == (expected, set())
    assert {(x["sex"], x["age"]) for x in study.rows("visits", subject="P1")} == {("male", 50)}


def test_a_renamed_column_is_the_only_one_asked_about(study, monkeypatch):
    study.write("raw/a/t.csv", "Hasta;Ziyaret;ZEH1\nP1;1;3,1\n")
    study.confirm("Hasta=subject", "Ziyaret=visit", "ZEH1=FEV1")
    study.write("raw/a/u.csv", "Hasta;Ziyaret;ZEH1 litre\nP1;2;3,0\n")
    converse(study, monkeypatch, "FEV1", "the label does", "yes, save")
    assert published(study) == {("P1", "1", "pre"): 3.1, ("P1", "2", "pre"): 3.0}


def test_baseline_beside_other_visits_in_labels_is_a_visit(study):
    study.write("raw/a/t.csv", "ID,FEV1 Baseline,FEV1 3 months\n1,3.1,3.0\n").run()
    assert published(study) == {("1", "baseline", "pre"): 3.1, ("1", "3 months", "pre"): 3.0}


def test_date_above_a_recording_dates_its_visit_and_gives_the_age(study):
    study.write("subjects.csv", "subject,sex,birth_date\n1,male,1980-03-04\n")
    study.write("raw/a/1/V1/blow.csv", f"# visit_date: 2020-03-04\n{blow_text()}").run()
    assert (str(study.row("visits")["visit_date"]), study.row("visits")["age"]) == (
        "2020-03-04",
        40,
    )
