"""What is not understood is not harmless, and clean data stay quiet."""

import random
from itertools import zip_longest

import pytest

from tests.pipelines.ingest.readers.reading import doubted, messages, read, rejection, rows, values
from tests.pipelines.ingest.readers.test_forms import as_workbook
from tests.studies import Study, blow_text

KEY = ("subject", "visit", "stage")
MEASURED = ("fev1_l", "fvc_l", "sreff_kpa_s")


def valid_table(rng):
    """Long or wide, with visits, stages, trials and units as some centre might write them."""
    visits = rng.choice(
        [("1", "2", "3"), ("V1", "V2"), ("Baseline", "Week 12"), ("0", "24"), ("A", "B")]
    )
    stages = rng.choice([("pre", "post"), ("Before", "After"), ("PRE-BD", "POST-BD"), ("post",)])
    yes, no = rng.choice([("yes", "no"), ("1", "0"), ("accepted", "rejected"), ("TRUE", "FALSE")])
    is_long, numbered, drift = rng.random() < 0.5, rng.random() < 0.5, rng.choice([0.01, 0.3])
    unit, worth = rng.choice([("kPa*s", 1), ("cmH2O*s", 0.0980665)])
    rows = []
    for subject in range(rng.choice([1, 2, 5])):
        size = rng.uniform(2, 4)
        for later, visit in enumerate(visits):
            for stage in stages:
                for trial in (1, 2, 3):
                    counts = trial != 2 or (rows and rng.random() < 0.5 and len(rows) > 3)
                    fev1 = size - drift * later + rng.uniform(0, 0.1) + 0.08 * (not counts)
                    sreff = rng.uniform(0.3, 0.35) / worth
                    keys = {"subject": f"S{subject}", "visit": visit, "stage": stage}
                    keys |= {"trial": trial} if numbered else {}
                    keys["acceptable"] = yes if counts else no
                    cells = {"FEV1": (f"{fev1:.2f}", "L"), "sReff": (f"{sreff:.3f}", unit)}
                    if is_long:
                        rows += [
                            keys | {"parameter": n, "value": x, "unit": u}
                            for n, (x, u) in cells.items()
                        ]
                    else:
                        rows.append(keys | {n: x for n, (x, _) in cells.items()} | {"unit": unit})
    return rows


def as_csv(rows, renamed=None, name=None):
    header = [name if label == renamed else label for label in rows[0]]
    return "".join(
        ",".join(map(str, line)) + "\n" for line in (header, *(x.values() for x in rows))
    )


def test_renaming_a_key_unit_or_verdict_column_changes_no_value_in_silence(study):
    """Each table is a centre of its own, so that one run serves them all."""
    variants = ("visit", "stage", "unit", "acceptable")
    for seed in range(40):
        rng = random.Random(seed)
        rows = valid_table(rng)
        study.write(f"raw/{seed}/table.csv", as_csv(rows))
        for renamed in variants:
            unknown = rng.choice(["xq7", "Spalte_4", "zzz", "colonne", "var12"])
            study.write(f"raw/{seed}-{renamed}/table.csv", as_csv(rows, renamed, unknown))
    everything, findings = study.run().rows("visits"), study.rows("findings", severity="error")

    def of(centre):
        own = (row for row in everything if row["centre"] == centre)
        return {
            (*map(row.get, KEY), name): row[name] for row in own for name in MEASURED if row[name]
        }

    with_errors = {row["centre"] for row in findings}
    for seed in map(str, range(40)):
        right = of(seed)
        assert right and seed not in with_errors
        for centre in (f"{seed}-{renamed}" for renamed in variants):
            assert of(centre).items() <= right.items(), centre
            assert of(centre) == right or centre in with_errors, centre


HEAD = "subject,FEV1,FVC"
# fmt: off
QUIET = {
    "one_bad_blow": (f"{HEAD}\n1,3.1,4\n1,2.1,3\n1,3.05,4.1", 3.1),
    "two_scattered_poor_efforts": (f"{HEAD}\n1,2.4,4\n1,3.1,4\n1,2.5,4\n1,3.05,4.1", 3.1),
    "comment": (f"{HEAD},Comment\n1,3.1,4,\n1,3,4,coughed at the very end\n1,3.05,4.1,fine", 3.1),
    "rejected_in_a_comment": (f"{HEAD},Comment\n1,3.1,4,\n1,3.9,4.4,rejected", 3.1),
    "numbered_with_a_clock": (f"{HEAD},trial,Uhr\n1,3.1,4,1,09:10\n1,3,4,2,09:12", 3.1),
    "upright": (f"{HEAD},trial,Position\n1,3.1,4,1,sitting\n1,3,4,2,standing", 3.1),
    "status_line": ("ID;1\nParameter;Trial 1;Trial 2\nFEV1;3.1;3.2\nQC;keep;exclude", 3.1),
    "usable_beside_acceptable": (f"{HEAD},QC\n1,3.1,4,A\n1,3.2,4,U", 3.1),
    "operator": (f"{HEAD},Operator\n1,3.1,4,AB\n1,3,4,CD", 3.1),
    "covariates": (f"{HEAD},smoker,arm,phase of study\n1,3.1,4,no,B,baseline", 3.1),
    "grades": (f"{HEAD},trial,Grade\n1,3.1,4,1,A\n1,3,4,2,B", 3.1),
    "one_trial_of_grade_f": (f"{HEAD},Quality\n1,3.1,4,A\n1,3.2,4,F\n1,3,4,B", 3.1),
    "grade_f_for_fvc_alone": (f"{HEAD},fev1_grade,fvc_grade\n1,3.1,4,A,F\n1,3,4,A,A", 3.1),
    "grade_f_for_post_alone": ("subject,FEV1 pre,Grade pre,Grade post\n1,3.1,B,F", 3.1),
    "grade_of_severity": (f"{HEAD},Grade\n1,3.1,4,2", 3.1),
    "verdict_for_fev1_alone": (f"{HEAD},FEV1 acceptable\n1,3.1,4,Y\n1,3.2,4.1,N", 3.1),
    "excluded": (f"{HEAD},Excluded\n1,3.1,4,\n1,3.9,4.4,x", 3.1),
    "unit_column": (f"{HEAD},Einheit\n1,3100,4000,mL", 3.1),
    "unit_above": (f"All volumes in mL\n{HEAD}\n1,3100,4000", 3.1),
    "side_by_side": ("subject,FEV1 trial 1,FEV1 trial 2,FEV1 trial 3,valid 1,valid 2,valid 3\n"
                     "1,3,3.1,3.6,1,1,0", 3.1),
    "question_as_label": (f"{HEAD},Was this effort acceptable?\n1,3.1,4,Yes\n1,3.2,4,No", 3.1),
    "merged_cells": ("subject,visit,trial,FEV1\n1,V1,1,3\n,,2,3.1\n,,3,3.05", 3.1),
    "original_units": ("USUBJID,RETESTCD,REORRES,REORRESU,RESTRESN,RESTRESU\n"
                       "1,FEV1,3100,mL,3.1,L", 3.1),
    "imputed": ("USUBJID,PARAMCD,PARAM,AVAL,DTYPE\n1,XF1,FEV1 (mL),3100,\n"
                "1,XF1,FEV1 (mL),3200,LOCF\n1,FEV1,Percent predicted FEV1,9,", 3.1),
    "carried_baseline": ("subject,visit,FEV1 baseline,FEV1\n1,2,3.4,3.1", 3.1),
    "edc_keys": ("subjectId,Subject,siteid,Site,VEMS (L)\n551,1,91,Site 3,3.1", 3.1),
    "study_id_as_record": ("study_id,FEV1\n1,3.1", 3.1),
    "identifier_in_words": ("N° du patient,VEMS\n1,3.1", 3.1),
    "form_before_the_field": ("record_id,spiro_id,spiro_fev1\n1,77,3.1", 3.1),
    "visit_inside_the_measure": ("subject,V1_FEV1_preBD\n1,3.1", 3.1),
    "openclinica": ("Study Subject ID,FEV1_L_E2_C1\n1,3.1", 3.1),
    "summary_rows": (f"{HEAD},trial\n1,3.1,4,1\n1,3,4,2\n1,3.4,4,Pred\n1,0.07,0,SD", 3.1),
    "only_the_best_row": (f"{HEAD},trial\n1,3.1,4,Best", 3.1),
    "footnote": (f"{HEAD}\n1,3.1,4\nAll tests were made in the morning,,", 3.1),
    "a_real_pef_of_9.99": (f"{HEAD},PEF\n1,3.1,4,9.99", 3.1),
    "pre_dose": (f"{HEAD},BDTP\n1,3.1,4,Pre-dose", 3.1),
    "own_inhaler": (f"{HEAD},rescue medication\n1,3.1,4,Salbutamol 100 mcg", 3.1),
    "own_inhaler_above": (f"Usual treatment: salbutamol 100 mcg\n{HEAD}\n1,3.1,4", 3.1),
    "prednisolone_arm": (f"{HEAD},arm\n1,3.1,4,pred\n2,,,placebo", 3.1),
    "software": (f"{HEAD},Software\n1,3.1,4,v3", 3.1),
    "none_deleted": (f"{HEAD},Deleted\n1,3.1,4,N\n1,3.2,4,Y", 3.1),
    "unit_in_a_footnote": (f"{HEAD}\n1,3100,4000\n\nVolumes in mL", 3.1),
    "header_of_a_section": ("ID;1\nParameter;Unit;Pred;Pre\nTLC;L;6.2;6\nSpirometry;;Pred;Pre\n"
                            "FEV1;L;3.6;3.1", 3.1),
    "saved_again_later": (f"{HEAD},RecordActive,SaveTS\n1,3.2,4,0,2025-01-01\n"
                          "1,3.1,4,1,2025-03-01", 3.1),
}
DOUBTFUL = {
    "spread": (f"{HEAD}\n1,2.9,4\n1,2.35,3.6\n1,1.8,3.1", "input.assume_trials"),
    "unread_text": (f"{HEAD},Anmerkung\n1,3.1,4,\n1,3,4,coughed at the very end", "Anmerkung"),
    "unread_numbers": (f"{HEAD},x,FEV1 %pred\n1,3.1,4,0.081,9\n1,3,4,0.064,8", "'x'"),
    "predicted_rows": (f"{HEAD},kind\n1,,,measured\n2,3.4,4,predicted", "predicted values"),
    "two_groups": (f"{HEAD}\n1,2.5,4\n1,2.55,4\n1,3,4\n1,3.05,4", "two groups"),
    "numbered_again": (f"{HEAD},trial\n1,3,4,1\n1,3.02,4,2\n1,3.1,4,1\n1,3.05,4,2", "twice"),
    "visit_names": (f"{HEAD},Zeitpunkt\n1,3,4,Month 6", "Zeitpunkt"),
    "post_flag": (f"{HEAD},post_bd\n1,3,4,1", "post_bd"),
    "doses": (f"{HEAD},x\n1,3,4,0.25\n1,2.95,4,0.5\n1,2.9,4,1.0", "'x'"),
    "unread_dates": (f"{HEAD},Giorno\n1,3,4,2025-01-01\n1,3.05,4,2026-01-01", "Giorno"),
    "ambiguous_dates": (f"{HEAD},date\n1,3,4,03/04/2025\n1,3.05,4,03/04/2026", "date_order"),
    "long_visit": (f"{HEAD},visit,date\n1,3,4,1,2025-01-01\n1,3.05,4,1,2026-01-01", "365"),
    "ages": (f"{HEAD},age\n1,3,4,50\n1,3.05,4,55", "ages"),
    "verdict_codes": (f"{HEAD},Acceptability\n1,3,4,0\n1,3.05,4,32", "input.codes.accepted"),
    "plain_beside_pre": ("subject,FEV1 pre,FEV1,TLC\n1,3,3.4,6", "both mean"),
    "stage_in_a_phrase": (f"{HEAD},TPT\n1,3,4,at rest and sitting up\n"
                          "1,3.1,4,15 min after the spacer", "TPT"),
    "lying_down": (f"{HEAD},Position\n1,3,4,Sitting\n1,3.05,4,Supine", "Position"),
    "unknown_headings": (f"{HEAD}\nPrimeira consulta,,\n1,3,4\nSegunda consulta,,\n1,3.05,4",
                         "heading between the rows"),
    "unknown_imputation": (f"{HEAD},x\n1,3,4,MI\n2,3,4,LOCF\n3,,,", "input.codes.rejected"),
    "code_for_missing": (f"{HEAD},TLC\n1,9.99,9.99,6", "input.missing"),
    "drug_with_its_dose": (f"{HEAD},Medikament\n1,3,4,Salbutamol 400", "Medikament"),
    "drug_above": (f"Medication given;Salbutamol 400 ug\n{HEAD}\n1,3,4", "line 1"),
    "stage_in_a_footnote": (f"{HEAD}\n1,3,4\nMeasured after bronchodilator", "line 3"),
    "flag_in_words": (f"{HEAD},is_post\n1,3,4,TRUE", "is_post"),
    "rejected_above": ("ID;1\nStatus;rejected\nParameter;Value\nFEV1;3", "line 2"),
    "error_on_the_best": (f"{HEAD},trial,ErrorCode\n1,3,4,1,\n1,3.1,4,2,cough", "ErrorCode"),
    "reason_for_exclusion": (f"{HEAD},reason for exclusion\n1,3,4,poor", "input.codes.rejected"),
    "stages_beside_a_verdict": (f"{HEAD},x\n1,3,4,pre\n1,3.1,4,post\n1,3.3,4,rejected", "'x'"),
    "half_a_year_older": (f"{HEAD},age\n1,1.6,2,8.1\n1,1.7,2,8.7", "ages"),
    "grown": (f"{HEAD},height\n1,1.6,2,128\n1,1.7,2,131", "heights"),
    "two_people": (f"{HEAD},sex\n1,3,4,f\n1,3.1,4,m", "sexes"),
    "z_scores": ("subject,FEV1\n1,0.54\n2,-1.2\n3,1.1\n4,-0.3", "z-scores"),
    "percentages": ("subject,FEV1\n1,85\n2,101\n3,64", "percentages of predicted"),
    "times_in_an_unknown_unit": ("subject,minutes [d],FEV1\n1,1,3\n1,2,3.05", "input.units"),
    "grade_f": (f"{HEAD},FEV1 QC grade\n1,3,4,F", "FEV1 QC grade"),
    "grade_f_explained": (f"{HEAD},FEV1_QUAL\n1,3,4,F - not usable", "FEV1_QUAL"),
    "grade_f_of_two": (f"{HEAD},Quality (FEV1/FVC)\n1,3,4,F/A", "Quality"),
    "grade_f_in_a_line": ("ID;1\nParameter;Value\nFEV1;3\nSession quality;F", "Session quality"),
    "all_rejected": (f"{HEAD},Valid\n1,3,4,no", "Valid"),
    "column_in_another_unit": ("subject,FEV1\n1,3100\n2,2500\n3,1900", "input.units.fev1_l"),
}
# fmt: on


@pytest.fixture(scope="module")
def judged(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("meaning"))
    for name, (table, _) in (QUIET | DOUBTFUL).items():
        study.write(f"raw/{name}/table.csv", f"{table}\n")
    header = ["subject", "FEV1"]
    for sheet, fev1 in (("week4", 3.0), ("week12", 3.05)):
        study.write(f"raw/file_names/{sheet}.xlsx", as_workbook([header, ["1", fev1]], "xlsx"))
        study.write(f"raw/constant/{fev1}.csv", f"subject,FEV1,zz\n1,{fev1},{len(sheet) - 4}\n")
        study.write(f"raw/recordings/1/blow_{sheet}.csv", blow_text(fev1))
        study.write(f"raw/dated_tables/1/spiro_{2020 + len(sheet)}.csv", f"FEV1,FVC\n{fev1},4\n")
        study.write(f"raw/dated_blows/1/2025030{len(sheet)}_blow.csv", blow_text(fev1))
        study.write(f"raw/titles/{fev1}.csv", f"Results of {sheet}\nsubject,FEV1\n1,{fev1}\n")
        study.write(f"raw/resent/{fev1}.csv", f"subject,FEV1,FVC\n1,{fev1},4\n2,,4\n")
    study.write("raw/supp/re.csv", "USUBJID,RESEQ,RETESTCD,RESTRESN\n1,1,FEV1,3\n1,2,FEV1,3.1\n")
    study.write(
        "raw/supp/suppre.csv", "USUBJID,IDVARVAL,QNAM,QLABEL,QVAL\n1,2,REACC,Acceptable,N\n"
    )
    study.write("raw/predicted/Soll.csv", "subject,FEV1\n1,3\n")
    study.write("raw/impossible/t.csv", "subject,sex,age,height,FEV1,FVC\n1,m,6,112,4.1,4.9\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        return study.run()


_OF_NO_VALUE = ("subject_not_listed", "layout_unconfirmed")


def said(study, centre, severity):
    rows = study.rows("findings", centre=centre, severity=severity)
    return [row["message"] for row in rows if row["code"] not in _OF_NO_VALUE]


@pytest.mark.parametrize("name", QUIET)
def test_clean_tables_stay_quiet(judged, name):
    assert judged.row("visits", centre=name)["fev1_l"] == QUIET[name][1]
    assert said(judged, name, "error") + said(judged, name, "warning") == []


@pytest.mark.parametrize(
    ("name", "named"),
    [
        *((name, named) for name, (_, named) in DOUBTFUL.items()),
        *(("file_names", "input.files"), ("recordings", "week12"), ("constant", "two files")),
        *(("titles", "two files"), ("resent", "input.ignore"), ("predicted", "predicted")),
        *(("supp", "verdicts"), ("dated_tables", "two files"), ("dated_blows", "dates")),
    ],
)
def test_doubtful_tables_give_null_and_an_error_that_names_the_cause(judged, name, named):
    assert {row["fev1_l"] for row in judged.rows("visits", centre=name)} <= {None}
    assert named in " ".join(said(judged, name, "error"))


def test_lone_pef_of_quiet_breathing_is_withheld_until_its_unit_is_confirmed(study):
    study.write("raw/a/t.csv", "subject,PEF\n1,0.45\n2,6.5\n").run()
    assert [row["pef_l_s"] for row in study.rows("visits")] == [None, 6.5]
    study.settings('[input.units]\npef_l_s = "L/s"').run()
    assert [row["pef_l_s"] for row in study.rows("visits")] == [0.45, 6.5]


def test_predicted_rows_are_parted_from_measured_ones_once_confirmed(study):
    study.write("raw/a/t.csv", "subject,kind,FEV1\n1,Actual,3\n1,Pred,3.1\n")
    study.confirm("kind=accepted", "kind:Actual=yes", "kind:Pred=no")
    assert study.run().row("visits")["fev1_l"] == 3


def test_verdict_on_fev1_leaves_the_fvc(judged):
    assert judged.row("visits", centre="verdict_for_fev1_alone")["fvc_l"] == 4.1


def test_reported_grade_u_is_published_but_decides_no_verdict(study):
    rows = ("1,pre,2,3,A,A", "1,post,2.5,3.6,A,U", "2,pre,2,3,U,U", "2,post,2.5,3.6,A,A")
    study.write(
        "raw/a/t.csv", "\n".join(("subject,stage,FEV1,FVC,FEV1 grade,FVC grade", *rows, ""))
    )
    pairs = study.run().rows("bronchodilator")
    assert {(x["subject"], x["measure"]): (x["post"], x["responder_2005"]) for x in pairs} == {
        ("1", "fev1_l"): (2.5, True),
        ("1", "fvc_l"): (3.6, None),
        ("2", "fev1_l"): (2.5, None),
        ("2", "fvc_l"): (3.6, None),
    }


def test_impossible_z_is_never_published(judged):
    row = judged.row("visits", centre="impossible")
    assert (row["fev1_l"], row["fev1_z"], row["fvc_pct_pred"], row["fev1_fvc_z"]) == (
        4.1,
        None,
        None,
        None,
    )
    assert "reference.max_z" in " ".join(said(judged, "impossible", "error"))


@pytest.mark.parametrize(
    "table",
    [
        "Spirometry,Pre,,Post,\nsubject,FEV1,FVC,FEV1,FVC\n1,3,4,3.5,4.2",
        ",FEV1,,FVC,\nPatient ID,Pre,Post,Pre,Post\n1,3,3.5,4,4.2",
        "subject,FEV1,,FVC,\nNo.,Pre,Post,Pre,Post\n1,3,3.5,4,4.2",
        ",Pre,,Post,,Predicted\nsubject,FEV1,FVC,FEV1,FVC,FEV1\n,L,L,L,mL,L\n1,3,4,3.5,4200,9",
        "ID: 1\nResults,,Pre,,Post,\nIndex,Unit,Best,%Pred,Best,%Pred\n"
        "FEV1,L,3,80,3.5,90\nFVC,L,4,90,4.2,95",
    ],
)
def test_two_header_rows_with_any_corner_cell(table):
    assert values(read(table)) == {
        ("1", "pre", "fev1_l"): 3,
        ("1", "pre", "fvc_l"): 4,
        ("1", "post", "fev1_l"): 3.5,
        ("1", "post", "fvc_l"): 4.2,
    }


def test_stages_centred_over_their_columns_are_not_guessed():
    table = ",,Pre,,,Post,\nParameter,Best,Pred,%Pred,Best,Pred,%Pred\nFEV1,3,4,75,3.4,4,85"
    assert "unclear which columns" in rejection(table).message


@pytest.mark.parametrize("second", ["subject,FEV1 post,FEV1 pre", "subject,FEV1 pre,FEV1 pred"])
def test_rows_under_another_header_are_not_read_by_the_first(second):
    first = "subject,FEV1 pre,FEV1 post"
    export = read(f"{first}\n1,3,3.3\n\n{second}\n2,2.9,2.5\n{first}\n3,2,2.2\n")
    assert {row.identity.subject for row in rows(export)} == {"1", "3"}
    assert "another header, in line 4" in messages(export)


def test_pef_beside_a_washout_label_that_is_not_understood_is_not_read():
    assert not any(x[2] == "pef_l_s" for x in values(read("subject,LCI_n2,TLC,PEF\n1,7,6,1.4")))


def test_stage_in_a_title():
    assert values(read("Post-bronchodilator results\nsubject,FEV1\n1,3")) == {
        ("1", "post", "fev1_l"): 3
    }


@pytest.mark.parametrize("row", ["FVC;L;4,2;4,6;91", "FVC;4,6;4,2;91", "FVC;4,2", "FVC\tmL\t4200"])
def test_parameter_list_without_a_header(row):
    assert values(read(f"ID;1\n{row}")) == {("1", None, "fvc_l"): 4.2}


def test_parameter_list_whose_columns_cannot_be_told_asks_for_a_header():
    assert "input.header" in rejection("FVC;L;4,2;4,6\nFEV1;L;3,2;3,6").text


def test_bare_frc_takes_its_meaning_from_its_table():
    assert ("1", None, "frc_l") in values(read("subject,LCI,FRC\n1,7,3"))
    assert ("1", None, "frc_pleth_l") in values(read("subject,sRaw,FRC\n1,1,3"))
    assert len(values(read("subject,LCI,sRaw,FRC\n1,7,1,3"))) == 2


def test_column_that_looks_like_a_measure_is_a_finding():
    export = read("subject,FVC,FEV1_x12,FEV3,FVC pred,shoe\n1,4,3,3.8,4.4,43")
    assert [(x.severity, x.code) for x in export.findings] == [
        ("error", "unread_measure"),
        ("info", "other_measures"),
    ]
    assert [name in messages(export) for name in ("x12", "FEV3", "pred", "shoe")] == [
        True,
        True,
        False,
        False,
    ]
    assert "SPXNFEV1" in rejection("subject,sex,SPXNFEV1\n1,m,3100").message


def keyed(table):
    return [(*x.identity[1:4], v) for x in rows(read(table)) for v in x.values.values()]


@pytest.mark.parametrize(
    "table",
    [
        "subject,FEV1 pre week 1,FEV1 post week 1,FEV1 pre week 2\n1,3,3.4,2.9",
        ",week 1,,week 2\nsubject,FEV1 pre,FEV1 post,FEV1 pre\n1,3,3.4,2.9",
        "subject,stage,FEV1\nweek 1\n1,pre,3\n1,post,3.4\nweek 2,,\n1,pre,2.9",
    ],
)
def test_visits_in_labels_or_in_lines_of_their_own(table):
    assert keyed(table) == [
        ("1", "week 1", "pre", 3),
        ("1", "week 1", "post", 3.4),
        ("1", "week 2", "pre", 2.9),
    ]


def test_lone_blank_key_is_neither_filled_nor_taken_for_pre():
    export = read("subject,stage,FEV1\n1,pre,3\n1,pre,3.05\n1,post,3.4\n1,,3.45")
    assert ([row.line for row in rows(export)], export.findings[0].line) == ([2, 3, 4], 5)


def test_printed_report_is_named_and_not_read_in_part():
    report = "Parameter  Pred  Pre  Post\nFVC  4.5  4.1  4.2\nFEV 1  3.6  3.1\nPEF  9  8\n"
    assert "printed report" in rejection(report).message


@pytest.mark.parametrize(
    "others",
    [
        "2,8.88,8.88,",
        "2,3,8.88,",
        "2,3,4,8.88\n3,3.1,4.2,8.88\n4,3.2,4.3,8.88\n5,3.3,4.4,8.88\n6,3.4,4.5,8.88",
        "Codes: 8.88 = unable to blow,,,",
    ],
)
def test_number_that_a_table_uses_as_a_code_is_no_pef(others):
    table = f"subject,FEV1,FVC,PEF\n1,2.9,4.1,8.88\n{others}\n"
    export = read(table)
    assert set(rows(export)[0].values) == {"fev1_l", "fvc_l"}
    assert "8.88 for a missing value" in " ".join(x.message for x in export.findings)
    assert rows(read(table, missing=("-1",)))[0].values["pef_l_s"] == 8.88


def test_word_among_numbered_trials_is_no_trial():
    table = "subject,trial,LCI\n1,1,7\n1,2,7.2\n1,Mean,7.1\n1,Medelvärde,7.1\n"
    export = read(table)
    assert [row.values["lci"] for row in rows(export)] == [7, 7.2]
    assert [x.line for x in export.findings if x.severity == "error"] == [5]
    assert len(rows(read(table, codes={"recording": {"Medelvärde": "3"}}))) == 3


@pytest.mark.parametrize(("label", "is_read"), [("Messung", 1), ("Test Type", 1), ("Surgery", 0)])
def test_plain_pre_and_post_are_stages_under_a_label_that_says_nothing_else(label, is_read):
    export = read(f"subject,{label},FEV1\n1,Pré,3\n1,FVC Post,3.1\n")
    assert [row.identity.stage for row in rows(export)] == (
        ["pre", "post"] if is_read else [None] * 2
    )
    assert len(doubted(export)) == 1 - is_read


def test_bare_date_above_several_people_is_not_their_visit():
    def dates(label, lines):
        export = read(f"{label}: 2025-03-04\nsubject,FEV1\n{lines}")
        return {row.identity.visit_date for row in rows(export)}

    assert dates("Date", "1,3\n2,3\n") == {None}
    assert dates("Date", "1,3\n") == dates("Test date", "1,3\n2,3\n") == {"2025-03-04"}


def test_folder_whose_recordings_name_several_people_is_no_subject(study):
    for folder, names in (("export", ("A1", "A2")), ("007", ("ST-7-pre", "7")), ("008", ("x9",))):
        for at, name in enumerate(names):
            text = f"# subject: {name}\n{blow_text(4 + at / 20)}"
            study.write(f"raw/bern/{folder}/{at}.csv", text)
    assert {row["subject"] for row in study.run().rows("visits")} == {"A1", "A2", "007", "008"}
    study.settings('[input]\npath_pattern = "{subject}/*"').run()
    assert {row["subject"] for row in study.rows("visits")} == {"export", "007", "008"}


def test_blows_in_columns_side_by_side(study):
    blows = [blow_text(fvc, duration_s=seconds).split()[1:] for fvc, seconds in ((4, 8), (4.5, 6))]
    lines = [f"{a},{b.partition(',')[2]}," for a, b in zip_longest(*blows, fillvalue="")]
    header = "Time (s),Volume pre trial 1,Trial 1 post volume (L),Volume post trial 2"
    study.write("raw/bern/1/1/curves.csv", "\n".join([header, *lines, ""])).run()
    found = {row["stage"]: row["fvc_l"] for row in study.rows("blows")}
    assert found == pytest.approx({"pre": 4, "post": 4.5}, abs=0.01)
    assert not study.codes(severity="error")
