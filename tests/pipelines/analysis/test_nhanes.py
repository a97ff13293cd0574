"""Every figure that R and pROC gave for NHANES, from the published tables."""

import csv
import json

from pytest import approx

import pft
from tests.studies import cli

KNOWN = "asthma is not null"
FEF = "fef25_75_l_s"


def test_every_expected_statistic(nhanes_study, real_data):
    with (real_data / "cohort/nhanes_expected_statistics.csv").open() as stream:
        expected = {row["statistic"]: float(row["value"]) for row in csv.DictReader(stream)}
    call = ("roc", nhanes_study, "--marker", "fev1_fvc", "--marker", FEF, "--case", "asthma='yes'")
    markers = json.loads(cli(*call, "--format", "json").out)
    (pair,) = json.loads(cli(*call, "--format", "json", "--table", "pairs").out)
    ours = {
        "n": markers[0]["n_cases"] + markers[0]["n_controls"],
        "n_asthma": markers[0]["n_cases"],
        "delong_paired_z": pair["z"],
        "delong_paired_p": pair["p"],
    }
    for name, row in zip(("ratio", "fef"), markers, strict=True):
        assert row["direction"] == "lower"
        ours[f"{name}_youden_cutoff"] = row["cutoff"]
        for figure in ("auc", "auc_low", "auc_high", "sensitivity", "specificity"):
            ours[f"{name}_{figure}"] = row[figure]
    with pft.open_results(nhanes_study) as results:
        cycles = pft.stats.compare(results, "fev1_fvc", "centre", where=KNOWN).iloc[0]
        asthma = pft.stats.compare(results, "fev1_fvc", "asthma", table="pairs").iloc[0]
        adults = f"{KNOWN} and age >= 25"
        model = pft.stats.age(results, "fev1_fvc", where=adults).iloc[0]
        offsets = pft.stats.age(results, "fev1_fvc", where=adults, table="offsets")
    ours |= {
        "ratio_by_cycle_kruskal_h": cycles.kruskal_h,
        "ratio_by_cycle_kruskal_p": cycles.kruskal_p,
        "ratio_by_asthma_welch_t": asthma.welch_t,
        "ratio_by_asthma_welch_df": asthma.welch_df,
        "age_model_n": model.n,
        "age_model_slope": model.slope,
        "age_model_slope_se": model.se,
        "age_model_residual_sd": model.residual_sd,
    }
    for row in offsets.itertuples():
        ours[f"age_model_offset_{row.centre.replace('-', '_')}"] = row.offset
    assert ours == approx(expected, rel=1e-6, abs=0)
