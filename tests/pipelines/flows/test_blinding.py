"""A blinded column reaches nothing under results/, and can be joined afterwards."""

import json
import re
import shutil
import zlib
from base64 import b64decode
from contextlib import suppress

import numpy as np
import pyarrow.parquet as pq
import pytest
from pytest import approx

import pft
from tests.studies import Study, cli

ARMS = ("zzdummy", "zzverum")
PEOPLE = range(40)
OPEN = f"""
[airway]
enabled = false
[input.columns]
Treated = "covariate:given"
[input.codes.arm]
P = "{ARMS[0]}"
[labels.values.arm]
{ARMS[1]} = "Drug"
[report]
group = "arm"
group_order = ["{ARMS[0]}", "{ARMS[1]}"]
comparisons = [{{ measures = ["fev1_l"] }}, {{ measures = ["fev1_l"], by = "smoker" }}]
[[report.change]]
name = "{ARMS[1]} against {ARMS[0]}"
measures = ["fev1_l"]
reference = "{ARMS[0]}"
[[report.roc]]
markers = ["fev1_l"]
case = "ARM = '{ARMS[1]}'"
"""
BLIND = '[privacy]\nblind = ["ARM", "given"]\n' + OPEN


def fev1(who, visit):
    return round(2 + who / 50 + 0.2 * (who % 2) * (visit > 1) + 0.05 * np.sin(who * visit), 3)


def trial(folder, settings):
    """The arm is in the list, and under another name in an export."""
    listed = (f"a,{x:03d},male,50,175,{ARMS[x % 2]},{'ny'[x % 3 == 0]}\n" for x in PEOPLE)
    tests = (f"{x:03d},{v},{fev1(x, v)},{ARMS[x % 2]}\n" for x in PEOPLE for v in (1, 2))
    study = Study(folder, settings)
    study.write("subjects.csv", "centre,subject,sex,age,height_cm,arm,smoker\n" + "".join(listed))
    study.blow("a/000/3/b.csv")
    return study.write("raw/a/t.csv", "subject,visit,fev1_l,Treated\n" + "".join(tests))


def contents(path):
    """The file's bytes, and whatever it holds compressed."""
    yield (data := path.read_bytes())
    if path.suffix == ".parquet":
        yield repr(pq.read_table(path).to_pydict()).encode()
    for packed in re.findall(rb"[A-Za-z0-9+/]{40,}=*", data):
        with suppress(ValueError, zlib.error):
            yield zlib.decompress(b64decode(packed), 47)


def holders(study):
    """The files under results/ in which an arm is to be found."""
    files = (x for x in (study.path / "results").rglob("*") if x.is_file())
    found = (x for x in files if any(arm.encode() in own for own in contents(x) for arm in ARMS))
    return {x.relative_to(study.path / "results").as_posix() for x in found}


@pytest.fixture(scope="module")
def blinded(tmp_path_factory):
    study = trial(tmp_path_factory.mktemp("blinded") / "study", BLIND)
    row = f"a,003,correct,arm,{ARMS[1]},{ARMS[0]},was given {ARMS[0]}"
    row += "\na,004,correct,smoker,n,y,asked again"
    study.write("overrides.csv", f"centre,subject,action,field,old,new,reason\n{row}\n").run()
    assert cli("freeze", study.path, "lock").status == 0
    return study


def test_no_byte_under_results_holds_an_arm(blinded):
    for only in (("--subject", "a/001"), ("--centre", "a")):
        assert cli("report", blinded.path, *only).status == 0
    assert cli("review", blinded.path).status == 0
    assert holders(blinded) == set()
    assert list(blinded.rows("subjects")[0])[-2:] == ["listed", "smoker"]
    stored = json.loads(blinded.rows("runs")[-1]["settings"])
    assert [x["by"] for x in stored["report"]["comparisons"]] == ["smoker"]
    assert not {x for x in blinded.codes() if x.startswith("blind")}


def test_hashes_do_not_tell_the_arms_apart(blinded):
    """People who differ only in their arm have the same hash of their demographics."""
    assert len({x["demographics"] for x in blinded.rows("provenance")}) == 2


def test_blinding_later_leaves_it_only_in_the_runs_that_are_named(tmp_path):
    study = trial(tmp_path / "study", OPEN).run()
    assert cli("freeze", study.path, "early").status == 0
    assert cli("report", study.path, "--subject", "a/001").status == 0
    assert {"report.html", "cache/work.sqlite"} < holders(study)

    study.settings(BLIND + "[run]\nsettle_s = 0\nkeep_runs = 2").run()
    first = study.rows("runs")[0]["run_id"]
    for command in (("report",), ("report", "--subject", "a/002")):
        assert cli(*command, study.path, "--run", "early").status == 0
    saved = "--format", "dta", "--table", "visits", "--run", "early"
    assert "Left out" in cli("export", study.path, study.path / "results/out", *saved).err
    assert {x.rpartition("/")[0] for x in holders(study)} == {f"runs/{first}", "frozen/early"}
    told = study.rows("findings", code="blind_in_stored_runs")
    assert [f"results/runs/{first}, results/frozen/early." in x["message"] for x in told] == [
        True
    ] * 2

    shutil.rmtree(study.path / "results/frozen/early")
    assert holders(study.run()) == set() and "blind_in_stored_runs" not in study.codes()


@pytest.mark.parametrize(
    ("name", "said"), [("sex", "pft's own"), ("treated", "published as 'given'")]
)
def test_a_name_that_would_hide_nothing_stops_the_run(tmp_path, name, said):
    study = trial(tmp_path / "study", f'[privacy]\nblind = ["{name}"]\n{OPEN}')
    assert said in study.attempt().err and holders(study) == set()


def test_the_list_unblinds_a_frozen_run_and_leaves_no_trace(blinded, tmp_path, monkeypatch):
    from statsmodels.api import OLS

    design = [(x % 2, fev1(x, 1), 1) for x in PEOPLE]
    expected = OLS([fev1(x, 2) for x in PEOPLE], design).fit().params[0]
    key = tmp_path / "key.csv"
    key.write_text(
        "Subject ID;Arm\n" + "".join(f"{x:03d};{('P', ARMS[1])[x % 2]}\n" for x in reversed(PEOPLE))
    )
    change = "stats", "change", blinded.path, "--measure", "fev1_l", "--by", "arm", "--run", "lock"
    for file in (key, blinded.path / "subjects.csv"):
        row = json.loads(cli(*change, "--covariates", file, "--format", "json").out)[0]
        assert (row["reference"], row["group"]) == ARMS
        assert (row["n"], row["difference"]) == (40, approx(expected))
    assert "'arm' is blinded" in cli(*change).err
    roc = "roc", blinded.path, "--marker", "fev1_l", "--case", f"arm = '{ARMS[1]}'"
    assert cli(*roc, "--covariates", key).status == 0 and cli(*roc).status == 2
    refused = cli(*change, "--covariates", key, "--out", blinded.path / "results/x.csv")
    assert "Save it elsewhere" in refused.err
    # Drawing every figure three times is slow, and is tested with the report.
    monkeypatch.setattr("pipelines.report.document.export", lambda _, folder: folder.mkdir())
    figures = "--export", tmp_path / "paper", "--run", "lock", "--covariates", key
    assert cli("report", blinded.path, *figures).status == 0
    assert f"{ARMS[1]} against {ARMS[0]}" in (tmp_path / "paper/report.html").read_text("utf-8")
    assert holders(blinded) == set()


def test_a_list_replaces_and_displaces_columns_and_says_whom_it_missed(blinded, tmp_path):
    rows = "a,001,1,x,1.5\na,001,2,y,\na,2,,z,3\n"
    (key := tmp_path / "key.csv").write_text("centre,subject,visit,SMOKER,ps_low\n" + rows)
    with pft.open_results(blinded.path) as results:
        notes = " ".join(pft.stats.add_covariates(results, key))
        found = results.query(
            "select visit, smoker, ps_low, pft_ps_low from visits where subject = '001'"
        )
    assert found.fillna(0).values.tolist() == [["1", "x", 1.5, 0], ["2", "y", 0, 0]]
    assert (
        "not in key.csv: 39, such as a/000" in notes and "not in the run: 1, such as a/2" in notes
    )
    assert "differs at 79 visits" in notes


def test_a_correction_outlasts_the_list_and_a_contradiction_gives_null(blinded, tmp_path):
    (key := tmp_path / "key.csv").write_text("subject,smoker\n004,n\n005,y\n007,y\n007,n\n")
    with pft.open_results(blinded.path) as results:
        notes = " ".join(pft.stats.add_covariates(results, key))
        found = results.query("select distinct subject, smoker from visits where smoker > ''")
    assert dict(found.values) == {"004": "y", "005": "y"}
    assert "two values of smoker, and so have none: 1, such as a/007" in notes


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("subject,arm\n1,x\n2,y\n", "Keep leading zeros"),
        ("subject,sex\n001,male\n", "no covariate"),
        ("arm,dose\nx,1\n", "no column subject"),
        ("", "no covariate"),
    ],
)
def test_a_list_that_cannot_be_joined_says_why(blinded, tmp_path, text, said):
    (key := tmp_path / "key.csv").write_text(text)
    refused = cli("stats", "describe", blinded.path, "--covariates", key)
    assert refused.status == 2 and said in refused.err
