"""What a recording's name, header lines and further columns say of it."""

from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.ingest.link.paths import dates_in_name
from tests.studies import Study, blow_text


def with_column(text, label, cell):
    header, *rows = text.splitlines()
    return "".join([f"{header},{label}\n", *(f"{row},{cell}\n" for row in rows)])


@pytest.fixture(scope="module")
def judged(tmp_path_factory):
    """A centre for each case. The second set is 0.1 L larger: too little to show by itself."""
    study = Study(tmp_path_factory.mktemp("asides"))
    for trial in (1, 2, 3):
        first, second, alike = (blow_text(4 + trial / 50 + more) for more in (0, 0.1, 0.005))
        files = {
            f"series/1/1/rest_{trial}.csv": first,
            f"series/1/1/inhaler_{trial}.csv": second,
            f"folders/1/1/morning/{trial}.csv": first,
            f"folders/1/1/evening/{trial}.csv": second,
            f"codes/1/1/{trial}.csv": f"# Fase del test: uno\n{first}",
            f"codes/1/1/{trial + 3}.csv": f"# Fase del test: due\n{second}",
            f"drug/1/1/{trial}.csv": f"# Provocation: MCh 0.25 mg/ml\n{first}",
            f"column/1/1/{trial}.csv": with_column(first, "cond", "post-bronchodilator"),
            f"ambient/1/1/{trial}.csv": f"# Conditions: ATPS\n{first}",
            f"one_series/1/1/{trial}.csv": f"# Operator: AB\n# Grade: A\n{first}",
            f"one_series/1/1/{trial + 3}.csv": f"# Operator: CD\n# Grade: B\n{second}",
            f"series_that_agree/1/1/a_{trial}.csv": first,
            f"series_that_agree/1/1/b_{trial}.csv": alike,
            f"times_of_day/1/1/20250301_10{trial}500.csv": first,
            f"named_stage/1/1/pre_{trial}.csv": f"# Medication: Salbutamol 400 ug\n{first}",
            f"converted/1/1/{trial}.csv": f"# Correction: ATPS to BTPS\n{first}",
            f"by_name/1/1/{trial}{'_rejected' * (trial == 3)}.csv": first,
            f"by_device/1/1/{trial}.csv": f"# Accepted: {'no' if trial == 3 else 'yes'}\n{first}",
        }
        for name, text in files.items():
            study.write(f"raw/{name}", text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.report.write_nightly_report", lambda study, **_: study)
        return study.run()


@pytest.mark.parametrize(
    ("centre", "code"),
    [
        *((centre, "two_groups") for centre in ("series", "folders", "codes")),
        *((centre, "unread_column") for centre in ("drug", "column", "ambient")),
    ],
)
def test_recordings_that_something_unread_sets_apart_give_no_value(judged, centre, code):
    assert {row["fvc_l"] for row in judged.rows("visits", centre=centre)} <= {None}
    assert judged.codes(centre=centre, severity="error") == {code}


@pytest.mark.parametrize(
    ("centre", "fvc_l"),
    [
        ("one_series", 4.16),
        ("series_that_agree", 4.065),
        *((centre, 4.06) for centre in ("times_of_day", "named_stage", "converted")),
    ],
)
def test_harmless_names_and_lines_stay_quiet(judged, centre, fvc_l):
    assert judged.row("visits", centre=centre)["fvc_l"] == pytest.approx(fvc_l, abs=0.002)
    assert judged.codes(centre=centre) <= {"subject_not_listed", "same_recording_two_subjects"}


def test_recording_named_as_rejected_does_not_count(judged):
    assert judged.row("visits", centre="by_name")["fvc_l"] == pytest.approx(4.04, abs=0.002)
    assert "named_rejected" in judged.codes(centre="by_name")


def test_verdict_above_a_blow_is_the_devices(judged):
    blows = judged.rows("blows", centre="by_device")
    assert {row["blow"]: row["device_accepted"] for row in blows} == {1: None, 2: None, 3: False}
    assert "device_rejected_blow" in judged.codes(centre="by_device")


@pytest.mark.parametrize(
    ("name", "above", "setting", "stage", "fvc_l"),
    [
        ("1.csv", "Drug: Ventolin 4 puffs", 'files."1.csv".stage = "post"', "post", 4),
        ("1.csv", "Drug: Ventolin 4 puffs", 'columns.Drug = "ignore"', "pre", 4),
        ("1.csv", "Conditions: ATPS", "btps_factor = 1.1", "pre", 4.4),
        ("void.csv", "Room: 3", 'files."void.csv".stage = "pre"', "pre", 4),
    ],
)
def test_the_named_setting_settles_it(study, name, above, setting, stage, fvc_l):
    study.write(f"raw/a/1/1/{name}", f"# {above}\n{blow_text(4)}").run()
    assert not study.rows("blows")
    row = study.settings(f"[input]\n{setting}").run().row("blows")
    assert (row["stage"], row["fvc_l"]) == (stage, pytest.approx(fvc_l, abs=0.002))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.dates(date(1990, 1, 1), date(2060, 1, 1)), min_size=2, max_size=2),
    st.lists(st.times(), min_size=2, max_size=2),
    st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m-%d-%Y", "%d%b%Y", "%d%b%y"]),
    st.booleans(),
)
def test_names_have_the_same_date_only_on_the_same_day(days, times, form, same_day):
    days = [days[0]] * 2 if same_day else days
    first, second = (
        dates_in_name(f"blow_{day:{form}}_{time:%H%M%S}.csv")
        for day, time in zip(days, times, strict=True)
    )
    assert (first == second) == (days[0] == days[1])
