"""Each case of `tests/cases/layouts`, before and after its layout is confirmed."""

import pytest

from tests.pipelines.ingest.test_cases import case
from tests.studies import cli

SIX = {"001": 2.11, "002": 1.85, "003": 2.64, "004": 1.42, "005": 2.95, "006": 2.33}
FIVE = {subject: x for subject, x in SIX.items() if subject != "006"}


def at(values, visit="1", stage="pre"):
    return {(subject, visit, stage): value for subject, value in values.items()}


def published(study, measure="fev1_l", subject=None):
    rows = (x for x in study.rows("visits") if x[measure] and subject in (None, x["subject"]))
    return {(x["subject"], x["visit"], x["stage"]): round(x[measure], 2) for x in rows}


def saved(study):
    return sorted((study.path / "layouts").glob("a/*.toml"))


# The answers, the measure, and what subject 001 or the only listed one then has.
ASKED = {
    "weeks_pooled": (
        ["Weeks=elapsed [wk]"],
        "fvc_l",
        {
            ("001", f"week {week}", "pre"): fvc
            for week, fvc in ((-2, 3.1), (6, 3.02), (13, 2.91), (27, 2.8), (52, 2.66))
        },
    ),
    "row_number_as_subject": (
        ["idStudyCode=subject", "pftDate=visit_date"],
        "fev1_l",
        {("K02", "2021-06-14", "pre"): 2.8, ("K02", "2022-06-20", "pre"): 2.6},
    ),
    "corrected_file_comment_column": (["rows=latest"], "fev1_l", at({"001": 1.93}, "V1")),
    "ordinary_file_names": (["stage=pre"], "fev1_l", at({"001": 2.1})),
    "check_crash_ml": (["FEV1=FEV1 [mL]", "FVC=FVC [mL]"], "fev1_l", at({"001": 2.11})),
    "advice_stage_as_visit": (
        ["Ölçüm=stage", "Ölçüm:BD öncesi=pre", "BD sonrası=post"],
        "fev1_l",
        at({"001": 2.11}) | at({"001": 2.23}, stage="post"),
    ),
    "advice_covariate_as_verdict": (
        ["encounter_date=visit_date"],
        "fev1_l",
        {
            ("001", f"2025-{month}-14", "pre"): fev1
            for month, fev1 in (("01", 2.1), ("05", 2.06), ("09", 2.02))
        },
    ),
    "advice_drops_stage": (
        ["FEV1 voor (L)=FEV1 pre", "FEV1 na (L)=FEV1 post"],
        "fev1_l",
        at({"001": 2.11}) | at({"001": 2.23}, stage="post"),
    ),
    "pasted_advice_fails": (["period=visit"], "fev1_l", at({"001": 2.1}) | at({"001": 2.45}, "2")),
    "level_taken_for_stage": (["Level=ignore"], "fev1_l", at({"001": 2.11})),
    "disease_stage_column": (["Stage=ignore"], "fev1_l", at({"001": 2.6})),
    "unknown_plain_labels": (["child_id=subject"], "fev1_l", at({"001": 2.11})),
    "no_subject_column": (["subject=row number"], "fev1_l", at({"2": 2.6})),
}


@pytest.mark.parametrize("name", ASKED)
def test_asked_case_is_null_with_an_error_and_right_once_it_is_answered(tmp_path, name):
    (answers, measure, expected), study = ASKED[name], case(f"layouts/{name}", tmp_path).run()
    subject = next(iter(expected))[0]
    assert (published(study, measure, subject), bool(study.codes(severity="error"))) == ({}, True)
    assert (cli("confirm", study.path, "--yes").status, saved(study)) == (1, [])
    if name == "advice_drops_stage":
        study.settings("")  # Its study.toml holds the wrong advice, and would win.
    study.confirm(*answers).run()
    assert (published(study, measure, subject), study.codes(severity="error")) == (expected, set())
    assert "detected" not in {row["status"] for row in study.rows("layouts") if row["centre"]}


HOURS = {"pre": 2.0, "60min": 2.6, "120min": 2.5, "240min": 2.3}
# What is published of these subjects, and the errors.
READ_AT_ONCE = {
    "baseline_column_hides_values": ({("001", "1", x): y for x, y in HOURS.items()}, set()),
    "covariate_taken_for_visit": (at({"001": 3.1}), set()),
    "comment_rejects_trial": (at({"001": 3.14, "002": 3.14}), set()),
    "one_cell_flips_stage": (at(FIVE | {"006": None}, "V1", "post"), {"bad_row"}),
    "unknown_stage_word_is_pre": (at({"002": 1.85, "006": None}, "V1", "post"), {"bad_row"}),
    "grade_f_published": (at({"1": 3.1, "2": 2.75, "3": None}), {"no_accepted_trial"}),
    "one_row_unmakes_grades": (at({"001": None, "002": 3.2}), {"no_accepted_trial", "bad_value"}),
    "missed_time_point_is_post": (at({"002": 2.5}) | at({"002": 2.9}, stage="1440min"), set()),
}


@pytest.mark.parametrize("name", READ_AT_ONCE)
def test_case_is_right_before_and_after_confirming(tmp_path, name):
    (expected, errors), study = READ_AT_ONCE[name], case(f"layouts/{name}", tmp_path)
    subjects = {key[0] for key in expected}
    for ran in (study.run, lambda: study.confirm().run()):
        own = {key: x for key, x in published(ran()).items() if key[0] in subjects}
        assert own == {key: x for key, x in expected.items() if x}
        assert study.codes(severity="error") == errors
        assert name.startswith(("one_cell", "unknown")) or study.rows("bronchodilator") == []


@pytest.mark.parametrize(
    ("name", "answers", "gained"),
    [
        ("one_row_voids_file", ["rows=latest"], 1),
        ("site_spelling_voids_file", ["Site=ignore"], 1),
        ("ml_file_voids_litre_file", ["FEV1=FEV1 [mL]", "FVC=FVC [mL]"], 12),
    ],
)
def test_fault_costs_its_own_rows_until_it_is_answered(tmp_path, name, answers, gained):
    study = case(f"layouts/{name}", tmp_path).run()
    before = published(study)
    assert before.items() >= at(FIVE, "V1").items()
    after = published(study.confirm(*answers).run())
    assert (after.items() >= before.items(), len(after) - len(before)) == (True, gained)
    assert study.codes(severity="error") == set()


@pytest.mark.parametrize(
    ("name", "answers", "measure", "expected"),
    [
        ("visit_column_unknown", ["Anlass=visit"], "fev1_l", at({"001": 2.11}, "Einschluss")),
        ("visit_in_file_name", ["visit=file name"], "fev1_l", at({"001": 2.11}, "month12")),
        ("frc_at_threshold", ["FRC(2.5%) [l]=frc_l"], "lci", at({"001": 7.2})),
        (
            "operation_as_bronchodilator",
            ["visit=file name"],
            "fev1_l",
            at({"001": 2.0}, "preop") | at({"001": 3.0}, "post_transplant"),
        ),
        (
            "numbered_french_labels",
            ["vem1=FEV1 pre", "vem2=FEV1 post"],
            "fev1_l",
            at({"1": 2.6}) | at({"1": 3.0}, stage="post"),
        ),
    ],
)
def test_truth_that_cannot_be_detected_can_be_stated(tmp_path, name, answers, measure, expected):
    study = case(f"layouts/{name}", tmp_path).run()
    shown = cli("confirm", study.path).out
    assert study.codes() & {"layout_unconfirmed", "unknown_stage"} or "by default" in shown
    assert published(study.confirm(*answers).run(), measure, next(iter(expected))[0]) == expected


def test_sheets_name_the_visits(tmp_path):
    study = case("layouts/sheet_names_not_visits", tmp_path).confirm("visit=sheet name").run()
    own = published(study, subject="001")
    assert sorted(own.values()) == [2.06, 2.11]
    assert not any(visit[:2] == "20" for _, visit, _ in own)


POST = "Subject,Visit,FEV1 post (L),FVC post (L)\n001,V1,2.11,3.1\n"


def locked(name, tmp_path):
    """Confirmed as the centre used to send it, and run as it sends it now."""
    study = case(f"layouts/{name}", tmp_path)
    now = (study.path / "raw/a/x.csv").read_bytes()
    study.write("raw/a/x.csv", POST).write("raw/a/old.csv", POST.replace(",V1", ",V0")).confirm()
    return study.write("raw/a/x.csv", now).run()


def test_table_that_lacks_confirmed_columns_is_held_until_it_is_confirmed_too(tmp_path):
    study = locked("no_lock_label_changes", tmp_path)
    assert (study.file("x.csv")["code"], len(published(study))) == ("layout_held", 1)
    assert study.row("layouts", status="held")["n_files"] == 1
    study.confirm("stage=post").run()
    assert published(study) == at(SIX, "V1", "post") | at({"001": 2.11}, "V0", "post")


def test_new_column_is_only_reported_until_it_is_confirmed(tmp_path):
    study = locked("no_lock_new_column", tmp_path)
    expected = at(SIX, "V1", "post") | at({"001": 2.11}, "V0", "post")
    assert (published(study), study.codes(severity="warning")) == (expected, {"new_column"})
    study.confirm("Sputum sample=ignore").run()
    assert (published(study), study.codes(severity="warning")) == (expected, set())
    assert len(saved(study)) == 1


@pytest.mark.parametrize("name", [x for x in ASKED if "advice" in x])
def test_check_prints_no_guessed_meaning_to_paste(tmp_path, name):
    checked = cli("check", case(f"layouts/{name}", tmp_path).path, "--workers", "0", "--all")
    assert (checked.status, "pft confirm" in checked.out) == (0, True)
    assert not any(line.startswith(("[", '"')) or '= "' in line for line in checked.out.split("\n"))
