import pytest

from pipelines.common.errors import UsageError
from pipelines.settings.labels import study_labels
from pipelines.settings.load import load_settings

TOML = """
[labels]
columns = { LAA950_pct = "Emphysema on CT", fev1_l = "Trough FEV1" }
units = { laa950_pct = "%" }
[labels.values]
diagnosis = { copd = "COPD" }
smoker = { 1 = "Smoker", true = "Yes" }
"""


def test_the_studys_words_come_before_ours_and_ours_before_the_name(tmp_path):
    (tmp_path / "study.toml").write_text(TOML)
    labels = study_labels(tmp_path, {})
    named = [labels.with_unit(x) for x in ("laa950_pct", "fev1_l", "fvc_l", "fev1_z", "other")]
    assert named == ["Emphysema on CT, %", "Trough FEV1, L", "FVC, L", "FEV1 z", "other"]
    assert [labels.value("diagnosis", x) for x in ("copd", "asthma")] == ["COPD", "asthma"]
    assert [labels.value("smoker", x) for x in (1, 1.0, "1", True)] == ["Smoker"] * 3 + ["Yes"]


def test_todays_words_come_before_those_that_a_run_stored(tmp_path):
    stored = {"labels": {"columns": {"a": "Old", "b": "Kept"}, "units": {}, "values": {}}}
    assert study_labels(tmp_path, stored).column("a") == "Old"
    (tmp_path / "study.toml").write_text('[labels.columns]\na = "New"')
    assert [study_labels(tmp_path, stored).column(x) for x in "ab"] == ["New", "Kept"]


@pytest.mark.parametrize(
    "toml", ["[labels", "labels = 1", '[labels]\na = "New"', "labels.values.a = 1"]
)
def test_a_mistake_in_todays_words_leaves_the_stored_ones(tmp_path, caplog, monkeypatch, toml):
    monkeypatch.setattr("pipelines.common.progress.logger.handlers", [caplog.handler])
    (tmp_path / "study.toml").write_text(toml)
    stored = {"labels": {"columns": {"a": "Old"}, "units": {}, "values": {}}}
    assert study_labels(tmp_path, stored).column("a") == "Old" and "study.toml" in caplog.text


def test_one_centre_cannot_be_blinded_alone(tmp_path):
    (tmp_path / "study.toml").write_text('[centres.a.privacy]\nblind = ["arm"]')
    with pytest.raises(UsageError, match="whole study only"):
        load_settings(tmp_path)
