import shutil
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.ingest.vocabulary.privacy import Cell, masked, names_a_person, why_personal
from tests.studies import Study, blow_text

FORMS = ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d%b%y", "%d%b%Y", "%d-%b-%y", "%Y%m%d", "%d%m%Y")
FORMS += ("%d %B %Y", "%B %d, %Y", "%Y-%m-%dT00:00:00")
BIRTHDAYS = st.dates(date(1925, 1, 1), date(2018, 1, 1))
AGES = (62, 55, 41, 70, 33, 48, 59, 27)


def stored(study):
    """All that is published or cached, but the table of paths."""
    files = [x for x in (study.path / "results").rglob("*") if x.is_file()]
    tables = [study.rows(x.stem) for x in files if x.suffix == ".parquet" and x.stem != "files"]
    return f"{tables}{[x.read_bytes() for x in files if x.suffix != '.parquet']}"


def test_no_name_birth_date_or_health_number_is_stored(tmp_path):
    case = Path(__file__).parents[2] / "cases/personal_details"
    study = Study(shutil.copytree(case, tmp_path / "study")).run()
    personal = ("Zza", "Zzb", "Zzc", "1961-07", "14.02.1959", "999 000", "23Jul", "23…61")
    assert [word for word in personal if word in stored(study)] == []
    assert {row["arm"] for row in study.rows("visits")} == {"A", "B"}
    assert study.file("named.csv")["code"] == "personal_identifier"
    assert study.file("blow.csv")["label"] == "…_blow.csv"


@given(st.lists(BIRTHDAYS, min_size=1, max_size=8), st.sampled_from(FORMS), st.booleans())
def test_birth_dates_are_found_in_any_form(days, form, with_ages):
    cells = [Cell(f"{day:{form}}", 2022 - day.year if with_ages else None) for day in days]
    assert "birth dates" in why_personal("x", cells)


@pytest.mark.parametrize(
    "texts",
    [
        "Zzaa|Zzbb",
        "ZZAAA, B.|ZZBBB, C.",
        "aa|bb|cc|dd|ee|ff|gg",
        "999 000 0001|999 000 0002",
        "756.0000.0000.02|756.0000.0000.19",
        "QQ123456C|QQ123457C",
        "4711081|4711082",
        "+41000000001|+41000000002",
        "x@example.org",
        "lives with her sister in town|came late with his son",
        "22850|25400|30500",
    ],
)
def test_personal_cells_are_found_under_any_label(texts):
    assert why_personal("x", list(map(Cell, texts.split("|"), AGES)))


@pytest.mark.parametrize(
    ("label", "texts"),
    [
        ("x", "A|B"),
        ("x", "copd|asthma|ild"),
        ("x", "COPD|Healthy"),
        ("diagnosis", "Sarcoidosis|Scoliosis|Asbestosis|Silicosis|Lupus|Byssinosis"),
        ("x", "Bern|Basel|Bern|Basel|Bern|Chur"),
        ("x", "12345.678|0.1234567|1e-123456|88.1234567"),
        ("x", "250000|310000|187000"),
        ("x", "3150|2980|3620"),
        ("x", "<0.1|12 mg|5%|7 mg|9 mg|3 mg"),
        ("x", "R01|R02|R03|R04|R05|R06"),
        ("x", "2021-03-04|2021-05-06|2022-01-10"),
        ("x", "20210304|20210506|20220110"),
    ],
)
def test_covariates_stay(label, texts):
    assert why_personal(label, list(map(Cell, texts.split("|"), AGES))) is None


@pytest.mark.parametrize(
    "text",
    [
        "Zzcc Zzdd (14.02.1959)",
        "Zzcc, Zzdd",
        "ZZCC_23Jul61",
        "zzcc19590214",
        "Zzcc_Zzdd",
        "ZZCC^ZZ",
        "Zzcc, Z.",
    ],
)
def test_identifier_that_names_a_person(text):
    assert names_a_person(text)


@pytest.mark.parametrize(
    "text",
    [
        "001",
        "Patient 12",
        "BERN_20200115_007",
        "01-02-03",
        "CF-01-02-03",
        "Healthy Control 3",
        "sub-control01",
        "20200115",
        "ABC",
        "STUDY-BERN-001",
        "Bern_12",
        "01-701-1015",
        "ABC-DEF",
        "SPIRO-01-02-03",
        "TRIAL-10-01-12",
        "3f2a9bde-afcb-4c1d-9e0f-abcdefabcdef",
    ],
)
def test_identifier_that_does_not(text):
    assert not names_a_person(text)


@given(BIRTHDAYS, st.sampled_from((*FORMS, "%b%y", "%d_%m_%y", "%dlug%y")))
def test_no_part_of_a_date_shows_in_a_file_name(day, form):
    assert masked(f"Zzaa_{day:{form}}_blow.csv") == "…_blow.csv"


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("blow_pre_2.csv", "blow_pre_2.csv"),
        ("blow_a_1.csv", "blow_a_1.csv"),
        ("v2_blow_b.csv", "v2_blow_b.csv"),
        ("J_S_blow.csv", "…_blow.csv"),
        ("Surname_1972-02-15_blow2.csv", "…_blow2.csv"),
        ("GS 15 2 72.xml", "….xml"),
        ("blow_15_02_72.csv", "blow_….csv"),
    ],
)
def test_masked_names_keep_nothing_personal(name, shown):
    assert masked(name) == shown


def test_withheld_column_and_identifier_come_back_as_their_findings_say(study):
    study.write("subjects.csv", "subject,Feld\n1,Zzaa\n2,Zzbb\nZzcc Zzdd,Zzcc\n")
    study.write("raw/a/t.csv", "subject,fev1_l\n1,3\n2,3.1\nZzcc Zzdd,3.2\n")
    study.write("raw/a/Zzee_Zzff/1/blow.csv", blow_text()).run()
    assert ("Zz" in stored(study), len(study.rows("visits"))) == (False, 2)
    assert '"covariate:NAME"' in study.row("findings", code="personal_column")["message"]
    refused = study.rows("findings", code="personal_identifier")
    assert ["privacy.check_identifiers" in x["message"] for x in refused] == [True] * 3
    study.settings(
        '[input]\ncolumns = {Feld = "covariate:f"}\n[privacy]\ncheck_identifiers = false'
    )
    assert [row["f"] for row in study.run().rows("visits")] == ["Zzaa", "Zzbb", "Zzcc", None]


def test_coarse_age_hides_the_birthday_also_from_the_predictions(study):
    rows = "1,male,1980-02-03,2021-01-05,175\n2,male,1980-12-30,2021-01-05,175\n"
    study.write("subjects.csv", f"subject,sex,birth_date,visit_date,height_cm\n{rows}")
    study.write("raw/a/t.csv", "subject,fev1_l\n1,3\n2,3\n").settings(
        "[privacy]\nage_step_years = 1"
    )
    first, second = study.run().rows("visits")
    assert (first["age"], second["age"]) == (40.5, 40.5)
    assert first["fev1_z"] == second["fev1_z"] is not None
