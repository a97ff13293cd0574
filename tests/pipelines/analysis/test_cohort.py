"""Who is counted."""

from datetime import date

import pytest

import pft
from pipelines.analysis.cohort import Cohort
from pipelines.common.ordering import in_time
from tests.pipelines.analysis.helpers import publish_tables


def row(subject, visit, stage, fev1_l, **more):
    return {"subject": subject, "visit": visit, "stage": stage, "fev1_l": fev1_l, **more}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    visits = [
        row("often", "v10", "pre", 1.0, arm="late"),
        row("often", "v10", "post", 1.5),
        row("often", "v2", "pre", 2.0, arm="b"),
        row("dated", "a", "pre", 3.0, visit_date=date(2024, 6, 1)),
        row("dated", "b", "pre", 4.0, visit_date=date(2024, 1, 1)),
        row("dated", "b", "post", 4.25, visit_date=date(2024, 1, 1)),
        row("only post", "v2", "post", 5.0),
        row("often", "v2", "pre", 6.0, centre="other", arm="a"),
    ]
    with pft.open_results(publish_tables(tmp_path_factory.mktemp("s"), visits=visits)) as opened:
        yield opened


@pytest.mark.parametrize(
    ("options", "fev1"),
    [
        ({}, [2, 4, 6]),
        ({"visit": "last"}, [1, 3, 6]),
        ({"where": "stage = 'post'"}, [1.5, 4.25, 5]),
        ({"where": "visit = 'v10' -- a comment"}, [1]),
        ({"where": "fev1_l > (select min(fev1_l) + 2 from visits)"}, [4, 6]),
        ({"paired": True}, [1, 4]),
    ],
)
def test_each_person_has_one_row(results, options, fev1):
    assert Cohort(results, **options).numbers("fev1_l").tolist() == fev1


def test_the_note_owns_up_to_everything_left_out(results):
    assert Cohort(results).note == (
        "One row for each of 3 people: their first visit with a pre stage. Other visits left out: "
        "2. People left out for having only a post stage: 1."
    )


def test_keys_and_groups_line_up_with_the_values(results):
    cohort = Cohort(results)
    assert cohort.keys == [("a", "often", "v2"), ("a", "dated", "b"), ("other", "often", "v2")]
    assert (cohort.groups("arm").names, cohort.groups("arm").codes.tolist()) == (
        ["a", "b"],
        [1, -1, 0],
    )


@pytest.mark.parametrize("where", [None, "stage = 'post'"])
def test_pairs_come_from_one_visit(results, where):
    (test,) = pft.stats.paired(results, "fev1_l", where=where).itertuples()
    assert (test.n, test.change) == (2, 0.375)


@pytest.fixture(scope="module")
def poor_posts(tmp_path_factory):
    """Nobody changes, but six of eight post stages are poor blows that fall short."""
    visits = [
        row(str(at), "1", stage, 3 + at / 10 - (0.5 if poor else 0), fev1_grade="AE"[poor])
        for at in range(8)
        for stage, poor in (("pre", False), ("mid", False), ("post", at > 1))
    ]
    graded = [{k: x[k] for k in ("subject", "stage", "fev1_grade")} for x in visits]
    study = publish_tables(tmp_path_factory.mktemp("s"), visits=visits, spirometry=graded)
    with pft.open_results(study) as opened:
        yield opened


def test_where_must_hold_for_both_rows_of_a_pair(poor_posts):
    frame = pft.stats.paired(poor_posts, "fev1_l", where="fev1_grade = 'A'")
    assert (frame.n[0], frame.change[0]) == (2, 0)
    assert "only one stage matches: 6" in frame.attrs["notes"][0]
    with pytest.raises(pft.UsageError, match="matches in both"):
        pft.stats.paired(poor_posts, "fev1_l", where="fev1_grade = 'A' and subject > '1'")


def test_a_condition_that_names_a_stage_picks_pairs_by_that_stage(poor_posts):
    frame = pft.stats.paired(poor_posts, "fev1_l", where="stage = 'pre' and fev1_l > 3.35")
    assert (frame.n[0], frame.change[0]) == (4, -0.5)
    assert "pre stage alone" in frame.attrs["notes"][0]


def test_where_holds_for_the_grades_of_a_centre(poor_posts):
    grades = pft.stats.centres(poor_posts, where="stage = 'post'", table="grades")
    assert (grades.A[0], grades.E[0]) == (2, 6)


def test_any_one_stage_can_be_analysed(poor_posts):
    assert Cohort(poor_posts, "stage = 'mid'").n == 8


@pytest.mark.parametrize(
    "labels",
    [
        ["1", "2", "10"],
        ["Screening", "baseline", "day 7", "week6", "3 months", "year-1", "follow-up", "final"],
        ["2024-02-01", "2024-11-01", "2025-01-01"],
    ],
)
def test_visit_labels_are_ordered_in_time(labels):
    assert sorted(set(labels), key=in_time) == labels
