"""Workbooks and data sets, in synthetic studies, give what their authors saw."""

import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

from tests.studies import Study

CASES = Path(__file__).parents[2] / "cases/files"
DAY = date(2026, 3, 4)
# For each case: the columns, their values in each row, and the codes of its file's findings.
# fmt: off
RIGHT = {
    "dta_date_birth": (["age"], [(36,), (27.17,), (24.83,)], set()),
    "xpt_date_eurdfdd10": (["age", "visit_date"], [(36, DAY)], set()),
    "xlsx_1904": (["visit_date"], [(DAY,), (DAY,)], set()),
    "xlsx_hidden_first_sheet": (["age"], [(54,)], {"hidden_sheet"}),
    "xlsx_hidden_sheet": (["subject", "fev1_l"], [("001", 2.61)], {"hidden_sheet"}),
    "xlsx_hidden_row": (["fev1_l"], [(2.73,)], {"hidden_cells"}),
    "xlsx_errors": (["subject", "stage", "fev1_l"], [
        ("001", "post", 2.8), ("001", "pre", 2.61), ("002", "pre", None),
    ], {"bad_row", "bad_value"}),
    "xlsx_uncached_formula": (["fev1_l"], [(2.61,), (None,)], {"bad_value"}),
    "xlsx_percent": (["fev1_fvc", "rv_tlc"], [(0.74, 0.35)], set()),
    "reference_values_as_measured": (["fev1_l"], [], {"no_values"}),
    "sav_missing_excluded": (["fev1_l"], [(2.61,)], set()),
    "dta_topcoded_age": (["age"], [(54,), (80,), (35,)], set()),
    "dta_covariate": (["pack_years", "cat"], [(0, 3), (32.5, None), (10, 20)], set()),
    "dta114_cp1250": (["subject"], [("ŁÓ01",), ("ŁÓ02",), ("ŁÓ03",)], set()),
    "xpt_cut_at_card": (["fev1_l"], [], {"damaged"}),
    "parquet_duration": (["fvc_l"], [(4.0,)], set()),
    "tabs_split_at_spaces": (["lci"], [(7.1,), (8.4,), (9.2,)], {"other_measures"}),
    "thousands_mark_in_blow": (["fvc_l"], [(4.44,)], set()),
}
# fmt: on


def case(name, tmp_path, more=""):
    folder = shutil.copytree(CASES / name, tmp_path / name)
    toml = folder / "study.toml"
    return Study(folder, more + (toml.read_text() if toml.exists() else ""))


def published(study, columns):
    rounded = lambda x: round(x, 2) if type(x) is float else x  # noqa: E731
    return [tuple(rounded(row[name]) for name in columns) for row in study.rows("visits")]


@pytest.mark.parametrize("name", RIGHT)
def test_a_file_gives_what_its_author_saw(name, tmp_path, no_report):
    columns, values, codes = RIGHT[name]
    study = case(name, tmp_path).run()
    assert published(study, columns) == values
    of_people = {"subject_not_listed", "subject_without_data", "layout_unconfirmed"}
    assert study.codes() - of_people == codes


def test_semicolons_win_over_spaces_in_labels(tmp_path, no_report):
    study = case("semicolons_split_at_spaces", tmp_path)
    study.confirm(*(f"{v}_{m}={m}, visit {v}" for v in ("bl", "m6") for m in ("fev1", "fvc"))).run()
    assert published(study, ["visit", "fev1_l"])[:2] == [("bl", 2.11), ("m6", 2.06)]


def test_a_setting_reads_hidden_sheets(tmp_path, no_report):
    study = case("xlsx_hidden_sheet", tmp_path, "input.read_hidden_sheets = true\n").run()
    assert {row["subject"] for row in study.rows("visits")} == {"001", "999"}
    assert "hidden_sheet" not in study.codes()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_a_small_file_that_unpacks_to_gigabytes_is_refused_under_a_cap_on_memory():
    """Its 2 kB hold 500 rows that share one text of 10 MB."""
    program = """
import re, resource, sys
import pyarrow.compute, pyarrow.parquet
from tests.pipelines.ingest.readers.reading import parts
used_kb = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_DATA, (1024 * used_kb + 400_000_000,) * 2)
(part,) = parts(open(sys.argv[1], "rb").read())
print(part.result.code, part.result.text)
"""
    command = [sys.executable, "-c", program, CASES / "parquet_memory/raw/bern/t.parquet"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=CASES.parents[2],
        env={"ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1"},
    )  # fmt: skip
    assert done.stdout.startswith("too_large"), done.stderr
    assert "limits.unpacked_mb" in done.stdout


def test_cells_that_were_not_understood_do_not_reach_the_cache(study, no_report):
    labels = ["FEV1", "FVC", "sex", "age", "visit_date", "stage", "accepted", "ethnicity", "qq"]
    sound = ["3.1", "4.1", "male", "40", "2020-01-02", "pre", "yes", "caucasian", "1"]
    rows = [[f"{n}", *sound[:n], "Zzleak", *sound[n + 1 :]] for n in range(len(labels))]
    lines = [["subject", *labels], *rows, *([f"9{n}", *sound] for n in range(9))]
    study.write("raw/a/t.csv", "".join(",".join(x) + "\n" for x in lines))
    long = "subject,parameter,value,unit\n1,FEV1,3,L\n1,FVC,Zzleak,L\n2,FEV1,3,Zzleak\n2,FVC,4,L\n"
    study.write("raw/b/t.csv", long).write("raw/c/1/1/b.csv", "time_s,volume_l\n0,0\n1,Zzleak\n")
    assert {"bad_value", "bad_row"} <= study.run().codes()
    stored = [x for x in (study.path / "results").rglob("*") if x.is_file()]
    assert any("cache" in str(x) for x in stored)
    assert [x.name for x in stored if b"zzleak" in x.read_bytes().lower()] == []
