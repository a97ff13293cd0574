"""Gas transfer, classes, and covariates that share a name with a column of ours."""

from pathlib import Path

import numpy as np
from pytest import approx

import pft
from schemas.covariates import RESERVED
from schemas.study import SUBJECTS
from tests.studies import ADULTS, cli


def test_dlco_is_read_in_either_unit_and_never_without_one(study):
    study.write("subjects.csv", ADULTS)
    study.write(
        "raw/a/si.csv",
        "subject,TLCO [mmol/min/kPa],KCO [mmol/min/kPa/L],VA [L],IC,ERV [mL]\n"
        "001,8.9,1.5,6,3.1,1400\n001,9.1,1.5,6,3.3,1400\n",
    )
    study.write(
        "raw/a/us.csv", "subject,DLCO (mL/min/mmHg),DLCO/VA (mL/min/mmHg/L)\n002,26.88,4.48\n"
    )
    study.write("raw/a/bare.csv", "subject,DLCO,KCO,FEV1\n003,9,1.5,3\n").run()
    si, traditional, bare = study.rows("visits")
    for row in (si, traditional):
        assert (row["dlco_mmol_min_kpa"], row["kco_mmol_min_kpa_l"]) == approx((9, 1.5), rel=1e-3)
    assert traditional["dlco_z"] == approx(si["dlco_z"], abs=0.01)
    assert (si["ic_l"], si["erv_l"]) == approx((3.2, 1.4))
    assert np.isfinite([si[f"{x}_z"] for x in ("kco", "va", "ic", "erv")]).all()
    assert (bare["dlco_mmol_min_kpa"], bare["kco_mmol_min_kpa_l"], bare["fev1_l"]) == (
        None,
        None,
        3,
    )
    errors = [x["message"] for x in study.rows("findings", severity="error")]
    assert any("input.units.dlco_mmol_min_kpa" in message for message in errors)
    study.settings('[input.units]\ndlco_mmol_min_kpa = "mmol/min/kPa"').run()
    assert study.row("visits", subject="003")["dlco_mmol_min_kpa"] == 9


def test_classes_agree_with_plain_sql_on_nhanes(nhanes_study):
    with pft.open_results(nhanes_study) as results:
        found = results.query(
            """select count(*) as n, count(gold_airflow_grade) as graded,
            count_if(ers_pattern is distinct from case
                when fev1_fvc_z < -1.645 then if(fvc_z < -1.645, 'possible_mixed', 'obstruction')
                when fvc_z < -1.645 then 'possible_restriction' else 'normal' end) as patterns,
            count_if(gold_airflow_grade is distinct from case when stage = 'pre' then null
                when round(1000 * fev1_l) * 10 >= round(1000 * fvc_l) * 7
                    then if(fev1_pct_pred < 80, 'prism', 'none')
                when fev1_pct_pred < 30 then '4' when fev1_pct_pred < 50 then '3'
                when fev1_pct_pred < 80 then '2' else '1' end) as grades
            from visits where fev1_fvc_z + fvc_z is not null"""
        ).iloc[0]
    assert found.n > 21_000 and found.graded > 1_500
    assert (found.patterns, found.grades) == (0, 0)


def test_only_the_first_releases_names_are_reserved():
    surface = (Path(__file__).parents[2] / "releases/d9d909a/surface.txt").read_text()
    columns = {x.split()[1] for x in surface.splitlines() if x.startswith("column visits.")}
    assert {f"visits.{name}" for name in RESERVED} == columns
    # Nothing makes a new column of subjects give way to a covariate.
    assert set(SUBJECTS.names) - RESERVED == {"listed"}


def test_a_covariate_keeps_its_name_when_visits_gains_it(study):
    study.write(
        "subjects.csv",
        "centre,subject,sex,age,height_cm,DLCO_z,ers_pattern,fev1_z\n"
        "a,001,male,40,175,7,theirs,8\na,002,male,40,175,9,theirs,8\n",
    )
    table = "subject,FEV1,FVC,DLCO [mmol/min/kPa]\n001,2,5,9\n002,2,5,9\n"
    study.write("raw/a/t.csv", table).run()
    row = study.query("select dlco_z, ers_pattern, fev1_z_listed, pft_ers_pattern from visits")
    assert list(row.iloc[0]) == [7, "theirs", 8, "obstruction"]
    assert (
        study.rows("visits")[0]["pft_dlco_z"]
        == study.rows("zscores", measure="dlco_mmol_min_kpa")[0]["z"]
    )
    assert len(study.rows("findings", code="column_renamed", severity="info")) == 2
    with pft.open_results(study.path) as results:
        assert pft.stats.describe(results, "dlco_z")["mean"][0] == 8
    page = Path(cli("report", study.path).out.strip()).read_text()
    assert all(x in page for x in ("ers_pattern: theirs", "Pattern: obstruction", "8.00 [7.50"))
    assert "Pattern: theirs" not in page


def test_each_centre_keeps_its_own_settings_among_centres_that_share_some(study):
    older, strict = '.reference]\nspirometry = "gli_2012"\n', ".bronchodilator]\nlitres_2005 = 1\n"
    study.settings(f"[centres.a{older}[centres.c{older}[centres.c{strict}[centres.d{strict}")
    for centre in "abcd":
        study.write(
            f"raw/{centre}/t.csv",
            "subject,stage,sex,age,height_cm,ethnicity,FEV1\n"
            "1,pre,male,40,175,caucasian,3\n1,post,male,40,175,caucasian,3.5\n",
        )
    assert [(x["equation"], x["responder_2005"]) for x in study.run().rows("bronchodilator")] == [
        ("gli_2012", True),
        ("gli_global_2022", True),
        ("gli_2012", False),
        ("gli_global_2022", False),
    ]
