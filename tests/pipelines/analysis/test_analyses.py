"""The ready-made analyses, on tables with a planted truth."""

from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

import pft
from tests.pipelines.analysis.helpers import publish_tables


@pytest.fixture
def opened(tmp_path):
    return lambda **tables: pft.open_results(publish_tables(tmp_path, **tables))


def test_descriptives_count_missing_values_and_missing_groups(opened):
    values = [("x", 1.0, "male"), ("x", 3.0, "female"), ("x", None, None), (None, 9.0, "male")]
    results = opened(visits=[{"arm": a, "lci": v, "sex": s} for a, v, s in values])
    summary = pft.stats.describe(results, "lci", by="arm")
    assert summary[["group", "n", "missing", "mean"]].values.tolist() == [
        ["x", 2, 1, 2],
        ["(missing)", 1, 0, 9],
    ]
    counts = pft.stats.describe(results, "sex").set_index("level")
    assert counts.loc["male", ["n", "fraction", "missing"]].tolist() == approx([2, 2 / 3, 1])


def test_an_empty_group_is_named_and_the_rest_compared(opened):
    lci = {"a": [1, 2, 3], "b": [4, 5, 6], "c": [7, 8, 9], "empty": [None]}
    results = opened(visits=[{"arm": arm, "lci": x} for arm in lci for x in lci[arm]])
    pairs = pft.stats.compare(results, "lci", "arm", table="pairs")
    # Two of the 20 ways to split six ranks are this extreme, and there are three pairs.
    assert pairs.rank_p.tolist() == approx([0.1] * 3)
    assert pairs.rank_p_holm.tolist() == approx([0.3] * 3)
    assert "lci in empty" in pairs.attrs["notes"][-1]


def test_a_null_case_is_no_control(opened):
    people = [("copd", 5), ("copd", 4), ("none", 1), ("none", 2), (None, 9), ("none", None)]
    results = opened(visits=[{"diagnosis": d, "esi": esi} for d, esi in people])
    (row,) = pft.stats.roc(results, "esi", "diagnosis = 'copd'").itertuples()
    assert (row.n_cases, row.n_controls, row.missing, row.auc, row.cutoff) == (2, 2, 1, 1, 3)
    assert row.loco_sensitivity is None
    assert "one centre" in row.reason


def test_leaving_a_centre_out_exposes_its_offset(opened):
    visits = [
        {"centre": centre, "ill": ill, "lci": 7 + 2 * ill + shift + 0.1 * at}
        for centre, shift in (("a", 0), ("b", 0), ("c", 2))
        for ill in (False, True)
        for at in range(5)
    ]
    by_centre = pft.stats.roc(opened(visits=visits), "lci", "ill", table="centres")
    assert by_centre.auc.tolist() == [1, 1, 1]
    assert by_centre.iloc[2][["cutoff", "sensitivity", "specificity"]].tolist() == approx(
        [8.2, 1, 0]
    )


def test_ct_classes_have_the_papers_limits_and_give_a_likeliest_class(opened):
    known = [(0, 1), (5.99, 1.2), (6, 3), (13.99, 3.2), (14, 6), (40, 7)]
    visits = [{"laa": float(laa), "esi": esi, "esi_has_inflection": True} for laa, esi in known]
    visits += [{"esi": 4.0, "esi_has_inflection": True}, {"esi": 0.1, "esi_has_inflection": False}]
    results = opened(visits=visits)
    cutoffs = pft.stats.emphysema(results, "laa").set_index("contrast").cutoff
    assert cutoffs[["none/moderate", "moderate/severe"]].tolist() == approx([2.1, 4.6])
    people = pft.stats.emphysema(results, "laa", table="people")
    classes = ["none", "none", "moderate", "moderate", "severe", "severe"]
    assert people.ct_class[:6].tolist() == classes
    assert people.likeliest_class.tolist() == [*classes, "moderate", "none"]


def test_the_dead_space_offset_is_found_and_then_gone(opened):
    rng = np.random.default_rng(1)
    visits = []
    for centre, offset in (("a", 0), ("b", 0.5)):
        for age in rng.uniform(25, 65, 200):
            lci = 5 + 0.02 * age + rng.normal(0, 0.1)
            visits.append({"centre": centre, "age": age, "lci": lci + offset, "lci_adjusted": lci})
    visits.append({"centre": "b", "age": 40, "lci": 7})
    results = opened(visits=visits)
    assert pft.stats.age(results).slope.tolist() == approx([0.02, 0.02], abs=0.001)
    (row,) = pft.stats.age(results, table="dead_space").itertuples()
    assert (row.n, row.offset_before, row.offset_after) == approx((200, 0.5, 0), abs=0.03)
    assert row.offset_before - row.offset_after == approx(0.5)


def test_response_is_split_by_band_and_group_at_one_visit(opened):
    people = [("1", "asthma", 2, 0.4), ("2", "asthma", 2, 0.2), ("3", "copd", 4, 0.1)]
    visits, changes = [], []
    for visit, scale in (("1", 1), ("2", 10)):
        for subject, diagnosis, band, change in people:
            key = {"subject": subject, "visit": visit}
            visits += [key | {"stage": x, "diagnosis": diagnosis} for x in ("pre", "post")]
            values = {"pre": 2, "post": 2 + change * scale, "change": change * scale}
            rest = {"measure": "fev1_l", "pre_band": band, "responder_2022": change > 0.3}
            changes.append(key | values | rest)
    results = opened(visits=visits, bronchodilator=changes)
    bands = pft.stats.response(results)[["pre_band", "n", "change", "responder_2022"]]
    assert bands.values == approx(np.array([[2, 2, 0.3, 0.5], [4, 1, 0.1, 0]]))
    groups = pft.stats.response(results, "diagnosis", table="groups")
    assert dict(zip(groups.group, groups.n, strict=True)) == {"asthma": 2, "copd": 1}


def monitored_study():
    """b reads high, c drifts, d has sicker patients, and e fails its blows."""
    rng = np.random.default_rng(2)
    visits, blows = [], []
    for centre in "abcde":
        for at in range(80):
            ill = at % 4 < (3 if centre == "d" else 1)
            z = rng.normal(-2 * ill, 0.5) + (centre == "b") + (centre == "c") * (at - 40) / 50
            key = {"centre": centre, "subject": str(at)}
            day = date(2023, 1, 1) + timedelta(days=9 * at)
            visits.append(key | {"ill": ill, "fev1_z": z, "visit_date": day})
            good = rng.random(3) > (0.4 if centre == "e" else 0.05)
            blows += [key | {"fev1_acceptable": x, "fvc_acceptable": True} for x in good.tolist()]
    return {"visits": visits, "blows": blows}


def test_monitoring_marks_the_planted_centres_and_no_others(opened):
    results = opened(**monitored_study())

    def marked(table, by="ill"):
        return pft.stats.centres(results, by=by, table=table).query("outlying == True")

    assert marked("offsets").centre.tolist() == ["b"]
    assert marked("offsets").offset.tolist() == approx([1], abs=0.2)
    assert marked("offsets", by=None).centre.tolist() == ["b", "d"]
    assert marked("drift").z_per_year.tolist() == approx([365.25 / 9 / 50], abs=0.2)
    assert marked("quality").centre.tolist() == ["e"]


def test_shutters_and_pants_are_no_failed_loops(opened):
    rules = [None, "shutter_phase no_positive_work", "after_the_shutter", "panting", "sigh"]
    loops = [{"centre": "a", "included": x is None, "auto_rules": x} for x in rules]
    quality = pft.stats.centres(opened(visits=[{}], plethysmography_breaths=loops), table="quality")
    assert quality[["measure", "failed", "total"]].values.tolist() == [["loops excluded", 1, 2]]


def test_a_centre_that_loses_every_file_is_marked(opened):
    status = {"a": "ok", "b": "ok", "c": "rejected"}
    files = [{"centre": centre, "status": status[centre]} for centre in status for _ in range(6)]
    quality = pft.stats.centres(opened(visits=[{}], files=files), table="quality")
    assert quality.outlying.tolist() == [False, False, True]
