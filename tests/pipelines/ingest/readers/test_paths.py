import pytest

from pipelines.ingest.link.paths import identity_in_path


@pytest.mark.parametrize(
    ("path", "pattern", "expected"),
    [
        ("001/v1/blow_POST2.csv", None, {"subject": "001", "visit": "v1", "stage": "post"}),
        ("001/v1/post/blow.csv", None, {"subject": "001", "visit": "v1", "stage": "post"}),
        ("001/v1/blowPostBD.csv", None, {"subject": "001", "visit": "v1", "stage": "post"}),
        ("post/v1/poster_compressed.csv", None, {"subject": "post", "visit": "v1"}),
        ("001/blow.csv", None, {"subject": "001"}),
        ("table.csv", None, {}),
        (
            "2020/007_v2_pre.csv",
            "**/{subject}_{visit}_*.csv",
            {"subject": "007", "visit": "v2", "stage": "pre"},
        ),
        ("007/008.csv", "{subject}/{subject}.csv", {}),
    ],
)
def test_identity(path, pattern, expected):
    assert identity_in_path(path, pattern) == expected
