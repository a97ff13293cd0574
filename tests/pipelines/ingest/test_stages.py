"""Stage words, and stages besides pre and post."""

import pytest

from pipelines.ingest.layout.stated import Vocabulary
from pipelines.ingest.link.paths import identity_in_path
from pipelines.ingest.vocabulary.words import stage_words
from pipelines.settings.input import InputSettings
from tests.studies import blow_text


@pytest.mark.parametrize(
    ("words", "stage"),
    [
        *(
            (x, "pre")
            for x in ("Pre", "before", "vor", "PRE-BRONCHODILATOR", "Pre-Bronch", "preBD")
        ),
        *(
            (x, "post")
            for x in ("after", "nach Lyse", "postbd", "Post Salbutamol", "baseline post")
        ),
        ("30 min post", "post 30 min"),
        ("post 1.5 h", "post 90 min"),
        ("15 min pre", "pre -15 min"),
        ("diluent", "saline"),
        ("0.25 mg/mL", "0.25 mg/ml"),
        ("MCh 0,0625mg_ml", "methacholine 0.0625 mg/ml"),
        ("Methacholine 100 µg", "methacholine 100 ug"),
        ("mannitol 40 mg", "mannitol 40000 ug"),
        ("Zweite", "post"),
    ],
)
def test_stage_words_mean_the_same_in_cells_labels_and_file_names(words, stage):
    codes = {"Zweite": "post"}
    vocabulary = Vocabulary(InputSettings(codes={"stage": codes}))
    assert vocabulary.word("stage", words) == stage
    assert vocabulary.meaning(f"FEV1 {words} [L]").stage == stage
    assert (
        identity_in_path(f"001/1/blow_{words.replace('/', '_')}_2.csv", None, codes)["stage"]
        == stage
    )


@pytest.mark.parametrize("name", ["poster.csv", "2026-03-04 10h30.csv", "salbutamol study.csv"])
def test_names_that_give_no_stage(name):
    assert "stage" not in identity_in_path(f"001/1/{name}", None)


@pytest.mark.parametrize("amount", ["0_25mg_ml", "025mgml", "0p25mg_ml", "1,000ug", "2 mg/kg"])
def test_amount_that_could_be_read_in_two_ways_is_not(amount):
    assert stage_words(f"mch_{amount}").text == "methacholine"


def test_challenge_whose_steps_are_named_by_their_concentration(study):
    steps = {"baseline": 3.74, "saline": 3.7, "0.25 mg/ml": 3.62, "1 mg/ml": 3.3, "4 mg/ml": 2.6}
    steps["post-BD"] = 3.85
    labels, values = ",".join(f"FEV1 {x}" for x in steps), ",".join(map(str, steps.values()))
    study.write("raw/wide/t.csv", f"subject,{labels}\n1,{values}\n")
    study.write("raw/unread/t.csv", f"subject,{labels.replace(' mg/ml', 'x')}\n1,{values}\n")
    rows = "".join(f"1,{stage},{fev1}\n" for stage, fev1 in steps.items())
    study.write("raw/long/t.csv", f"subject,stage,FEV1\n{rows}").run()
    # Falls of 10.8% and 29.7%: 4 ** (9.19 / 18.92).
    assert {row["centre"]: row["pc20_mg_ml"] for row in study.rows("challenge")} == {
        "wide": pytest.approx(1.96, abs=0.005),
        "long": pytest.approx(1.96, abs=0.005),
        "unread": None,
    }
    assert not study.rows("bronchodilator")


def stages(study, subject):
    rows = sorted(study.rows("stages", subject=subject), key=lambda row: row["position"])
    fev1 = {row["stage"]: row["fev1_l"] for row in study.rows("visits", subject=subject)}
    return [(row["stage"], round(fev1[row["stage"]], 2)) for row in rows]


def test_rows_that_differ_in_agent_dose_or_time_are_never_one_stage(study):
    study.write(
        "raw/a/table.csv",
        """subject,stage,agent,concentration_mg_ml,Dose [mg],minutes,FEV1
challenge,pre,,,,,3.74
challenge,post,Diluent,0,,,3.70
challenge,post,Methacholine,0.25,,,3.62
challenge,post,Methacholine,4,,,2.60
challenge,post,Albuterol,,,,3.85
course,,drug x,,,60,2.4
course,,drug x,,,-45,2.05
course,,drug x,,,-15,2.0
course,,drug x,,,5,2.2
plain,pre,,,,,3.0
plain,post,salbutamol,,0.4,15,3.3
treated,,budesonide,,0.2,,2.5
""",
    ).run()
    assert stages(study, "challenge") == [
        ("pre", 3.74),
        ("saline_0mg_ml", 3.7),
        ("methacholine_0.25mg_ml", 3.62),
        ("methacholine_4mg_ml", 2.6),
        ("salbutamol", 3.85),
    ]
    assert [fev1 for _, fev1 in stages(study, "course")] == [2.05, 2.0, 2.2, 2.4]
    assert stages(study, "course")[1][0] == "pre"
    assert stages(study, "plain") == [("pre", 3.0), ("post", 3.3)]
    assert study.row("stages", subject="plain", stage="post")["dose_ug"] == 400
    assert stages(study, "treated") == [("pre", 2.5)]
    assert [row["subject"] for row in study.rows("bronchodilator")] == ["plain"]


def test_declared_stages_name_files_and_labels_and_header_values_describe_recordings(study):
    study.settings(
        '[stages.mch_1]\nagent = "methacholine"\nconcentration_mg_ml = 1\n'
        '[stages.mch_16]\nagent = "methacholine"\nconcentration_mg_ml = 16\n'
        "[airway]\nenabled = false"
    )
    study.write("raw/a/table.csv", "subject,FEV1 mch_16,FEV1 mch_1,FEV1 pre\n001,2,2.8,3\n")
    study.blow("a/002/1/blow_1.csv", 4).blow("a/002/1/blow_mch_16_1.csv", 3)
    study.write(
        "raw/a/002/1/x.csv", "# agent: MCh\n# concentration_mg_ml: 1\n" + blow_text(3.5)
    ).run()
    for subject in ("001", "002"):
        assert [name for name, _ in stages(study, subject)] == ["pre", "mch_1", "mch_16"]
    assert study.row("spirometry", subject="002", stage="mch_1")["fvc_l"] == pytest.approx(
        3.5, abs=0.02
    )
    assert study.file("x.csv")["stage"] == "mch_1"


def test_table_may_describe_the_stage_that_recordings_only_call_post(study):
    study.write("raw/a/table.csv", "subject,stage,agent,TLC\n001,post,salbutamol,6\n")
    row = study.blow("a/001/1/blow_post.csv", 4).run().row("visits")
    assert (row["stage"], row["tlc_l"], round(row["fvc_l"])) == ("post", 6, 4)
