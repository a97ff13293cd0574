"""Invented studies in the layouts of real exports, with the values that their authors meant."""

import shutil
from pathlib import Path

import pytest

from tests.studies import Study, cli

CASES = Path(__file__).parents[2] / "cases"
PRE, POST = ("001", "1", "pre"), ("001", "1", "post")


def case(name, tmp_path, own_settings=True):
    folder = shutil.copytree(CASES / name, tmp_path / name)
    toml = folder / "study.toml"
    settings = toml.read_text() if toml.exists() and own_settings else ""
    return Study(folder, f"[airway]\nenabled = false\n{settings}")


def published(study, *columns):
    return {
        (row["subject"], row["visit"], row["stage"]): tuple(
            None if row[name] is None else round(row[name], 2) for name in columns
        )
        for row in study.rows("visits")
    }


def alarms(study):
    return {row["code"] for row in study.rows("findings") if row["severity"] != "info"}


VOLUMES = ("fev1_l", "fvc_l")
# fmt: off
PLAIN = {
    "visits_pooled": (["fev1_l"], {
        ("001", "1", "post"): (2.9,), ("001", "2", "post"): (2.35,), ("001", "3", "post"): (1.8,),
        ("002", "baseline_arm_1", "pre"): (2.6,), ("002", "month_12_arm_1", "pre"): (2.1,)}),
    "sdtm_post_as_pre": (VOLUMES, {
        ("001", "WEEK 0", "pre"): (2.7, 3.9), ("001", "WEEK 0", "post"): (3.15, 4.05)}),
    "studyid_as_subject": (["fev1_l"], {
        ("001", "WEEK 0", "pre"): (3.4,), ("002", "WEEK 0", "pre"): (1.3,),
        ("003", "WEEK 0", "pre"): (2.2,)}),
    "before_after": (["fev1_l"], {PRE: (2.56,), POST: (3.46,)}),
    "tidal_pef": (["pef_l_s", "lci", "vt_l"], {
        PRE: (None, 7.2, None), ("002", "1", "pre"): (None, 6.9, None)}),
    "unit_column_unlabelled": (["sreff_kpa_s"], {PRE: (0.37,), POST: (0.3,)}),
    "vyaire_pleth_labels": (["frc_pleth_l", "tlc_l", "rv_l"], {
        PRE: (3.9, 6.9, 2.7), POST: (None, None, None)}),
    "pre_bronch_label": (["fev1_l"], {PRE: (3.2,), POST: (3.65,)}),
    "ndd_best_values_only": ([*VOLUMES, "pef_l_s"], {PRE: (3.2, 4.1, 8.3)}),
    "asterisk_abnormal": (VOLUMES, {PRE: (2.3, 4.2)}),
    "pre_only_table": (VOLUMES, {PRE: (3.1, 4.1)}),
    "pre_post_two_row_header": (VOLUMES, {
        PRE: (3.2, 4.2), POST: (3.65, 4.4),
        ("002", "1", "pre"): (2.2, 3.2), ("002", "1", "post"): (2.55, 3.3)}),
    "trials_side_by_side": (VOLUMES, {PRE: (3.2, 4.3)}),
    "mir_wsp": ([*VOLUMES, "pef_l_s"], {PRE: (3.25, 4.2, 8.15)}),
}
# fmt: on


@pytest.mark.parametrize(
    ("name", "own_settings"),
    [*((name, True) for name in PLAIN), ("sdtm_post_as_pre", False), ("mir_wsp", False)],
)
def test_plain_exports_give_their_values_and_no_alarm(tmp_path, name, own_settings):
    study = case(name, tmp_path, own_settings).run()
    columns, expected = PLAIN[name]
    assert published(study, *columns) == expected
    # The ndd export does lack its curves, and gives another age than the list.
    assert alarms(study) - {"layout_unconfirmed"} == (
        {"ndd_skipped", "conflicting_demographics"} if "ndd" in name else set()
    )


def test_trials_that_their_table_or_their_frc_rejects_do_not_count(tmp_path):
    study = case("rejected_trials", tmp_path).run()
    assert published(study, *VOLUMES, "lci") == {PRE: (2.95, 4.15, 7.2)}
    assert "Acceptable" in study.row("reported", value=3.55)["reason"]


def test_two_groups_of_blows_are_null_until_the_settings_name_their_stages(tmp_path):
    study = case("two_groups_of_blows", tmp_path).run()
    assert published(study, *VOLUMES, "esi") == {PRE: (None, None, None)}
    message = study.row("findings", code="two_groups", severity="error")["message"]
    assert all(word in message for word in ("2.5", "3.4", "input.files", "input.assume_trials"))
    study.settings(
        '[airway]\nenabled = false\n[input.files]\n"blow_b_*" = { stage = "post" }'
    ).run()
    assert published(study, "fev1_l") == {PRE: (2.56,), POST: (3.46,)}
    study.settings("[input]\nassume_trials = true").run()
    assert published(study, "fev1_l") == {PRE: (3.46,)}


def test_heights_in_inches_are_unused_until_their_unit_is_stated(tmp_path):
    study = case("inches", tmp_path).run()
    assert set(published(study, "height_cm", "fev1_z").values()) == {(None, None)}
    assert "input.units.height_cm" in study.row("findings", code="column_unit")["message"]
    study.settings('[centres.a.input.units]\nheight_cm = "inches"').run()
    assert study.row("visits", subject="006")["height_cm"] == 172.72
    assert all(abs(row["fev1_z"]) < 1.5 for row in study.rows("visits"))


def test_childs_height_holds_only_near_its_date(tmp_path):
    study = case("growing_child", tmp_path).run()
    assert [row["fev1_z"] for row in study.rows("visits")] == [None] * 3
    assert "visit 1, 2, 3" in study.row("findings", code="no_current_height")["message"]
    listed = (
        "centre,subject,sex,birth_date,visit_date,height_cm\na,001,male,2014-05-01,2022-06-01,128\n"
    )
    study.write("subjects.csv", listed).run()
    assert [row["height_cm"] for row in study.rows("visits")] == [128, None, None]
    study.write("subjects.csv", listed.replace("06-01", "05-01") + "a,001,,,2025-05-01,146\n").run()
    assert [row["height_cm"] for row in study.rows("visits")] == [128, None, 146]


def test_ndd_ethnicity_words(tmp_path):
    assert case("ndd_ethnicity", tmp_path).run().row("visits")["ethnicity"] == "african_american"


def test_refusal_gives_its_real_cause_and_confirm_settles_it(tmp_path):
    study = case("numeric_stage", tmp_path).run()
    reason = study.row("files")["reason"]
    assert ("LevelType" in reason, "input.codes.stage" in reason) == (True, True)
    assert "TLC_Pleth" in cli("check", study.path, "--workers", "0").out
    study.confirm("LevelType:1=pre", "LevelType:2=post").run()
    assert published(study, "fev1_l") == {PRE: (2.5,), POST: (2.95,)}


def test_check_asks_for_the_unit_of_a_table_in_millilitres(tmp_path):
    checked = cli("check", case("layouts/check_crash_ml", tmp_path).path, "--workers", "0")
    assert (checked.status, "looks like mL" in checked.out) == (0, True)
