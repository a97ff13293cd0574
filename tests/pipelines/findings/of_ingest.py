"""Cases for the codes of files, tables and people."""

from pathlib import Path

from tests.pipelines.findings.inputs import (
    BLOW,
    DATED,
    FVC,
    MAN,
    TWO_VISITS,
    ndd,
    one,
    several,
    table,
    zipped,
)
from tests.studies import blow_text, cli

SAMPLES = Path(__file__).parents[2] / "cases/files"
# fmt: off
FILES = {
    "not_an_export:info": {"letter.pdf": "%PDF-1.4"},
    "hidden_sheet:warning": {"t.xlsx": (SAMPLES / "xlsx_hidden_sheet/raw/bern/t.xlsx").read_bytes},
    "hidden_cells:warning": {"t.xlsx": (SAMPLES / "xlsx_hidden_row/raw/bern/t.xlsx").read_bytes},
    "empty:error": one(""),
    "too_large:error": one(BLOW) | {"settings": "limits.samples = 100"},
    "damaged:error": {"x.zip": zipped()[:-40]},
    "encrypted:error": {"x.zip": zipped(flags=1)},
    "compression:error": {"x.zip": zipped(method=9)},
    "unsafe_path:error": {"x.zip": zipped("../blow.csv")},
    "unknown_format:error": {"x.db": b"SQLite format 3\0" + bytes(200)},
    "not_text:error": one(bytes(range(1, 9)) * 50),
    "encoding:error":
        {"t.csv": b"subject,fvc_l\n1\xff,4.0\n", "settings": 'input.encoding = "utf-8"'},
    "encoding_guessed:warning":
        {"t.csv": "subject,fvc_l,note\n1,4.0,повторить\n".encode("cp1251")},
    "bad_quotes:error": table("subject,fvc_l", '"1,4.0', '"2"x,4.1'),
    "bad_xml:error": {"x.xml": ndd()[:-30]},
    "xml_entities:error": {"x.xml": "<!DOCTYPE ndd [<!ENTITY a 'aaaa'>]><ndd >&a;</ndd>"},
    "bad_header:error": {"1/1/x.wf": "[Header]\nType=VT\n[Data]\n0\n1\n"},
    "truncated:error": one(BLOW[:-9]),
    "perhaps_truncated:warning":
        {"t.csv": "subject,fvc_l\n" + "".join(f"{n},4.{n}15\n" for n in range(1, 9)) + "9,4.1"},
    "spiroware_a_file:error": one("Time\tFlow\tO2\tCO2\tMMss\n0\t0\t21\t0\t29\n5\t0\t21\t0\t29\n"),
    "ndd_skipped:warning": {"x.xml": ndd(curve=False)},
    "ndd_skipped:error": {"x.xml": ndd(stage="Sideways")},
    "ndd_skipped:info": {"x.xml": ndd(kind="MVV")},
    "predicted_values:error": {"predicted.csv": FVC["t.csv"]},
    "named_rejected:error": {"1/1/blow_rejected.csv": BLOW},
    "duplicate_recording:info": several(BLOW, BLOW),
    "duplicate_table:info": FVC | {"u.csv": FVC["t.csv"]},
}
TABLES = {
    "no_header:error": table("qq,zz", "1,2"),
    "header_setting:error":
        one("0,0,0\n1,1,1\n") | {"settings": 'input.header = ["time_s", "volume_l"]'},
    "units_row:error": one("time flow volume\n[s] [L/s]\n0 0 0\n0.01 1 1\n"),
    "missing_column:error": table("SEQN,SPXRAW", '1,"0,1,2,3"'),
    "layout_unconfirmed:warning": table("subject,fvc_l,shoe", "1,4.0,43"),
    "layout_held:error": table("ID,FVC", "1,4.0") | {"settings": "input.require_confirmed = true"},
    "unclear_subject:error": table("ID,person code,fvc_l", "1,P1,4", "2,P1,4.1", "3,P2,3"),
    "comment_needs_review:warning": table("subject,fvc_l,comment", "1,4.0,no reason to exclude"),
    "no_measure:error": table("subject,sex,age", "1,male,40"),
    "no_values:error": table("subject,fvc_l", "1,"),
    "rival_columns:error": table("subject,ITGV,FRCpleth,fvc_l", "1,3.0,3.4,4.0"),
    "ambiguous_label:error": table("subject,FRC,fvc_l", "1,3.0,4.0"),
    "unread_column:error": one(f"# Provocation: MCh 0.25 mg/ml\n{BLOW}"),
    "unread_measure:error": table("subject,FEV1 xq,fvc_l", "1,3.0,4.0"),
    "unread_measure:warning": table("subject,FEV1 xq 7,fev1_l", "1,3.1,3.0"),
    "other_measures:info": table("subject,FEV1/TLC,fvc_l", "1,0.5,4.0"),
    "measure_of_another_test:info": table("subject,LCI,PEF", "1,7.0,0.5"),
    "separate_verdicts:error": table("USUBJID,QNAM,QVAL", "1,ACCEPT,N"),
    "not_trials:error": table("subject,fev1_l,fvc_l", "1,2.9,4", "1,2.35,3.6", "1,1.8,3.1"),
    "unknown_stage:error": {"1/1/pre_post.csv": BLOW},
    "centre_column:error": table("site,subject,fvc_l", "x,1,3", "y,1,4"),
    "missing_code:error": table("subject,fev1_l,fvc_l", "1,9.99,9.99", "2,3.0,4.0"),
    "unknown_unit_label:error": table("subject,FEV1 [dL],fvc_l", "1,30,4.0"),
    "unit_inferred:info": table("subject,FEV1/FVC", "1,75"),
    "column_unit:error": table("subject,fvc_l", "1,4000", "2,4100", "3,4200"),
    "centre_unit:error": {f"{n}.csv": f"subject,sreff_kpa_s\n{n},{n + 5}\n" for n in range(1, 6)},
    "bad_row:error": table("subject,fvc_l", "1,4.0", "2,4.1,7,7"),
    "bad_value:error": table("subject,fvc_l", "1,4.0", "2,4.x"),
    "bad_value:warning": one(f"# height_cm: tall\n{BLOW}"),
    "total_row:info": table("subject,fvc_l", "1,4.0", "Total,4.0"),
    "impossible_value:error": table("subject,fvc_l", "1,4.0", "2,-4.0", "3,4.1"),
    "doubtful_unit:warning": table("subject,sreff_kpa_s", "1,6.2"),
    "doubtful_peak_flow:error": table("subject,PEF", "1,0.6"),
    "zero_flow:warning": table("subject,fvc_l,fef75_l_s", "1,4.0,0"),
    "fev1_above_fvc:error": table("subject,fev1_l,fvc_l", "1,4.0,3.0"),
    "rv_above_tlc:error": table("subject,rv_l,tlc_l", "1,5.0,4.0"),
    "frc_pleth_above_tlc:error": table("subject,frc_pleth_l,tlc_l", "1,5.0,4.0"),
    "no_accepted_trial:error": table("subject,fvc_l,accepted", "1,4.0,no", "2,4.1,yes"),
    "trials_disagree:warning":
        table("subject,trial,fev1_l", "1,1,3.0", "1,2,3.02", "1,3,3.01", "1,4,3.9"),
}
PEOPLE = {
    "no_subject:error": table("fev1_l,fvc_l", "3.0,4.0"),
    "subject_mismatch:warning": one(f"# subject: 2\n{BLOW}"),
    "personal_identifier:error": {"Zzee_Zzff/1/blow.csv": BLOW},
    "similar_subject:warning": table("subject,fvc_l", "001,4.0") | {"list": [MAN]},
    "subject_not_listed:warning": FVC,
    "subject_without_data:info": {"list": [MAN]},
    "visit_not_listed:warning": TWO_VISITS | {"list": [MAN | {"visit": 1}]},
    "visit_by_date:warning":
        table("subject,visit_date,fvc_l", "1,2020-01-01,4.0", "1,2021-01-01,4.1"),
    "same_recording_two_subjects:warning": {x: blow_text(3.1) for x in ("1/1/b.csv", "2/1/b.csv")},
    "same_recording_two_visits:warning": {x: blow_text(3.2) for x in ("1/1/b.csv", "1/2/b.csv")},
    "conflicting_demographics:error": FVC | {"list": [MAN, MAN | {"sex": "female"}]},
    "conflicting_demographics:warning":
        table("subject,height_cm,fvc_l", "1,157,4.0") | {"list": [MAN]},
    "impossible_age:error": FVC | {"list": [MAN | {"age": 1980}]},
    "impossible_height:error": FVC | {"list": [MAN | {"height_cm": 300}]},
    "impossible_weight:error": FVC | {"list": [MAN | {"weight_kg": 700}]},
    "unusual_height:warning": FVC | {"list": [MAN | {"age": 8, "height_cm": 168}]},
    "no_visit_date:warning": FVC | {"list": [{"birth_date": "1980-01-01"}]},
    "one_age_for_all_visits:warning": DATED | {"list": [MAN]},
    "one_age_for_all_visits:info": TWO_VISITS | {"list": [MAN]},
    "no_current_height:error": DATED | {"list": [{"birth_date": "2012-01-01", "height_cm": 130}]},
}
# fmt: on
OF_A_CENTRE = FILES | TABLES | PEOPLE


def changing_tables(study):
    study.write("raw/a/t.csv", "ID,FVC\n1,4\n").write("raw/b/t.csv", "ID,FVC\n1,4\n").run()
    assert cli("confirm", study.path, "--yes", "--centre", "a").status == 0
    study.write("raw/a/t.csv", "ID,FVC,FEV1\n1,4,3\n").write("raw/b/t.csv", "ID,FVC post\n1,4\n")
    yield study.run()


OF_A_STUDY = {changing_tables: ("new_column:warning", "layout_changed:error")}
