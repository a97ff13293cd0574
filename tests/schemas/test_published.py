import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipelines.common.errors import PftError
from pipelines.common.validation import published
from schemas.published import TABLES

STAGE = {"centre": "a", "subject": "Subject7", "visit": "1", "stage": "pre"}


@pytest.mark.parametrize(
    "rows",
    [
        [STAGE | {"fev1_l": float("inf")}],
        [STAGE | {"esi": 11.0}],
        [STAGE | {"fev1_grade": "Z"}],
        [STAGE | {"visit": None}],
        [STAGE, STAGE],
    ],
)
def test_broken_table_is_not_published_and_its_cells_are_not_quoted(rows):
    with pytest.raises(PftError) as raised:
        published(TABLES["spirometry"], rows)
    assert "Subject7" not in str(raised.value)


@pytest.mark.parametrize("at", range(6))
@pytest.mark.parametrize("fault", ["repeated key", "infinite value"])
def test_fault_is_found_in_any_row_of_a_table_that_is_checked_in_parts(monkeypatch, at, fault):
    monkeypatch.setattr("pipelines.common.validation._CHECKED_AT_ONCE", 2)
    rows = [STAGE | {"subject": str(number)} for number in range(6)]
    if fault == "repeated key":
        rows.append(rows[at])
    else:
        rows[at]["fev1_l"] = float("inf")
    with pytest.raises(PftError):
        published(TABLES["spirometry"], rows)


def test_rows_are_sorted_by_every_part_of_the_key():
    keys = [("1", "pre"), ("2", "pre"), ("2", "post")]
    table = published(TABLES["spirometry"], [STAGE | {"visit": v, "stage": s} for v, s in keys])
    assert [(row["visit"], row["stage"]) for row in table.to_pylist()] == sorted(keys)


def test_fraction_is_not_coerced_to_an_integer():
    with pytest.raises(pa.ArrowInvalid):
        published(TABLES["spirometry"], pd.DataFrame([STAGE | {"n_blows": 1.9}]))


def test_parquet_files_open_alone_with_their_version_units_and_text_keys(demo_study):
    for name, table in TABLES.items():
        schema = pq.read_schema(demo_study / f"results/latest/{name}.parquet")
        assert schema.metadata[b"pft_format_version"] == b"1"
        assert schema.names[: len(table.names)] == table.names
    path = demo_study / "results/latest/visits.parquet"
    assert pq.read_schema(path).field("fev1_l").metadata[b"unit"] == b"L"
    assert pd.read_parquet(path).subject[0] == "001"
